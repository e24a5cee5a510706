"""He-Lu's problem (1) with bounds, and its local norms at one point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spec.engine.contract import require
from spec.lazy import cached_property
from spec.problem import rounding
from spec.problem.bounded import Problem, Site
from spec.problem.cones import Factor, Free, Orthant, Root
from spec.problem.matrix import Matrix, Product
from spec.problem.rounding import Vector, norm

FAR = 100  # a bound this many times max(1, |x|) away sets no scale (docs/cones.md)
DENSE_ENTRIES = 2e7  # of M A', up to which it is formed


@dataclass(frozen=True, kw_only=True)
class ConicProblem(Problem):
    """Minimise fun(z) for matrix @ z = target, with z in its bounds and its cones.

    The barrier is that of the cones, plus -log of each other variable's distance to each bound.
    An orthant is among those bounds already. `matrix` is dense or sparse, with rows of length 1.
    """

    matrix: Any
    target: Vector
    factors: tuple[Factor, ...]

    @cached_property
    def curved(self) -> tuple[Factor, ...]:
        return tuple(factor for factor in self.factors if not isinstance(factor, Orthant | Free))

    @cached_property
    def intervals(self) -> Vector:
        """The ends that the barrier sees, as two rows."""
        ends = np.where(self.lower < self.upper, [self.lower, self.upper], [[-np.inf], [np.inf]])
        for factor in self.curved:
            ends[:, factor.span] = [[-np.inf], [np.inf]]
        return np.asarray(ends)

    @cached_property
    def degree(self) -> float:
        ends = int(np.isfinite(self.intervals).sum())
        return max(ends + sum(factor.cone.degree for factor in self.curved), 1.0)

    def barrier(self, z: Vector) -> float:
        gaps = np.array([z - self.intervals[0], self.intervals[1] - z])
        if not (gaps > 0.0).all():
            return np.inf
        value = -np.log(gaps[gaps < np.inf]).sum()
        value += sum(factor.cone.barrier(z[factor.span]) for factor in self.curved)
        return float(value) if np.isfinite(value) else np.inf

    def room(self, x: Vector, v: Vector) -> Vector:
        """The variables of a cone move together, within its Dikin ellipsoid."""
        room = super().room(x, v)
        for factor in self.curved:
            part = v[factor.span]
            local = np.sqrt(abs(part @ factor.cone.hessp(x[factor.span], part)))
            room[factor.span] = min(room[factor.span].min(), 1 / local if local else np.inf)
        return room

    def probe_direction(self, x: Vector, reach: float, seed: int) -> Vector:
        """One inside the Dikin ellipsoid of each cone and interval, for `reach` up to 1/2."""
        local = Local(self, x)
        draw = np.random.default_rng(seed).uniform(-1.0, 1.0, x.size)
        u = np.copysign(0.5 + np.abs(draw) / 2, draw)
        d = u * np.minimum(local.radii, np.abs(x).max() or 1.0)
        for factor, root in zip(self.curved, local.roots, strict=True):
            span = factor.span
            part = root.apply(u[span] / norm(u[span]))
            room = np.where(part > 0.0, self.upper[span] - x[span], x[span] - self.lower[span])
            d[span] = part * np.min(room / np.abs(part), initial=1.0, where=part != 0.0)
        return np.asarray(np.nan_to_num(d))


class Local:
    """The barrier at z, with He-Lu's M, Q and R. `cap` limits an interval's radius."""

    def __init__(self, problem: ConicProblem, z: Vector, cap: float = np.inf) -> None:
        self.problem, self.z = problem, z
        self.below, self.above = z - problem.intervals[0], problem.intervals[1] - z
        self.reach: Vector = np.maximum(np.abs(z), 1.0)
        self.stiffness: Vector = np.hypot(1 / self.below, 1 / self.above)
        bounded = np.minimum(1 / self.stiffness, FAR * self.reach)
        radii = np.minimum(np.where(self.stiffness > 0.0, bounded, self.reach), cap)
        self.radii: Vector = np.where(problem.lower < problem.upper, radii, 0.0)
        for factor in problem.curved:
            self.radii[factor.span] = 0.0

    @cached_property
    def roots(self) -> list[Root]:
        roots = [factor.root(self.z[factor.span]) for factor in self.problem.curved]
        require(all(root.longest < np.inf for root in roots), "a finite barrier Hessian")
        return roots

    @cached_property
    def longest(self) -> float:
        return max([float(self.radii.max()), *(root.longest for root in self.roots)])

    @cached_property
    def gradient(self) -> Vector:
        gradient: Vector = 1 / self.above - 1 / self.below
        for factor in self.problem.curved:
            gradient[factor.span] = factor.cone.gradient(self.z[factor.span])
        return gradient

    @cached_property
    def weights(self) -> Vector:
        """M (Hessian of B) M is this diagonal: 1, but where no bound is near."""
        weights = (self.radii * self.stiffness) ** 2
        for factor in self.problem.curved:
            weights[factor.span] = 1.0
        return weights

    def scale(self, v: Vector) -> Vector:
        """M v. Its length is the dual local norm of v."""
        result = self.radii * v
        for factor, root in zip(self.problem.curved, self.roots, strict=True):
            result[factor.span] = root.apply(v[factor.span])
        return result

    def project(self, v: Vector) -> Vector:
        """Q v, (28)."""
        basis = self._svd[0]
        for _ in range(2):
            v = v - basis @ (v @ basis)
        return v

    def multipliers(self, gradient: Vector) -> Vector:
        """R gradient, (34)."""
        basis, values, rows, lengths = self._svd
        return np.asarray(-(((self.scale(gradient) @ basis) / values) @ rows) / lengths)

    @cached_property
    def errors(self) -> tuple[float, float]:
        """The relative rounding errors of M Q, and of M grad B."""
        pairs = zip(self.problem.curved, self.roots, strict=True)
        conditions = [factor.conditions(self.z[factor.span], root) for factor, root in pairs]
        of_root, of_barrier = np.max([(1.0, 1.0), *conditions], axis=0)
        _, values, _, lengths = self._svd
        if values.size:  # a column of M A' errs by eps |M|, and Q by that over their least angle
            stretch = self.longest / lengths.min() if conditions else 1.0
            of_root *= max(stretch, 1.0) / values[-1]
        unit = rounding.operations(self.problem.eps, self.z.size)
        return float(unit * of_root), float(unit * max(of_root, of_barrier))

    def reduced(self, site: Site, mu: float, unit: float) -> Matrix:
        """P' (Hessian of f / unit + mu B) P."""

        def scaled(product: Product, v: Vector) -> Vector:
            return self.scale(product(self.scale(v))) / unit + mu * self.weights * v

        def projected(product: Product, v: Vector) -> Vector:
            return self.project(scaled(product, self.project(v)))

        matrix, whole = (site.matrix(transform, self.z.size) for transform in (projected, scaled))
        # Its rounding is that of the matrix before projection, which may be far larger.
        matrix.known_error = lambda: whole.error + self.errors[0] * whole.norm
        return matrix

    @cached_property
    def _svd(self) -> tuple[Vector, Vector, Vector, Vector]:
        """Of M A' with columns of length 1, and those lengths."""
        matrix, size = self.problem.matrix, self.z.size
        require(matrix.shape[0] * size <= DENSE_ENTRIES, "few enough equalities to factorise")
        rows = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        columns = np.array([self.scale(row) for row in rows]).reshape(-1, size).T
        lengths = np.linalg.norm(columns, axis=0)
        require(np.isfinite(lengths).all() and lengths.all(), "a finite barrier Hessian")
        basis, values, rows = np.linalg.svd(columns / lengths, full_matrices=False)
        return basis, values, rows, lengths
