"""The equalities A z = b, and the steps that keep them."""

import math

from refimpl.core.arrays import Array, HostMatrix, HostVector, Operator, as_array, to_host
from refimpl.core.arrays.projectors import DenseRows, NoRows, Projector, sparse_projector
from refimpl.core.arrays.saddle import SaddleMatrix
from refimpl.core.geometry.domain import DikinScaling, Domain
from refimpl.core.lazy import cached_property

# Sparse factors pay once a dense QR costs this many operations, if the matrix is this empty.
DENSE_WORK = 2e6
DENSITY = 0.2


class Equalities:
    """A is given sparse, and has full row rank on the variables that can move.

    The last `slacks` variables each have -1 in one of the last rows.
    """

    def __init__(
        self, domain: Domain, matrix: HostMatrix, target: HostVector, slacks: int = 0
    ) -> None:
        self._slacks = slacks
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
        self._sizes, self._on_host = abs(self._matrix), matrix
        # SciPy would build these anew for each product.
        self._transposed, self._transposed_sizes = self._matrix.T, self._sizes.T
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
        return self._transposed @ multipliers

    def terms(self, multipliers: Array) -> Array:
        """|A|' |multipliers|."""
        return self._transposed_sizes @ abs(multipliers)

    def blur(self, z: Array) -> Array:
        """For each variable, the change that its rows cannot tell from their rounding."""
        return self.terms(self.noise(z))

    def defect(self, z: Array) -> tuple[Array, Array]:
        """The part of b - A z that is not rounding, and how closely a step need remove it."""
        noise, residual = self.noise(z), self.primal_residual(z)
        return self.domain.backend.where(abs(residual) > 2 * noise, residual, 0.0), 2 * noise

    @cached_property
    def saddle(self) -> SaddleMatrix:
        """For a domain without cones."""
        domain = self.domain
        return SaddleMatrix(
            self._on_host, to_host(domain.movable) > 0.0, domain.size - self._slacks
        )

    def release(self) -> None:
        """Free what only factorisations need."""
        if "saddle" in vars(self):
            self.saddle.release()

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
