"""The last test before a success: a zero gradient proves nothing unless it is f's gradient."""

import math
from typing import NamedTuple

import numpy as np

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Task
from refimpl.core.status import Status, Stop
from refimpl.stopping.model import random_signs, variable_sizes
from refimpl.stopping.tolerances import (
    ERRORS,
    FEW_VARIABLES,
    SEGMENTS,
    SHORTEN,
    SMALL_SHARE,
    SMOOTH,
)
from spec.records import Point


class _Segment(NamedTuple):
    discrepancy: float  # between the rise in f and the trapezoid rule
    beyond_cubic: float  # what is left of it after the rule's error on a cubic
    excused: float  # by the noise in f, and by the tolerance
    bends: Array  # each variable's part in the change of slope
    smooth: bool  # whether f was near enough to a parabola on the way there


class GradientCheck:
    """Compares f with the integral of the user's gradient. Errors within `tol` are excused."""

    def __init__(self, task: Task[Geometry], point: Point[Array], tol: float) -> None:
        self._task, self._objective, self._tol = task, task.objective, tol
        x, self._box = task.objective.surroundings(point.x)
        self._point = point if x is point.x else self._at(x)

    def run(self) -> None:
        """Raise `Stop` if they plainly differ. A right gradient nearly always costs two values."""
        backend, x, box = self._task.backend, self._point.x, self._box
        sizes, length = variable_sizes(self._task, x), backend.eps**0.25
        segment = self._along(length * sizes * random_signs(self._task))
        if not 1 < x.shape[0] <= FEW_VARIABLES:
            return
        # The curvature of one variable may have hidden the error of another.
        least_bend = backend.smallest(
            backend.where(box.lower < box.upper, abs(segment.bends), math.inf)
        )
        unseen = segment.excused + ERRORS * SMOOTH * least_bend
        left = min(abs(segment.discrepancy), abs(segment.beyond_cubic))
        if not (left <= unseen and segment.smooth):
            moved = abs(x - self._objective.typical_x)
            sizes = backend.minimum(sizes, backend.maximum(moved, SMALL_SHARE * sizes))
            for axis in np.eye(x.shape[0]):
                self._along(length * sizes * backend.array(axis))

    def _along(self, d: Array) -> _Segment:
        """A wrong gradient leaves a discrepancy in proportion to the length of the segment.

        Neither curvature nor noise does. Returns the first segment.
        """
        d = self._box.inward(self._point.x, d)
        discrepancies: list[float] = []
        segment = first = self._segment(d)
        for count in range(SEGMENTS):
            size, bend = abs(segment.discrepancy), abs(self._task.backend.total(segment.bends))
            if size <= segment.excused + SMOOTH * bend and segment.smooth:
                break
            if count == 0 and self._objective.noise.measure(self._point, d, self._box):
                segment = first = self._segment(d)
                continue
            discrepancies = [past / SHORTEN for past in discrepancies[-2:]] + [segment.discrepancy]
            steady = all(abs(past - segment.discrepancy) < size / 4 for past in discrepancies)
            if steady and len(discrepancies) == 3:
                if segment.excused + bend < size < math.inf:
                    raise Stop(Status.INCONSISTENT)
                break
            d = d / SHORTEN
            segment = self._segment(d)
        return first

    def _segment(self, d: Array) -> _Segment:
        """From x + d to x + 2d. That leaves out x itself, where f may have a kink."""
        point = self._point
        near, far = self._at(point.x + d), self._at(point.x + 2.0 * d)
        moved, rise = far.x - near.x, far.f - near.f
        noise = self._objective.noise.level(Point(point.x, near.f, point.g))  # as measured at x
        discrepancy = rise - dot(near.g + far.g, moved) / 2 if rise else 0.0
        missed = near.f - point.f - dot(point.g + near.g, near.x - point.x) / 2
        smooth = not abs(missed) > noise + abs(rise) + abs(dot(near.g, moved))
        excused = noise + 2 * self._tol * norm(moved)
        cubic = dot(far.g - 2.0 * near.g + point.g, moved) / 12
        return _Segment(discrepancy, discrepancy + cubic, excused, (far.g - near.g) * moved, smooth)

    def _at(self, x: Array) -> Point[Array]:
        return self._objective.point(self._objective.sample(self._box.project(x)))
