"""Least squares with the rows of a matrix N' of full row rank, without forming N'N.

Near a degenerate solution N'N is singular to working precision (docs/errata.md).
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from refimpl.core.arrays.backend import Array
from refimpl.core.arrays.linear import HostMatrix, Linear, as_array
from refimpl.core.status import Status, Stop

# The weight of the identity in the augmented system. A small one makes the pivots come from N.
IDENTITY = 1e-3


class Projector(Protocol):
    def project(self, v: Array) -> Array:
        """The part of v in the null space of N'. What is left of the rest is eps |v|."""

    def coefficients(self, v: Array) -> Array:
        """The y that minimises |v - N y|."""

    def least_norm(self, target: Array) -> Array:
        """The shortest v with N'v = target."""


class NoRows:
    def __init__(self, linear: Linear, size: int) -> None:
        self._zeros, self._size = linear.backend.zeros, size

    def project(self, v: Array) -> Array:
        return v

    def coefficients(self, v: Array) -> Array:
        return self._zeros(0)

    def least_norm(self, target: Array) -> Array:
        return self._zeros(self._size)


class DenseRows:
    """By the QR factors of N."""

    def __init__(self, linear: Linear, rows: Array) -> None:
        self._linear = linear
        self._q, self._r = linear.qr(linear.transpose(rows))
        if not linear.smallest(abs(linear.diagonal(self._r))) > 0.0:
            raise Stop(Status.STALLED)

    def project(self, v: Array) -> Array:
        return v - self._q @ (v @ self._q)

    def coefficients(self, v: Array) -> Array:
        return self._linear.solve_upper(self._r, v @ self._q)

    def least_norm(self, target: Array) -> Array:
        return self._q @ self._linear.solve_upper(self._r, target, transposed=True)


class SparseRows:
    """By the sparse LU factors of [[a I, N], [N', 0]], on the host and in float64."""

    def __init__(self, matrix: HostMatrix, scale: Any) -> None:
        rows = matrix @ sparse.diags_array(scale.astype(np.float64))
        self._dtype, self._size = scale.dtype, scale.size
        self._lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
        rows = sparse.diags_array(1.0 / self._lengths) @ rows
        identity = IDENTITY * sparse.eye_array(self._size)
        self._system: Any = sparse.block_array([[identity, rows.T], [rows, None]], format="csc")
        try:
            self._factors = splu(self._system)
        except RuntimeError:  # singular
            raise Stop(Status.STALLED) from None

    def project(self, v: Array) -> Array:
        return self._cast(IDENTITY * self._solve(v, 0.0)[: self._size])

    def coefficients(self, v: Array) -> Array:
        return self._cast(self._solve(v, 0.0)[self._size :] / self._lengths)

    def least_norm(self, target: Array) -> Array:
        return self._cast(self._solve(0.0, target)[: self._size])

    def _solve(self, top: Any, bottom: Any) -> Any:
        right = np.concatenate([np.broadcast_to(top, self._size), bottom / self._lengths])
        solution = self._factors.solve(right)
        return solution + self._factors.solve(right - self._system @ solution)

    def _cast(self, v: Any) -> Array:
        return as_array(v.astype(self._dtype, copy=False))
