"""Watches the iterates for a stall, for divergence, and for the way that they are heading."""

import math

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective
from refimpl.core.status import Status, Stop
from refimpl.stopping.tolerances import EXPANSION, SMALL_SHARE, STALL, WANDERING
from spec.records import Point


class StallDetector:
    """`idle` counts the steps since f or the residual last fell."""

    def __init__(self, box: Box, start: Point[Array]) -> None:
        self._backend, self._first_value = box.backend, start.f
        self._mark = start  # the last iterate that was progress
        self._least_residual = math.inf
        self._patience = 1.0  # the share of it that is left
        self.steps = self.idle = 0

    def observe(self, point: Point[Array], noise: float, residual: float) -> None:
        backend, eps = self._backend, self._backend.eps
        self.steps += 1
        gain = self._mark.f - point.f - noise
        if residual < (1 - SMALL_SHARE**2) * self._least_residual:
            self._least_residual = residual
        elif gain <= eps ** (2 / 3) * abs(self._first_value - point.f):
            moved = backend.peak(point.x - self._mark.x) > eps**0.5 * backend.peak(point.x)
            if not (moved and gain > 0.0):
                self.idle += 1
                self._patience -= 1 / (max(WANDERING, self.steps - self.idle) if moved else STALL)
                if self._patience < SMALL_SHARE**2:
                    raise Stop(Status.STALLED)
                return
        self._mark, self._patience, self.idle = point, 1.0, 0


def require_bounded(box: Box, start: Point[Array], point: Point[Array]) -> None:
    """Raise `Stop` if x0 is less than a rounding of x, or f has fallen out of all proportion."""
    backend, eps = box.backend, box.backend.eps
    horizon = max(1.0, backend.peak(start.x)) / eps
    if point.f < start.f - max(1.0, abs(start.f)) / eps**3:  # f may overflow before x is large
        horizon = 0.0
    if backend.peak(point.x) > horizon and box.unchecked_size(point.x) > horizon:
        raise Stop(Status.UNBOUNDED)


def falls_for_ever(
    objective: Objective, box: Box, behind: Point[Array], point: Point[Array]
) -> bool:
    """Whether f keeps its slope all along the ray on which x is leaving.

    A method with short steps would take too long to show it.
    """
    backend, d = box.backend, point.x - behind.x
    d = backend.where(backend.where(d > 0.0, box.upper, -box.lower) < math.inf, 0.0, d)
    d = backend.where(abs(d) < SMALL_SHARE * backend.peak(d), 0.0, d)  # these are settling
    slope, length, t = dot(point.g, d), backend.peak(d), EXPANSION
    if not slope < min((1 - SMALL_SHARE) * dot(behind.g, d), 0.0):
        return False
    horizon = max(1.0, backend.peak(point.x)) / backend.eps**1.5
    while t * length < horizon:
        if not -math.inf < objective.sample(point.x + t * d).f <= point.f + t * slope / 2:
            return False
        t *= EXPANSION
    return True
