"""Linear algebra on matrices small enough to factorise, left on the device."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from refimpl.core.arrays.backend import Array, Backend

# Up to this order NumPy's checks cost more than the solve. Beyond it SciPy's LAPACK would start
# threads that compete with NumPy's.
_DIRECT = 48


def identity(backend: Backend, size: int) -> Array:
    result: Array = backend.xp.eye(size, dtype=backend.dtype, device=backend.device)
    return result


def stack(backend: Backend, rows: list[Array]) -> Array:
    result: Array = (np.array if backend.on_host else backend.xp.stack)(rows)
    return result


def diagonal(backend: Backend, matrix: Any) -> Array:
    result: Array = matrix.diagonal() if backend.on_host else backend.xp.linalg.diagonal(matrix)
    return result


def row_maxima(backend: Backend, matrix: Array) -> Array:
    result: Array = backend.xp.max(matrix, axis=1)
    return result


def mean(backend: Backend, v: Array) -> Array:
    result: Array = backend.xp.mean(v)
    return result


def log(backend: Backend, v: Array) -> Array:
    result: Array = backend.xp.log(v)
    return result


def solve(backend: Backend, matrix: Array, b: Array) -> Array:
    """NaN if the matrix is singular, on every library."""
    if backend.on_host and b.shape[0] <= _DIRECT:
        routine: Any = lapack.sgesv if backend.host_dtype is np.float32 else lapack.dgesv
        output = routine(matrix, b)
        solution: Array = output[2] if output[3] == 0 else math.nan * b
        return solution
    try:
        result: Array = backend.xp.linalg.solve(matrix, b)
    except (np.linalg.LinAlgError, RuntimeError):  # PyTorch's error is the second
        return math.nan * b
    return result


def eigh(backend: Backend, matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues in ascending order, and eigenvectors as columns."""
    values, vectors = backend.xp.linalg.eigh(matrix)
    return values, vectors
