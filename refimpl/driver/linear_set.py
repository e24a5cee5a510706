"""The user's bounds and constraints as one polyhedron, and the way back to their own terms."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from refimpl.cones import Free, Nonnegative
from refimpl.core.arrays import HostMatrix, HostVector
from refimpl.core.geometry.barrier import Barrier
from refimpl.core.geometry.domain import Block
from refimpl.driver.constraints import Rows
from refimpl.presolve.conflict import Conflict
from refimpl.presolve.polyhedron import Mask, Polyhedron, Reduction, row_lengths, scaled

LEADING_WEIGHT = 1e-3  # share of the largest at which a row counts in a conflict with a cone


def with_orthants(lower: HostVector, cones: Sequence[Barrier]) -> HostVector:
    """The lower bounds, with those that a `Nonnegative` cone stands for."""
    floors = [np.full(c.size, 0.0 if isinstance(c, Nonnegative) else -np.inf) for c in cones]
    return np.maximum(lower, np.concatenate(floors)) if cones else lower


class LinearSet:
    """The rows of `polyhedron` have length 1, or 0. The user's come first.

    The variables of a curved cone have its barrier, so their bounds are further rows.
    """

    def __init__(
        self, lower: HostVector, upper: HostVector, cones: Sequence[Barrier], rows: Rows
    ) -> None:
        """`lower` includes the orthants."""
        self.size, self.cones, self.rows = lower.size, cones, rows
        self.conic = np.zeros(self.size, dtype=bool)
        self.blocks = [
            Block(stop - cone.size, stop, cone)
            for cone, stop in zip(cones, accumulate(cone.size for cone in cones), strict=True)
            if not isinstance(cone, Nonnegative | Free)
        ]
        for block in self.blocks:
            self.conic[block.start : block.stop] = True
        self.crossed: Conflict | None = None
        if (overlap := lower - upper).max() > 0.0:
            self.crossed = Conflict((), (int(overlap.argmax()),), float(overlap.max()), cone=True)
        self.lower, self.upper = lower, np.maximum(lower, upper)

        self._bounded = np.flatnonzero(self.conic & (np.isfinite(lower) | np.isfinite(upper)))
        matrix: HostMatrix = rows.matrix
        if self._bounded.size:
            unit_rows = sparse.eye_array(self.size, format="csr")[self._bounded]
            matrix = sparse.vstack([matrix, unit_rows], format="csr")
        self.lengths = row_lengths(matrix)
        self.polyhedron = Polyhedron(
            scaled(matrix, 1.0 / self.lengths),
            self._limits(self.lower, rows.lower, -np.inf),
            self._limits(self.upper, rows.upper, np.inf),
        )

    def _limits(self, bounds: HostVector, of_rows: HostVector, none: float) -> HostVector:
        of_rows = np.append(of_rows, bounds[self._bounded]) / self.lengths
        return np.append(np.where(self.conic, none, bounds), of_rows)

    def violation(self, x: HostVector) -> float:
        """The largest, of any row and in its own units."""
        return float((self.polyhedron.violations(x) * self.lengths).max(initial=0.0))

    def signed(
        self, gradient: HostVector, multipliers: HostVector, reductions: Sequence[Reduction]
    ) -> HostVector:
        """Multipliers of a face, made multipliers of the polyhedron.

        On the face, a forced quantity's multiplier may have either sign. Adding a multiple of the
        weights that forced it gives it the right one, and changes that of nothing that can move.
        """
        matrix = self.polyhedron.matrix
        for reduction in reversed(reductions):
            ours = np.append(gradient + multipliers @ matrix, -multipliers)
            weights = reduction.weights
            slopes = sparse.coo_array(sparse.hstack([weights @ matrix, -weights]))
            useful = reduction.forced[slopes.col] & np.isfinite(ours[slopes.col])
            multiples, needed = np.zeros(weights.shape[0]), -ours[slopes.col] / slopes.data
            np.maximum.at(multiples, slopes.row[useful], needed[useful])
            multipliers = multipliers + multiples @ weights
        return multipliers

    def for_the_user(
        self, gradient: HostVector, multipliers: HostVector
    ) -> tuple[HostVector, list[HostVector]]:
        """The multipliers of the bounds and the cone, and those of each constraint."""
        theirs = (multipliers / self.lengths)[: self.rows.lower.size]
        return gradient + theirs @ self.rows.matrix, self.by_constraint(multipliers)

    def by_constraint(self, multipliers: HostVector) -> list[HostVector]:
        return np.split(multipliers / self.lengths, np.cumsum(self.rows.counts, dtype=int))[:-1]

    def conflict(self, weights: HostVector) -> Conflict:
        """From weights that leave the polyhedron a negative room."""
        slopes = self.polyhedron.slopes(weights)
        return self._named(
            weights, slopes[: self.size] != 0.0, -self.polyhedron.room(slopes), False
        )

    def conflict_with_the_cone(self, weights: HostVector, x: HostVector) -> Conflict:
        """From the multipliers and the point at which the search for an interior gave up."""
        weights = np.where(np.abs(weights) >= LEADING_WEIGHT * np.abs(weights).max(), weights, 0.0)
        pressed = np.abs(weights @ self.polyhedron.matrix) >= LEADING_WEIGHT * np.abs(weights).max()
        shortfall = float(np.abs(weights) @ self.polyhedron.violations(x))
        return self._named(weights, pressed & ~self.conic, shortfall, bool(self.blocks))

    def _named(self, weights: HostVector, bounds: Mask, shortfall: float, cone: bool) -> Conflict:
        counts, theirs = self.rows.counts, self.rows.lower.size
        rows, starts = np.flatnonzero(weights[:theirs]), np.cumsum((0, *counts))
        owners = np.searchsorted(starts, rows, "right") - 1
        variables = np.union1d(np.flatnonzero(bounds), self._bounded[weights[theirs:] != 0.0])
        return Conflict(
            tuple(zip(owners.tolist(), (rows - starts[owners]).tolist(), strict=True)),
            tuple(variables.tolist()),
            shortfall / float(np.abs(weights / self.lengths).sum()),
            cone,
        )
