"""An iteration of Smee-Roosta Algorithm 1, 2 or 4, and the constants that its lemmas speak of."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from spec.engine.context import Context
from spec.engine.contract import Case, Claim, Claims, NotApplicable, close, contract, fact, require
from spec.engine.ledger import Descent, Ledger
from spec.lazy import cached_property
from spec.lemmas.common.finish import newton_mr_residual
from spec.lemmas.common.line_search import Departure, SearchCase, StandIn
from spec.lemmas.smee_roosta.minres import MinresCase
from spec.problem import rounding
from spec.problem.rounding import Indices, Vector, dot, norm
from spec.records import NewtonMRStep


@dataclass
class MinimalDescent(Descent):
    """The steps of Algorithm 1."""


@dataclass
class ImprovedDescent(Descent):
    """The steps of Algorithm 2."""


@dataclass
class LocalSteps:
    """The last few iterates of Algorithm 4, each with its delta and its inactive set."""

    recent: list[tuple[Vector, float, Indices]] = field(default_factory=list)


class NewtonMRCase(SearchCase[NewtonMRStep[Vector]], judges=NewtonMRStep):
    """Each bound is the paper's, derived again from the repaired step sizes (docs/errata.md).

    Assumptions 3.6 and 3.7 are used only along g, s and r, so their values there stand in.
    """

    def __init__(self, context: Context, record: NewtonMRStep[Vector]) -> None:
        super().__init__(context, record)
        self.parameters, self.algorithm = record.parameters, record.parameters.algorithm
        self.split = self.sets(self.parameters.delta)
        self.inactive = record.inactive.indices.astype(np.intp)
        self.p, self.g = record.direction[self.inactive], self.site.g[self.inactive]
        self.g_active = np.where(self.split.active, self.site.g, 0.0)
        run = record.minres
        self.kind = None if run is None else run.kind
        self.minres = None if run is None else MinresCase(self.site.block(record.inactive), run)

    def parts(self) -> Iterable[Case]:
        yield from super().parts()
        if self.minres is not None:
            yield self.minres

    def events(self) -> Iterable[str]:
        flag = f" Type {self.record.flag}" if self.algorithm == 2 else ""
        yield f"Newton-MR {self.algorithm}{flag} step: {self.kind or 'gradient'}"
        if self.record.alpha != 1.0:
            yield f"line search: {'forward' if self.record.alpha > 1.0 else 'backward'}"

    def enter(self, ledger: Ledger) -> None:
        super().enter(ledger)
        if self.algorithm == 4:
            page = ledger.page(LocalSteps)
            page.recent = [*page.recent[-4:], (self.site.x, self.parameters.delta, self.inactive)]
            return
        descent = ledger.page(MinimalDescent if self.algorithm == 1 else ImprovedDescent)
        try:
            rate = self.rate()
            descent.count(rate * (1 - self.bound_error), self.decrease_error - self.change.low)
        except NotApplicable:
            descent.uncovered += 1

    @property
    def shrink(self) -> float:
        return self.parameters.zeta

    @property
    def forward(self) -> bool:
        return self.kind == "NPC" and self.algorithm != 4

    def demand(self, alpha: float, moved: Vector) -> tuple[float, float]:
        """(11)."""
        value = dot(self.g_active, moved) + alpha * min(dot(self.g, self.p), 0.0)
        error = rounding.dot_error(self.eps, self.g_active, moved)
        error += alpha * rounding.dot_error(self.eps, self.g, self.p)
        return self.parameters.rho * value, self.parameters.rho * error

    @property
    def curvature_error(self) -> float:
        return self.minres.last.h_error if self.minres else 0.0

    @cached_property
    def sigma(self) -> float:
        """The least curvature of a SOL step. For any other step the lemmas' min(1, sigma) is 1."""
        if self.minres is None or self.kind == "NPC":
            return np.float64(1.0)
        if self.algorithm == 1:
            return np.float64(self.parameters.varsigma)
        last, first = self.minres.last, self.minres.tested[0]
        sigma = min(dot(last.s, last.hs) / last.s_norm**2, first.curvature)
        if self.minres.run.exit == "inexact":  # (40)
            sigma = min(sigma, norm(last.hr) / last.r_norm)
        require(sigma > 10 * last.h_error, "curvature that is larger than its rounding")
        return sigma

    @cached_property
    def L_g(self) -> float:
        """The line search's constant, raised to cover how H stretches g, s and r."""
        if self.minres is None:
            return self.lipschitz_gradient.value
        last, first = self.minres.last, self.minres.tested[0]
        stretches = [norm(first.hr) / first.r_norm]
        stretches += [norm(last.hs) / last.s_norm] if last.s_norm else []
        stretches += [norm(last.hr) / last.r_norm] if self.kind == "NPC" else []
        return max(self.lipschitz_gradient.value, max(stretches) + last.h_error)

    @cached_property
    def omega(self) -> float:
        """|r| >= omega |g| for an NPC step: proved for Algorithm 1, and else Assumption 3.6."""
        assert self.minres is not None
        if self.algorithm == 1:
            return self.minres.run.eta / np.hypot(self.minres.run.eta, self.L_g)  # type: ignore[no-any-return]
        return norm(self.p) / norm(self.g)

    @cached_property
    def bound_error(self) -> float:
        """The relative error of a bound. They rest on (19) or (21), to at most the fourth power."""
        error = rounding.operations(self.eps, self.site.x.size)
        if self.minres is not None:
            last = self.minres.last
            if self.kind == "NPC":
                error += last.r_error / last.r_norm
            else:
                error += last.r_error * last.s_norm / abs(dot(last.s, last.hs))
        error *= 4 / (1 - 2 * self.parameters.rho)
        require(error < 0.5, "a direction that is larger than its rounding")
        return error

    @cached_property
    def k(self) -> float:
        return 2 * (1 - self.parameters.rho) / self.L_g

    @property
    def constant(self) -> StandIn:
        return self.lipschitz_hessian if self.record.flag == "II" else self.lipschitz_gradient

    @cached_property
    def weight(self) -> float:
        """The w with g'p <= -w |p|^2 on the inactive set: s'Hs / s's by (19), or 1 by (21)."""
        if self.minres is None or self.kind == "NPC":
            return np.float64(1.0)
        last = self.minres.last
        return dot(last.s, last.hs) / last.s_norm**2

    def acceptable(self, constant: float) -> float:
        """The proofs take sigma for the weight, and delta / |p| for the reach."""
        rho = self.parameters.rho
        if self.record.flag == "II":  # (38) and (39)
            gain = 6 * (1 - rho) if self.kind == "NPC" else 3 * self.weight * (1 - 2 * rho)
            bound = np.sqrt(gain / (constant * norm(self.p)))
        else:
            bound = 2 * (1 - rho) * min(1.0, self.weight) / constant
        return min(bound, self.reach(self.inactive))

    def inactive_decrease(self, g_norm: float) -> float:
        """Lemmas B.3 and C.2, for an inactive gradient larger than `g_norm`."""
        if self.kind == "SOL":
            weight, length = self.sigma, self.sigma / self.L_g**2 * g_norm  # (20)
        else:
            weight, length = 1.0, self.omega * g_norm
        unprojected = self.floor(self.k * min(1.0, self.sigma)) * length**2
        projected = self.shrink * self.parameters.delta * length
        return self.parameters.rho * weight * min(unprojected, projected)

    def active_decrease(self, g_norm: float) -> float:
        """Lemmas B.4 and C.3, for an inactive gradient no larger than `g_norm`."""
        rho, eps, delta = self.parameters.rho, self.parameters.eps, self.parameters.delta
        reach = np.inf if self.minres is None else delta / g_norm
        alpha = self.floor(min(self.k, reach) * min(1.0, self.sigma))
        printed = min(0.5, alpha * min(1.0, eps**2 / (2 * delta**2))) * eps**2  # (36)
        return rho * min(printed, eps * self.split.widest_room(eps))

    @cached_property
    def gradient_departure(self) -> Departure:
        return self.departure(self.inactive)

    @cached_property
    def c_0(self) -> float:
        """The constant of Lemma C.5, with theta = eta / eps."""
        assert self.minres is not None
        L_H = max(self.gradient_departure.L_H, self.problem.L_H or 0.0)
        theta_L = self.minres.run.eta / self.parameters.eps * self.L_g
        return 2 * self.sigma / (theta_L + np.sqrt(theta_L**2 + 2 * L_H * self.sigma**2))  # type: ignore[no-any-return]

    @property
    def next_gradient(self) -> float:
        """|g_{k+1}| on this step's inactive set, less the part that rounding explains."""
        assert self.minres is not None
        last = self.minres.last
        error = last.r_error + (last.hr_error + self.minres.run.eta * last.r_error) / self.sigma
        return max(norm(self.end.g[self.inactive]) - 2 * error - self.gradient_departure.slack, 0.0)

    @property
    def projected(self) -> bool:
        return bool((self.ideal(1.0) != self.record.direction).any())

    def second_order_decrease(self, next_gradient: float) -> float:
        """Lemma C.6."""
        rho, eps, delta = self.parameters.rho, self.parameters.eps, self.parameters.delta
        zeta, L_H = self.shrink, self.lipschitz_hessian.value
        if self.kind == "NPC":
            length = self.omega * eps**2
            cubic = zeta * np.sqrt(6 * (1 - rho) / L_H) * length**1.5
            return rho * min(cubic, zeta * delta * length, self.longest * length**2)
        sigma = self.sigma
        length = sigma / self.L_g**2 * eps**2
        cubic = zeta * np.sqrt(3 * sigma * (1 - 2 * rho) / L_H) * length**1.5
        unit = self.c_0**2 * min(next_gradient / eps, eps) ** 2 / 2
        return rho * sigma * min(cubic, zeta * delta * length, unit)

    def rate(self) -> float:
        """The decrease with which the proof of Theorem 3.3 or 3.8 credits a step of this class."""
        eps = self.parameters.eps
        self.require_credit()
        if self.record.flag == "II":
            lost = norm(self.end.g[self.inactive]) - self.next_gradient if self.kind == "SOL" else 0
            return self.second_order_decrease(max(eps**2 - lost, 0.0))
        threshold = eps**2 if self.algorithm == 1 else eps**1.5
        if self.split.inactive_norm > threshold:
            return self.inactive_decrease(threshold)
        return self.active_decrease(threshold)


