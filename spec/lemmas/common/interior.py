"""What holds of every iterate and every step of every barrier method."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Case, Claim, Claims, contract, fact
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.lemmas.common.request import RequestedStep
from spec.lemmas.common.steps import PointCase, StartCase, StepCase, first_point, seed_if_due
from spec.lemmas.he_lu.barrier import BarrierCase
from spec.problem import rounding
from spec.problem.bounded import Site
from spec.problem.cones import Free
from spec.problem.conic import ConicProblem, Local
from spec.problem.rounding import Vector, dot, norm
from spec.records import Point, Step
from spec.records.barrier import InteriorStart, InteriorStep, InteriorVisit, PathStep

InteriorT = TypeVar("InteriorT", bound=InteriorStep[Vector], covariant=True)


def conic(context: Context) -> ConicProblem:
    if not isinstance(context.problem, ConicProblem):
        raise TypeError("the records of a barrier method need a spec.problem.conic.ConicProblem")
    return context.problem


def _in_the_cones(problem: ConicProblem, x: Vector) -> bool:
    """Whether x is inside, or within a rounding error of it: a tiny eigenvalue has no sure sign."""
    for factor in problem.curved:
        part, centre = x[factor.span], factor.cone.interior_point()
        nudge = rounding.operations(problem.eps, part.size) * norm(part) / norm(centre)
        if not (factor.contains(part) or factor.contains(part + nudge * centre)):
            return False
    return True


class InteriorVisitCase(RecordCase[InteriorVisit[Vector]], judges=InteriorVisit):
    pass


@contract("interior.visit", "He-Lu (49)")
def visit_is_inside(case: InteriorVisitCase) -> Claims:
    """Every point at which f is evaluated lies in its bounds and its cones."""
    problem, x = conic(case.context), case.record.x
    lower, upper = problem.lower[: x.size], problem.upper[: x.size]
    yield fact("lower <= x <= upper", ((lower <= x) & (x <= upper)).all())
    yield fact("x is in the cone", _in_the_cones(problem, x))


@dataclass
class Extent:
    """The largest norm of an iterate so far. Its rounding error may remain in A z - b."""

    longest: float = 0.0


class IterateCase(RecordCase[Point[Vector]]):
    """An iterate. The user's derivatives and the barriers are tested at it, if `seed` is given."""

    def __init__(
        self, context: Context, record: Point[Vector], seed: int | None, thorough: bool = False
    ) -> None:
        super().__init__(context, record)
        self._seed, self._thorough = seed, thorough

    def parts(self) -> Iterable[Case]:
        if self._seed is not None:
            for factor in conic(self.context).factors:
                if not isinstance(factor, Free):
                    yield BarrierCase(factor, self.record.x[factor.span], self.eps, self._seed)
        yield PointCase(self.context, self.record, self._seed, self._thorough)

    def enter(self, ledger: Ledger) -> None:
        extent = ledger.page(Extent)
        extent.longest = max(extent.longest, norm(self.record.x))


@contract("interior.feasible", "He-Lu Theorem 7")
def iterate_is_strictly_feasible(case: IterateCase) -> Claims:
    """Every iterate is in the interior, and has A x = b."""
    problem, z, ledger = conic(case.context), case.record.x, case.context.ledger
    low, high = problem.intervals
    yield fact("x is strictly within its bounds", ((low < z) & (z < high)).all())
    yield fact("x is in the cone", _in_the_cones(problem, z))
    if problem.target.size:
        # The rows have length 1. Each step adds a rounding of random sign.
        size = max(ledger.page(Extent).longest, norm(z), np.abs(problem.target).max())
        if ledger.request is not None:  # where A x = b holds only at 0, a start is x0's rounding
            size = max(size, case.eps * norm(ledger.request.x0))
        allowance = rounding.operations(case.eps, z.size + ledger.iteration) * size
        residual = np.abs(problem.matrix @ z - problem.target).max()
        yield Claim("|A x - b| = 0", residual, 0.0, allowance)


class InteriorStartCase(StartCase, judges=InteriorStart):
    def point_case(self) -> Case:
        return IterateCase(self.context, self.record.point, seed=0)

    def enter(self, ledger: Ledger) -> None:
        earlier = ledger.page(Extent).longest  # a stage inherits the rounding of those before it
        super().enter(ledger)
        ledger.page(Extent).longest = max(earlier, norm(self.record.point.x))


