"""Ends runs whose steps all succeed but lead nowhere."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, Backend
from refimpl.core.geometry.box import Box
from refimpl.core.status import Status, Stop
from spec.records import Point

# Steps without any sign of progress that make a stall. More than face-newton's patience, so that
# its safeguard has been tried.
PATIENCE = 30

# If x moves, though neither f nor the residual falls, a stall takes this many steps, or as many as
# came before: the ripples of a method with momentum grow as long as its run.
WANDERING = 150


class StallDetector:
    def __init__(self, backend: Backend, start: Point[Array], box: Box) -> None:
        self._box, self._first_value = box, start.f
        self._mark = start  # the last iterate that was progress
        self._least_residual = math.inf
        self._idle, self._steps, self._steps_at_mark = 0.0, 0, 0
        # Beyond this, x0 is less than one rounding of x.
        self._horizon = max(1.0, backend.largest(abs(start.x))) / backend.eps
        self._abyss = start.f - max(1.0, abs(start.f)) / backend.eps**3  # f may overflow first

    def observe(self, point: Point[Array], noise: float, residual: Callable[[], float]) -> None:
        """Raise `Stop` if the run diverges or has stalled. `noise` is the rounding error of f."""
        backend, size = self._box.backend, self.require_bounded(point)
        self._steps += 1
        gain = self._mark.f - point.f - noise
        if (latest := residual()) < 0.9999 * self._least_residual:
            self._least_residual = latest
        elif gain <= backend.eps ** (2 / 3) * abs(self._first_value - point.f):
            moved = backend.largest(abs(point.x - self._mark.x)) > backend.eps**0.5 * size
            if not (moved and gain > 0.0):
                self._idle += PATIENCE / max(WANDERING, self._steps_at_mark) if moved else 1.0
                if self._idle >= PATIENCE:
                    raise Stop(Status.STALLED)
                return
        self._mark, self._idle, self._steps_at_mark = point, 0.0, self._steps

    def require_bounded(self, point: Point[Array]) -> float:
        """Raise `Stop` if the run diverges. Returns the size of x."""
        size = self._box.backend.largest(abs(point.x))
        if size > self._horizon or point.f < self._abyss:
            reach = self._box.unchecked_size(point.x)
            if reach > (0.0 if point.f < self._abyss else self._horizon):
                raise Stop(Status.UNBOUNDED)
        return size
