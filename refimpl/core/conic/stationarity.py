"""How far a point with multipliers is from He-Lu's Definition 2, and from O'Neill-Wright (6)."""

from dataclasses import dataclass

from refimpl.core.arrays import Array, norm
from refimpl.core.conic.domain import FAR, Frame
from refimpl.core.conic.merit import Iterate, Program
from spec.conic_records import ConicCondition


@dataclass(frozen=True)
class Evidence:
    """What a method offers in support of a point."""

    multipliers: Array
    allowances: tuple[Array, ...] = ()  # what may be set aside, least first, to reach a dual cone
    witness: Frame | None = None  # where Lemma 1(vi) is tried, if not at the point itself


@dataclass(frozen=True)
class Standing:
    """`reduced` is g + A' multipliers. All of it but `excess` lies in the dual cone."""

    condition: ConicCondition
    residual: float
    reduced: Array
    excess: Array
    witness: Array
    signs_hold: bool  # whether only variables without a near bound have an excess


def he_lu(program: Program, point: Iterate, evidence: Evidence) -> Standing:
    """The residual is the norm (20), with any excess counted at the length max(1, |x|)."""
    domain, backend, frame = program.domain, program.backend, point.frame
    reduced = point.g + program.equalities.combine(evidence.multipliers)
    c = reduced * domain.movable
    # An interval's multiplier goes to the end that the gradient presses on.
    gap = backend.where(c > 0.0, frame.below, frame.above)
    held = gap <= FAR * frame.reach
    excess, terms = backend.where(held, 0.0, c), backend.where(held, gap, 0.0) * c
    witness = evidence.witness or frame
    if domain.blocks:
        pieces = [block.of(c) for block in domain.blocks]
        for guess in (*reversed(evidence.allowances), 0.0 * c):
            inside = zip(domain.blocks, _in_dual_cones(witness, c - guess), pieces, strict=True)
            pieces = [block.of(guess) if fits else piece for block, fits, piece in inside]
        excess = domain.patch(excess, pieces)
        terms = backend.where(domain.conic, frame.radii * frame.rotate(c - excess), terms)
    residual = norm(backend.concat(terms, frame.reach * excess))
    near = domain.conic | (backend.minimum(frame.below, frame.above) <= FAR * frame.reach)
    missed = abs(excess) > 0.0
    condition: ConicCondition = "He-Lu Definition 2"
    if backend.any(missed):
        condition = "He-Lu Definition 2, relaxed"
    return Standing(condition, residual, reduced, excess, witness.z, not backend.any(missed & near))


def _in_dual_cones(frame: Frame, s: Array) -> list[bool]:
    """Lemma 1(vi): whether some t > 0 has |s / t + grad B|* <= 1, for each cone."""
    backend = frame.domain.backend
    scaled, centre = (frame.radii * frame.rotate(v) for v in (s, -frame.gradient))
    scaled = scaled / (backend.largest(abs(scaled)) or 1.0)  # its squares must not underflow
    verdicts = []
    for block in frame.domain.blocks:
        u, e = block.of(scaled), block.of(centre)
        along, square = backend.floats(u @ e, u @ u)
        verdicts.append(along >= 0.0 and along * along >= (block.cone.degree - 1) * square)
    return verdicts


def oneill_wright(program: Program, point: Iterate, evidence: Evidence) -> Standing:
    """(6b) and (6c) in one: |g| times the room to move against it, capped at 1."""
    backend, frame, g = program.backend, point.frame, point.g * program.domain.movable
    gap = backend.where(g > 0.0, frame.below, frame.above)
    residual = backend.largest(abs(g) * backend.minimum(gap, 1.0))
    return Standing("O'Neill-Wright (6)", residual, point.g, 0.0 * g, point.x, True)
