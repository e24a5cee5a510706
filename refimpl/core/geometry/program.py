"""He-Lu's standard form: the geometry of the barrier methods."""

from dataclasses import dataclass

from refimpl.core.arrays import Array, Operator
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import DikinScaling
from refimpl.core.geometry.equalities import Equalities
from refimpl.core.objective import Objective
from spec.records import Point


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

    def __init__(self, objective: Objective, box: Box, equalities: Equalities) -> None:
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
