"""A strictly feasible point from any start, or the reason why there is none.

It follows the analytic centres of the sets on which A z - b is a shrinking multiple of its first
value. At such a centre grad B + A'y = 0, and any feasible point shows that y'(b - A z) >= -degree.
"""

import math
import time
from typing import NamedTuple

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.domain import DikinScaling, Domain
from refimpl.core.geometry.equalities import Equalities, Tangent
from refimpl.core.status import Status, Stop

PUSH = 0.1  # a start on the boundary moves in by this share of the size of x
FEASIBLE = 8.0  # roundings of A z - b that count as none
THINNEST_INTERIOR = 30.0  # roundings of b that must leave the set an interior
PHASE_ONE_TO_BOUNDARY = 0.8
ITERATIONS = 500


class Found(NamedTuple):
    """With an obstacle come the last point that was tried, and the multipliers there."""

    z: Array
    obstacle: Status | None = None
    weights: Array | None = None


def push_inside(
    domain: Domain, z: Array, size: float, margin: float, *, gently: bool = False
) -> Array:
    """z, with whatever is not inside by more than `margin` times `size` moved well inside."""
    backend = domain.backend
    z = domain.box.project(z)
    reach = backend.maximum(1e3 * backend.eps * abs(z), PUSH * size)
    push = backend.minimum(reach, (domain.upper - domain.lower) / 4)
    least = (margin / PUSH) * push
    if margin and gently:  # a small gap may be a small unit
        least = backend.minimum(
            least, backend.maximum(1e3 * backend.eps * abs(z), backend.eps**2 * size)
        )
    z = backend.where(z - domain.lower <= least, domain.lower + push, z)
    z = backend.where(domain.upper - z <= least, domain.upper - push, z)
    pieces = []
    for block in domain.blocks:
        cone, x = block.cone, block.of(z)
        centre = backend.adopt(cone.interior_point(), "the cone's interior_point")
        if cone.barrier(centre) == math.inf:
            raise ValueError(f"the barrier of {cone} is not finite at its interior_point")
        centre = (size / backend.largest(abs(centre))) * centre
        if cone.barrier(x - margin * centre) == math.inf:
            t = PUSH
            while t < 1 / backend.eps and cone.barrier(x + (t / 2) * centre) == math.inf:
                t *= 2
            x = x + t * centre
        pieces.append(x)
    return domain.patch(z, pieces)


def find_interior(
    domain: Domain,
    equalities: Equalities,
    z: Array,
    size: float,
    deadline: float,
    iterations: int = ITERATIONS,
) -> Found:
    """From z inside the domain."""
    backend, anchor = domain.backend, z
    if domain.barrier(z) == math.inf:  # an interval that holds no number but its ends
        return Found(z, Status.NO_INTERIOR)
    first = backend.largest(abs(equalities.primal_residual(z)))
    verdict, y = Status.NO_INTERIOR, None
    if equalities.excess(z) <= FEASIBLE:
        return Found(z)
    for _ in range(iterations):
        if time.monotonic() > deadline:
            return Found(z, Status.MAXTIME)
        # Without this pull an unbounded set has no centre.
        radius = 10 * max(size, backend.largest(abs(z - anchor)) / (20 * math.sqrt(domain.degree)))
        dikin, primal_residual = DikinScaling(domain, z), equalities.primal_residual(z)
        scale = domain.movable / domain.backend.hypot(dikin.stiffness, domain.ones / radius)
        try:
            tangent = Tangent(equalities, dikin, scale)
        except Stop:
            break
        gradient = dikin.gradient + (z - anchor) / radius / radius
        y, slope = tangent.multipliers(gradient), tangent.project(tangent.scaled(gradient))
        noise, centred = equalities.noise(z), norm(slope) < 0.5
        if centred:
            doubt = FEASIBLE * dot(abs(y), noise)
            evidence = -dot(y, primal_residual) / (2 * domain.degree + 2 + doubt)
            verdict = Status.INFEASIBLE if evidence > 1.0 else Status.NO_INTERIOR
            if evidence > backend.eps**-0.5:  # so far beyond the pull that it cannot be the cause
                break
        restoration = tangent.restoration(primal_residual)
        blur = tangent.restoration(THINNEST_INTERIOR * backend.where(y < 0.0, -noise, noise))
        thin = min(domain.longest_step(z, side * blur, 1.0) for side in (1.0, -1.0)) < 0.999
        if (thin and centred) or 0.0 < backend.largest(
            abs(primal_residual)
        ) < backend.eps**2 * first:
            break  # what is left of the set is lost in the rounding of its equations
        longest = PHASE_ONE_TO_BOUNDARY * domain.longest_step(
            z, restoration, 1 / PHASE_ONE_TO_BOUNDARY
        )
        if longest > 0.999 and not thin and domain.barrier(z + restoration) < math.inf:
            z = z + restoration
            # A step this short brings no error of its own.
            short = backend.largest(abs(restoration)) <= backend.eps**0.5 * backend.largest(abs(z))
            if short or equalities.excess(z) <= FEASIBLE:
                return Found(z)
        elif centred:
            z = _advance(domain, z, longest * restoration)
        else:
            z = _centre(domain, z, -tangent.step(slope), anchor, radius)
    return Found(z, verdict, y)


def centre(equalities: Equalities, z: Array) -> Array:
    """From a strictly feasible z toward the analytic centre, by about the size of z at most."""
    domain, anchor = equalities.domain, z
    radius = domain.backend.peak(z) or 1.0
    for _ in range(ITERATIONS):
        dikin = DikinScaling(domain, z)
        scale = domain.movable / domain.backend.hypot(dikin.stiffness, domain.ones / radius)
        tangent = Tangent(equalities, dikin, scale)
        slope = tangent.project(tangent.scaled(dikin.gradient + (z - anchor) / radius / radius))
        if not norm(slope) > 0.5:
            break
        z = _centre(domain, z, -tangent.step(slope), anchor, radius)
    return z


def _advance(domain: Domain, z: Array, step: Array) -> Array:
    """Rounding may put even a short step outside."""
    return z + step if domain.barrier(z + step) < math.inf else z


def _centre(domain: Domain, z: Array, d: Array, anchor: Array, radius: float) -> Array:
    """A Newton step for the centre, halved for as long as that helps."""

    def value(alpha: float) -> float:
        offset = (z + alpha * d - anchor) / radius
        return domain.barrier(z + alpha * d) + dot(offset, offset) / 2

    alpha = PHASE_ONE_TO_BOUNDARY * domain.longest_step(z, d, 4 / PHASE_ONE_TO_BOUNDARY)
    best = value(alpha)
    while alpha > domain.backend.eps and (shorter := value(alpha / 2)) < best:
        alpha, best = alpha / 2, shorter
    return _advance(domain, z, alpha * d)
