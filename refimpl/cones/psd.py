"""The positive semidefinite matrices."""

import math

import numpy as np

from refimpl.core.arrays import Array, Backend, HostVector, as_floats, linalg
from refimpl.core.geometry.barrier import MARGIN, Axes, Barrier, dimension


class PSD(Barrier):
    """The positive semidefinite matrices of an order, packed. The barrier is -log det X.

    A packed matrix is its upper triangle row by row, times sqrt(2) off the diagonal. So
    pack(A) @ pack(B) is trace(AB), and the gradient of f in packed form is its packed gradient.

    Parameters
    ----------
    order : int
        The number of rows. A packed matrix has order (order + 1) / 2 entries.

    Raises
    ------
    TypeError, ValueError
        If `order` is not a whole number of at least 1.

    Examples
    --------
    The nearest such matrix to one that has a negative eigenvalue:

    >>> import numpy as np
    >>> from refimpl import minimize
    >>> cone = PSD(2)
    >>> target = cone.pack([[1, 2], [2, 1]])
    >>> result = minimize(lambda x: np.sum((x - target) ** 2), target, cone=cone)
    >>> cone.unpack(result.x).round(3)
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """

    kind = "positive semidefinite"

    def __init__(self, order: int) -> None:
        self.order = dimension(order, "the order of PSD", 1)
        self.size = self.order * (self.order + 1) // 2
        self.degree = float(self.order)
        self._layouts: dict[object, _Layout] = {}

    def __repr__(self) -> str:
        return f"PSD({self.order})"

    def pack(self, matrix: object) -> Array:
        """The symmetric part of a matrix, or of each in a stack, as a vector."""
        backend, array = as_floats(matrix, "the matrix")
        if tuple(array.shape[-2:]) != (self.order, self.order):
            raise ValueError(f"{self} packs matrices of order {self.order}, not {array.shape}")
        return self._layout(backend).pack(backend, (array + array.mT) / 2)

    def unpack(self, vector: object) -> Array:
        """The symmetric matrix of a packed vector, or of each in a stack."""
        backend, array = as_floats(vector, "the vector")
        if tuple(array.shape[-1:]) != (self.size,):
            raise ValueError(f"{self} unpacks vectors of {self.size} entries, not {array.shape}")
        return self._layout(backend).unpack(backend, array)

    def interior_point(self) -> HostVector:
        rows, columns = np.triu_indices(self.order)
        return np.where(rows == columns, 1.0, 0.0)

    def barrier(self, x: Array) -> float:
        backend, x = as_floats(x, "x")
        if not backend.finite(x):
            return math.inf
        values, _ = linalg.eigh(backend, self.unpack(x))  # as below, so that all three agree
        least, most = backend.floats(values[0], values[-1])
        inside = least > MARGIN * backend.eps * abs(most)
        return -backend.total(backend.log(values)) if inside else math.inf

    def gradient(self, x: Array) -> Array:
        backend, x = as_floats(x, "x")
        values, vectors = linalg.eigh(backend, self.unpack(x))
        return -self.pack((vectors / values) @ vectors.mT)

    def axes(self, x: Array) -> Axes:
        """With X = Q L Q', the axes are the entries of Q'VQ and the radii are sqrt(L_i L_j)."""
        backend, x = as_floats(x, "x")
        layout = self._layout(backend)
        values, q = linalg.eigh(backend, layout.unpack(backend, x))
        roots, qt = backend.sqrt(values), q.mT
        return Axes(
            layout.triangle(backend, backend.outer(roots, roots)),
            lambda v: layout.pack(backend, qt @ layout.unpack(backend, v) @ q),
            lambda v: layout.pack(backend, q @ layout.unpack(backend, v) @ qt),
        )

    def _layout(self, backend: Backend) -> "_Layout":
        if (key := backend.key) not in self._layouts:
            self._layouts[key] = _Layout(backend, self.order)
        return self._layouts[key]


class _Layout:
    """Where the entries go, kept on the device."""

    def __init__(self, backend: Backend, order: int) -> None:
        rows, columns = np.triu_indices(order)
        places = np.zeros((order, order), dtype=np.int64)
        places[rows, columns] = places[columns, rows] = np.arange(rows.size)
        self._order = order
        self._upper = backend.integers(rows * order + columns)
        self._places = backend.integers(places.ravel())
        self._weights = backend.adopt(np.where(rows == columns, 1.0, math.sqrt(2)), "sqrt 2")

    def triangle(self, backend: Backend, matrices: Array) -> Array:
        flat = backend.reshape(matrices, *matrices.shape[:-2], self._order**2)
        return backend.take(flat, self._upper, len(flat.shape) - 1)

    def pack(self, backend: Backend, matrices: Array) -> Array:
        return self.triangle(backend, matrices) * self._weights

    def unpack(self, backend: Backend, vectors: Array) -> Array:
        flat = backend.take(vectors / self._weights, self._places, len(vectors.shape) - 1)
        return backend.reshape(flat, *vectors.shape[:-1], self._order, self._order)
