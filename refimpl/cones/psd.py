"""The positive semidefinite matrices."""

import math

import numpy as np

from refimpl.core.arrays import Array, HostVector
from refimpl.core.arrays.linear import Linear, as_floats
from refimpl.core.conic.barrier import MARGIN, Axes, Barrier, dimension


class PSD(Barrier):
    """The positive semidefinite matrices of an order, packed. The barrier is -log det X.

    A packed matrix is its upper triangle row by row, times sqrt(2) off the diagonal. So
    pack(A) @ pack(B) is trace(AB), and the gradient of f in packed form is its packed gradient.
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
        linear, array = as_floats(matrix, "the matrix")
        if tuple(array.shape[-2:]) != (self.order, self.order):
            raise ValueError(f"{self} packs matrices of order {self.order}, not {array.shape}")
        return self._layout(linear).pack(linear, (array + linear.transpose(array)) / 2)

    def unpack(self, vector: object) -> Array:
        """The symmetric matrix of a packed vector, or of each in a stack."""
        linear, array = as_floats(vector, "the vector")
        if tuple(array.shape[-1:]) != (self.size,):
            raise ValueError(f"{self} unpacks vectors of {self.size} entries, not {array.shape}")
        return self._layout(linear).unpack(linear, array)

    def interior_point(self) -> HostVector:
        rows, columns = np.triu_indices(self.order)
        return np.where(rows == columns, 1.0, 0.0)

    def barrier(self, x: Array) -> float:
        linear, x = as_floats(x, "x")
        if not linear.backend.finite(x):
            return math.inf
        values, _ = linear.eigh(self.unpack(x))  # as below, so that all three agree
        least, most = linear.backend.floats(values[0], values[-1])
        inside = least > MARGIN * linear.backend.eps * abs(most)
        return -linear.total(linear.log(values)) if inside else math.inf

    def gradient(self, x: Array) -> Array:
        linear, x = as_floats(x, "x")
        values, vectors = linear.eigh(self.unpack(x))
        return -self.pack((vectors / values) @ linear.transpose(vectors))

    def axes(self, x: Array) -> Axes:
        """With X = Q L Q', the axes are the entries of Q'VQ and the radii are sqrt(L_i L_j)."""
        linear, x = as_floats(x, "x")
        layout = self._layout(linear)
        values, q = linear.eigh(layout.unpack(linear, x))
        roots, qt = linear.sqrt(values), linear.transpose(q)
        return Axes(
            layout.triangle(linear, linear.outer(roots, roots)),
            lambda v: layout.pack(linear, qt @ layout.unpack(linear, v) @ q),
            lambda v: layout.pack(linear, q @ layout.unpack(linear, v) @ qt),
        )

    def _layout(self, linear: Linear) -> "_Layout":
        if linear.key not in self._layouts:
            self._layouts[linear.key] = _Layout(linear, self.order)
        return self._layouts[linear.key]


class _Layout:
    """Where the entries go, kept on the device."""

    def __init__(self, linear: Linear, order: int) -> None:
        rows, columns = np.triu_indices(order)
        places = np.zeros((order, order), dtype=np.int64)
        places[rows, columns] = places[columns, rows] = np.arange(rows.size)
        self._order = order
        self._upper = linear.integers(rows * order + columns)
        self._places = linear.integers(places.ravel())
        self._weights = linear.backend.adopt(np.where(rows == columns, 1.0, math.sqrt(2)), "sqrt 2")

    def triangle(self, linear: Linear, matrices: Array) -> Array:
        flat = linear.backend.reshape(matrices, (*matrices.shape[:-2], self._order**2))
        return linear.pick(flat, self._upper)

    def pack(self, linear: Linear, matrices: Array) -> Array:
        return self.triangle(linear, matrices) * self._weights

    def unpack(self, linear: Linear, vectors: Array) -> Array:
        flat = linear.pick(vectors / self._weights, self._places)
        return linear.backend.reshape(flat, (*vectors.shape[:-1], self._order, self._order))
