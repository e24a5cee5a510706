"""The objective on a cone, whose finite differences must stay inside it."""

import copy
import math
from collections.abc import Callable

import numpy as np

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.differences.hessian import difference_hessian
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import DikinScaling, Domain
from refimpl.core.lazy import cached_property
from refimpl.core.objective import Objective, Sample
from spec.records import Point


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
    ) -> None:
        super().__init__(functions, domain.box, watch)
        self._domain, self._interior = domain, interior
        self._points = 0
        self._two_sided = Box(domain.backend, np.zeros(1), np.zeros(1))

    @cached_property
    def start(self) -> Sample:
        return self.sample(self._interior)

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
        return x, self._between(domain.box.project(x - below), domain.box.project(x + above))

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
        if self.functions.has_gradient or not self._domain.blocks:
            return super()._gradient(x, f)
        toward, radius = self._toward_interior(x)
        t = 10 * self._domain.backend.eps ** (1 / 3)
        slopes = []
        before = self._box
        try:
            for y in (x + t * toward, x + (2 * t) * toward):
                self._box = self._narrowed(y, t * radius / 2, math.inf)
                slopes.append(super()._gradient(y, None if f is None else self._value(y)))
        finally:
            self._box = before
        return 2.0 * slopes[0] - slopes[1]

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
