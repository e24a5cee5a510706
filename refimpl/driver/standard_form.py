"""The user's bounds, cone and constraints as He-Lu's A z = b, z in a domain.

z is x followed by a slack for each inequality. Rows have unit length, and those that say nothing
new are dropped. All this is done once, on the host.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import qr

from refimpl.cones import Nonnegative
from refimpl.core.arrays import Backend, HostMatrix, HostVector, as_array, to_host
from refimpl.core.arrays.projectors import DenseRows, Projector, sparse_projector, symmetric_factors
from refimpl.core.geometry.barrier import Barrier
from refimpl.core.geometry.domain import Block
from refimpl.driver.constraints import Rows

DENSE_RANK_WORK = 2e9  # operations up to which a dense factorisation finds the rank
ROW_ROUNDINGS = 100  # by which rows, or their right sides, may differ and be the same


class StandardForm:
    """`contradictory` says that the set is empty on the face of it."""

    def __init__(
        self, lower: HostVector, upper: HostVector, cones: Sequence[Barrier], rows: Rows, eps: float
    ) -> None:
        self.size, self._rows, self._tolerance = lower.size, rows, ROW_ROUNDINGS * eps
        self.cones = cones
        lower, self.blocks, conic = lower.copy(), [], np.zeros(self.size, dtype=bool)
        for cone, stop in zip(cones, accumulate(cone.size for cone in cones), strict=True):
            span = slice(stop - cone.size, stop)
            if isinstance(cone, Nonnegative):
                lower[span] = np.maximum(lower[span], 0.0)
            else:
                conic[span] = True
                self.blocks.append(Block(span.start, stop, cone))
        self.contradictory = bool((lower > upper).any())
        upper = np.maximum(lower, upper)

        # A cone's variables have its barrier, so their bounds become rows.
        bounded = np.flatnonzero(conic & (np.isfinite(lower) | np.isfinite(upper)))
        unit_rows = sparse.eye_array(self.size, format="csr")[bounded]
        matrix: HostMatrix = sparse.vstack([rows.matrix, unit_rows], format="csr")
        low = np.concatenate([rows.lower, lower[bounded]])
        high = np.concatenate([rows.upper, upper[bounded]])

        fixed = ~conic & (lower == upper)
        moving: HostMatrix = matrix @ sparse.diags_array(np.where(fixed, 0.0, 1.0))
        lengths = _lengths(moving)
        normalise = sparse.diags_array(1.0 / lengths)
        matrix, moving = (sparse.csr_array(normalise @ m) for m in (matrix, moving))
        low, high = low / lengths, high / lengths
        equal, unequal = self._informative(matrix, moving, low, high, np.where(fixed, lower, 0.0))

        self._kept = np.concatenate([equal, unequal])
        self._lengths = lengths
        self.from_user = self._kept < rows.lower.size  # and not from a bound
        slacks = -sparse.eye_array(self._kept.size, unequal.size, k=-equal.size)
        self.matrix: HostMatrix = sparse.hstack([matrix[self._kept], slacks], format="csr")
        self.target = np.concatenate([low[equal], np.zeros(unequal.size)])
        self.lower = np.concatenate([lower, low[unequal]])
        self.upper = np.concatenate([upper, high[unequal]])

    def user_multipliers(self, multipliers: HostVector) -> list[HostVector]:
        """One array for each constraint. A row that was dropped has the multiplier 0."""
        spread = np.zeros(self._lengths.size)
        spread[self._kept] = multipliers
        return np.split(spread / self._lengths, np.cumsum(self._rows.counts, dtype=int))[:-1]

    def _informative(
        self,
        matrix: HostMatrix,
        moving: HostMatrix,
        low: HostVector,
        high: HostVector,
        base: HostVector,
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The equalities and inequalities to keep. The others are constant where the first hold."""
        equalities = np.flatnonzero(low == high)
        equal = equalities[_independent(moving[equalities], self._tolerance)]
        solve = _least_norm(moving[equal])
        x = base + solve(low[equal] - matrix[equal] @ base)
        # A row is constant if it is blind to a random direction that keeps the equalities.
        draw = np.random.default_rng(0).standard_normal((self.size, 2))
        blind = np.abs(moving @ (draw - solve(moving[equal] @ draw))).max(axis=1, initial=0.0)
        constant = (low == high) | (blind <= 10 * self._tolerance)
        constant[equal] = False
        values = matrix @ x
        # A dropped row gathers the errors of all the rows that it is a combination of.
        tolerance = self._tolerance + ROW_ROUNDINGS * equal.size * np.finfo(float).eps
        slack = tolerance * (np.linalg.norm(x - base) + abs(matrix) @ np.abs(base))
        self.contradictory |= bool(
            (np.maximum(low - values, values - high) > slack)[constant].any()
        )
        limited = np.isfinite(low) | np.isfinite(high)
        return equal, np.flatnonzero((low < high) & limited & ~constant)


def _lengths(matrix: HostMatrix) -> HostVector:
    """Of the rows, and 1 for a row of zeros. They are scaled first, so no square overflows."""
    if matrix.shape[0] == 0:
        return np.zeros(0)
    peaks = abs(matrix).max(axis=1).toarray().ravel()
    peaks = np.where(peaks > 0.0, peaks, 1.0)
    scaled = sparse.diags_array(1.0 / peaks) @ matrix
    return np.asarray(peaks * np.maximum(np.sqrt(scaled.multiply(scaled).sum(axis=1)), 1.0))


def _is_small(matrix: HostMatrix) -> bool:
    count, size = matrix.shape
    return bool(
        count * size * min(count, size) <= DENSE_RANK_WORK or matrix.nnz > count * size / 10
    )


def _independent(matrix: HostMatrix, tolerance: float) -> NDArray[np.intp]:
    """A largest set of independent rows, among rows of length 1 or 0."""
    count = matrix.shape[0]
    if count == 0:
        return np.arange(0)
    if _is_small(matrix):
        r, order = qr(matrix.toarray().T, mode="r", pivoting=True)
        return np.sort(order[: np.count_nonzero(np.abs(np.diagonal(r)) > 10 * tolerance)])
    # Eliminating A A' + shift I down its diagonal leaves a dependent row a multiple of the shift.
    shift = 1e-14
    factors = symmetric_factors(matrix @ matrix.T + shift * sparse.eye_array(count))
    return np.flatnonzero(factors.U.diagonal()[factors.perm_c] > max(1e-9, 10 * count * shift))


def _least_norm(matrix: HostMatrix) -> Callable[[HostVector], HostVector]:
    """The map from b to the shortest x with A x = b, for A of full row rank."""
    count, size = matrix.shape
    if count == 0:
        return lambda target: np.zeros((size, *target.shape[1:]))
    backend = Backend(None)
    rows: Projector = (
        DenseRows(backend, matrix.toarray())
        if _is_small(matrix)
        else sparse_projector(backend, matrix, np.ones(size))
    )
    return lambda target: np.apply_along_axis(
        lambda column: to_host(rows.least_norm(as_array(column))), 0, target
    )
