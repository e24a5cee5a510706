"""The problem that a solver was given, and the user's functions at one point of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spec.lazy import cached_property
from spec.problem import rounding
from spec.problem.differences import difference_product
from spec.problem.matrix import Matrix, Product
from spec.problem.rounding import Interval, Vector, dot, norm
from spec.records import Block


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Minimise fun(x) for lower <= x <= upper: what the contracts judge a run against.

    Parameters
    ----------
    fun, jac, hessp : callable
        `fun(x)`, `jac(x)` and `hessp(x, v)`, on flat float64 vectors.
    lower, upper : ndarray
        The bounds, infinite where there is none.
    dtype : numpy.float64 or numpy.float32
        In which the solver works. It sets every allowance for rounding.
    exact_jac, exact_hessp : bool
        False for finite differences.
    approximate_hessp : bool
        Whether the user declared that `hessp` is not the Hessian, as for Gauss-Newton.
    same_code : bool
        False if the solver ran its own version of the functions.
    L_g, L_H, f_low : float, optional
        Lipschitz constants of the gradient and the Hessian, and a lower bound on f.

    Examples
    --------
    >>> import numpy as np
    >>> problem = Problem(
    ...     fun=lambda x: x @ x,
    ...     jac=lambda x: 2 * x,
    ...     hessp=lambda x, v: 2 * v,
    ...     lower=np.zeros(2),
    ...     upper=np.full(2, np.inf),
    ... )
    >>> float(problem.fun(np.ones(2)))
    2.0
    """

    fun: Callable[[Vector], float]
    jac: Callable[[Vector], Vector]
    hessp: Callable[[Vector, Vector], Vector]
    lower: Vector
    upper: Vector
    dtype: type[np.float32 | np.float64] = np.float64
    exact_jac: bool = True
    exact_hessp: bool = True
    approximate_hessp: bool = False
    same_code: bool = True
    L_g: float | None = None
    L_H: float | None = None
    f_low: float | None = None

    @cached_property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def true_hessp(self) -> bool:
        """Whether `hessp` is claimed to be the derivative of `jac`."""
        return self.exact_hessp and not self.approximate_hessp

    def room(self, x: Vector, v: Vector) -> Vector:
        """For each variable, a t up to which it can follow x + t v and stay feasible."""
        gaps = np.where(v > 0.0, self.upper - x, x - self.lower)
        room: Vector = np.full(x.size, np.inf)
        np.divide(gaps, np.abs(v), out=room, where=v != 0.0)
        return room

    def advance(self, x: Vector, alpha: float, direction: Vector) -> Vector:
        """P(x + alpha * direction), rounded as in the solver's dtype."""
        start, p = (np.asarray(v, dtype=self.dtype) for v in (x, direction))
        moved: Vector = np.add(start, np.multiply(float(alpha), p))
        return np.minimum(np.maximum(moved, self.lower), self.upper)

    def probe_direction(self, x: Vector, reach: float, seed: int) -> Vector:
        """A random d of the size of x, with x + t d feasible for t from 0 to `reach`."""
        below, above = x - self.lower, self.upper - x
        typical = np.maximum(np.abs(x), np.abs(x).max() / 100 or 1.0)
        draw = np.random.default_rng(seed).uniform(-1.0, 1.0, x.size)
        d = np.copysign(0.5 + np.abs(draw) / 2, draw) * typical
        d = np.where(
            reach * np.abs(d) <= np.where(d > 0, above, below), d, np.copysign(d, above - below)
        )
        return np.asarray(np.clip(d, -below / reach, above / reach))


