"""What makes a function a barrier: He-Lu (6), Lemma 1 and Theorem 1. They vet a user's own too."""

import math

import numpy as np

from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
from spec.problem import rounding
from spec.problem.cones import Factor, Root
from spec.problem.rounding import Vector, dot, norm

SUSPECT = "the cone's barrier, gradient, hessp or degree"
BETA = 0.9
DIRECTIONS = 3  # random ones, besides that of x itself


class BarrierCase(Case):
    """One cone at its part x of a point. `eps` is that of the arithmetic that the cone uses."""

    def __init__(self, factor: Factor, x: Vector, eps: float, seed: int) -> None:
        self.factor, self.cone, self.x, self.eps, self._seed = factor, factor.cone, x, eps, seed

    @cached_property
    def error(self) -> float:
        """The relative error of a local norm. At the rim of the ball it is 1 / (1 - beta) more."""
        require(self.factor.contains(self.x), "an interior point")
        conditions = self.factor.conditions(self.x, self.root)
        error = rounding.operations(self.eps, self.x.size) * conditions[1] / (1 - BETA)
        require(not error > 0.01, "a point that is inside by more than its rounding")
        return error

    @cached_property
    def root(self) -> Root:
        return self.factor.root(self.x)

    @cached_property
    def units(self) -> list[Vector]:
        """Directions of length 1 in the scaled space. The first leads along -x to the apex."""
        draws = np.random.default_rng([self._seed, 3]).standard_normal((DIRECTIONS, self.x.size))
        return [u / norm(u) for u in (self.root.apply(self.cone.gradient(self.x)), *draws)]

    def local_square(self, x: Vector, v: Vector) -> float:
        return dot(v, self.cone.hessp(x, v))


@contract("barrier.homogeneous", "He-Lu (6), Lemma 1(i)", SUSPECT)
def barrier_is_homogeneous(case: BarrierCase) -> Claims:
    """B(2x) = B(x) - degree log 2, and |grad B|*^2, -x'grad B and |x|_x^2 all equal the degree."""
    cone, x, error = case.cone, case.x, case.error * case.cone.degree
    value, gradient = cone.barrier(x), cone.gradient(x)
    fall = cone.degree * math.log(2)
    yield close("B(x) - B(2x)", value - cone.barrier(2 * x), fall, error * (1 + abs(value)))
    yield close("-x'grad B against the degree", -dot(x, gradient), cone.degree, error)
    yield close("|x|_x^2 against the degree", case.local_square(x, x), cone.degree, error)
    dual = norm(case.root.apply(gradient)) ** 2
    yield close("|grad B|*^2 against the degree", dual, cone.degree, error)


@contract("barrier.ellipsoids", "He-Lu Lemma 1(ii), (iii), (vi)", SUSPECT)
def ellipsoids_are_inside(case: BarrierCase) -> Claims:
    """The Dikin ellipsoid lies in the cone, and the dual one around -grad B in the dual cone."""
    factor, cone, x, error = case.factor, case.cone, case.x, case.error
    points = [x + (side * 0.98) * case.root.apply(u) for u in case.units for side in (1, -1)]
    yield fact("|y - x|_x < 1 puts y inside", all(map(factor.contains, points)))
    yield fact("the barrier is finite there", all(cone.barrier(y) < np.inf for y in points))
    yield fact("the barrier is not finite at -x", not cone.barrier(-x) < np.inf)
    centre = -cone.gradient(x)
    for s in (centre, *(centre + 0.98 * cone.hessp(x, case.root.apply(u)) for u in case.units)):
        yield fact("|s + grad B|* < 1 puts s in the dual", factor.dual_contains(s, x, error))
        yield fact("s'y > 0 for y inside", all(dot(s, y) > 0.0 for y in points))


@contract("barrier.self_concordant", "He-Lu Lemma 1(iv), (v)", SUSPECT)
def barrier_is_self_concordant(case: BarrierCase) -> Claims:
    """Within beta of x, local norms change by a bounded factor, and B is near its model."""
    cone, x, error = case.cone, case.x, case.error
    value, gradient = cone.barrier(x), cone.gradient(x)
    noise = error * (cone.degree + abs(value))
    for u, other in zip(case.units, reversed(case.units), strict=True):
        for beta in (BETA, 0.05):
            d = beta * case.root.apply(u)
            require(case.factor.contains(x + d), "Lemma 1(iii)")
            v = cone.hessp(x, case.root.apply(other))  # |v|*_x = 1
            there, slack = norm(case.factor.root(x + d).apply(v)), error / (1 - beta) ** 2
            yield Claim("(1 - beta) |v|*_x <= |v|*_y", 1 - beta, there, slack)
            yield Claim("|v|*_y <= |v|*_x / (1 - beta)", there, 1 / (1 - beta), slack)
            # The lower side is that of self-concordance too. It catches a wrong gradient's sign.
            excess = cone.barrier(x + d) - value - dot(gradient, d) - case.local_square(x, d) / 2
            bound = beta**3 / (3 * (1 - beta))
            yield Claim("|B(x + d) - its model| <= the cubic term", abs(excess), bound, noise)


@contract("barrier.inverse_hessian", "He-Lu Lemma 2, Theorem 1", SUSPECT)
def inverse_hessian_is_bounded(case: BarrierCase) -> Claims:
    """The inverse Hessian scales as t^2, and its norm is at most gamma |x|^2."""
    cone, x, error = case.cone, case.x, case.error
    d = case.root.apply(case.units[-1])
    yield close("4 |d|_2x^2 against 1", 4 * case.local_square(2 * x, d), 1.0, error)
    y = cone.interior_point() / norm(cone.interior_point())
    there = case.factor.root(y)  # the ball of radius `shortest` around y is inside
    room = there.shortest / (2 + there.shortest)  # 1 - Delta_y
    gamma = ((cone.degree + 2 * math.sqrt(cone.degree)) / room * there.longest) ** 2
    yield Claim("|inverse Hessian| <= gamma |x|^2", case.root.longest**2, gamma * dot(x, x))
