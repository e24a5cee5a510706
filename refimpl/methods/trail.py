"""What the way that x has come says of a point that passes for stationary.

The default tolerance grows with x, so a run that leaves along a valley would meet it in the end.
"""

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.status import Status, Stop
from spec.records import Point

OVERSHOOT = 1 / 16  # share of the last leg. So little that f rises, if x is a minimum
STEEP = 0.1  # share of the mean slope on the way, that no stationary point has
FAR = 1e3  # multiple of the start's size


class Trail:
    def __init__(self, box: Box, start: Point[Array]) -> None:
        self._box, self._start = box, start
        self._behind = self._marker = start.x  # iterates, each twice as far out as the one before
        self._distance = 0.0

    def follow(self, point: Point[Array]) -> None:
        distance = self._box.backend.largest(abs(point.x - self._start.x))
        if distance > 2 * self._distance:
            self._behind, self._marker, self._distance = self._marker, point.x, distance

    def straight_on(self, point: Point[Array]) -> Array | None:
        """A step on which f would fall along a valley, or beyond an inflection."""
        return OVERSHOOT * (point.x - self._behind) if self._distance else None

    def least_gain(self, point: Point[Array], eps: float) -> float:
        """A gain that is worth going on for."""
        return float(eps**0.75 * abs(self._start.f - point.f))

    def require_levelling(self, point: Point[Array], slopes: Array) -> None:
        """Raise `Stop` if what is left of the gradient is as steep as the way here was."""
        backend, start = self._box.backend, self._start
        way, gain = abs(point.x - start.x), abs(start.f - point.f)
        moved = backend.largest(way) > backend.eps**0.125 * backend.largest(abs(point.x))
        if not (moved and gain > backend.eps**0.25 * abs(start.f)):  # a restart has had no way
            return
        if dot(abs(slopes), way) > STEEP * gain:
            leaving = self._box.unchecked_size(point.x) > FAR * (
                backend.largest(abs(start.x)) or 1.0
            )
            raise Stop(Status.UNBOUNDED if leaving else Status.STALLED)
