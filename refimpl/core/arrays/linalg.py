"""Dense factorisations, left on the device."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from refimpl.core.arrays.backend import Array, Backend, as_array, to_host

# Up to this order NumPy's checks cost more than the solve. Beyond it SciPy's LAPACK would start
# threads that compete with NumPy's.
_DIRECT = 48
_FEW_ENTRIES = 5000  # of a matrix that is quicker to multiply whole than to slice


def solve(backend: Backend, matrix: Array, b: Array) -> Array:
    """NaN if the matrix is singular, on every library."""
    if backend.on_host and b.shape[0] <= _DIRECT:
        single = backend.host_dtype is np.float32
        routine: Any = linalg.lapack.sgesv if single else linalg.lapack.dgesv
        output = routine(matrix, b)
        return as_array(output[2] if output[3] == 0 else math.nan * b)
    try:
        return as_array(backend.xp.linalg.solve(matrix, b))
    except (np.linalg.LinAlgError, RuntimeError):  # PyTorch's error is the second
        return math.nan * b


def solve_upper(backend: Backend, upper: Array, v: Array, *, transposed: bool = False) -> Array:
    if not backend.on_host:
        return as_array(backend.xp.linalg.solve(upper.mT if transposed else upper, v))
    trans: Any = "T" if transposed else "N"
    return as_array(linalg.solve_triangular(to_host(upper), to_host(v), trans, check_finite=False))


def eigh(backend: Backend, matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues in ascending order, and eigenvectors as columns.

    They also decide definiteness, since CuPy's Cholesky does not raise when it fails.
    """
    values, vectors = backend.xp.linalg.eigh(matrix)
    return values, vectors


def right_singular(backend: Backend, matrix: Array) -> tuple[Array, Array]:
    """The singular values, and the right singular vectors as rows."""
    _, values, rows = backend.xp.linalg.svd(matrix, full_matrices=False)
    return values, rows


def qr(backend: Backend, matrix: Array) -> tuple[Array, Array]:
    if backend.on_host:
        q, r = linalg.qr(to_host(matrix), mode="economic", check_finite=False)
    else:
        q, r = backend.xp.linalg.qr(matrix)
    return as_array(q), as_array(r)


def substitute_nonnegative(lower: Any, rows: Any) -> Array:
    """Forward substitution on the host that keeps each row nonnegative. It overwrites `rows`.

    In turn, rows[k] = max(0, rows[k] + lower[k, :k] @ rows[:k]). `lower` has a unit diagonal,
    and zeros above it.
    """
    # The calls cost more than their arithmetic, so make the fewest.
    maximum, zero = np.maximum, np.zeros(rows.shape[1], rows.dtype)
    if rows.size <= _FEW_ENTRIES:
        for weights, row in zip(lower, rows, strict=True):
            maximum(weights.dot(rows), zero, out=row)
        return as_array(rows)
    for k, row in enumerate(rows, start=1):
        maximum(lower[k - 1, :k].dot(rows[:k]), zero, out=row)
    return as_array(rows)
