"""path-newton's last test with tol=None: whether f goes on falling straight ahead."""

from contextlib import suppress

from refimpl.core.arrays import Array
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.line_search import SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Task
from refimpl.core.noise import ROUNDINGS
from refimpl.core.status import Stop
from refimpl.methods.trail import Trail


def onward_step(
    task: Task[Program], merit: Merit, trail: Trail, point: Iterate
) -> tuple[Array, float, Iterate] | None:
    """The direction, the step size and the end. Raises `Stop` if x has found no level ground."""
    program, dikin, multipliers = task.geometry, point.dikin, task.geometry.dual.multipliers
    backend, domain, eps = program.backend, program.domain, program.objective.precision.of_values
    least = max(trail.least_gain(point, eps), ROUNDINGS * eps * abs(point.f))
    d = trail.straight_on(point)
    if d is None:
        return None
    if domain.blocks:  # any step toward a cone's boundary gains what the barrier has held back
        least = max(least, 10 * task.tol)
    # The variables that have arrived at a bound stay there, and the others keep the equalities.
    open_road = abs(d) < backend.where(d < 0.0, dikin.below, dikin.above) / 2
    scale = backend.where(open_road, dikin.radii, eps**0.5 * dikin.radii)
    try:
        tangent = Tangent(program.equalities, dikin, scale)
    except Stop:  # the equalities leave those others no freedom
        return None
    d = dikin.rotate(backend.where(open_road, d, 0.0)) / backend.where(scale > 0.0, scale, 1.0)
    d = tangent.step(d)
    room = domain.longest_step(point.x, d, 2.0) > 1.5
    room = room and program.equalities.excess(point.x + d) <= 10.0
    if room and program.objective.sample((point.x + d)[: program.size]).f < point.f - least:

        def falls(alpha: float, moved: Array, change: float) -> bool:
            return change < -least / 2

        with suppress(SearchFailed):  # the barrier may outweigh it
            return d, *merit.search(point, multipliers, d, falls, 0.25, forward=True)
    slopes = point.g + program.equalities.combine(multipliers)
    free = backend.where(slopes > 0.0, dikin.below, dikin.above) > abs(point.x) / 2
    trail.require_levelling(point, backend.where(free & open_road & ~domain.conic, slopes, 0.0))
    return None
