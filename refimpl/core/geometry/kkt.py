"""The first-order conditions that certificates state."""

from dataclasses import dataclass

from refimpl.core.arrays import Array, norm
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import FAR
from refimpl.core.geometry.program import Program
from spec.records import Condition, Point
from spec.records.barrier import ConicCondition


@dataclass(frozen=True)
class KKTResidual:
    """How far a point is from a method's first-order condition, which reads residual <= tol."""

    condition: Condition | ConicCondition
    residual: float
    multipliers: Array  # of the bounds and cones
    radius: float = 0.0  # a variable this close to a bound counts as active
    excess: Array | None = None  # the part of a barrier method's multipliers outside the dual cone
    witness: Array | None = None  # the point at which He-Lu Lemma 1(vi) shows the rest to be in it
    signs_hold: bool = True  # whether only variables without a near bound have an excess


def projected_gradient(box: Box, point: Point[Array]) -> KKTResidual:
    """The largest entry of Xie-Wright (38)."""
    multipliers = point.g - box.projected_gradient(point)
    return KKTResidual("projected gradient", box.residual(point), multipliers)


def he_lu(program: Program, point: Point[Array]) -> KKTResidual:
    """The residual is the norm (20), with any excess counted at the length max(1, |x|)."""
    backend, dikin = program.backend, program.interior(point).dikin
    reduced, terms, excess = program.complementarity(point)
    residual = norm(backend.concat(terms, dikin.reach * excess))
    near = program.domain.conic | (backend.minimum(dikin.below, dikin.above) <= FAR * dikin.reach)
    missed = abs(excess) > 0.0
    condition: ConicCondition = "He-Lu Definition 2"
    if backend.any(missed):
        condition = "He-Lu Definition 2, relaxed"
    witness = (program.dual.witness or dikin).z
    return KKTResidual(
        condition, residual, reduced, 0.0, excess, witness, not backend.any(missed & near)
    )


def oneill_wright(program: Program, point: Point[Array]) -> KKTResidual:
    """(6b) and (6c) in one: |g| times the room to move against it, capped at 1."""
    backend, g = program.backend, point.g * program.domain.movable
    dikin = program.interior(point).dikin
    gap = backend.where(g > 0.0, dikin.below, dikin.above)
    residual = backend.largest(abs(g) * backend.minimum(gap, 1.0))
    return KKTResidual("O'Neill-Wright (6)", residual, point.g, 0.0, 0.0 * g, point.x)
