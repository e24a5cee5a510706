"""What the barrier methods ask of the Hessian: its scale, and the eigenvalue oracle's verdict."""

import math

from refimpl.core.arrays import Operator, norm
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.method import Task
from refimpl.core.status import Status, Stop


def stretch(task: Task[Program], operator: Operator) -> float:
    """A rough lower bound on the norm, by two power iterations."""
    domain = task.geometry.domain
    v = operator(domain.backend.random_unit(task.rng, domain.size))
    length = norm(v)
    if length > 0.0:
        length = norm(operator(v / length))
    if not math.isfinite(length):
        raise Stop(Status.BAD_HESSIAN)
    return length


def size_of_f(task: Task[Program], point: Iterate, size: float) -> float:
    """How much f varies around a point, over the room there but no more than `size`.

    It has the units of f, and does not see a constant added to f.
    """
    program, dikin = task.geometry, point.dikin
    lengths = program.backend.minimum(dikin.radii, size)
    hessian = program.hessian(point)
    curvature = stretch(
        task, lambda v: lengths * dikin.rotate(hessian(dikin.unrotate(lengths * v)))
    )
    g = point.g * program.domain.movable
    widths = program.domain.upper - program.domain.lower
    return (
        norm(g * program.backend.minimum(abs(point.x), widths))
        + norm(lengths * dikin.rotate(g))
        + curvature
    )
