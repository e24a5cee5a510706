"""The feasible box, and how a point stands in it."""

import copy
import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, Backend, norm
from refimpl.core.geometry.face import Face
from spec.records import Point, Step


class Box:
    """lower <= x <= upper. Either side may be infinite, and the two may be equal."""

    def __init__(self, backend: Backend, lower: object, upper: object) -> None:
        self.backend = backend
        self.lower = backend.adopt(lower, "bounds")
        self.upper = backend.adopt(upper, "bounds")
        self._has_lower = backend.any(self.lower > -math.inf)
        self._has_upper = backend.any(self.upper < math.inf)
        self._measured: tuple[Point[Array], float] | None = None

    def restricted(self, face: Face) -> "Box":
        """The box of the variables of a face."""
        box = copy.copy(self)
        box.lower, box.upper = face.restrict(self.lower), face.restrict(self.upper)
        return box

    def everywhere(self) -> "Box":
        """As many variables, with no bounds."""
        box, infinity = copy.copy(self), self.backend.full(self.lower.shape, math.inf)
        box.lower, box.upper = -infinity, infinity
        return box

    def project(self, x: Array) -> Array:
        if self._has_lower:
            x = self.backend.maximum(x, self.lower)
        return self.backend.minimum(x, self.upper) if self._has_upper else x

    def interior(self, x: Array) -> Array:
        """The mask of variables that are on neither bound."""
        return (x > self.lower) & (x < self.upper)

    def surrounds(self, x: Array) -> bool:
        """Whether no variable is on a bound."""
        if self._has_lower and self.backend.any(x <= self.lower):
            return False
        return not (self._has_upper and self.backend.any(x >= self.upper))

    def blocked(self, x: Array, direction: Array) -> Array:
        """The mask of variables that sit on a bound which `direction` does not lead away from."""
        return ((x <= self.lower) & (direction <= 0.0)) | ((x >= self.upper) & (direction >= 0.0))

    def inward(self, x: Array, step: Array) -> Array:
        """The step, with entries turned or cut so that it goes at most halfway to any bound."""
        backend, low, high = self.backend, (self.lower - x) / 2, (self.upper - x) / 2
        roomier = backend.where(high >= -low, abs(step), -abs(step))
        step = backend.where((step > high) | (step < low), roomier, step)
        return backend.minimum(backend.maximum(step, low), high)

    def unchecked_size(self, x: Array) -> float:
        """The largest variable that has no bound ahead of it, on its way out from zero."""
        ahead = self.backend.where(x > 0.0, self.upper, -self.lower)
        return self.backend.largest(self.backend.where(ahead < math.inf, 0.0, abs(x)))

    def free(self, x: Array, g: Array) -> Array:
        """The mask of variables that the gradient does not hold on a bound."""
        if not self._has_upper:
            return (x > self.lower) | (g < 0.0)
        return ((x > self.lower) | (g < 0.0)) & ((x < self.upper) | (g > 0.0))

    def projected_gradient(self, point: Point[Array]) -> Array:
        """Xie-Wright (38)."""
        return self.backend.where(self.free(point.x, point.g), point.g, 0.0)

    def residual(self, point: Point[Array]) -> float:
        """The largest entry of the projected gradient."""
        if self._measured is None or self._measured[0] is not point:
            self._measured = point, self.backend.largest(abs(self.projected_gradient(point)))
        return self._measured[1]

    def split(self, point: Point[Array], radius: float) -> "Split":
        """Divide the variables into those within `radius` of a bound and the rest."""
        backend, x, g = self.backend, point.x, point.g
        below, above = x - self.lower, self.upper - x
        distance = backend.minimum(below, above)
        active = distance <= radius
        # In a box narrower than 2 * radius both bounds are near. The nearer one decides.
        pulled = ((g < 0.0) & (below <= above)) | ((g > 0.0) & (above <= below))
        movable = self.lower < self.upper
        return Split(
            active=active,
            scale=backend.where(active, distance, 1.0),
            inward=backend.largest(backend.where(active & pulled & movable, abs(g), 0.0)),
            active_norm=norm(backend.where(active, distance, 0.0) * g),
            inactive_norm=norm(backend.where(active, 0.0, g)),
            multipliers=backend.where(active & ~(pulled & movable), g, 0.0),
        )

    # The rest is the `Geometry` protocol. A box has no slacks, multipliers or barrier.

    @property
    def box(self) -> "Box":
        return self

    def without_slacks(self, point: Point[Array]) -> Point[Array]:
        return point

    def iterate_at(self, x: Array, point: Point[Array]) -> Point[Array]:
        return point

    def pad(self, v: Array) -> Array:
        return v

    spread = pad

    def residuals(self, point: Point[Array], sizes: Array) -> Array:
        return abs(self.projected_gradient(point))

    def residual_errors(self, point: Point[Array], error: Array, sizes: Array) -> Array:
        held = self.blocked(point.x, -point.g) & (
            (error < abs(point.g)) | (self.lower == self.upper)
        )
        return self.backend.where(held, 0.0, error)

    def gradient_terms(self, point: Point[Array], response: Array, sizes: Array) -> Array:
        return response

    def norm(self, point: Point[Array], residuals: Array, sizes: Array) -> float:
        return self.backend.largest(residuals)

    def cone_gap(self, point: Point[Array]) -> float:
        return 0.0

    def feasible_step(self, point: Point[Array], direction: Array) -> Array:
        return self.project(point.x + direction)

    def record(self, before: Point[Array], after: Point[Array]) -> Step[Array]:
        return Step(before, after, after.x - before.x, 1.0)


@dataclass(frozen=True)
class Split:
    """Smee-Roosta's sets (2) and Xie-Wright's (16), with the measures that both papers test."""

    active: Array
    scale: Array  # Xie-Wright (17)
    inward: float  # the hardest pull of the gradient away from a near bound
    active_norm: float  # of the gradient times the distance to the bound
    inactive_norm: float
    multipliers: Array