class Site:
    """The user's functions at x. If `careful`, their noise is measured rather than assumed."""

    def __init__(self, problem: Problem, x: Vector, careful: bool = False) -> None:
        self.problem, self.x, self.careful = problem, x, careful

    @cached_property
    def f(self) -> float:
        return np.float64(self.problem.fun(self.x))

    @cached_property
    def g(self) -> Vector:
        return self.problem.jac(self.x)

    def product(self, v: Vector) -> Vector:
        return self.problem.hessp(self.x, v)

    @cached_property
    def hessian(self) -> Matrix:
        return self.matrix(lambda product, v: product(v), self.x.size)

    def block(self, block: Block[Vector]) -> Matrix:
        indices = block.indices.astype(np.intp)
        scale = 1.0 if block.scale is None else block.scale

        def restricted(product: Product, v: Vector) -> Vector:
            full = np.zeros(self.x.size)
            full[indices] = scale * v
            return scale * product(full)[indices]

        return self.matrix(restricted, indices.size)

    @cached_property
    def f_noise(self) -> float:
        """The largest difference between two values near x that may be rounding alone."""
        assumed = rounding.VALUE_ROUNDINGS * self.problem.eps * abs(self.f)
        if not self.careful:
            return assumed
        # An f that is constant all around x may be what is left of terms of the size of x.
        size = max(float(np.abs(self.x).max()), 1.0)
        level = rounding.VALUE_ROUNDINGS * self.problem.eps * size
        # Or it may be one step of an f that was computed in float32, where a bound leaves no room.
        if abs(self.f) < 1e38 and float(single := np.float32(self.f)) == self.f:
            level = max(level, 2 * abs(float(np.spacing(single))))
        return max(assumed, self._measure(self.problem.fun) or level)

    @cached_property
    def g_noise(self) -> float:
        """The same for the norm of a difference between two gradients."""
        size = norm(self.g)
        if not self.careful:
            return rounding.VALUE_ROUNDINGS * self.problem.eps * size
        terms = self.product(self._direction)  # |H||x|: terms that cancel in g
        size += 2 * norm(terms[np.isfinite(terms)])
        assumed = rounding.VALUE_ROUNDINGS * self.problem.eps * size
        return max(assumed, self._measure(self.problem.jac))

    @cached_property
    def jitter(self) -> float:
        """The noise in f if two calls at this very point can differ, as with threads, or else 0."""
        if not self.careful:
            return 0.0
        if not self.problem.same_code:
            return self.f_noise or self.problem.eps**2
        values = []
        for _ in range(3):
            self.problem.fun(self._nearby(self.problem.eps**0.5))  # in case f caches its last call
            values.append(self.problem.fun(self.x))
        return self.f_noise if np.ptp([self.f, *values]) > 0.0 else 0.0

    @property
    def g_jitter(self) -> float:
        """The same for the gradient."""
        return self.g_noise if self.jitter else 0.0

    def _nearby(self, t: float) -> Vector:
        return self.problem.advance(self.x, t, self._direction)

    @cached_property
    def _direction(self) -> Vector:
        return self.problem.probe_direction(self.x, 12 * self.problem.eps ** (3 / 8), seed=0)

    def _measure(self, function: Callable[[Vector], float | Vector]) -> float:
        problem, size = self.problem, float(np.abs(self.x).max()) or 1.0

        def along(t: float) -> Callable[[int], float | Vector]:
            d = problem.probe_direction(self.x, 24 * max(t, problem.eps ** (3 / 8)), seed=0)
            return lambda j: function(problem.advance(self.x, j * t, d))

        farthest = 1e-3 / max(min(size, 1.0), problem.eps**4)
        return rounding.DEVIATIONS * rounding.deviation(along, problem.eps, farthest)

    def matrix(self, transform: Callable[[Product, Vector], Vector], size: int) -> Matrix:
        """The operator v -> transform(product, v), where `product` is that of the Hessian."""
        problem = self.problem
        matrix = Matrix(
            partial(transform, self.product),
            size,
            problem.eps,
            exact=problem.exact_hessp,
            careful=self.careful,
        )
        if not problem.exact_hessp:
            # The best step of a forward difference is the root of the gradient's relative error.
            step = problem.eps ** (1 / 2 if problem.exact_jac else 1 / 4)
            products = (partial(self._by_differences, k * step) for k in (3.0, 17.0))
            matrix.estimates = tuple(
                Matrix(partial(transform, product), size, step) for product in products
            )
        return matrix

    @cached_property
    def _own_g(self) -> Vector:
        """`g` may be the solver's estimate, whose error would not cancel in a difference."""
        return self.g if self.problem.exact_jac else self.problem.jac(self.x)

    def _by_differences(self, step: float, v: Vector) -> Vector:
        return difference_product(self.problem, self.x, self._own_g, step, v)


def change(start: Site, end: Site) -> Interval:
    """The values that a solver may rightly take for f(end) - f(start).

    Where the difference is lost in rounding, the trapezoid rule may stand in (docs/errata.md).
    """
    difference, noise = end.f - start.f, start.f_noise
    if not np.isfinite(difference):
        return Interval(np.inf, np.inf)
    error = start.jitter + 2 * start.problem.eps * abs(difference)
    low, high = difference - error, difference + error
    if abs(difference) <= 2 * noise:
        if not start.problem.exact_jac:  # the solver's gradient at a trial point is not recorded
            return Interval(low - 2 * noise, high + 2 * noise)
        moved, slopes = end.x - start.x, (start.g + end.g) / 2
        estimate = dot(slopes, moved)
        if abs(estimate - difference) <= 2 * noise:
            error = rounding.dot_error(start.problem.eps, np.abs(start.g) + np.abs(end.g), moved)
            error += start.g_jitter * norm(moved)
            low, high = min(low, estimate - error), max(high, estimate + error)
    return Interval(low, high)
