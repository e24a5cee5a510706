"""Newton's method on gap * multiplier = mu, for each finite end of an interval.

Vectors of ends hold the lower ends and then the upper. Changes are relative: a step that has the
rate u and the growth v multiplies a gap by 1 + u and its multiplier by 1 + v. So an end that is
missing, with its infinite gap, needs no special case.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.domain import DikinScaling
from spec.records.barrier import NewtonSolve

CORRECTORS = 2  # of Gondzio's, at most
CENTRAL = 10.0  # they leave alone a product that is within this factor of mu


class System(Protocol):
    """(H + weights) d + A'y = -gradient with A d = 0, at one point."""

    cheap: bool  # whether a further solve costs little beside the first

    @property
    def damped(self) -> bool:
        """Whether H had to be made convex."""

    @property
    def weights(self) -> Array | None:
        """All that was added to H, if the system is solved to rounding."""

    def estimate(self, gradient: Array) -> Array:
        """d, roughly."""

    def solve(self, gradient: Array) -> tuple[Array, Array]:
        """d and y. The step also removes what rounding has left of b - A z."""

    def record(self) -> NewtonSolve[Array] | None:
        """The last solve, if it was by CG."""


@dataclass(frozen=True)
class Direction:
    """`primal` and `dual` are the multiples of it at which a gap, or a multiplier, becomes zero."""

    d: Array
    targets: Array | float  # for the products
    rates: Array
    growth: Array
    primal: float
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual, 1.0)


class Pairs:
    """The gaps at a point, and their `products` with the multipliers."""

    def __init__(self, dikin: DikinScaling, products: Array | float) -> None:
        self._backend, self._size = dikin.domain.backend, dikin.domain.size
        self.gaps = self._backend.concat(dikin.below, dikin.above)
        self.present = self._backend.indicator(self._backend.isfinite(self.gaps))
        self.products = self._backend.where(self.present > 0.0, 0.0 * self.present + products, 1.0)
        self._degree = dikin.domain.degree
        self.average = self.mean(self.products)  # 0 if there are no ends

    @property
    def weights(self) -> Array:
        """The primal-dual stand-in for mu times the barrier's Hessian."""
        both = self.products / self.gaps / self.gaps
        return both[: self._size] + both[self._size :]

    def push(self, targets: Array | float) -> Array:
        """The gradient of the barrier, with these weights on its terms."""
        both = targets / self.gaps
        return both[self._size :] - both[: self._size]

    def mean(self, products: Array) -> float:
        return dot(self.present, products) / self._degree

    def direction(self, d: Array, targets: Array | float) -> Direction:
        backend, rates = self._backend, self._backend.concat(d, -d) / self.gaps
        growth = self.present * (targets / self.products - 1.0 - rates)
        falls = backend.floats(backend.top(-rates), backend.top(-growth))
        primal, dual = (1.0 / max(fall, backend.eps) for fall in falls)
        return Direction(d, targets, rates, growth, primal, dual)

    def after(self, direction: Direction, primal: float, dual: float) -> Array:
        """The products after steps of these lengths."""
        return self.products * (1.0 + primal * direction.rates) * (1.0 + dual * direction.growth)

    def moved(self, direction: Direction, dual: float, after: DikinScaling, least: float) -> Array:
        """The products with the gaps that were reached. Missing ends get NaN."""
        gaps = self._backend.concat(after.below, after.above)
        products = self.products * (gaps / self.gaps) * (1.0 + dual * direction.growth)
        return self._backend.maximum(products, least)

    def corrected(
        self, system: System, gradient: Array, affine: Direction, mu: float
    ) -> tuple[Direction, Array]:
        """Mehrotra's direction toward mu, and the change in y. It lowers the barrier function.

        `affine` aims at mu = 0. Gondzio's correctors follow, while they lengthen the step.
        """
        slope = gradient + self.push(mu)
        # The second-order term is that of a full step, which says little of a very short one.
        trust = min(10 * min(affine.primal, 1.0) * min(affine.dual, 1.0), 1.0)

        def aimed(targets: Array | float) -> Direction:
            return self.direction(system.estimate(gradient + self.push(targets)), targets)

        def descends(direction: Direction) -> bool:
            return dot(slope, direction.d) < 0.0

        targets: Array | float = mu - trust * self.products * affine.rates * affine.growth
        if system.cheap:
            targets = self._centred(aimed, descends, targets, mu)
        for attempt in (targets, mu):
            d, y = system.solve(gradient + self.push(attempt))
            if descends(direction := self.direction(d, attempt)):
                break
        return direction, y

    def _centred(
        self,
        aimed: Callable[[Array | float], Direction],
        descends: Callable[[Direction], bool],
        targets: Array | float,
        mu: float,
    ) -> Array | float:
        """Targets that also pull in the products which a longer step would leave far from mu."""
        backend, best = self._backend, aimed(targets)
        if not descends(best):
            targets, best = mu, aimed(mu)
        for _ in range(CORRECTORS):
            if best.length > 0.9:
                break
            primal, dual = (min(1.5 * most + 0.1, 1.0) for most in (best.primal, best.dual))
            reached = self.after(best, primal, dual)
            wanted = backend.minimum(backend.maximum(reached, mu / CENTRAL), mu * CENTRAL)
            moved = targets + backend.maximum(wanted - reached, -mu * CENTRAL)
            trial = aimed(moved)
            if not (trial.length > 1.01 * best.length and descends(trial)):
                break
            targets, best = moved, trial
        return targets
