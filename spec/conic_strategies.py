"""Hypothesis strategies for problems on cones. They need the extra `fuzz`.

A cone is drawn as a tuple of (kind, size) pairs, from which the caller builds their own.
"""

import math
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from spec.examples import Pastable, Quartic
from spec.problem.rounding import Vector
from spec.strategies import _generators, _rotations, hessians, powers_of_ten

__all__ = ["KINDS", "ConeProblem", "Polyhedral", "cone_points", "cone_problems"]

KINDS = ("nonnegative", "second-order", "positive semidefinite", "exponential", "polyhedral")
Shape = tuple[tuple[str, int], ...]


class Polyhedral:
    """x >= 0 with x_1 <= 2 x_2, x_2 <= 2 x_3 and so on: a cone that no solver has built in."""

    def __init__(self, size: int) -> None:
        self._rows = np.vstack([np.eye(size), (2 * np.eye(size, k=1) - np.eye(size))[:-1]])
        self.size, self.degree = size, float(2 * size - 1)

    def interior_point(self) -> Vector:
        return np.ones(self.size)

    def barrier(self, x: Vector) -> float:
        gaps = self._rows @ x
        return -float(np.log(gaps).sum()) if (gaps > 0.0).all() else math.inf

    def gradient(self, x: Vector) -> Vector:
        return np.asarray(-(1 / (self._rows @ x)) @ self._rows)

    def hessp(self, x: Vector, v: Vector) -> Vector:
        return np.asarray((self._rows @ v / (self._rows @ x) ** 2) @ self._rows)


@dataclass(frozen=True, repr=False, eq=False)
class ConeProblem(Pastable):
    """Minimise the objective on A x = b in the cone. x0 is strictly feasible."""

    objective: Quartic
    shape: Shape
    x0: Vector
    A: Vector
    b: Vector


def _inside(kind: str, size: int, depth: float, rng: np.random.Generator) -> Vector:
    """A point whose distance to the boundary is about `depth` times its length."""
    spread = np.where(rng.random(size) < 0.5, depth, 1.0) * rng.uniform(0.5, 1.5, size)
    if kind == "nonnegative":
        return spread
    if kind == "polyhedral":
        return np.asarray(np.cumprod((1 + spread) / 2))
    if kind == "second-order":
        u = rng.standard_normal(size - 1) * (rng.random() < 0.9)
        return np.concatenate([[np.linalg.norm(u) + spread[0]], u])
    if kind == "exponential":
        b, c = rng.uniform(0.5, 1.5) * max(spread[1], 0.01), rng.uniform(0.5, 1.5)
        return np.array([b * math.log(c / b) - spread[0], b, c])
    order = math.isqrt(2 * size)
    q = np.linalg.qr(rng.standard_normal((order, order)))[0]
    weights = np.where(np.eye(order), 1.0, math.sqrt(2))
    return np.asarray((((q * spread[:order]) @ q.T) * weights)[np.triu_indices(order)])


@st.composite
def cone_points(
    draw: st.DrawFn, kinds: tuple[str, ...] = KINDS, least_depth: float = 1e-4
) -> tuple[Shape, Vector]:
    """One cone or a product of two, and a point inside it, often near the boundary."""
    sizes = {
        "second-order": st.integers(2, 5),
        "positive semidefinite": st.sampled_from((3, 6, 1)),
        "exponential": st.just(3),
    }
    chosen = draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=2))
    shape = tuple((kind, draw(sizes.get(kind, st.integers(1, 4)))) for kind in chosen)
    depth = draw(st.just(1.0) | powers_of_ten(math.log10(least_depth), 0))
    rng = draw(_generators)
    return shape, np.concatenate([_inside(kind, size, depth, rng) for kind, size in shape])


@st.composite
def cone_problems(
    draw: st.DrawFn, kinds: tuple[str, ...] = KINDS, max_rows: int = 3, max_condition: float = 1e6
) -> ConeProblem:
    """A nonconvex quartic, with a start that may be a saddle, or near the boundary."""
    (shape, x0), rng = draw(cone_points(kinds)), draw(_generators)
    n = x0.size
    rows = rng.standard_normal((draw(st.integers(0, min(max_rows, n))), n))
    if len(rows) and draw(st.booleans()):  # like a simplex
        rows[0] = 1.0
    small = draw(hessians(n, max_condition))
    turn = draw(_rotations(n))[: len(small)]
    hessian = turn.T @ small @ turn
    saddle = draw(st.booleans())
    z = x0 if saddle else x0 + draw(powers_of_ten(-2, 0.5)) * rng.standard_normal(n)
    slope = rng.standard_normal(len(rows)) @ rows
    slope += 0.0 if saddle else draw(powers_of_ten(-3, 1)) * rng.standard_normal(n)
    constant, q = draw(st.sampled_from((0.0, 1.0, -1e3, 1e6))), draw(powers_of_ten(-2, 2))
    objective = Quartic((hessian + hessian.T) / 2, slope, draw(_rotations(n)), z, q, constant)
    return ConeProblem(objective, shape, x0, rows, rows @ x0)
