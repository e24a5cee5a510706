"""A cone with a barrier, and what the contracts work out about it for themselves.

The barrier and its derivatives are the solver's or the user's, and are on trial. For the four
standard cones, membership and the root M of He-Lu (27) come from formulas of our own.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from spec.problem.rounding import Vector, norm


class Cone(Protocol):
    """As `refimpl.cones.Cone`, on NumPy arrays. A product lists its factors in `cones`."""

    size: int
    degree: float

    def interior_point(self) -> Vector: ...
    def barrier(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def hessp(self, x: Vector, v: Vector) -> Vector: ...


class Root(NamedTuple):
    """The symmetric root of the inverse Hessian, with its extreme eigenvalues."""

    apply: Callable[[Vector], Vector]
    shortest: float
    longest: float


class Factor:
    """One cone of a product, on the entries `span`. Without formulas, its Hessian is formed."""

    def __init__(self, cone: Cone, start: int) -> None:
        self.cone, self.span = cone, slice(start, start + cone.size)

    def contains(self, x: Vector) -> bool:
        """Whether x is in the interior."""
        return math.isfinite(self.cone.barrier(x))

    def dual_contains(self, s: Vector, witness: Vector, error: float) -> bool:
        """Without a formula, by Lemma 1(vi) at `witness`, whose relative error is `error`."""
        root = self.root(witness).apply
        u, e = root(s), root(-self.cone.gradient(witness))
        u = u / (np.abs(u).max() or 1.0)
        return bool(u @ e >= (math.sqrt(self.cone.degree - 1) - error) * norm(u))

    def root(self, x: Vector) -> Root:
        hessian = np.array([self.cone.hessp(x, column) for column in np.eye(x.size)])
        if not np.isfinite(hessian).all():
            return Root(lambda v: np.full_like(v, np.nan), np.nan, np.nan)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        least = np.finfo(float).eps * np.abs(values).max()  # `conditions` allows for this
        return _dense_root(np.maximum(np.abs(values), least) ** -0.5, vectors)

    def conditions(self, x: Vector, root: Root) -> tuple[float, float]:
        """How far one rounding of x moves M, and M grad B, in roundings of each."""
        square = (max(norm(x), root.longest) / root.shortest) ** 2  # the Hessian's condition
        return square, square


class _Standard(Factor):
    def dual_contains(self, s: Vector, witness: Vector, error: float) -> bool:
        """All but one are their own duals. The dual is closed, so s may move in by a rounding."""
        nudge = 4 * np.finfo(float).eps * norm(s) * self.cone.interior_point()
        return not s.any() or self.contains(s + nudge)

    def conditions(self, x: Vector, root: Root) -> tuple[float, float]:
        """The shortest radius errs by eps |x|, and some others go as its root."""
        ratio = max(norm(x), root.longest) / root.shortest
        return ratio**0.5, ratio


class Orthant(_Standard):
    def contains(self, x: Vector) -> bool:
        return bool((x > 0.0).all())

    def root(self, x: Vector) -> Root:
        return Root(lambda v: x * v, x.min(), x.max())

    def conditions(self, x: Vector, root: Root) -> tuple[float, float]:
        return 1.0, 1.0


class Free(Factor):
    """All of space. It has no barrier, its dual is {0}, and its unit is max(1, |x|)."""

    def contains(self, x: Vector) -> bool:
        return bool(np.isfinite(x).all())

    def dual_contains(self, s: Vector, witness: Vector, error: float) -> bool:
        return not s.any()

    def root(self, x: Vector) -> Root:
        reach = np.maximum(np.abs(x), 1.0)
        return Root(lambda v: reach * v, reach.min(), reach.max())


class _SecondOrder(_Standard):
    def contains(self, x: Vector) -> bool:
        return bool(x[0] > norm(x[1:]))

    def root(self, x: Vector) -> Root:
        """The quadratic representation of the Jordan square root of x, over sqrt(2)."""
        low, high = x[0] - norm(x[1:]), x[0] + norm(x[1:])
        det = np.sqrt(low) * np.sqrt(high)
        w = np.concatenate([[x[0] + det], x[1:]]) / np.sqrt(2 * (x[0] + det))
        mirror = np.concatenate([[1.0], -np.ones(x.size - 1)])
        half = math.sqrt(0.5)
        return Root(lambda v: half * (2 * (w @ v) * w - det * mirror * v), half * low, half * high)


class _Semidefinite(_Standard):
    def __init__(self, cone: Cone, start: int) -> None:
        super().__init__(cone, start)
        self._order = math.isqrt(2 * cone.size)
        self._upper = np.triu(np.ones((self._order, self._order), dtype=bool))
        self._weights = np.where(np.eye(self._order), 1.0, math.sqrt(2))[self._upper]

    def _matrix(self, x: Vector) -> Vector:
        matrix = np.zeros((self._order, self._order))
        matrix[self._upper] = x / self._weights
        return matrix + np.triu(matrix, 1).T

    def contains(self, x: Vector) -> bool:
        return bool(np.isfinite(x).all() and np.linalg.eigvalsh(self._matrix(x))[0] > 0.0)

    def root(self, x: Vector) -> Root:
        """V -> X^(1/2) V X^(1/2)."""
        values, vectors = np.linalg.eigh(self._matrix(x))
        half = (vectors * np.sqrt(np.abs(values))) @ vectors.T

        def apply(v: Vector) -> Vector:
            return np.asarray((half @ self._matrix(v) @ half)[self._upper] * self._weights)

        return Root(apply, abs(values[0]), values[-1])


class _Exponential(_Standard):
    def contains(self, x: Vector) -> bool:
        a, b, c = x
        return bool(b > 0.0 and c > 0.0 and a < b * np.log(c / b))

    def dual_contains(self, s: Vector, witness: Vector, error: float) -> bool:
        u, v, w = s
        return super().dual_contains(np.array([u - v, -u, w]), witness, error)

    def root(self, x: Vector) -> Root:
        """From the four rank-one terms of the Hessian, which is too ill-conditioned to form."""
        a, b, c = x
        psi = abs(b * np.log(c / b) - a)
        slope = np.array([-1.0, np.log(c / b) - 1, b / c]) / psi
        bend = np.array([0.0, 1 / b, -1 / c]) * np.sqrt(b / psi)
        terms = np.column_stack([slope, bend, [0.0, 1 / b, 0.0], [0.0, 0.0, 1 / c]])
        if not np.isfinite(terms).all():
            return _dense_root(np.full(3, np.nan), np.eye(3))
        vectors, values, _ = np.linalg.svd(terms, full_matrices=False)
        return _dense_root(1 / values, vectors)

    def conditions(self, x: Vector, root: Root) -> tuple[float, float]:
        """An SVD finds the longest radius only to eps times the ratio to the shortest."""
        ratio = super().conditions(x, root)[1]
        return ratio, ratio


def _dense_root(radii: Vector, vectors: Vector) -> Root:
    return Root(lambda v: vectors @ (radii * (v @ vectors)), radii.min(), radii.max())


_KINDS: dict[object, type[Factor]] = {
    "free": Free,
    "nonnegative": Orthant,
    "second-order": _SecondOrder,
    "positive semidefinite": _Semidefinite,
    "exponential": _Exponential,
}


def factors(*cones: Cone) -> Iterator[Factor]:
    """The factors of cones that stand side by side."""
    start = 0
    for cone in cones:
        for part in getattr(cone, "cones", (cone,)):
            yield _KINDS.get(getattr(part, "kind", None), Factor)(part, start)
            start += part.size
