"""The matrix operations and factorisations that cones and linear constraints need."""

from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import qr, solve_triangular

from refimpl.core.arrays.backend import Array, Backend, to_host

# A matrix of constraints on the host: a NumPy array, or a SciPy sparse array in CSR form.
HostMatrix: TypeAlias = Any


def to_dense(matrix: HostMatrix) -> HostMatrix:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def as_array(value: Any) -> Array:
    """A host matrix, dense or sparse, in the role of an array of the NumPy backend."""
    result: Array = value
    return result


def as_floats(value: Any, name: str) -> tuple["Linear", Array]:
    """The user's numbers as a float array of their own library, with the operations on it."""
    linear = Linear(Backend(value))
    ready = getattr(value, "dtype", None) is not None and value.dtype == linear.backend.dtype
    return linear, value if ready else linear.backend.adopt(value, name)


class Linear:
    """Operations on the arrays of one backend. A stack of vectors has them along its last axis."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._xp = backend.xp
        self.key = (self._xp.__name__, str(backend.device), str(backend.dtype))

    def log(self, v: Array) -> Array:
        return as_array(self._xp.log(v))

    def sqrt(self, v: Array) -> Array:
        return as_array(self._xp.sqrt(v))

    def hypot(self, u: Array, v: Array) -> Array:
        return as_array(self._xp.hypot(u, v))

    def total(self, v: Array) -> float:
        return float(self._xp.sum(v))

    def peak(self, v: Array) -> Array:
        """The largest entry in size, left on the device."""
        return as_array(self._xp.max(abs(v)))

    def smallest(self, v: Array) -> float:
        return float(self._xp.min(v))

    def sort(self, v: Array) -> Array:
        return as_array(self._xp.sort(v))

    def part(self, v: Array, start: int, stop: int | None = None) -> Array:
        whole: Any = v
        return as_array(whole[..., start:stop])

    def join(self, parts: list[Array]) -> Array:
        return parts[0] if len(parts) == 1 else as_array(self._xp.concat(parts, axis=-1))

    def integers(self, values: Any) -> Array:
        return as_array(self._xp.asarray(values, device=self.backend.device))

    def pick(self, v: Array, indices: Array) -> Array:
        return as_array(self._xp.take(v, indices, axis=len(v.shape) - 1))

    def transpose(self, matrices: Array) -> Array:
        stack: Any = matrices
        return as_array(stack.mT)

    def outer(self, u: Array, v: Array) -> Array:
        """Each entry of u, which may be 0-d, times the vector v."""
        return self.backend.reshape(u, (*u.shape, 1)) * v

    def stack(self, rows: list[Array]) -> Array:
        return as_array(self._xp.stack(rows))

    def eye(self, size: int) -> Array:
        return as_array(self._xp.eye(size, dtype=self.backend.dtype, device=self.backend.device))

    def diagonal(self, matrix: Array) -> Array:
        return as_array(self._xp.linalg.diagonal(matrix))

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        """Eigenvalues decide definiteness, since CuPy's Cholesky does not raise when it fails."""
        values, vectors = self._xp.linalg.eigh(matrix)
        return values, vectors

    def right_singular(self, matrix: Array) -> tuple[Array, Array]:
        """The singular values, and the right singular vectors as rows."""
        _, values, rows = self._xp.linalg.svd(matrix, full_matrices=False)
        return values, rows

    def qr(self, matrix: Array) -> tuple[Array, Array]:
        if self.backend.on_host:
            q, r = qr(to_host(matrix), mode="economic", check_finite=False)
        else:
            q, r = self._xp.linalg.qr(matrix)
        return as_array(q), as_array(r)

    def solve_upper(self, upper: Array, v: Array, *, transposed: bool = False) -> Array:
        if self.backend.on_host:
            trans: Any = "T" if transposed else "N"
            return as_array(solve_triangular(to_host(upper), to_host(v), trans, check_finite=False))
        return as_array(self._xp.linalg.solve(self.transpose(upper) if transposed else upper, v))

    def noise(self, rng: np.random.Generator, size: int) -> Array:
        """A random unit vector, drawn on the host so that every device sees the same numbers."""
        draw = rng.standard_normal(size)
        return self.backend.adopt(draw / np.linalg.norm(draw), "a random vector")
