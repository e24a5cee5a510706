"""Ends runs whose steps all succeed but lead nowhere."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, Backend
from refimpl.core.status import Status, Stop
from spec.records import Point

# Steps without any sign of progress that make a stall. More than face-newton's patience, so that
# its safeguard has been tried.
PATIENCE = 30


class Watchdog:
    def __init__(self, backend: Backend, start: Point[Array]) -> None:
        self._backend = backend
        self._mark = start  # the last iterate that was progress
        self._least_residual = math.inf
        self._idle = 0
        # Beyond this, x0 is less than one rounding of x.
        self._horizon = max(1.0, backend.largest(abs(start.x))) / backend.eps

    def observe(self, point: Point[Array], noise: float, residual: Callable[[], float]) -> None:
        """Raise `Stop` if the run diverges or has stalled. `noise` is the rounding error of f."""
        backend = self._backend
        size = backend.largest(abs(point.x))
        if size > self._horizon:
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
