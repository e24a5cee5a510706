"""The first-order conditions that certificates state."""

from dataclasses import dataclass

from refimpl.core.arrays import Array, norm
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import FAR, DikinScaling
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
    domain, backend, dual = program.domain, program.backend, program.dual
    dikin = program.interior(point).dikin
    reduced = point.g + program.equalities.combine(dual.multipliers)
    c = reduced * domain.movable
    # An interval's multiplier goes to the end that the gradient presses on.
    gap = backend.where(c > 0.0, dikin.below, dikin.above)
    held = gap <= FAR * dikin.reach
    excess, terms = backend.where(held, 0.0, c), backend.where(held, gap, 0.0) * c
    witness = dual.witness or dikin
    if domain.blocks:
        pieces = [block.of(c) for block in domain.blocks]
        for guess in (*reversed(dual.allowances), 0.0 * c):
            inside = zip(domain.blocks, _in_dual_cones(witness, c - guess), pieces, strict=True)
            pieces = [block.of(guess) if fits else piece for block, fits, piece in inside]
        excess = domain.patch(excess, pieces)
        terms = backend.where(domain.conic, dikin.radii * dikin.rotate(c - excess), terms)
    residual = norm(backend.concat(terms, dikin.reach * excess))
    near = domain.conic | (backend.minimum(dikin.below, dikin.above) <= FAR * dikin.reach)
    missed = abs(excess) > 0.0
    condition: ConicCondition = "He-Lu Definition 2"
    if backend.any(missed):
        condition = "He-Lu Definition 2, relaxed"
    return KKTResidual(
        condition, residual, reduced, 0.0, excess, witness.z, not backend.any(missed & near)
    )


def _in_dual_cones(dikin: DikinScaling, s: Array) -> list[bool]:
    """Lemma 1(vi): whether some t > 0 has |s / t + grad B|* <= 1, for each cone."""
    backend = dikin.domain.backend
    scaled, centre = (dikin.radii * dikin.rotate(v) for v in (s, -dikin.gradient))
    scaled = scaled / (backend.largest(abs(scaled)) or 1.0)  # its squares must not underflow
    verdicts = []
    for block in dikin.domain.blocks:
        u, e = block.of(scaled), block.of(centre)
        along, square = backend.floats(u @ e, u @ u)
        verdicts.append(along >= 0.0 and along * along >= (block.cone.degree - 1) * square)
    return verdicts


def oneill_wright(program: Program, point: Point[Array]) -> KKTResidual:
    """(6b) and (6c) in one: |g| times the room to move against it, capped at 1."""
    backend, g = program.backend, point.g * program.domain.movable
    dikin = program.interior(point).dikin
    gap = backend.where(g > 0.0, dikin.below, dikin.above)
    residual = backend.largest(abs(g) * backend.minimum(gap, 1.0))
    return KKTResidual("O'Neill-Wright (6)", residual, point.g, 0.0, 0.0 * g, point.x)
