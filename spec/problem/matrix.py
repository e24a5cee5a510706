"""A symmetric operator, with the facts about it that allowances and bounds need."""

import math
from collections.abc import Callable

import numpy as np

from spec.engine.contract import require
from spec.lazy import cached_property
from spec.problem.rounding import Vector, norm

SMALL = 24  # up to this size, forming the matrix costs no more than estimating its norm
DENSE = 400  # up to this size, a certificate is tested against the true spectrum
LANCZOS_STEPS = 30  # and above it, against this many steps of our own


class Matrix:
    """`eps` is that of the solver. `exact` is false if products are finite differences."""

    def __init__(
        self,
        product: Callable[[Vector], Vector],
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
        assumed = self.eps * self.norm
        if not self._careful:
            return assumed
        # Only rounding tells H(cv) from c Hv. The cap keeps a nonlinear product from hiding here.
        measured = max(
            norm(self @ (c * v) / c - self @ v)
            for c, v in zip((0.7, 1.3, 3.1), map(self._random, range(3)), strict=True)
        )
        return max(assumed, min(4 * measured, self.eps ** (1 / 3) * max(self.norm, 1.0)))

    def lowest(self) -> float:
        """The smallest eigenvalue. For a large matrix, a Ritz value: that is no smaller."""
        if self.size <= DENSE:
            return float(self.spectrum[0])
        basis, images = np.zeros((2, LANCZOS_STEPS, self.size))
        v, count = self._random(1), 0
        while count < LANCZOS_STEPS:
            basis[count], images[count] = v, self @ v
            count += 1
            v = images[count - 1]
            for _ in range(2):
                v = v - (basis @ v) @ basis
            if norm(v) <= self.eps**0.5 * norm(images[count - 1]):
                break
            v = v / norm(v)
        projected = basis[:count] @ images[:count].T
        return float(np.linalg.eigvalsh((projected + projected.T) / 2)[0])

    def _random(self, seed: int) -> Vector:
        v = np.random.default_rng([seed, 2718]).standard_normal(self.size)
        return v / norm(v)
