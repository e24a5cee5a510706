"""Dense matrices of any array library, and the elementwise functions that the models need."""

from __future__ import annotations

from types import EllipsisType
from typing import Any, Protocol, Self, TypeAlias, cast

import numpy as np

from refimpl.core.arrays.backend import Array, Backend, to_host

_Index: TypeAlias = int | slice | EllipsisType | None


class Tensor(Array, Protocol):
    """An array with any number of axes."""

    @property
    def T(self) -> Self: ...
    def __getitem__(self, key: _Index | tuple[_Index, ...], /) -> Self: ...
    def __radd__(self, other: float, /) -> Self: ...
    def __rsub__(self, other: float, /) -> Self: ...
    def __rtruediv__(self, other: float, /) -> Self: ...
    def __pow__(self, other: float, /) -> Self: ...


class Algebra:
    """Operations in the namespace, dtype and device of the user's data.

    A method that returns a Python scalar waits for the device. The others do not.
    """

    def __init__(self, like: object) -> None:
        self.backend = backend = Backend(like)
        self._xp, self.on_host, self.eps = backend.xp, backend.on_host, backend.eps
        self.tiny = float(np.finfo(backend.host_dtype).tiny) ** 0.75  # safe to divide by
        self._zero = backend.zeros()

    def array(self, value: Any) -> Tensor:
        """Numbers in this dtype and on this device. They are copied only if they must be."""
        return cast(Tensor, self.backend.place(value))

    def indices(self, value: Any) -> Tensor:
        result: Tensor = self._xp.asarray(value, device=self.backend.device)
        return result

    def copy(self, a: Any) -> Tensor:
        result: Tensor = self._xp.asarray(self.array(a), copy=True)
        return result

    def full(self, shape: tuple[int, ...], value: float) -> Tensor:
        backend = self.backend
        result: Tensor = self._xp.full(shape, value, dtype=backend.dtype, device=backend.device)
        return result

    def reshape(self, a: Any, *shape: int) -> Tensor:
        result: Tensor = a.reshape(shape) if self.on_host else self._xp.reshape(a, shape)
        return result

    def pack(self, *parts: Tensor) -> Tensor:
        """The entries of each part, row by row, as one vector."""
        return self.concat([self.reshape(part, -1) for part in parts], axis=0)

    def concat(self, parts: list[Tensor], axis: int) -> Tensor:
        result: Tensor = self._xp.concat(parts, axis=axis)
        return result

    def take(self, v: Tensor, indices: Tensor) -> Tensor:
        result: Tensor = self._xp.take(v, indices, axis=0)
        return result

    def where(self, mask: Tensor, a: Tensor | float, b: Tensor | float) -> Tensor:
        result: Tensor = self._xp.where(mask, self.array(a), self.array(b))
        return result

    def positive(self, a: Tensor) -> Tensor:
        result: Tensor = self._xp.maximum(a, self._zero)
        return result

    def exp(self, a: Tensor) -> Tensor:
        result: Tensor = self._xp.exp(a)
        return result

    def log(self, a: Tensor) -> Tensor:
        result: Tensor = self._xp.log(a)
        return result

    def softplus(self, a: Tensor) -> Tensor:
        """log(1 + exp(a)), without overflow."""
        result: Tensor = self.positive(a) + self._xp.log1p(self.exp(-abs(a)))
        return result

    def sigmoid(self, a: Tensor) -> Tensor:
        """1 / (1 + exp(-a)), accurate in both tails."""
        small = self.exp(-abs(a))
        return self.where(a >= 0.0, 1.0, small) / (1.0 + small)

    def sum(self, a: Tensor, axis: int) -> Tensor:
        """The axis stays, with length 1."""
        result: Tensor = self._xp.sum(a, axis=axis, keepdims=True)
        return result

    def max(self, a: Tensor, axis: int) -> Tensor:
        """The axis stays, with length 1."""
        result: Tensor = self._xp.max(a, axis=axis, keepdims=True)
        return result

    def total(self, a: Tensor) -> float:
        return float(self._xp.sum(a))

    def inner(self, a: Tensor, b: Tensor) -> float:
        return float(self.reshape(a, -1) @ self.reshape(b, -1))

    def largest(self, a: Any) -> float:
        """The largest magnitude of an entry."""
        return float(abs(a).max() if self.on_host else self._xp.max(abs(a)))

    def diagonal(self, square: Any) -> Tensor:
        result: Tensor = square.diagonal() if self.on_host else self._xp.linalg.diagonal(square)
        return result

    def triangle(self, order: int) -> Tensor:
        """Ones on and above the diagonal, and zeros elsewhere."""
        return self.array(np.triu(np.ones((order, order))))

    def eigenvectors(self, symmetric: Tensor) -> tuple[Tensor, Tensor]:
        """The eigenvalues of a small matrix, largest first, and its eigenvectors as columns."""
        values, vectors = np.linalg.eigh(to_host(symmetric))
        return self.array(values[::-1].copy()), self.array(vectors[:, ::-1].copy())

    def substitute(self, lower: Any, rows: Any) -> Tensor:
        """Forward substitution that keeps each row nonnegative. It overwrites `rows`.

        In turn, rows[k] = max(0, rows[k] + lower[k, :k] @ rows[:k]). `lower` has a unit diagonal.
        """
        if self.on_host:  # the calls cost more than their arithmetic, so make the fewest
            maximum, zero = np.maximum, np.zeros(rows.shape[1], rows.dtype)
            for k, row in enumerate(rows, start=1):
                maximum(lower[k - 1, :k].dot(rows[:k]), zero, out=row)
        else:
            for k in range(rows.shape[0]):
                rows[k, :] = self.positive(lower[k, : k + 1] @ rows[: k + 1, :])
        result: Tensor = rows
        return result
