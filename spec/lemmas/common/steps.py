"""What holds of every iterate and every step of every method for bounds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.lemmas.common.derivatives import TRUE_HESSIAN, DerivativeCase
from spec.lemmas.common.request import FirstPoint, RequestedStep
from spec.problem import rounding
from spec.problem.bounded import Problem, Site, change
from spec.problem.rounding import Interval, Vector, dot, norm
from spec.problem.sets import Sets
from spec.records import Point, Start, Step, Visit
from spec.records.barrier import InteriorStart

StepT = TypeVar("StepT", bound=Step[Vector], covariant=True)


@dataclass
class Path:
    """The first and the lowest value of f, the last iterate, and what the step to it gained."""

    first_value: float | None = None
    last: Vector | None = None
    lowest: float = np.inf
    gain: float = np.inf


class VisitCase(RecordCase[Visit[Vector]], judges=Visit):
    pass


@contract("box.feasible", "Smee-Roosta (1); Xie-Wright Appendix D")
def feasible(case: VisitCase) -> Claims:
    """Every point at which f is evaluated lies in the box, exactly."""
    x, problem = case.record.x, case.problem
    yield fact("lower <= x <= upper", ((problem.lower <= x) & (x <= problem.upper)).all())


class PointCase(RecordCase[Point[Vector]]):
    """An iterate. The derivatives are tested at it too, if `seed` is given."""

    def __init__(
        self, context: Context, record: Point[Vector], seed: int | None, thorough: bool = False
    ) -> None:
        super().__init__(context, record)
        self.site, self._seed, self._thorough = context.iterate(record), seed, thorough

    def parts(self) -> Iterable[Case]:
        yield VisitCase(self.context, Visit(self.record.x))
        if self._seed is not None:
            yield DerivativeCase(self.site, self._seed, self._thorough)


@contract("point.values", "the definition of f and g", "the solver, or a function that has state")
def values_belong_to_x(case: PointCase) -> Claims:
    """The value that the solver holds is that of its x, and so is a gradient from the user."""
    site, point = case.site, case.record
    yield close("f against fun(x)", point.f, site.f, site.f_noise)
    if case.problem.exact_jac:
        yield Claim("|g - jac(x)| = 0", norm(point.g - site.g), 0.0, site.g_noise)


@contract("user.lower_bound", "Smee-Roosta Assumption 3.2", suspect="your option f_low")
def bounded_below(case: PointCase) -> Claims:
    """f stays above a declared f_low."""
    f_low = case.problem.f_low
    require(f_low is not None, "a declared f_low")
    yield Claim("f_low <= f(x)", f_low or 0.0, case.site.f, case.site.f_noise)


def seed_if_due(ledger: Ledger) -> int | None:
    """An error in a derivative shows at most points, so iterations 1, 2, 4, 8, ... are tested."""
    k = ledger.iteration + 1
    return None if k & (k - 1) else k


def first_point(context: Context, x: Vector) -> Iterator[Case]:
    """x as the start of the run, if no record came before. A trace need not hold a Start."""
    if context.ledger.page(Path).last is None:
        yield FirstPoint(context, x)


class StartCase(RecordCase[Start[Vector] | InteriorStart[Vector]], judges=Start):
    """The start of a run, or of a stage of one."""

    def parts(self) -> Iterable[Case]:
        yield from first_point(self.context, self.record.point.x)
        yield self.point_case()

    def point_case(self) -> Case:
        return PointCase(self.context, self.record.point, seed=0)

    def enter(self, ledger: Ledger) -> None:
        ledger.restart()
        ledger.start = ledger.start or self.record.point
        path = ledger.page(Path)
        path.first_value, path.last = self.record.point.f, self.record.point.x


class StepCase(RecordCase[StepT], judges=Step):
    """A step. `site` is where it starts."""

    monotone = True  # false for a method with momentum

    def __init__(self, context: Context, record: StepT) -> None:
        super().__init__(context, record)
        self.site, self.end = context.iterate(record.before), context.iterate(record.after)
        self.moved = self.end.x - self.site.x

    def parts(self) -> Iterable[Case]:
        yield from first_point(self.context, self.site.x)
        yield RequestedStep(self.context, self.record)
        yield PointCase(self.context, self.record.after, seed_if_due(self.context.ledger))

    def enter(self, ledger: Ledger) -> None:
        ledger.iteration += 1
        path, before, after = ledger.page(Path), self.record.before.f, self.record.after.f
        path.last, path.lowest, path.gain = self.end.x, min(path.lowest, before), before - after

    @cached_property
    def change(self) -> Interval:
        return change(self.site, self.end)

    def sets(self, radius: float, site: Site | None = None) -> Sets:
        site, problem = site or self.site, self.problem
        return Sets(site.x, site.g, problem.lower, problem.upper, radius, problem.dtype)

    def ideal(self, alpha: float) -> Vector:
        """P(x + alpha p) - x, without the rounding of x + alpha p."""
        x, problem = self.site.x, self.problem
        return np.clip(alpha * self.record.direction, problem.lower - x, problem.upper - x)

    def slope_error(self, alpha: float, moved: Vector) -> float:
        """How far rounding can have put g'(y - x) from its value for the ideal step."""
        g = self.site.g
        return float(np.abs(g) @ np.abs(moved - self.ideal(alpha))) + rounding.dot_error(
            self.eps, g, moved
        )


