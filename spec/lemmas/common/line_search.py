"""Line searches along the projected arc, and the Lipschitz constants that their trials reveal.

The proofs use L_g and L_H only to show that a short enough trial is accepted. So the smallest
constants for which the Taylor bounds hold at the last rejected trial can stand in for them.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from spec.engine.contract import Claim, Claims, close, contract, require
from spec.lazy import cached_property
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
    def lipschitz_gradient(self) -> float:
        """The least L_g with f(x + d) <= f + g'd + L_g |d|^2 / 2, or the declared one if larger."""
        local = 0.0
        if self.rejected is not None:
            d, excess = self._beyond_the_slope(self.rejected)
            local = 2 * excess / dot(d, d)
        return np.float64(max(local, self.problem.L_g or 0.0))

    @cached_property
    def lipschitz_hessian(self) -> float:
        """The same for f(x + d) <= f + g'd + d'Hd / 2 + L_H |d|^3 / 6."""
        local = 0.0
        if self.rejected is not None:
            d, excess = self._beyond_the_slope(self.rejected)
            local = 6 * (excess - dot(d, self.site.hessian @ d) / 2) / norm(d) ** 3
            local += 3 * self.curvature_error / norm(d)
        return np.float64(max(local, self.problem.L_H or 0.0))

    @property
    def curvature_error(self) -> float:
        """How far the solver's Rayleigh quotient of the direction may be from ours."""
        return 10 * self.site.hessian.error

    def gradient_departure(self, indices: rounding.Indices) -> float:
        """The least L_H with |g(y) - g - H d| <= L_H |d|^2 / 2 on `indices`, at the step taken."""
        d = self.ideal(self.record.alpha)
        departure = (self.end.g - self.site.g - self.site.hessian @ d)[indices]
        return 2 * (norm(departure) + self.curvature_error * norm(d)) / float(dot(d, d))

    def _beyond_the_slope(self, trial: Rejection) -> tuple[Vector, float]:
        d = self.ideal(trial.alpha)
        require(np.isfinite(trial.change), "a finite f and gradient at the rejected trial")
        require(dot(d, d) > 0.0, "a step that moves x")
        error = (
            self.slope_error(trial.alpha, trial.moved) + self.demand(trial.alpha, trial.moved)[1]
        )
        return d, trial.change - dot(self.site.g, d) + error

    @cached_property
    def decrease_error(self) -> float:
        """What rounding in the accepted step and its criterion may cost of a decrease."""
        alpha = self.record.alpha
        return self.slope_error(alpha, self.moved) + self.demand(alpha, self.moved)[1]

    def decrease(self, what: str, bound: float, bound_error: float) -> Claim:
        """Claim that f fell by `bound`, whose relative rounding error is `bound_error`."""
        allowance = bound_error * bound + self.decrease_error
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
