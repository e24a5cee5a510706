"""The mu at which path-newton takes up the path in a curved cone, and the scale of f."""

import math

from refimpl.core.arrays import Operator, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.method import Task
from refimpl.core.status import Status, Stop
from refimpl.methods.path_newton.model import Model

NEWTON_STEPS = 3.0  # mu fits a move of at most this many


def fitting_mu(program: Program, model: Model, point: Iterate, size: float) -> float:
    """A share of the typical change of f along an axis, so that x0 is not forgotten.

    `size` is that of the start.
    """
    backend, domain = program.backend, program.domain
    size = max(size, backend.peak(point.x[: program.size]))
    if curvature := model.curvature(point, program.hessian(point)):
        # The size of a date is no measure of how far it has to go.
        size = min(size, NEWTON_STEPS * norm(point.g) / curvature) or size
    lengths = backend.minimum(model.radii(point), size)
    lengths = backend.maximum(lengths, backend.total(lengths) / (10 * domain.size))
    tangent = Tangent(program.equalities, point.dikin, lengths * domain.movable)
    gradient = tangent.scaled(point.g)
    slope = norm(tangent.project(gradient))
    if slope <= backend.eps**0.75 * norm(gradient):  # rounding
        return 0.0
    return slope / math.sqrt(domain.degree) / 5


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