class InteriorCase(RecordCase[InteriorT]):
    """A step on phi = f / unit + mu B. Its part `move` is judged as a step on that function."""

    mu: float
    unit = 1.0
    cap = math.inf  # on the radius of an interval

    def __init__(self, context: Context, record: InteriorT) -> None:
        super().__init__(context, record)
        self.conic = conic(context)
        self.site, self.end = context.iterate(record.before), context.iterate(record.after)
        self.local = Local(self.conic, self.site.x, self.cap)
        self.normal: Vector = record.multipliers @ self.conic.matrix

    def parts(self) -> Iterable[Case]:
        yield from first_point(self.context, self.site.x)
        yield RequestedStep(self.context, self.record)
        yield IterateCase(self.context, self.record.after, seed_if_due(self.context.ledger))
        yield self.move

    @cached_property
    def move(self) -> StepCase[Step[Vector]]:
        return self.with_noise(MeritStep(*self.on_merit()))

    def proximal_term(self, z: Vector) -> tuple[float, Vector]:
        """What the method adds to B, with its gradient."""
        return 0.0, np.zeros(z.size)

    def on_merit(self) -> tuple[Context, Step[Vector]]:
        """The step as one on phi + multipliers'(A z - b), which is phi but for rounding."""
        problem, record = self.conic, self.record

        def user(z: Vector) -> Site:
            known = [site for site in (self.site, self.end) if (site.x == z).all()]
            return known[0] if known else Site(problem, z)

        def value(z: Vector) -> float:
            barrier = problem.barrier(z)
            if barrier == np.inf:
                return np.inf
            constraint = dot(record.multipliers, problem.matrix @ z - problem.target)
            return (
                user(z).f / self.unit + self.mu * (barrier + self.proximal_term(z)[0]) + constraint
            )

        def gradient(z: Vector) -> Vector:
            barrier = Local(problem, z).gradient + self.proximal_term(z)[1]
            return user(z).g / self.unit + self.mu * barrier + self.normal

        merit = dataclasses.replace(problem, fun=value, jac=gradient, L_g=None, L_H=None)
        before, after = (Point(z, value(z), gradient(z)) for z in (self.site.x, self.end.x))
        step = Step(before, after, record.direction, record.alpha)
        return Context(merit, self.context.ledger), step

    def with_noise(self, move: "MoveT") -> "MoveT":
        """The solver evaluates phi by its own code, which agrees with ours only to `noise`."""
        move.site.f_noise = move.site.jitter = self.noise
        move.site.g_noise = 0.0
        return move

    @cached_property
    def noise(self) -> float:
        """The rounding error in phi: that of f, that of B, and the effect of rounding x.

        It is doubled to cover the solver's own estimate of the same error.
        """
        z, problem, rounded = self.site.x, self.conic, rounding.VALUE_ROUNDINGS * self.eps
        terms = np.abs(self.record.multipliers) @ abs(problem.matrix)
        slopes = np.abs(self.site.g) / self.unit + terms + self.mu * np.abs(self.local.gradient)
        moved = dot(slopes, np.abs(z))
        for factor in problem.curved:  # an eigenvalue errs by eps |x|, whatever the entries
            moved += self.mu * norm(self.local.gradient[factor.span]) * norm(z[factor.span])
        barrier = abs(problem.barrier(z)) + self.proximal_term(z)[0] + problem.degree
        return 2 * (self.site.f_noise / self.unit + rounded * (self.mu * barrier + moved))


class MeritStep(StepCase[Step[Vector]]):
    def parts(self) -> Iterable[Case]:
        return ()


MoveT = TypeVar("MoveT", bound=StepCase[Step[Vector]])


class PathCase(InteriorCase[PathStep[Vector]], judges=PathStep):
    def __init__(self, context: Context, record: PathStep[Vector]) -> None:
        super().__init__(context, record)
        self.mu = record.mu

    def events(self) -> Iterable[str]:
        kind = self.record.kind if self.record.model_product is None else "quasi-newton"
        yield f"path-newton step: {kind}"

    def proximal_term(self, z: Vector) -> tuple[float, Vector]:
        anchor, offset = self.record.anchor, np.zeros(z.size)
        offset[: anchor.size] = z[: anchor.size] - anchor
        return self.record.pull * dot(offset, offset) / 2, self.record.pull * offset


@contract("path_newton.decrease", "docs/cones.md")
def path_step_is_sufficient(case: PathCase) -> Claims:
    """A step of path-newton lowers its barrier function, a Newton step by Armijo's share."""
    move = case.move
    yield fact("mu > 0", case.mu > 0.0 or case.record.kind == "escape")
    slope = min(dot(move.site.g, move.moved), 0.0)
    share = 0.0 if case.record.kind == "escape" else 1e-4
    yield Claim("phi(y) - phi(x) <= 1e-4 g'(y - x)", move.change.low, share * slope)
