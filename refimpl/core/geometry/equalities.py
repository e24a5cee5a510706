"""The equalities A z = b, and the steps that keep them."""

import math

from refimpl.core.arrays import Array, HostMatrix, HostVector, Operator, as_array
from refimpl.core.arrays.projectors import DenseRows, NoRows, Projector, sparse_projector
from refimpl.core.geometry.domain import DikinScaling, Domain

# Sparse factors pay once a dense QR costs this many operations, if the matrix is this empty.
DENSE_WORK = 3e7
DENSITY = 0.2


class Equalities:
    """A is given sparse, and has full row rank on the variables that can move."""

    def __init__(self, domain: Domain, matrix: HostMatrix, target: HostVector) -> None:
        self.domain, backend = domain, domain.backend
        self.count, size = matrix.shape
        self._sparse = (
            backend.on_host
            and not domain.blocks  # a cone's rotation fills the rows in
            and size * self.count**2 > DENSE_WORK
            and matrix.nnz < DENSITY * size * self.count
        )
        if self._sparse:
            self._matrix = as_array(matrix.astype(backend.host_dtype))
        else:
            self._matrix = backend.adopt(matrix.toarray(), "the constraints")
        self._sizes = abs(self._matrix)
        self._target = backend.adopt(target, "the constraints")

    def primal_residual(self, z: Array) -> Array:
        """b - A z."""
        return self._target - self._matrix @ z

    def noise(self, z: Array) -> Array:
        """The size of one rounding of each entry of the primal residual."""
        return self.domain.backend.eps * (self._sizes @ abs(z) + abs(self._target))

    def magnitudes(self, v: Array) -> Array:
        """|A| v."""
        return self._sizes @ v

    def excess(self, z: Array) -> float:
        """The largest entry of the primal residual, in roundings."""
        backend, primal_residual = self.domain.backend, abs(self.primal_residual(z))
        return backend.largest(
            backend.where(primal_residual > 0.0, primal_residual / self.noise(z), 0.0)
        )

    def combine(self, multipliers: Array) -> Array:
        """A' multipliers."""
        return multipliers @ self._matrix

    def projector(self, dikin: DikinScaling, scale: Array) -> Projector:
        """For N' = A U diag(scale)."""
        if self.count == 0:
            return NoRows(self.domain.backend, self.domain.size)
        if self._sparse:
            return sparse_projector(self.domain.backend, self._matrix, scale)
        return DenseRows(self.domain.backend, dikin.rotate(self._matrix) * scale)


class Tangent:
    """The steps U diag(scale) Q v, where Q is He-Lu's projection (28). They keep A z."""

    def __init__(self, equalities: Equalities, dikin: DikinScaling, scale: Array) -> None:
        self._equalities, self.dikin, self.scale = equalities, dikin, scale
        self.projector = equalities.projector(dikin, scale)

    def project(self, v: Array) -> Array:
        """Q v. The second pass removes what rounding left of a large normal part."""
        return self.projector.project(self.projector.project(v))

    def scaled(self, gradient: Array) -> Array:
        return self.scale * self.dikin.rotate(gradient)

    def unscaled(self, v: Array) -> Array:
        return self.dikin.unrotate(self.scale * v)

    def step(self, v: Array) -> Array:
        return self.unscaled(self.project(v))

    def restoration(self, primal_residual: Array) -> Array:
        """The shortest step that adds `primal_residual` to A z."""
        return self.unscaled(self.projector.least_norm(primal_residual))

    def multipliers(self, gradient: Array) -> Array:
        """He-Lu's R gradient, (34), with one round of refinement."""
        first = -self.projector.coefficients(self.scaled(gradient))
        if not math.prod(first.shape):
            return first
        rest = gradient + self._equalities.combine(first)
        return first - self.projector.coefficients(self.scaled(rest))

    def reduced(self, hessian: Operator) -> Operator:
        """He-Lu's P'HP, on the axes of the Dikin ellipsoid."""
        return lambda v: self.project(self.scaled(hessian(self.step(v))))

    def symmetric(self, operator: Operator) -> Operator:
        """U operator U': an operator on the axes, in the coordinates of z."""
        return lambda v: self.dikin.unrotate(operator(self.dikin.rotate(v)))
