"""Small problems with known solutions, shared by the tests of `minimize`."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

import refimpl
from refimpl.driver.catalogue import BOUNDED

METHODS = list(BOUNDED)
NEWTON_METHODS = [name for name in METHODS if "newton" in name]


@dataclass(frozen=True)
class Known:
    fun: object
    jac: object
    hessp: object
    x0: np.ndarray
    lower: object = -np.inf
    upper: object = np.inf
    solution: object = None

    def solve(self, **changes):
        """Every solve also asserts that the functions are called only inside the box."""

        def fenced(function):
            def call(x, *rest):
                assert np.all((self.lower <= x) & (x <= self.upper)), f"called at {x}"
                with np.errstate(all="ignore"):
                    return function(x, *rest)

            return call if callable(function) else function

        arguments = {"fun": self.fun, "jac": self.jac, "hessp": self.hessp, "x0": self.x0} | changes
        arguments |= {name: fenced(arguments[name]) for name in ("fun", "jac", "hessp")}
        return refimpl.minimize(**{"bounds": Bounds(self.lower, self.upper)} | arguments)

    def in_units(self, of_f=1.0, of_x=1.0, constant=0.0):
        return replace(
            self,
            fun=lambda x: of_f * self.fun(x / of_x) + constant,
            jac=lambda x: of_f * self.jac(x / of_x) / of_x,
            hessp=lambda x, v: of_f * self.hessp(x / of_x, v / of_x) / of_x,
            **{name: getattr(self, name) * of_x for name in ("x0", "lower", "upper", "solution")},
        )


def bowl(centre=(1.0, 0.5, 0.0), pull=(0.0, 0.0, 1.5), x0=(0.2, 1.8, 1.0), lower=0.0, upper=2.0):
    """Strictly convex and not quadratic. The gradient at `centre` is `pull`."""
    c, b = np.array(centre), np.array(pull)
    H = np.array([[3.0, -1.0, 0.5], [-1.0, 2.0, 0.3], [0.5, 0.3, 1.5]])
    return Known(
        lambda x: (x - c) @ (H @ (x - c) / 2 + b) + np.sum(np.cosh(x - c) - 1),
        lambda x: H @ (x - c) + b + np.sinh(x - c),
        lambda x, v: H @ v + np.cosh(x - c) * v,
        np.array(x0),
        lower,
        upper,
        c,
    )


BOWL = bowl()

# Its minima are (0, 1) and (0, -1).
SADDLE = Known(
    lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2 / 4,
    lambda x: np.array([2 * x[0], x[1] ** 3 - x[1]]),
    lambda x, v: np.array([2, 3 * x[1] ** 2 - 1]) * v,
    np.zeros(2),
    -2.0,
    2.0,
    np.array([0.0, 1.0]),
)

BANANA = Known(
    lambda x: (1 - x[0]) ** 2 + 50 * (x[1] - x[0] ** 2) ** 2,
    lambda x: np.array([2 * x[0] - 2 - 200 * x[0] * (x[1] - x[0] ** 2), 100 * (x[1] - x[0] ** 2)]),
    lambda x, v: (
        np.array([[2 - 200 * x[1] + 600 * x[0] ** 2, -200 * x[0]], [-200 * x[0], 100]]) @ v
    ),
    np.array([-1.5, 2.0]),
    solution=np.ones(2),
)


def assert_solves(problem, atol=1e-5, **changes):
    result = problem.solve(**changes)
    assert result.success, result
    assert result.certificate.first_order
    np.testing.assert_array_less(np.abs(np.abs(result.x) - np.abs(problem.solution)), atol)
    return result


def random_sparse(shape, density, rng):
    """SciPy's own takes its generator under another keyword in each version."""
    places = rng.choice(shape[0] * shape[1], round(density * shape[0] * shape[1]), replace=False)
    return sparse.coo_array((rng.random(places.size), np.unravel_index(places, shape)), shape)