def arc_claim(problem: Problem, x: Vector, alpha: float, direction: Vector, y: Vector) -> Claim:
    expected = problem.advance(x, alpha, direction)
    # A product and a sum round once each, and a fused multiply-add once in all.
    rounded = 2 * problem.eps * (np.abs(x) + np.abs(expected))
    i = np.argmax(np.abs(y - expected) - rounded)
    return close(f"x[{i}] against P(x + alpha p)", y[i], expected[i], rounded[i])


@contract("step.arc", "Smee-Roosta Algorithm 1, line 13; Xie-Wright Algorithm 1")
def on_the_projected_arc(case: StepCase[Step[Vector]]) -> Claims:
    """A step starts at the last iterate and ends at P(x + alpha p), with alpha > 0."""
    step, last = case.record, case.context.ledger.page(Path).last
    yield fact("the step starts at the last iterate", last is None or (last == step.before.x).all())
    yield fact("alpha > 0", step.alpha > 0.0)
    yield arc_claim(case.problem, step.before.x, step.alpha, step.direction, step.after.x)


@contract("step.projection", "Smee-Roosta Lemma C.1, proof; Xie-Wright Lemma 2, proof")
def projection_inequality(case: StepCase[Step[Vector]]) -> Claims:
    """|P(u) - P(x)|^2 <= (u - x)'(P(u) - P(x)) for u = x + alpha p."""
    asked, moved = case.record.alpha * case.record.direction, case.moved
    # Each entry of the move carries the rounding of x + alpha p.
    rounded = 2 * case.eps * (np.abs(case.site.x) + np.abs(case.end.x))
    allowance = np.abs(moved) @ rounded + rounding.dot_error(case.eps, asked, moved)
    yield Claim("|y - x|^2 <= alpha p'(y - x)", dot(moved, moved), dot(asked, moved), allowance)


@contract("step.monotone", "Smee-Roosta (11); Xie-Wright Lemmas 2-5")
def f_does_not_rise(case: StepCase[Step[Vector]]) -> Claims:
    """No step raises f."""
    require(case.monotone, "a monotone method")
    yield Claim("f(y) - f(x) <= 0", case.change.low, 0.0)


@contract("user.lipschitz_gradient", "Smee-Roosta Assumption 3.1", suspect="your option L_g")
def gradient_is_lipschitz(case: StepCase[Step[Vector]]) -> Claims:
    """The gradient changes no faster than a declared L_g allows."""
    require(case.problem.L_g is not None, "a declared L_g")
    require(case.problem.exact_jac, "a gradient from the user")
    site, end = case.site, case.end
    bound = (case.problem.L_g or 0.0) * norm(case.moved)
    allowance = site.g_noise + end.g_noise + rounding.operations(case.eps, site.x.size) * bound
    yield Claim("|g(y) - g(x)| <= L_g |y - x|", norm(end.g - site.g), bound, allowance)


@contract("user.lipschitz_hessian", "Smee-Roosta Assumption 3.5", suspect="your option L_H")
def hessian_is_lipschitz(case: StepCase[Step[Vector]]) -> Claims:
    """The gradient departs from its linear model no faster than a declared L_H allows."""
    require(case.problem.L_H is not None, "a declared L_H")
    require(case.problem.exact_jac, "a gradient from the user")
    require(not case.problem.approximate_hessp, TRUE_HESSIAN)
    site, end, length = case.site, case.end, norm(case.moved)
    departure = norm(end.g - site.g - site.hessian @ case.moved)
    allowance = site.g_noise + end.g_noise + 10 * site.hessian.error * length
    bound = (case.problem.L_H or 0.0) * length**2 / 2
    yield Claim("|g(y) - g(x) - H(y - x)| <= L_H |y - x|^2 / 2", departure, bound, allowance)
