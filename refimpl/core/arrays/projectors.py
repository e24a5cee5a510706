"""Least squares with the rows of a matrix N' of full row rank.

Near a degenerate solution N'N is singular to working precision (docs/errata.md), so it is
used only where its pivots show that it is not.
"""

import contextlib
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from refimpl.core.arrays import Array, Backend, HostMatrix, as_array, linalg
from refimpl.core.status import Status, Stop

# The weight of the identity in the augmented system. A small one makes the pivots come from N.
IDENTITY = 1e-3
LONG_ROW = 30  # entries. Longer rows fill the factors of that system in
LEAST_PIVOT = 1e-8  # of N'N, at which one refinement still recovers every digit
DENSE_ENTRIES = 2e7


class Projector(Protocol):
    def project(self, v: Array) -> Array:
        """The part of v in the null space of N'. What is left of the rest is eps |v|."""

    def coefficients(self, v: Array) -> Array:
        """The y that minimises |v - N y|."""

    def least_norm(self, target: Array) -> Array:
        """The shortest v with N'v = target."""


class NoRows:
    def __init__(self, backend: Backend, size: int) -> None:
        self._zeros, self._size = backend.zeros, size

    def project(self, v: Array) -> Array:
        return v

    def coefficients(self, v: Array) -> Array:
        return self._zeros(0)

    def least_norm(self, target: Array) -> Array:
        return self._zeros(self._size)


class DenseRows:
    """By the QR factors of N."""

    def __init__(self, backend: Backend, rows: Array) -> None:
        self._backend = backend
        self._q, self._r = linalg.qr(backend, rows.mT)
        if not backend.smallest(abs(backend.diagonal(self._r))) > 0.0:
            raise Stop(Status.STALLED)

    def project(self, v: Array) -> Array:
        return v - self._q @ (v @ self._q)

    def coefficients(self, v: Array) -> Array:
        return linalg.solve_upper(self._backend, self._r, v @ self._q)

    def least_norm(self, target: Array) -> Array:
        return self._q @ linalg.solve_upper(self._backend, self._r, target, transposed=True)


class SparseRows:
    """By solving [[a I, N], [N', 0]] with sparse factors, on the host and in float64."""

    def __init__(self, rows: HostMatrix, dtype: Any, *, normal: bool) -> None:
        """`normal` asks for the factors of N'N, which are far sparser when N' has long rows."""
        self._dtype, self._size = dtype, rows.shape[1]
        self._lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
        self._rows: Any = sparse.diags_array(1.0 / self._lengths) @ rows
        self._columns, self._normal = self._rows.T, normal
        try:
            if normal:
                self._factors = symmetric_factors(self._rows @ self._columns)
            else:
                blocks = [
                    [IDENTITY * sparse.eye_array(self._size), self._columns],
                    [self._rows, None],
                ]
                self._factors = splu(sparse.block_array(blocks, format="csc"))
        except RuntimeError:  # singular
            raise Stop(Status.STALLED) from None
        if normal and not self._factors.U.diagonal().min() > LEAST_PIVOT:
            raise Stop(Status.STALLED)

    def project(self, v: Array) -> Array:
        return self._cast(IDENTITY * self._solve(v, 0.0)[0])

    def coefficients(self, v: Array) -> Array:
        return self._cast(self._solve(v, 0.0)[1] / self._lengths)

    def least_norm(self, target: Array) -> Array:
        return self._cast(self._solve(np.zeros(self._size), target)[0])

    def _solve(self, top: Any, bottom: Any) -> tuple[Any, Any]:
        """With one round of refinement."""
        bottom = bottom / self._lengths
        u, y = self._once(top, bottom)
        du, dy = self._once(top - IDENTITY * u - self._columns @ y, bottom - self._rows @ u)
        return u + du, y + dy

    def _once(self, top: Any, bottom: Any) -> tuple[Any, Any]:
        if self._normal:
            y = self._factors.solve(self._rows @ top - IDENTITY * bottom)
            return (top - self._columns @ y) / IDENTITY, y
        both = self._factors.solve(np.concatenate([top, bottom]))
        return both[: self._size], both[self._size :]

    def _cast(self, v: Any) -> Array:
        return as_array(v.astype(self._dtype, copy=False))


def symmetric_factors(matrix: HostMatrix) -> Any:
    """The LU factors of a positive definite matrix, with every pivot on the diagonal."""
    symmetric = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=symmetric)


def sparse_projector(backend: Backend, matrix: HostMatrix, scale: Any) -> Projector:
    """The cheapest accurate one for N' = matrix diag(scale), from a matrix in CSR form."""
    rows = matrix @ sparse.diags_array(scale.astype(np.float64))
    count, size = rows.shape
    if np.sum(np.diff(matrix.indptr) ** 2.0) > LONG_ROW * matrix.nnz:
        with contextlib.suppress(Stop):
            return SparseRows(rows, scale.dtype, normal=True)
        if count * size <= DENSE_ENTRIES:
            return DenseRows(backend, as_array(rows.toarray().astype(scale.dtype)))
    return SparseRows(rows, scale.dtype, normal=False)
