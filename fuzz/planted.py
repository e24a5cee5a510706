"""Problems whose answers are known without a solver, in random units, for the default methods."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess_prod

import refimpl
from spec.examples import Quartic

KINDS = ("convex", "quadratic", "saddle", "valley", "plateau", "simplex")


@dataclass
class Planted:
    """`minima` are all the local minimisers that a run may reach, in units of `units`."""

    arguments: dict
    minima: list
    units: np.ndarray

    def solve(self, **more):
        with np.errstate(all="ignore"):
            return refimpl.minimize(**self.arguments | more)

    def is_wrong(self, result):
        """Whether a result claims success at a point that is no minimiser."""
        distance = min(np.abs(result.x / self.units - x).max() for x in self.minima)
        return bool(result.success) and not distance <= 1e-3


def _bowl(rng, n, q):
    """Convex, with a third of the variables pressed on their lower bounds at the minimiser."""
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A, z = turn * np.geomspace(1, 10 ** rng.uniform(0, 3), n) @ turn.T, rng.uniform(0.5, 2, n)
    pressed = np.r_[False, rng.random(n - 1) < 1 / 3]
    f = Quartic(A, pressed * rng.uniform(0.1, 1, n), turn, z, q, 0.0, R=10.0)
    return f, np.where(pressed, z, 0.0), z


def _in_natural_units(kind, rng):
    """The three functions, x0, the lower bounds, the minimisers and any constraint."""
    n = int(rng.choice([2, 5, 12, 120] if kind in ("convex", "quadratic") else [2, 3, 6]))
    free = np.full(n, -np.inf)
    if kind == "valley":
        functions, x0 = (rosen, rosen_der, rosen_hess_prod), rng.uniform(0.1, 2.0, n)
        return functions, x0, np.zeros(n), [np.ones(n)], None
    if kind == "plateau":  # far from its minimiser, f is nearly level
        functions = (
            lambda x: -np.sum(1 / (1 + (x - 1) ** 2)),
            lambda x: 2 * (x - 1) / (1 + (x - 1) ** 2) ** 2,
            lambda x, v: (2 - 6 * (x - 1) ** 2) / (1 + (x - 1) ** 2) ** 3 * v,
        )
        return functions, rng.uniform(3, 30, n), np.zeros(n), [np.ones(n)], None
    if kind == "saddle":  # x0 is stationary, or leads to the saddle
        turn, z = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.uniform(0.5, 2, n)
        depth = 10 ** rng.uniform(-1, 0)
        f = Quartic(turn.T * np.r_[-depth, np.ones(n - 1)] @ turn, 0 * z, turn, z, 1.0, 0.0)
        minima = [z + side * depth**0.5 * turn[0] for side in (1, -1)]
        return (f.fun, f.jac, f.hessp), z + rng.integers(2) * turn[1], free, minima, None
    f, lower, z = _bowl(rng, n, q=0.0 if kind == "quadratic" else 10 ** rng.uniform(-1, 1))
    x0 = z + rng.uniform(0.1, 3, n)
    return (f.fun, f.jac, f.hessp), x0, lower, [z], z.sum() if kind == "simplex" else None


def planted(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    (fun, jac, hessp), x0, lower, minima, total = _in_natural_units(kind, rng)
    units = 10 ** (rng.uniform(-3, 3) + rng.integers(2) * rng.uniform(-1, 1, x0.size))
    weight, constant = 10 ** rng.uniform(-6, 6), rng.choice([0.0, 100.0])
    functions = [
        ("fun", lambda x: weight * (fun(x / units) + constant)),
        ("jac", lambda x: weight * jac(x / units) / units),
        ("hessp", lambda x, v: weight * hessp(x / units, v / units) / units),
    ]
    given = rng.choice([2, 3, 3] if x0.size > 12 else [1, 2, 3, 3])
    arguments = dict(functions[:given], x0=units * x0, bounds=Bounds(units * lower, np.inf))
    if total is not None:
        arguments["constraints"] = LinearConstraint(1 / units, total, total)
    return Planted(arguments, minima, units)
