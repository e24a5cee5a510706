"""Ends runs whose steps all succeed but lead nowhere."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, Backend
from refimpl.core.box import Box
from refimpl.core.status import Status, Stop
from spec.records import Point

# Steps without any sign of progress that make a stall. More than face-newton's patience, so that
# its safeguard has been tried.
PATIENCE = 30


class Watchdog:
    def __init__(self, backend: Backend, start: Point[Array], box: Box | None = None) -> None:
        self._backend, self._box = backend, box
        self._mark = start  # the last iterate that was progress
        self._least_residual = math.inf
        self._idle = 0
        # Beyond this, x0 is less than one rounding of x.
        self._horizon = max(1.0, backend.largest(abs(start.x))) / backend.eps
        self._abyss = start.f - max(1.0, abs(start.f)) / backend.eps**3  # f may overflow first

    def observe(self, point: Point[Array], noise: float, residual: Callable[[], float]) -> None:
        """Raise `Stop` if the run diverges or has stalled. `noise` is the rounding error of f."""
        backend = self._backend
        size = backend.largest(abs(point.x))
        if size > self._horizon or point.f < self._abyss:
            reach = self._unchecked_size(point.x)
            if reach > (0.0 if point.f < self._abyss else self._horizon):
                raise Stop(Status.UNBOUNDED)
        progress = point.f < self._mark.f - noise
        if not progress:
            latest = residual()
            progress = latest < self._least_residual
            self._least_residual = min(latest, self._least_residual)
        if progress or backend.largest(abs(point.x - self._mark.x)) > backend.eps**0.5 * size:
            self._mark, self._idle = point, 0
        else:
            self._idle += 1
            if self._idle >= PATIENCE:
                raise Stop(Status.STALLED)

    def _unchecked_size(self, x: Array) -> float:
        """The largest variable that has no bound ahead of it, on its way out from zero."""
        backend, box = self._backend, self._box
        if box is not None:
            ahead = backend.where(x > 0.0, box.upper, -box.lower)
            x = backend.where(ahead < math.inf, 0.0, x)
        return backend.largest(abs(x))
