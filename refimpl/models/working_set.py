"""A warm start for convex models: Newton's method on a growing set of variables.

Each round forms the Hessian on the variables that are off their bounds and on those pulled hardest
away from one, and minimises that quadratic in the box. It claims nothing: `minimize` does.
The gradient and that Hessian are computed where the data is, and all else on the host.
"""

import time

import numpy as np
from scipy.linalg import lapack

from refimpl.core.arrays import Array, to_host
from refimpl.models.data.matrix import HostArray
from refimpl.models.model import Model

FIRST = 64  # variables that may always join. Beyond that the set at most doubles
LARGEST_SET = 1500  # beyond this, Hessian products are cheaper than factorising
NEWTON_ROUNDS = 200
RELEASES = 2  # times that one quadratic may take variables off their bounds
EXCHANGES = 8  # Newton steps after which variables are released as well as pinned
HALVINGS = 20


def working_set_newton(
    model: Model,
    tol: float,
    deadline: float,
    source: HostArray | None = None,
    held: int | None = None,
) -> Array:
    """Go from the model's x0 to a residual of tol, and take one more step on its face.

    That step leaves only rounding, so `minimize` has nothing to do but certify.

    Variables of equal `source` are the two signs of one coefficient. Only one may be nonzero.
    The variable `held` stays where it starts.
    """
    backend, lower, upper = model.backend, model.lower, model.upper
    x, least = np.clip(to_host(model.x0), lower, upper), np.inf
    if held is not None:
        lower, upper = lower.copy(), upper.copy()
        lower[held] = upper[held] = x[held]
    for _ in range(NEWTON_ROUNDS):
        here = model.at(x)
        g = to_host(here.gradient).astype(np.float64)
        pull = np.where(_blocked(x, g, lower, upper), 0.0, np.abs(g))
        residual, inside = float(pull.max()), (lower < x) & (x < upper)
        last = residual <= tol
        if not 0.0 < residual < np.inf or time.monotonic() > deadline:
            break
        pull[inside if source is None else np.isin(source, source[inside])] = 0.0
        size = int(inside.sum())
        count = min(max(FIRST, size), int((pull > 0.0).sum()), LARGEST_SET - size)
        count = 0 if last else count
        if size >= LARGEST_SET or size + count == 0:
            break
        inside[np.argpartition(-pull, max(count - 1, 0))[:count]] = True
        chosen, goal = np.flatnonzero(inside), x.copy()
        quadratic = Quadratic(here.block(chosen), g[chosen], x[chosen], backend.eps)
        goal[chosen] = quadratic.minimise(lower[chosen], upper[chosen], 0.0 if last else tol / 2)
        slope, rounding = float(g @ (goal - x)), 100 * backend.eps * abs(here.value)
        if -slope <= rounding and residual > least / 2:
            break  # neither f nor the residual shows progress
        least = min(least, residual)
        for _ in range(HALVINGS):
            if model.fun(goal) - here.value <= 1e-4 * slope + rounding:
                break
            goal, slope = (x + goal) / 2, slope / 2
        else:
            break
        x = goal
        if last:
            break
    return backend.array(x)


def _blocked(x: HostArray, g: HostArray, lower: HostArray, upper: HostArray) -> HostArray:
    return ((x <= lower) & (g >= 0.0)) | ((x >= upper) & (g <= 0.0))


class Quadratic:
    """g'(y - x) + (y - x)'H(y - x) / 2, for a positive semidefinite H of relative error eps."""

    def __init__(self, hessian: HostArray, g: HostArray, x: HostArray, eps: float) -> None:
        self._hessian, self._g, self._x, self._damping = hessian, g, x, eps ** (2 / 3)
        self._eps = eps
        self._diagonal = np.where(hessian.diagonal() > 0.0, hessian.diagonal(), 1.0)

    def minimise(self, lower: HostArray, upper: HostArray, tol: float) -> HostArray:
        y, value = self._x, 0.0
        for _ in range(RELEASES):
            g = self._gradient(y)
            free = ~_blocked(y, g, lower, upper)
            if not np.abs(g[free]).max(initial=0.0) > tol:
                break
            for cautious in (False, True):
                trial = self._settle(y, free, lower, upper, cautious)
                if self._value(trial) < value:
                    break
            else:
                break
            y, value = trial, self._value(trial)
        return y

    def _settle(
        self, y: HostArray, free: HostArray, lower: HostArray, upper: HostArray, cautious: bool
    ) -> HostArray:
        """Take Newton steps, and pin what meets a bound, until a whole step fits in the box.

        To project each whole step is quick, but may go uphill. Cautious steps cannot.
        """
        exchanges = 0 if cautious else EXCHANGES
        while free.any():
            step = np.zeros(y.size)
            step[free] = self._solve(np.flatnonzero(free), -self._gradient(y)[free])
            room = np.where(step < 0.0, lower, upper) - y
            reach = np.divide(room, step, out=np.full(y.size, np.inf), where=step != 0.0)
            alpha, first = 1.0, float(reach.min())
            if cautious:
                value = self._value(y)
                while (
                    alpha > first
                    and not self._value(np.clip(y + alpha * step, lower, upper)) < value
                ):
                    alpha = max(alpha / 4, first) if first > 0.0 else 0.0
            hit, beyond = reach <= alpha, y + alpha * step
            y = np.where(hit, np.where(step < 0.0, lower, upper), beyond)
            if not hit.any():
                break
            if (exchanges := exchanges - 1) >= 0:
                free = free | ~_blocked(y, self._gradient(beyond), lower, upper)
            free = free & ~hit
        return np.clip(y, lower, upper)

    def _solve(self, face: HostArray, rhs: HostArray) -> HostArray:
        """By Cholesky's method, damped just enough for dependent columns."""
        while self._damping < 1.0:
            matrix = self._hessian.take(face, 0).take(face, 1)
            matrix.flat[:: face.size + 1] += self._damping * self._diagonal[face]
            factor, solution, failed = lapack.dposv(matrix.T, rhs, lower=True, overwrite_a=True)
            if not failed:
                return self._without_drift(factor, self._diagonal[face], solution)
            self._damping *= 100
        return np.zeros(face.size)

    def _without_drift(self, factor: HostArray, diagonal: HostArray, step: HostArray) -> HostArray:
        """Remove what rounding has put in the null space of H, where only the damping resists it.

        Where the minimiser is not unique, that part would choose among them by the order of the
        rows. With D the damping, (H + D)^-1 D keeps the null space and shrinks all else.
        """
        drift = step
        for _ in range(2):
            drift = lapack.dpotrs(factor, self._damping * diagonal * drift, lower=True)[0]
        # Rounding accounts for a share of about eps / damping. More is a real slope.
        share = 100 * self._eps / self._damping
        rounding = diagonal @ drift**2 <= min(share, 1e-2) ** 2 * (diagonal @ step**2)
        return np.asarray(step - drift if rounding else step)

    def _gradient(self, y: HostArray) -> HostArray:
        return np.asarray(self._g + self._hessian @ (y - self._x))

    def _value(self, y: HostArray) -> float:
        return float((self._g + self._gradient(y)) @ (y - self._x)) / 2
