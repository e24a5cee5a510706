"""A subset of the variables, and vectors and operators restricted to it."""

from refimpl.core.arrays import Array, Backend, Operator
from spec.records import Block


class Face:
    """The variables in `mask`. Restricted vectors are short, so Krylov work shrinks with it."""

    def __init__(self, backend: Backend, mask: Array) -> None:
        self._backend = backend
        self.mask = mask
        self.indices = backend.indices(mask)
        self.size = self.indices.shape[0]
        self._whole = self.size == mask.shape[0]

    def restrict(self, v: Array) -> Array:
        return v if self._whole else self._backend.take(v, self.indices)

    def extend(self, v: Array) -> Array:
        return v if self._whole else self._backend.scatter(v, self.indices, self.mask)

    def operator(self, hessian: Operator, scale: Array | None = None) -> Operator:
        """The principal submatrix H, or S H S with S = diag(scale) on this face."""
        if scale is None:
            return lambda v: self.restrict(hessian(self.extend(v)))
        return lambda v: scale * self.restrict(hessian(self.extend(scale * v)))

    def block(self, scale: Array | None = None) -> Block[Array]:
        return Block(self.indices, scale)
