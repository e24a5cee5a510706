"""What the barrier methods ask of the Hessian: its scale, and the eigenvalue oracle's verdict."""

import math

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.conic.task import ConicTask
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.merit import Iterate
from refimpl.core.status import Status, Stop
from refimpl.krylov.eigen_oracle import eigen_oracle
from spec.records import OracleRun


def reduced_hessian(tangent: Tangent, hessian: Operator) -> Operator:
    """He-Lu's P'HP, on the axes of the tangent's dikin."""
    return lambda v: tangent.project(tangent.scaled(hessian(tangent.step(v))))


def consult_oracle(
    task: ConicTask, operator: Operator, eps: float, delta: float, budget: int | None = None
) -> OracleRun[Array]:
    """The k-th call of a run may fail with probability delta / (k (k + 1)). These sum to delta."""
    task.oracle_calls += 1
    share = delta / (task.oracle_calls * (task.oracle_calls + 1))
    program = task.program
    return eigen_oracle(
        program.backend, operator, program.domain.size, eps, share, task.rng, budget
    )


def stretch(task: ConicTask, operator: Operator) -> float:
    """A rough lower bound on the norm, by two power iterations."""
    domain = task.program.domain
    v = operator(domain.backend.random_unit(task.rng, domain.size))
    length = norm(v)
    if length > 0.0:
        length = norm(operator(v / length))
    if not math.isfinite(length):
        raise Stop(Status.BAD_HESSIAN)
    return length


def size_of_f(task: ConicTask, point: Iterate, size: float) -> float:
    """How much f varies around a point, over the room there but no more than `size`.

    It has the units of f, and does not see a constant added to f.
    """
    program, dikin = task.program, point.dikin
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
