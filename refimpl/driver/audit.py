"""The last test before a success: a zero gradient proves nothing unless it is f's gradient."""

import math

from refimpl.core.arrays import Array, dot
from refimpl.core.status import Status, Stop
from refimpl.core.task import Task
from refimpl.driver.gauge import inward
from spec.records import Point

LENGTHS = (1.0, 1 / 4, 1 / 16)  # of the test segment, in units of eps^(1/4) |x|


def audit_gradient(task: Task, point: Point[Array]) -> None:
    """Raise `Stop` if f plainly has another slope than the user's gradient says.

    A wrong gradient leaves a discrepancy in proportion to the length of the segment. Neither
    curvature nor noise does. The first segment nearly always acquits, at two evaluations.
    """
    backend, box, x = task.backend, task.box, point.x
    size = backend.maximum(abs(x), abs(box.project(task.objective.functions.start)))
    size = backend.maximum(size, backend.largest(size) / 100 or 1.0)
    draw = backend.adopt(task.rng.uniform(-1.0, 1.0, x.shape), "a probe")
    d = inward(task, x, backend.eps**0.25 * size * draw)
    first = None
    for length in LENGTHS:
        # The segment leaves out x itself, where f may have a kink.
        near, far = (
            task.objective.point(task.objective.sample(box.project(x + (j * length) * d)))
            for j in (1, 2)
        )
        moved, rise = far.x - near.x, far.f - near.f
        discrepancy = rise - dot(near.g + far.g, moved) / 2
        explained = task.search.meter.band(near) + abs(dot(far.g - near.g, moved))
        explained += 2 * task.tol * math.sqrt(dot(moved, moved))
        if rise == 0.0 or not explained < abs(discrepancy) < math.inf:
            return
        first = first or discrepancy
        if not 0.75 < discrepancy / length / first < 1.25:
            return
    raise Stop(Status.INCONSISTENT)
