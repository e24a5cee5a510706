"""Small problems on cones and linear constraints that several test files share."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import refimpl

PATH, CONIC, LOG = "path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg"
POSITIVE = Bounds(0, np.inf)
TARGET = np.array([0.8, 0.5, -1.0])
ON_SIMPLEX = np.array([0.65, 0.35, 0.0])  # the projection of TARGET


def distance(target, weight=1.0, constant=0.0):
    """The callables of weight |x - target|^2 / 2 + constant."""
    return {
        "fun": lambda x: weight * np.sum((x - target) ** 2) / 2 + constant,
        "jac": lambda x: weight * (x - target),
        "hessp": lambda x, v: weight * v,
    }


def linear(slope):
    slope = np.asarray(slope, dtype=float)
    return {"fun": lambda x: slope @ x, "jac": lambda x: slope, "hessp": lambda x, v: 0 * v}


def unit_sum(n, total=1.0):
    return LinearConstraint(np.ones(n), total, total)


def on_simplex(x0=(1 / 3, 1 / 3, 1 / 3), **keywords):
    """Project TARGET onto the simplex, unless the keywords say otherwise."""
    problem = distance(TARGET) | {"bounds": POSITIVE, "constraints": unit_sum(3)}
    return refimpl.minimize(x0=x0, **problem | keywords)


def assert_at(result, x, atol=1e-6):
    assert result.success, result
    assert result.certificate.first_order
    np.testing.assert_allclose(result.x, x, rtol=0, atol=atol)
