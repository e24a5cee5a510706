"""Factors of symmetric matrices on the host, by LAPACK or SuperLU, with their inertia."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from refimpl.core.arrays.backend import HostMatrix, HostVector

_ON_THE_DIAGONAL: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
# SuperLU's blocks cost several times the arithmetic of factors that are this thin.
_COLUMN_BY_COLUMN: dict[str, Any] = {"relax": 1, "panel_size": 1}
THIN_COLUMN = 100  # entries in a column of the factors, on average


def fill_reducing_order(matrix: HostMatrix) -> NDArray[np.intp]:
    """Minimum degree, for a symmetric pattern in CSC form that holds its diagonal.

    That takes quadratic time on a nearly full row, so such rows are put last without it.
    """
    degrees = np.diff(matrix.indptr)
    full = degrees > 10 * np.sqrt(degrees.size) + 16
    rest = np.flatnonzero(~full)
    if not rest.size:
        return np.arange(degrees.size)
    pattern = matrix[rest][:, rest] if full.any() else matrix
    # SuperLU gives its order only with factors, so it gets a matrix that is sure to have them.
    columns = np.repeat(np.arange(rest.size), np.diff(pattern.indptr))
    entries = np.where(pattern.indices == columns, 2.0 * rest.size, 1.0)
    dominant = sparse.csc_array((entries, pattern.indices, pattern.indptr), pattern.shape)
    places = splu(dominant, "MMD_AT_PLUS_A", **_ON_THE_DIAGONAL, **_COLUMN_BY_COLUMN).perm_c
    return np.append(rest[np.argsort(places)], np.flatnonzero(full))


def sparse_factors(matrix: HostMatrix, *, thin: bool = True) -> Any:
    """LU factors with the pivots taken down the diagonal, in order. None if one is zero.

    The diagonal of U is then the D of L D L', whose signs are those of the eigenvalues.
    """
    try:
        factors = splu(matrix, "NATURAL", **_ON_THE_DIAGONAL, **(_COLUMN_BY_COLUMN if thin else {}))
    except RuntimeError:
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def pivoted_factors(matrix: HostMatrix) -> Any:
    """LU factors with partial pivoting: stable, but fuller and without the inertia."""
    try:
        return splu(matrix, **_COLUMN_BY_COLUMN)
    except RuntimeError:
        return None


class DenseFactors:
    """Bunch and Kaufman's. `negatives` counts the negative eigenvalues."""

    def __init__(self, matrix: HostMatrix) -> None:
        routines: Any = lapack
        work = 64 * len(matrix) + 1
        self._factors, self._pivots, _ = routines.dsytrf(matrix.T, lwork=work, overwrite_a=True)
        self._solve = routines.dsytrs
        # A pivot of order 2 has one eigenvalue of each sign.
        single = self._pivots > 0
        self.negatives = int((self._factors.diagonal()[single] < 0.0).sum() + (~single).sum() // 2)

    def solve(self, right: HostVector) -> HostVector:
        return np.asarray(self._solve(self._factors, self._pivots, right)[0])
