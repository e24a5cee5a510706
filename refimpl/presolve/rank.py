"""The rows that say nothing new."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import qr

from refimpl.core.arrays import Backend, HostMatrix, HostVector, as_array, to_host
from refimpl.core.arrays.projectors import sparse_projector
from refimpl.core.arrays.symmetric import fill_reducing_order, sparse_factors
from refimpl.presolve.polyhedron import Mask

QUICK_RANK_WORK = 1e6  # operations up to which a dense factorisation is the fastest way
DENSE_RANK_WORK = 2e9  # and up to which it may settle what the sparse one leaves in doubt
PIVOT_SHIFT = 1e-14  # of A A', so that no pivot is zero

Indices = NDArray[np.intp]


def redundant_rows(
    matrix: HostMatrix, equalities: Indices, tolerance: float
) -> tuple[Indices, Mask]:
    """A largest independent set of the `equalities`, and the rows that they make constant.

    The rows have length 1 or 0. A row is constant if it is blind to random directions that keep
    those equalities.
    """
    rows = matrix[equalities]
    count, size = rows.shape
    work, draws = count * size * min(count, size), np.random.default_rng(0).normal(size=(size, 2))
    longest_column = np.bincount(rows.indices, minlength=1).max()
    if work > QUICK_RANK_WORK and (rows.nnz < count * size / 10 or longest_column < 10):
        kept, directions = _by_sparse_pivots(rows, draws)
        constant = np.abs(matrix @ directions).max(axis=1) <= tolerance
        if constant[np.delete(equalities, kept)].all():
            return equalities[kept], constant
        if work > DENSE_RANK_WORK:
            return _with_the_doubtful(matrix, equalities, equalities[kept], draws, tolerance)
    kept = np.arange(0)
    if count:
        q, r, order = qr(rows.toarray().T, mode="economic", pivoting=True, check_finite=False)
        rank = np.count_nonzero(np.abs(np.diagonal(r)) > tolerance)
        kept, draws = np.sort(order[:rank]), draws - q[:, :rank] @ (q[:, :rank].T @ draws)
    return equalities[kept], np.abs(matrix @ draws).max(axis=1, initial=0.0) <= tolerance


def _by_sparse_pivots(rows: HostMatrix, draws: HostVector) -> tuple[Indices, HostVector]:
    """In A A' + shift I, the pivot of a dependent row is a multiple of the shift."""
    count, columns = rows.shape[0], rows.T
    gram = sparse.csc_array(rows @ columns + PIVOT_SHIFT * sparse.eye_array(count))
    order = fill_reducing_order(gram)
    factors = sparse_factors(gram[order][:, order])
    if factors is None:
        return np.arange(0), draws
    kept = np.sort(order[factors.U.diagonal() > max(1e-9, 10 * count * PIVOT_SHIFT)])
    if kept.size < count:  # the dropped rows are to be tested, so they must not shape the draws
        return kept, _along(rows[kept], draws)
    for _ in range(3):  # the later rounds remove what the shift and rounding left
        weights = np.empty((count, 2))
        weights[order] = factors.solve((rows @ draws)[order])
        draws = draws - columns @ weights
    return kept, draws


def _with_the_doubtful(
    matrix: HostMatrix, equalities: Indices, kept: Indices, draws: HostVector, tolerance: float
) -> tuple[Indices, Mask]:
    """A A' squares the angles between rows. Take back, one by one, those that it lost."""
    while True:
        change = np.abs(matrix @ _along(matrix[kept], draws)).max(axis=1)
        dropped = np.setdiff1d(equalities, kept)
        if not (change[dropped] > tolerance).any():
            return kept, change <= tolerance
        kept = np.union1d(kept, dropped[np.argmax(change[dropped])])


def _along(rows: HostMatrix, draws: HostVector) -> HostVector:
    """The parts of the draws that independent rows do not see."""
    if not rows.shape[0]:
        return draws
    projector = sparse_projector(Backend(None), rows, np.ones(rows.shape[1]))
    return np.column_stack([to_host(projector.project(as_array(draw))) for draw in draws.T])
