"""Line searches along the projected arc, and the Lipschitz constants that their trials reveal.

The proofs use L_g and L_H only to show that a short enough trial is accepted. So the smallest
constants for which the Taylor bounds hold at the last rejected trial can stand in for them. Over a
tiny trial that is rounding divided by a power of its length, which would excuse any step size.
Such a constant can still refute a lemma, but it is never credited to confirm one.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spec.engine.contract import Claim, Claims, close, contract, require
from spec.lazy import cached_property
from spec.lemmas.common.derivatives import TRUE_HESSIAN
from spec.lemmas.common.steps import StepCase, StepT
from spec.problem import rounding
from spec.problem.bounded import Site, change
from spec.problem.rounding import Vector, dot, norm
from spec.records import Step

MOST_TRIALS = 10**6


@dataclass(frozen=True)
class Rejection:
    alpha: float
    moved: Vector
    change: float  # the highest that the solver may have measured


class StandIn(NamedTuple):
    """A Lipschitz constant. `credited` is the part of `value` that is measured or declared."""

    value: float
    credited: float

    @classmethod
    def of(cls, remainder: float, noise: float, unit: float, declared: float | None) -> "StandIn":
        """From a bound on a Taylor remainder, which is the constant times `unit`.

        `noise` is how much of that bound may be rounding.
        """
        least = np.float64(declared or 0.0)
        value = max(np.float64(remainder / unit), least)
        return cls(value, value if remainder > 2 * noise else least)


class Departure(NamedTuple):
    """|g(y) - g(x) - H(y - x)| <= L_H |y - x|^2 / 2 + slack, at the step taken."""

    L_H: float
    slack: float  # all of the departure, if it is not measured above rounding

    @classmethod
    def of(cls, departure: float, noise: float, length: float) -> "Departure":
        if departure > 2 * noise:
            return cls(np.float64(2 * departure / length**2), 0.0)
        return cls(np.float64(0.0), departure)


class SearchCase(StepCase[StepT], ABC):
    """A step whose size is the largest power of `shrink` that meets a criterion."""

    @property
    @abstractmethod
    def shrink(self) -> float: ...

    @property
    def forward(self) -> bool:
        """Whether the step may grow beyond 1, as in Smee-Roosta Algorithm 6."""
        return False

    @abstractmethod
    def demand(self, alpha: float, moved: Vector) -> tuple[float, float]:
        """The change in f that the criterion asks for, and the rounding error in that."""

    @property
    @abstractmethod
    def constant(self) -> StandIn:
        """The one on which this step's lemma rests."""

    @abstractmethod
    def acceptable(self, constant: float) -> float:
        """The step size up to which the lemma's proof shows the criterion to hold."""

    @cached_property
    def bound_error(self) -> float:
        """The relative rounding error of a lemma's bound."""
        return rounding.operations(self.eps, self.moved.size)

    @property
    def longest(self) -> float:
        """Forward tracking needs a ceiling, since f may be unbounded below."""
        return 1 / self.eps if self.forward else 1.0

    @cached_property
    def exponent(self) -> int:
        require(0.0 < self.record.alpha < math.inf, "a positive step size")
        return round(math.log(self.record.alpha) / math.log(self.shrink))

    @cached_property
    def rejected(self) -> Rejection | None:
        """The trial one factor longer than the step, unless the search never had to try it."""
        if self.record.alpha >= self.longest:
            return None
        alpha = self.record.alpha / self.shrink
        if self.exponent > 0:  # as the search came by it
            require(self.exponent <= MOST_TRIALS, "a search of at most a million trials")
            alpha = math.prod(itertools.repeat(self.shrink, self.exponent - 1))
        return self.trial(alpha)

    def trial(self, alpha: float) -> Rejection:
        x = self.problem.advance(self.site.x, alpha, self.record.direction)
        trial = Site(self.problem, x)
        defined = np.isfinite(x).all() and np.isfinite(trial.f) and np.isfinite(trial.g).all()
        return Rejection(
            alpha, x - self.site.x, change(self.site, trial).high if defined else np.inf
        )

    def floor(self, bound: float) -> float:
        """The least step size that is returned if every size up to `bound` is acceptable."""
        return min(self.longest, self.shrink * bound)

    @cached_property
    def least_step(self) -> float:
        return self.floor(self.acceptable(self.constant.value))

    def step_size(self, what: str) -> Claims:
        """Claim the lemma's bound on the step size, in the step's own quantities."""
        least = self.least_step
        yield Claim(f"{what} <= alpha", least, self.record.alpha, self.bound_error * least)
        self.require_credit()

    def require_credit(self) -> None:
        least = self.floor(self.acceptable(self.constant.credited))
        explained = self.record.alpha >= least * (1 - self.bound_error)
        unneeded = self.constant.credited == self.constant.value
        require(explained or unneeded, "a Lipschitz constant that is measured above rounding")

    def reach(self, indices: rounding.Indices | slice = slice(None)) -> float:
        """The step size up to which these variables need no projection."""
        room = self.problem.room(self.site.x, self.record.direction)
        return np.float64(room[indices].min(initial=np.inf))

    @cached_property
    def lipschitz_gradient(self) -> StandIn:
        """The least L_g with f(x + d) <= f + g'd + L_g |d|^2 / 2, or the declared one if larger."""
        if self.rejected is None:
            return StandIn.of(0.0, 0.0, 1.0, self.problem.L_g)
        d, excess, noise = self._beyond_the_slope(self.rejected)
        return StandIn.of(excess, noise, dot(d, d) / 2, self.problem.L_g)

    @cached_property
    def lipschitz_hessian(self) -> StandIn:
        """The same for f(x + d) <= f + g'd + d'Hd / 2 + L_H |d|^3 / 6."""
        require(not self.problem.approximate_hessp, TRUE_HESSIAN)
        if self.rejected is None:
            return StandIn.of(0.0, 0.0, 1.0, self.problem.L_H)
        d, excess, noise = self._beyond_the_slope(self.rejected)
        error = self.curvature_error * dot(d, d) / 2
        excess += error - dot(d, self.site.hessian @ d) / 2
        return StandIn.of(excess, noise + error, norm(d) ** 3 / 6, self.problem.L_H)

    @property
    def curvature_error(self) -> float:
        """How far the solver's Rayleigh quotient of the direction may be from ours."""
        return 10 * self.site.hessian.error

    def departure(self, indices: rounding.Indices) -> Departure:
        """That of the gradient on `indices`."""
        require(not self.problem.approximate_hessp, TRUE_HESSIAN)
        site, d = self.site, self.ideal(self.record.alpha)
        departure = norm((self.end.g - site.g - site.hessian @ d)[indices])
        error = self.curvature_error * norm(d)
        noise = error + site.g_noise + self.curvature_error * norm(site.x)  # y is rounded
        return Departure.of(departure + error, noise, norm(d))

    def _beyond_the_slope(self, trial: Rejection) -> tuple[Vector, float, float]:
        """The trial's step d, a bound on f(x + d) - f - g'd, and the rounding in that bound."""
        d = self.ideal(trial.alpha)
        require(np.isfinite(trial.change), "a finite f and gradient at the rejected trial")
        require(dot(d, d) > 0.0, "a step that moves x")
        error = self.slope_error(trial.alpha, trial.moved)
        error += self.demand(trial.alpha, trial.moved)[1]
        return d, trial.change - dot(self.site.g, d) + error, error + self.site.f_noise

    @cached_property
    def decrease_error(self) -> float:
        """What rounding in the accepted step and its criterion may cost of a decrease."""
        alpha = self.record.alpha
        return self.slope_error(alpha, self.moved) + self.demand(alpha, self.moved)[1]

    def decrease(self, what: str, bound: float) -> Claim:
        """Claim that f fell by `bound`."""
        allowance = self.bound_error * bound + self.decrease_error
        return Claim(f"{what} <= f(x) - f(y)", bound, -self.change.low, allowance)


@contract("search.accepted", "Smee-Roosta (11); Xie-Wright Algorithm 1")
def criterion_is_met(case: SearchCase[Step[Vector]]) -> Claims:
    """The step that was taken meets its line search's inequality."""
    demand, error = case.demand(case.record.alpha, case.moved)
    yield Claim("f(y) - f(x) <= the criterion's right side", case.change.low, demand, error)


@contract("search.maximal", "Smee-Roosta Algorithms 5-6; Xie-Wright Algorithm 1")
def longer_trial_is_rightly_rejected(case: SearchCase[Step[Vector]]) -> Claims:
    """The step size is a power of the factor, and the next larger fails, as does 1 if longer."""
    alpha, m = case.record.alpha, case.exponent
    rounded = 2 * (abs(m) + 1) * case.eps * alpha  # one rounding for each factor
    yield close("alpha against a power of the factor", alpha, case.shrink**m, rounded)
    if not case.forward:
        yield Claim("0 <= the number of backtracks", -0.5, m)
    for trial in filter(None, (case.rejected, case.trial(1.0) if m > 1 else None)):
        demand, error = case.demand(trial.alpha, trial.moved)
        yield Claim("the criterion's right side <= f(longer) - f(x)", demand, trial.change, error)
