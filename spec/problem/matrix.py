"""A symmetric operator, with the facts about it that allowances and bounds need."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from spec.engine.contract import require
from spec.lazy import cached_property
from spec.problem.rounding import Interval, Vector, dot, norm

SMALL = 24  # up to this size, forming the matrix costs no more than estimating its norm
DENSE = 400  # up to this size, a certificate is tested against the whole spectrum
FORMED = 2000  # and up to this size too, if conjugate gradients have not decided
MISS_PROBABILITY = 1e-6  # that conjugate gradients confirm a false bound

Product: TypeAlias = Callable[[Vector], Vector]


class Matrix:
    """`eps` is that of the solver. `exact` is false if products are finite differences."""

    estimates: tuple["Matrix", ...] = ()  # if not exact: our own differences, with two steps
    known_error: Callable[[], float] | None = None  # in place of `error`'s own estimate

    def __init__(
        self,
        product: Product,
        size: int,
        eps: float,
        *,
        exact: bool = True,
        careful: bool = False,
    ) -> None:
        self._product, self.size, self.eps = product, size, eps
        self._exact, self._careful = exact, careful

    def __matmul__(self, v: Vector) -> Vector:
        require(self._exact, "exact Hessian products")
        result = self._product(v)
        require(np.isfinite(result).all(), "finite Hessian products")
        return result

    @cached_property
    def dense(self) -> Vector:
        return np.array([self @ column for column in np.eye(self.size)]).T

    @cached_property
    def spectrum(self) -> Vector:
        return np.linalg.eigvalsh(self.dense / 2 + self.dense.T / 2).astype(np.float64)

    @cached_property
    def norm(self) -> float:
        """Exact if small. Otherwise twice an estimate, which on a second look is a bound.

        log2(n) + 10 power iterations come within a factor of 2 unless the start is very unlucky.
        """
        if self.size <= SMALL:
            return np.abs(self.spectrum).max(initial=0.0)  # type: ignore[no-any-return]
        v = self._random(0)
        for _ in range(int(math.log2(self.size)) + 10 if self._careful else 3):
            v = self @ (v / (norm(v) or 1.0))
        return 2 * norm(v)

    @cached_property
    def error(self) -> float:
        """The rounding error in the product with a unit vector."""
        if self.known_error is not None:
            return self.known_error()
        assumed = self.eps * self.norm
        if not self._careful:
            return assumed
        # Only rounding tells H(cv) from c Hv. The cap keeps a nonlinear product from hiding here.
        # In one variable each sample rounds alike with a fair chance, so there are a dozen.
        factors = (0.7, 1.3, 3.1, *np.geomspace(0.011, 97.0, 9))
        measured = max(
            norm(self @ (c * v) / c - self @ v)
            for c, v in zip(factors, map(self._random, range(len(factors))), strict=True)
        )
        return max(assumed, min(4 * measured, self.eps ** (1 / 3) * max(self.norm, 1.0)))

    def lowest(self, bound: float, budget: int) -> Interval:
        """An interval that holds the least eigenvalue, meant to tell whether it is below `bound`.

        A large matrix gets `budget` products for that.
        """
        if self.estimates:
            return self._lowest_by_differences(bound, budget)
        found = Interval(-np.inf, np.inf)
        if self.size > DENSE:
            found = self._lowest_by_cg(bound, budget)[0]
        if found.low < bound <= found.high and self.size <= FORMED:
            return Interval(self.spectrum[0], self.spectrum[0])
        return found

    def _lowest_by_cg(self, bound: float, budget: int) -> tuple[Interval, Vector]:
        """Solve (H - bound I) y = b for a random b. The vector has the least curvature seen.

        A direction of curvature below `bound` refutes it. Without one, the residual is q(H) b for
        a polynomial with |q| >= 1 below `bound`. So it keeps b's part along any lower eigenvector,
        and that part is below gamma with probability at most gamma sqrt(2 n / pi).
        """
        gamma = MISS_PROBABILITY / math.sqrt(2 * self.size / math.pi)
        r = p = flattest = self._random(1)
        least, squared = np.inf, 1.0
        for _ in range(budget):
            image = self @ p - bound * p
            curvature = dot(p, image)
            if curvature / dot(p, p) < least:
                least, flattest = curvature / dot(p, p), p
            if curvature <= 0.0:
                break
            r = r - squared / curvature * image
            squared, before = dot(r, r), squared
            if squared <= gamma**2:
                return Interval(bound, bound + least), flattest
            p = r + squared / before * p
        return Interval(-np.inf, bound + least), flattest

    def _lowest_by_differences(self, bound: float, budget: int) -> Interval:
        """Two steps have errors of different sizes, so twice their disagreement bounds either."""
        short, long = self.estimates
        if self.size <= DENSE:
            mismatch = short.dense - long.dense, short.dense - short.dense.T
            error = 2 * sum(float(np.linalg.norm(part, 2)) for part in mismatch)
            return Interval(short.spectrum[0] - error, short.spectrum[0] + error)
        error = 10 * max(norm(short @ v - long @ v) for v in map(self._random, (2, 3)))
        found, v = short._lowest_by_cg(bound + error, budget)
        if found.low == -np.inf and found.high >= bound - error:  # the error may have stopped it
            v = short._lowest_by_cg(bound - 2 * error, budget)[1]
        v = v / norm(v)
        near, far = short @ v, long @ v
        low = bound if found.low > -np.inf else -np.inf
        return Interval(low, dot(v, near) + max(error, 2 * norm(near - far)))

    def _random(self, seed: int) -> Vector:
        v = np.random.default_rng([seed, 2718]).standard_normal(self.size)
        return v / norm(v)
