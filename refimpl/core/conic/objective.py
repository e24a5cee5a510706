"""The objective on a cone, whose finite differences must stay inside it."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from refimpl.core.arrays import Array, Operator
from refimpl.core.box import Box
from refimpl.core.conic.domain import Domain, Frame
from refimpl.core.functions import Functions
from refimpl.core.objective import Objective
from spec.records import Point


class InteriorObjective(Objective):
    """Near a cone's boundary no step along an axis is both inside and long enough.

    So differences are taken in a box around a point a little way toward the cone's middle.
    `domain` is that of the user's variables, and `haven` is a point of its interior.
    """

    def __init__(
        self,
        functions: Functions,
        domain: Domain,
        haven: Array,
        watch: Callable[[Array], None] | None = None,
    ) -> None:
        super().__init__(functions, domain.box, watch)
        self._domain, self._haven = domain, haven
        self._two_sided = Box(domain.backend, np.zeros(1), np.zeros(1))

    def surroundings(self, x: Array) -> tuple[Array, Box]:
        """A point at or near x, in a box that lies in the interior. Tests of jac can use it."""
        domain, backend, width = self._domain, self._domain.backend, 0.0
        if domain.blocks:
            toward, radius = self._refuge(x)
            t = backend.eps ** (1 / 6)
            x, width = x + t * toward, t * radius / (2 * math.sqrt(x.shape[0]))
        frame = Frame(domain, x)
        below, above = (
            backend.where(domain.conic, width, g / 2) for g in (frame.below, frame.above)
        )
        return x, self._between(domain.box.project(x - below), domain.box.project(x + above))

    def hessian(self, point: Point[Array]) -> Operator:
        if self.functions.has_hessian:
            return super().hessian(point)
        backend, exact = self._domain.backend, self.functions.has_gradient
        noise = backend.eps ** (1 if exact else 2 / 3)
        x, width = point.x, math.inf
        if self._domain.blocks:
            toward, radius = self._refuge(x)
            t = min(noise ** (1 / 3), 0.5)
            x, width = x + t * toward, t * radius / (2 * math.sqrt(x.shape[0]))
            point = Point(x, point.f, self._gradient(x))
        # The curvature of x log x or x^p changes over the distance to the bound.
        with self._within(x, width, noise**0.25 if exact else math.inf):
            return super().hessian(point)

    def _gradient(self, x: Array, f: float | None = None) -> Array:
        if self.functions.has_gradient or not self._domain.blocks:
            return super()._gradient(x, f)
        toward, radius = self._refuge(x)
        t = 10 * self._domain.backend.eps ** (1 / 3)
        slopes = []
        for share in (t, 2 * t):
            with self._within(x + share * toward, t * radius / 2, math.inf):
                slopes.append(super()._gradient(x + share * toward))
        return 2.0 * slopes[0] - slopes[1]

    def _refuge(self, x: Array) -> tuple[Array, float]:
        """The way to a point with room around it, and the radius of a ball there in the cones."""
        domain, backend = self._domain, self._domain.backend
        size = max(backend.largest(abs(v)) for v in (x, self._haven))
        centres = [backend.adopt(b.cone.interior_point(), "a point") for b in domain.blocks]
        middle = domain.box.project(x + size * domain.patch(0.0 * x, centres))
        options = [
            (domain.linear.smallest(backend.where(domain.conic, Frame(domain, y).radii, size)), y)
            for y in (backend.where(domain.conic, self._haven, x), middle)
            if all(block.cone.barrier(block.of(y)) < math.inf for block in domain.blocks)
        ]
        radius, best = max(options, key=lambda option: option[0])
        return best - x, radius

    def _narrowed(self, x: Array, width: float, share: float) -> Box:
        """The box cut to `width` in the cones, and elsewhere to a share of the nearest gap."""
        domain, backend, frame = self._domain, self._domain.backend, Frame(self._domain, x)
        gap = backend.minimum(frame.below, frame.above)
        room = backend.where(gap > 0.0, share * gap, math.inf)
        # A gap near the rounding of x would leave no room at all.
        room = backend.where(domain.conic, width, backend.maximum(room, 1e3 * backend.eps * abs(x)))
        return self._between(domain.box.project(x - room), domain.box.project(x + room))

    def _between(self, lower: Array, upper: Array) -> Box:
        box = copy.copy(self._two_sided)
        box.lower, box.upper = lower, upper
        return box

    @contextmanager
    def _within(self, x: Array, width: float, share: float) -> Iterator[None]:
        before, self._box = self._box, self._narrowed(x, width, share)
        try:
            yield
        finally:
            self._box = before
