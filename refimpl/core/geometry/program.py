"""He-Lu's standard form: the geometry of the barrier methods."""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import FAR, DikinScaling
from refimpl.core.geometry.equalities import Equalities
from spec.records import Point
from spec.records.barrier import PathStep

TOWARD_BOUNDARY = 0.95  # the share of the way there that one step may go


@dataclass(frozen=True)
class DualEstimate:
    """A method's multipliers for the equalities, and how to show them to be dual feasible."""

    multipliers: Array
    allowances: tuple[Array, ...] = ()  # what may be set aside, least first, to reach a dual cone
    witness: DikinScaling | None = None  # where Lemma 1(vi) is tried, if not at the point itself


@dataclass(frozen=True)
class Iterate(Point[Array]):
    """A point of the standard form, with f and its gradient, and the barrier there."""

    barrier: float
    dikin: DikinScaling


class Program:
    """Minimise f(x) over z = (x, slacks) in the domain, with A z = b."""

    def __init__(self, objective: InteriorObjective, box: Box, equalities: Equalities) -> None:
        self.objective, self.box, self.equalities = objective, box, equalities
        self.backend, self.domain = box.backend, equalities.domain
        self.size = box.lower.shape[0]  # of x
        self._slacks = self.backend.zeros(self.domain.size - self.size)
        self.dual = DualEstimate(self.backend.zeros(equalities.count))  # the method updates it

    def pad(self, v: Array) -> Array:
        return self.backend.concat(v, self._slacks) if self._slacks.shape[0] else v

    def iterate(self, z: Array, point: Point[Array], barrier: float) -> Iterate:
        return Iterate(z, point.f, self.pad(point.g), barrier, DikinScaling(self.domain, z))

    def without_slacks(self, point: Point[Array]) -> Point[Array]:
        return Point(point.x[: self.size], point.f, point.g[: self.size])

    @staticmethod
    def interior(point: Point[Array]) -> Iterate:
        """Every iterate of a barrier method carries its barrier."""
        assert isinstance(point, Iterate)
        return point

    def hessian(self, point: Point[Array], unit: float = 1.0) -> Operator:
        product = self.objective.hessian(self.without_slacks(point))
        if unit == 1.0:
            return lambda v: self.pad(product(v[: self.size]))
        return lambda v: self.pad(product(v[: self.size]) / unit)

    def complementarity(self, point: Point[Array]) -> tuple[Array, Array, Array]:
        """g + A' multipliers, the terms of its norm (20), and its excess over the dual cone."""
        domain, backend, dikin = self.domain, self.backend, self.interior(point).dikin
        reduced = point.g + self.equalities.combine(self.dual.multipliers)
        c = reduced * domain.movable
        # An interval's multiplier goes to the end that the gradient presses on.
        gap = backend.where(c > 0.0, dikin.below, dikin.above)
        held = gap <= FAR * dikin.reach
        excess, terms = backend.where(held, 0.0, c), backend.where(held, gap, 0.0) * c
        if domain.blocks:
            witness, pieces = self.dual.witness or dikin, [block.of(c) for block in domain.blocks]
            for guess in (*reversed(self.dual.allowances), 0.0 * c):
                inside = zip(domain.blocks, _in_dual_cones(witness, c - guess), pieces, strict=True)
                pieces = [block.of(guess) if fits else piece for block, fits, piece in inside]
            excess = domain.patch(excess, pieces)
            terms = backend.where(domain.conic, dikin.radii * dikin.rotate(c - excess), terms)
        return reduced, terms, excess

    def gaps(self, point: Point[Array]) -> Array:
        """The distance to the bound that each entry of g + A' multipliers presses on."""
        dikin, c = (
            self.interior(point).dikin,
            point.g + self.equalities.combine(self.dual.multipliers),
        )
        return self.backend.where(c > 0.0, dikin.below, dikin.above)

    # The rest is the `Geometry` protocol.

    def iterate_at(self, x: Array, point: Point[Array]) -> Iterate:
        return self.iterate(x, point, self.domain.barrier(x))

    def spread(self, v: Array) -> Array:
        backend, domain, padded = self.backend, self.domain, self.pad(v)
        if count := domain.size - self.size:  # the rows of the inequalities come last
            padded = backend.concat(v, self.equalities.magnitudes(padded)[-count:])
        shared = [0.0 * b.of(v) + backend.top(b.of(v)) for b in domain.blocks]
        return domain.patch(padded, shared)

    def residuals(self, point: Point[Array], sizes: Array) -> Array:
        """Small where the multiplier is, or where the gap is small beside the variable's size."""
        backend, (_, terms, excess) = self.backend, self.complementarity(point)
        gaps = backend.where(self.domain.conic, 0.0, self.gaps(point))
        return abs(terms) / backend.maximum(gaps, sizes) + abs(excess)

    def residual_errors(self, point: Point[Array], error: Array, sizes: Array) -> Array:
        backend, error = self.backend, self.spread(error)
        held = error < abs(point.g + self.equalities.combine(self.dual.multipliers))
        return backend.where(held, backend.minimum(self.gaps(point) / sizes, 1.0) * error, error)

    def gradient_terms(self, point: Point[Array], response: Array, sizes: Array) -> Array:
        terms = self.spread(response + abs(point.g[: self.size]))
        if not self.equalities.count:
            return terms
        # A variable that f ignores gets its multiplier from the others, through the equalities.
        share = self.backend.mean(terms * sizes) / 100
        return terms + abs(self.equalities.combine(self.dual.multipliers)) + share / sizes

    def norm(self, point: Point[Array], residuals: Array, sizes: Array) -> float:
        backend, reach, gaps = self.backend, self.interior(point).dikin.reach, self.gaps(point)
        lengths = backend.where(gaps <= FAR * reach, gaps, reach)
        return norm(residuals * backend.maximum(lengths, sizes) * self.domain.movable)

    def cone_gap(self, point: Point[Array]) -> float:
        terms = abs(self.complementarity(point)[1])
        return self.backend.total(self.backend.where(self.domain.conic, terms, 0.0))

    def held_back(self, point: Point[Array], sizes: Array) -> float:
        """How far the barrier keeps f above its value on the bounds beside this point."""
        near = ~self.domain.conic & (self.gaps(point) < sizes / 100)
        terms = abs(self.complementarity(point)[1])
        return self.backend.total(self.backend.where(near, terms, 0.0))

    def rounding_of_rows(self, point: Point[Array]) -> float:
        """What f can gain from the rounding that A z - b is allowed."""
        noise = self.backend.largest(self.equalities.noise(point.x))
        return 10 * noise * self.backend.total(abs(self.dual.multipliers))

    def feasible_step(self, point: Point[Array], direction: Array) -> Array:
        direction = direction * self.domain.movable  # the barrier does not guard a fixed variable
        share = TOWARD_BOUNDARY * self.domain.longest_step(point.x, direction, 1 / TOWARD_BOUNDARY)
        x = point.x + share * direction
        feasible = (
            share > 0.5 and self.domain.barrier(x) < math.inf and self.equalities.excess(x) <= 10.0
        )
        return x if feasible else point.x

    def record(self, before: Point[Array], after: Point[Array]) -> PathStep[Array]:
        move = before, after, after.x - before.x, 1.0, self.dual.multipliers
        return PathStep(*move, "escape", 0.0, 0.0, before.x[: self.size])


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
