"""The last test before a success: a zero gradient proves nothing unless it is f's gradient."""

import math
from typing import NamedTuple

import numpy as np

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.method import Task
from refimpl.core.scaling import borrowed_unit
from refimpl.core.status import Status, Stop
from spec.records import Point

LONG_RUN = 256  # steps
SHRINK = 3.7  # from one test segment to the next. Rounding errors would scale with a power of 2
SEGMENTS = 14
SMOOTH = 1e-3  # the trapezoid rule errs by less than this share of the change in slope
FEW = 20  # variables that can be tested one by one
SETTLED = 1e-2  # a variable that has hardly moved is measured against this share of itself


class _Segment(NamedTuple):
    discrepancy: float  # between the rise in f and the trapezoid rule
    excused: float  # by the rounding of f, and by the tolerance
    bends: Array  # each variable's part in the change of slope
    within_reach: bool  # whether f was near enough to a parabola on the way there


def may_be_the_gradient(status: Status, functions: Functions) -> bool:
    """Whether a wrong gradient could have caused this end. Its differences are not symmetric."""
    differences = status is Status.BAD_HESSIAN and not functions.has_hessian
    return functions.has_gradient and (differences or status is Status.STALLED)


def is_due(steps: int) -> bool:
    """A wrong gradient can keep a fast method crawling, so a long run is tested on the way too."""
    return steps >= LONG_RUN and not steps & (steps - 1)


def audit_gradient(task: Task[Box], point: Point[Array], tol: float) -> None:
    """Raise `Stop` if f plainly has another slope than the user's gradient says, beyond `tol`.

    One short segment in a random direction nearly always acquits, at two evaluations.
    """
    backend, x, typical_x = task.backend, point.x, task.objective.typical_x
    size = backend.maximum(abs(x), abs(typical_x))
    unit = borrowed_unit(backend, typical_x)
    size = backend.where(abs(typical_x) > 0.0, size, backend.maximum(size, unit / 100))
    length = task.objective.precision.of_values**0.25
    d = backend.adopt(task.rng.uniform(-0.5, 0.5, x.shape), "a probe")
    d = length * size * backend.where(d < 0.0, d - 0.5, d + 0.5)
    segment = _audit_along(task, point, d, tol)
    if not 1 < x.shape[0] <= FEW:
        return
    # The curvature of one variable may have hidden the error of another.
    bends = backend.where(task.box.lower < task.box.upper, abs(segment.bends), math.inf)
    unseen = segment.excused + 10 * SMOOTH * backend.smallest(bends)
    if not (abs(segment.discrepancy) <= unseen and segment.within_reach):
        size = backend.minimum(size, backend.maximum(abs(x - typical_x), SETTLED * size))
        for axis in np.eye(x.shape[0]):
            _audit_along(task, point, length * size * backend.adopt(axis, "a probe"), tol)


def _audit_along(task: Task[Box], point: Point[Array], d: Array, tol: float) -> _Segment:
    """A wrong gradient leaves a discrepancy in proportion to the length of the segment.

    Neither curvature nor noise does. Returns the first segment.
    """
    d = task.box.inward(point.x, d)
    discrepancies: list[float] = []
    segment = first = _segment(task, point, d, tol)
    for count in range(SEGMENTS):
        size, bend = abs(segment.discrepancy), abs(dot(segment.bends, 0.0 * d + 1.0))
        if size <= segment.excused + SMOOTH * bend and segment.within_reach:
            break
        if count == 0 and task.search.noise.widen(point, d):  # f is noisier than it looks
            segment = first = _segment(task, point, d, tol)
            continue
        discrepancies = [past / SHRINK for past in discrepancies[-2:]] + [segment.discrepancy]
        steady = all(abs(past - segment.discrepancy) < size / 4 for past in discrepancies)
        if steady and len(discrepancies) == 3:
            if segment.excused + bend < size < math.inf:
                raise Stop(Status.INCONSISTENT)
            break
        d = d / SHRINK
        segment = _segment(task, point, d, tol)
    return first


def _segment(task: Task[Box], point: Point[Array], d: Array, tol: float) -> _Segment:
    """From x + d to x + 2d. That leaves out x itself, where f may have a kink."""
    near, far = (
        task.objective.point(task.objective.sample(task.box.project(point.x + j * d)))
        for j in (1.0, 2.0)
    )
    moved, rise = far.x - near.x, far.f - near.f
    noise_level = task.search.noise.level(
        Point(point.x, near.f, point.g)
    )  # noise was measured at x
    discrepancy = rise - dot(near.g + far.g, moved) / 2 if rise else 0.0
    approach = near.f - point.f
    missed = approach - dot(point.g + near.g, near.x - point.x) / 2
    within_reach = not abs(missed) > noise_level + abs(rise) + abs(dot(near.g, moved))
    return _Segment(
        discrepancy, noise_level + 2 * tol * norm(moved), (far.g - near.g) * moved, within_reach
    )