@contract("newton_mr.direction", "Smee-Roosta Algorithms 1, 2 and 4")
def direction_is_the_algorithms(case: NewtonMRCase) -> Claims:
    """The sets, the step's type, both parts of its direction and MINRES's inputs are as printed."""
    step, split, parameters = case.record, case.split, case.parameters
    tol, run = parameters.eps**2, step.minres
    tie = rounding.operations(case.eps, split.x.size) * tol
    yield fact("the inactive set is that of (2)", np.array_equal(case.inactive, split.inactive))
    yield Claim("(7) is not met: eps^2 <= the residual", tol, newton_mr_residual(split), tie)
    active_residual = max(split.inward**2, split.active_norm)
    if step.flag == "II":
        yield fact("only Algorithm 2 has Type II steps", case.algorithm == 2)
        yield Claim("Type II: the residual of (7a), (7b) <= eps^2", active_residual, tol, tie)
    elif case.algorithm == 2:
        yield Claim("Type I: eps^2 <= the residual of (7a), (7b)", tol, active_residual, tie)
    expected = -case.g_active if step.flag == "I" else 0.0 * case.g_active
    if run is None:
        yield fact(
            "MINRES is left out only for a zero gradient",
            norm(case.g.astype(case.problem.dtype)) == 0.0,
        )
    else:
        yield Claim(
            "MINRES's g is the inactive gradient", norm(run.g - case.g), 0.0, case.site.g_noise
        )
        yield fact(
            "npc_tol = (d + 1) varsigma",
            np.isclose(run.npc_tol, (split.x.size + 1) * parameters.varsigma, 4 * case.eps, 0),
        )
        yield fact(
            "(10) comes first in Algorithm 1 alone", run.curvature_first == (case.algorithm != 1)
        )
        yield fact(
            "varsigma > 0 in Algorithm 1 alone", (run.npc_tol > 0.0) == (case.algorithm == 1)
        )
        size = min(norm(run.g), 1.0) if case.algorithm == 4 else parameters.eps
        eta = parameters.eta or parameters.theta * size or run.eta  # a trace may tell neither
        yield close("MINRES's eta", run.eta, eta, rounding.operations(case.eps, run.g.size) * eta)
        noise = max(case.eps**0.5 * norm(case.g), 100 * case.eps * norm(split.x[case.inactive]))
        slack = noise / 100 + case.eps**0.5 * case.site.g_noise
        yield Claim("a negligible residual is rounding", run.negligible, noise, slack)
        expected[case.inactive] = run.direction
    departure = norm(step.direction - expected)
    yield Claim("|p - (-g_A or 0, MINRES's direction)| = 0", departure, 0.0, case.site.g_noise)
