"""path-newton's last test with tol=None: whether f goes on falling straight ahead."""

from contextlib import suppress

from refimpl.core.arrays import Array
from refimpl.core.conic.equalities import Tangent
from refimpl.core.conic.merit import Iterate, Merit
from refimpl.core.conic.task import ConicTask
from refimpl.core.line_search import SearchFailed
from refimpl.core.meter import ROUNDINGS
from refimpl.methods.trail import Trail


def onward_step(
    task: ConicTask, merit: Merit, trail: Trail, point: Iterate
) -> tuple[Array, float, Iterate] | None:
    """The direction, the step size and the end. Raises `Stop` if x has found no level ground."""
    program, frame, multipliers = task.program, point.frame, task.evidence.multipliers
    backend, domain, eps = program.backend, program.domain, program.objective.precision.of_values
    noise = ROUNDINGS * eps * abs(point.f)
    least = max(trail.least_gain(point, eps), noise, 10 * task.tol * bool(domain.blocks))
    d = trail.straight_on(point)
    if d is None:
        return None
    gap = backend.where(d < 0.0, frame.below, frame.above)
    open_road = abs(d) < gap / 2
    scale = backend.where(open_road, frame.radii, eps * frame.radii) + (
        domain.ones - domain.movable
    )
    tangent = Tangent(program.equalities, frame, scale * domain.movable)
    d = tangent.step(frame.rotate(backend.where(open_road, d, 0.0)) / scale)
    room = domain.longest_step(point.x, d, 2.0) > 1.5
    if room and program.objective.sample((point.x + d)[: program.size]).f < point.f - least:

        def falls(alpha: float, moved: Array, change: float) -> bool:
            return change < -least / 2

        with suppress(SearchFailed):  # the barrier may outweigh it
            return d, *merit.search(point, multipliers, d, falls, 0.25, forward=True)
    slopes = point.g + program.equalities.combine(multipliers)
    free = backend.where(slopes > 0.0, frame.below, frame.above) > abs(point.x) / 2
    trail.require_levelling(point, backend.where(free & open_road & ~domain.conic, slopes, 0.0))
    return None
