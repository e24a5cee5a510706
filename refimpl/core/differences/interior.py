"""The objective of a barrier method, whose finite differences must stay inside its set."""

import copy
import math
from collections.abc import Callable
from dataclasses import fields

import numpy as np
from scipy import sparse

from refimpl.core import scaling
from refimpl.core.arrays import Array, HostMatrix, Operator, norm, to_host
from refimpl.core.differences.fence import Fence, Fenced
from refimpl.core.differences.gradient import Differences
from refimpl.core.differences.hessian import difference_hessian
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import DikinScaling, Domain
from refimpl.core.geometry.face import Face
from refimpl.core.lazy import cached_property
from refimpl.core.objective import Objective, Sample
from spec.records import Point

CLIFF = 1e6  # times the second differences along the axes
DUST = 100  # roundings of the largest variable
ROOMY = 1e-2  # share of a variable's size that leaves room for any difference


class InteriorObjective(Objective):
    """Near a cone's boundary no step along an axis is both inside and long enough.

    So differences are taken in a box around a point a little way toward the cone's middle.
    `domain` is that of the user's variables, and `interior` is a point of its interior.
    """

    def __init__(
        self,
        functions: Functions,
        domain: Domain,
        interior: Array,
        watch: Callable[[Array], None] | None = None,
        fence: Fence | None = None,
    ) -> None:
        self._fence, self._gives_matrices = fence, functions.hess is not None
        fixed = domain.movable == 0.0 if domain.has_fixed else None
        if fence is not None or fixed is not None:
            given = {field.name: getattr(functions, field.name) for field in fields(Functions)}
            functions = Fenced(**given, fence=fence, fixed=fixed, spend=self.further_call)
        super().__init__(functions, domain.box, watch)
        self._domain, self._interior = domain, interior
        self._points = 0
        self._two_sided = Box(domain.backend, np.zeros(1), np.zeros(1))

    @cached_property
    def start(self) -> Sample:
        return self.sample(self._interior)

    def start_at(self, interior: Sample) -> None:
        self._interior, self.start = interior.x, interior

    @cached_property
    def typical_x(self) -> Array:
        """What became of a zero on the way to the interior, or of rounding, is no small unit."""
        backend, x, x0 = self._domain.backend, self._interior, self.functions.start
        dust = abs(x) <= DUST * backend.eps * max(backend.peak(x), backend.peak(x0))
        dust = dust | ((x0 == 0.0) & (abs(x) < backend.eps**0.25))
        typical = scaling.typical_start(self._value, self._around_start(), x, self.start.f)
        return backend.where(dust & (x != x0), 0.0, typical)

    def given_hessian(self, x: Array) -> HostMatrix | None:
        """What `hess` returns, if that is a matrix on the host. It counts as one product."""
        functions = self.functions
        inside = functions.nearest(x) if isinstance(functions, Fenced) else x
        if not self._gives_matrices or functions.hess is None or inside is None:
            return None
        self._spend(values=0)
        matrix: HostMatrix = functions.call(functions.hess, inside)
        if isinstance(matrix, list | tuple | np.ndarray):
            matrix = np.atleast_2d(np.asarray(matrix))
        # Anything else is left to products, which also name what is wrong with it.
        on_host = bool(isinstance(matrix, np.ndarray) or sparse.issparse(matrix))
        self._gives_matrices = (
            on_host and matrix.shape == (x.shape[0],) * 2 and matrix.dtype.kind in "biuf"
        )
        self.nhev += self._gives_matrices
        return matrix if self._gives_matrices else None

    def hessian_matrix(self, point: Point[Array], face: Face) -> Array:
        """One call of `hess` is enough, unless the fence has to project it."""
        plain = self._fence is None or self._fence.along is None
        if not plain or (matrix := self.given_hessian(point.x)) is None:
            return self._unless_a_cliff(super().hessian_matrix(point, face), point, face)
        chosen = to_host(face.indices)
        if not isinstance(matrix, np.ndarray):
            matrix = sparse.csr_array(matrix)[chosen].toarray()[:, chosen]
        else:
            matrix = matrix[np.ix_(chosen, chosen)]
        return self._domain.backend.array((matrix + matrix.T) / 2)

    def _unless_a_cliff(self, matrix: Array, point: Point[Array], face: Face) -> Array:
        """NaN if f jumps by more than its own size, where the gradient's steps saw no jump."""
        if self.functions.has_gradient or self.functions.has_hessian:
            return matrix
        backend, differences = self._domain.backend, self.differences
        steps, seen = (
            face.restrict(backend.array(v)) for v in (differences.steps, differences.curvature)
        )
        jumps = backend.peak(backend.reshape(matrix * backend.outer(steps, steps), -1))
        usual = max(abs(point.f), abs(self.start.f), CLIFF * backend.peak(seen * steps * steps))
        return math.nan * matrix if jumps > usual else matrix

    def slopes_in(self, box: Box, point: Point[Array]) -> Array:
        """Differences in another box, such as one for variables that the domain holds still."""
        sizes = self._domain.backend.maximum(
            abs(point.x), self._domain.backend.peak(point.x) or 1.0
        )
        differences = Differences(self._value_unwatched, box, point.f)
        return differences.gradient(box, point.x, point.f, sizes, self.noise.deviation(point), 2)

    def _value_unwatched(self, x: Array) -> float:
        self._spend(values=1)
        return Functions.value(self.functions, x)[0]

    def further_call(self, of_fun: int) -> None:
        """Count a call of fun (1) or of jac (0) that was made on this objective's behalf."""
        self._spend(values=of_fun)
        self.njev += self.functions.joint or not of_fun

    def _fenced(self, box: Box, x: Array) -> Box:
        """Cut to the rows that are kept, for each variable that then still has room on one side."""
        if self._fence is None or not self._fence.kept.any():
            return box
        backend = self._domain.backend
        below, above = map(backend.array, self._fence.room(x))
        lower, upper = backend.maximum(box.lower, x - below), backend.minimum(box.upper, x + above)
        roomy = upper - lower > ROOMY * backend.minimum(self.sizes(x), box.upper - box.lower)
        return self._between(
            backend.where(roomy, lower, box.lower), backend.where(roomy, upper, box.upper)
        )

    def surroundings(self, x: Array) -> tuple[Array, Box]:
        domain, backend, width = self._domain, self._domain.backend, 0.0
        if domain.blocks:
            toward, radius = self._toward_interior(x)
            t = backend.eps ** (1 / 6)
            x, width = x + t * toward, t * radius / (2 * math.sqrt(x.shape[0]))
        dikin = DikinScaling(domain, x)
        below, above = (
            backend.where(domain.conic, width, g / 2) for g in (dikin.below, dikin.above)
        )
        box = self._between(domain.box.project(x - below), domain.box.project(x + above))
        return x, self._fenced(box, x)

    def _around_start(self) -> Box:
        return self._narrowed(self._interior, 0.0, math.inf)

    def _difference_hessian(self, point: Point[Array]) -> Operator:
        self._points += 1
        if not self._points & (self._points - 1):  # at the points number 1, 2, 4, 8, ...
            self._calibrate(point)
        return self._differences(point, self.gradient_noise)

    def _calibrate(self, point: Point[Array]) -> None:
        """Lengthen the steps for as long as forward and backward differences then agree better.

        Newton's method is lost if noise in the gradient swamps the products.
        """
        domain, dikin = self._domain, DikinScaling(self._domain, point.x)
        lengths = domain.backend.minimum(dikin.radii, domain.backend.largest(abs(point.x)) or 1.0)
        draw = domain.backend.random_unit(np.random.default_rng(self._points), domain.size)
        v, best, noise = dikin.unrotate(lengths * draw), math.inf, self.gradient_noise
        while noise < 1e-3 and best > 1e-3:
            product = self._differences(point, noise)
            ahead, behind = (lengths * dikin.rotate(product(u)) for u in (v, -v))
            mismatch = norm(ahead + behind) / (norm(ahead - behind) or 1.0)
            if mismatch < min(best / 3, 0.1):
                self.measured_gradient_noise = noise
            best, noise = min(best, mismatch), 1e3 * noise

    def _differences(self, point: Point[Array], noise: float) -> Operator:
        """`noise` is the relative error of a gradient."""
        x, g, width = point.x, point.g, math.inf
        if self._domain.blocks:
            toward, radius = self._toward_interior(x)
            t = noise ** (1 / 3)
            x, width = x + t * toward, t * radius / (2 * math.sqrt(x.shape[0]))
            g = self._gradient(x)
        # The curvature of x log x or x^p changes over the distance to the bound.
        share = noise**0.25 if self.functions.has_gradient else math.inf
        box = self._narrowed(x, width, share)
        return difference_hessian(self._gradient, box, x, g, noise, self.sizes(x))

    def _gradient(self, x: Array, f: float | None = None) -> Array:
        if self.functions.has_gradient:
            return super()._gradient(x, f)
        if not self._domain.blocks:
            return self._gradient_in(self._box, x, f)
        toward, radius = self._toward_interior(x)
        t = 10 * self._domain.backend.eps ** (1 / 3)
        near, far = (
            self._gradient_in(
                self._narrowed(y, t * radius / 2, math.inf),
                y,
                None if f is None else self._value(y),
            )
            for y in (x + t * toward, x + (2 * t) * toward)
        )
        return 2.0 * near - far

    def _gradient_in(self, box: Box, x: Array, f: float | None) -> Array:
        before, self._box = self._box, self._fenced(box, x)
        try:
            return super()._gradient(x, f)
        finally:
            self._box = before

    def _toward_interior(self, x: Array) -> tuple[Array, float]:
        """The way to a point with room around it, and the radius of a ball there in the cones."""
        domain, backend = self._domain, self._domain.backend
        size = max(backend.largest(abs(v)) for v in (x, self._interior))
        centres = [backend.adopt(b.cone.interior_point(), "a point") for b in domain.blocks]
        middle = domain.box.project(x + size * domain.patch(0.0 * x, centres))
        options = [
            (
                domain.backend.smallest(
                    backend.where(domain.conic, DikinScaling(domain, y).radii, size)
                ),
                y,
            )
            for y in (backend.where(domain.conic, self._interior, x), middle)
            if all(block.cone.barrier(block.of(y)) < math.inf for block in domain.blocks)
        ]
        radius, best = max(options, key=lambda option: option[0])
        return best - x, radius

    def _narrowed(self, x: Array, width: float, share: float) -> Box:
        """The box cut to `width` in the cones, and elsewhere to a share of the nearest gap."""
        domain, backend, dikin = self._domain, self._domain.backend, DikinScaling(self._domain, x)
        gap = backend.minimum(dikin.below, dikin.above)
        room = backend.where(gap > 0.0, share * gap, math.inf)
        # A gap near the rounding of x would leave no room at all.
        room = backend.where(domain.conic, width, backend.maximum(room, 1e3 * backend.eps * abs(x)))
        return self._between(domain.box.project(x - room), domain.box.project(x + room))

    def _between(self, lower: Array, upper: Array) -> Box:
        box = copy.copy(self._two_sided)
        box.lower, box.upper = lower, upper
        return box
