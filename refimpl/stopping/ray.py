"""Finds out that f is unbounded, for a method whose steps are too short to get far."""

import math

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective
from refimpl.core.status import Status, Stop
from spec.records import Point

FIRST_LOOK = 64  # steps. Each later look comes after twice as many
STEADY = 0.99  # share of the slope that the last steps must have kept
GROWTH = 4.0
MAIN = 0.01  # a variable that has moved less than this share of the most is settling


class RayScout:
    def __init__(self, objective: Objective, box: Box) -> None:
        self._objective, self._box = objective, box
        self._steps, self._due = 0, FIRST_LOOK
        self._behind: Point[Array] | None = None

    def observe(self, point: Point[Array]) -> None:
        """Raise `Stop` if f keeps its slope all along the ray on which x is leaving."""
        self._steps += 1
        if self._steps == self._due - FIRST_LOOK // 4:
            self._behind = point
        elif self._steps == self._due and self._behind is not None:
            behind, self._behind, self._due = self._behind, None, 2 * self._due
            if self._falls_for_ever(behind, point):
                raise Stop(Status.UNBOUNDED)

    def _falls_for_ever(self, behind: Point[Array], point: Point[Array]) -> bool:
        backend, box, d = self._box.backend, self._box, point.x - behind.x
        d = backend.where(backend.where(d > 0.0, box.upper, -box.lower) < math.inf, 0.0, d)
        d = backend.where(abs(d) < MAIN * backend.largest(abs(d)), 0.0, d)
        slope, length, t = dot(point.g, d), backend.largest(abs(d)), GROWTH
        if not slope < min(STEADY * dot(behind.g, d), 0.0):
            return False
        horizon = max(1.0, backend.largest(abs(point.x))) / backend.eps**1.5
        while t * length < horizon:
            if not -math.inf < self._objective.sample(point.x + t * d).f <= point.f + t * slope / 2:
                return False
            t *= GROWTH
        return True
