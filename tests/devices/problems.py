"""Problems that are written to the array API, and so are the same on every device."""

import math

import numpy as np
from array_api_compat import array_namespace
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from refimpl import cones


def quartic(device, dtype=np.float64, n=6, spread=1.0, q=1.0, tilt=1.0):
    """The arguments for sum(q x^4 / 4 + b x) + x'Ax / 2, where A is tridiagonal.

    With q = 0 it is a convex quadratic. `spread` is the ratio of the variables' units.
    The functions assert that they are given arrays of x0's dtype and device.
    """
    rng, xp = np.random.default_rng(n), device.xp
    laplacian = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    units = np.geomspace(1.0, spread, n)
    A = device.put(units * (laplacian - q * np.eye(n)) * units[:, None], dtype)
    b, x0 = device.put(tilt * rng.standard_normal(n), dtype), device.put(rng.random(n), dtype)

    def own(*vectors):
        assert all((v.dtype, v.device) == (x0.dtype, x0.device) for v in vectors)
        return vectors[0]

    return {
        "fun": lambda x: xp.sum(q * own(x) ** 4 / 4 + (b + A @ x / 2) * x),
        "x0": x0,
        "jac": lambda x: q * own(x) ** 3 + b + A @ x,
        "hessp": lambda x, v: 3 * q * own(x, v) ** 2 * v + A @ v,
    }


def box(n):
    """Each kind of interval, in turn."""
    lower, upper = [0.0, -np.inf, 0.0, -np.inf, -1.0, 0.25], [np.inf, 0.5, 1.0, np.inf, 1.0, 0.25]
    return Bounds(np.resize(lower, n), np.resize(upper, n))


class Orthant:
    """A user's own cone."""

    size = degree = 6

    def interior_point(self):
        return np.ones(self.size)

    def barrier(self, x):
        xp = array_namespace(x)
        return -xp.sum(xp.log(x)) if xp.all(x > 0.0) else math.inf

    def gradient(self, x):
        return -1.0 / x

    def hessp(self, x, v):
        return v / x**2


_SUM = LinearConstraint(np.ones(6), 3.0, 3.0)
_BAND = LinearConstraint(
    [[1.0, -1.0, 0, 0, 2.0, 0], [0, 1.0, 1.0, 0, 0, 1.0]], [-0.5, -np.inf], 1.0
)

# Feasible sets in six variables.
SETS = {
    "nonnegative": {"cone": cones.Nonnegative(6)},
    "simplex": {"bounds": Bounds(0.0), "constraints": _SUM},
    "second-order": {"cone": cones.SecondOrder(6), "constraints": _SUM},
    "semidefinite": {"cone": cones.PSD(3)},
    "product": {"cone": cones.Product(cones.Exponential(), cones.SecondOrder(3))},
    "user's cone": {"cone": Orthant(), "constraints": _SUM},
    "inequalities": {"bounds": box(6), "constraints": [_SUM, _BAND]},
}


def trajectory(device, dtype, arguments):
    """The result, and each iterate on the host."""
    iterates = []
    result = refimpl.minimize(**arguments, callback=lambda x: iterates.append(device.get(x, dtype)))
    for array in (result.x, result.jac, result.certificate.multipliers):
        assert device.get(array, dtype).shape == tuple(arguments["x0"].shape)
    return result, np.array(iterates)
