"""Projected Newton-CG: Xie-Wright Algorithm 1, Lemmas 2-5, Theorem 3 and Corollary 1."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spec.engine.context import Context
from spec.engine.contract import Case, Claim, Claims, NotApplicable, close, contract, fact, require
from spec.engine.ledger import Descent, Ledger
from spec.lazy import cached_property
from spec.lemmas.common.finish import FinishCase
from spec.lemmas.common.line_search import Departure, SearchCase, StandIn
from spec.lemmas.defaults.face_newton import Safeguard
from spec.lemmas.smee_roosta.iteration import ImprovedDescent
from spec.lemmas.xie_wright.capped_cg import PRINTED_ACCURACY, Accuracy, CappedCGCase, Products
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem import rounding
from spec.problem.rounding import Vector, dot, norm
from spec.records import CappedCGRun, NewtonCGStep


@dataclass
class NewtonCGDescent(Descent):
    """The steps of Algorithm 1."""


class NewtonCGCase(SearchCase[NewtonCGStep[Vector]], judges=NewtonCGStep):
    def __init__(self, context: Context, record: NewtonCGStep[Vector]) -> None:
        super().__init__(context, record)
        self.parameters, self.kind, self.d = record.parameters, record.kind, record.direction
        self.split = self.sets(self.parameters.eps_h)
        self.relative = rounding.operations(self.eps, self.d.size)
        self.inner: CappedCGCase | OracleCase | None = None
        self.indices = np.arange(self.d.size)
        if record.block is not None and record.inner is not None:
            matrix, run = self.site.block(record.block), record.inner
            self.indices = record.block.indices.astype(np.intp)
            if isinstance(run, CappedCGRun):
                self.inner = CappedCGCase(matrix, run)
            else:
                self.inner = OracleCase(matrix, run)

    def parts(self) -> Iterable[Case]:
        yield from super().parts()
        if self.inner is not None:
            yield self.inner

    def events(self) -> Iterable[str]:
        yield f"Newton-CG step: {self.kind}"

    def enter(self, ledger: Ledger) -> None:
        super().enter(ledger)
        ledger.page(Safeguard).rescued(self.end)
        # Theorem 3.8 ends at the first stationary point, so its count starts a new pair here.
        ledger.page(ImprovedDescent).uncovered += self.record.borrowed
        descent = ledger.page(NewtonCGDescent)
        try:
            rate = self.guarantee(self.parameters.eps_g) * (1 - self.bound_error)
            descent.count(rate, self.decrease_error - self.change.low)
        except NotApplicable:
            descent.uncovered += 1

    @property
    def shrink(self) -> float:
        return self.parameters.theta

    def demand(self, alpha: float, moved: Vector) -> tuple[float, float]:
        if self.kind == "gradient":
            return dot(moved, self.site.g) / 2, rounding.dot_error(self.eps, moved, self.site.g)
        if isinstance(self.inner, OracleCase):  # |d_k| is the curvature
            gain = abs(self.inner.run.curvature) ** 3
        else:
            gain = self.parameters.eps_h * dot(self.d, self.d)
        value = self.parameters.eta * alpha**2 * gain
        return -value, self.relative * value

    @property
    def curvature_error(self) -> float:
        return self.inner.curvature_error if self.inner else 0.0

    @cached_property
    def bound_error(self) -> float:
        """The relative error of a bound, from that of Lemma 7 or of the oracle's curvature."""
        eps, zeta, eta = self.parameters.eps_h, self.parameters.zeta, self.parameters.eta
        error = self.relative
        if isinstance(self.inner, CappedCGCase) and self.kind == "SOL":
            # It adds to zeta, and the bound has (1 - zeta - 2 eta)^2.
            error += 4 * self.inner.residual_error / (eps * norm(self.d)) / (1 - zeta - 2 * eta)
        elif self.inner is not None:
            error += self.inner.curvature_error / abs(self.inner.run.curvature) / (1 - 2 * eta)
        require(3 * error < 0.5, "a direction that is larger than its rounding")
        return 3 * error

    @property
    def constant(self) -> StandIn:
        return self.lipschitz_gradient if self.kind == "gradient" else self.lipschitz_hessian

    @cached_property
    def curvature(self) -> float:
        """d'Hd for the step's own direction."""
        return dot(self.d, self.site.hessian @ self.d)

    @property
    def length(self) -> float:
        """The paper's |d_k|. For the oracle's step that is the length before scaling by S."""
        if not isinstance(self.inner, OracleCase):
            return norm(self.d)
        scale = self.split.scale
        return norm(self.d[scale > 0.0] / scale[scale > 0.0])

    def acceptable(self, constant: float) -> float:
        """The proofs take eps / |d| for the reach, and eps for the damped curvature."""
        if self.kind == "gradient":
            return 1 / constant
        eps, eta = self.parameters.eps_h, self.parameters.eta
        if self.kind != "SOL":  # (22)
            return min((3 - 6 * eta) / constant, self.reach())
        # The positive root of (27), with the curvature that (26) bounds by eps.
        gain = max(self.curvature / dot(self.d, self.d) + 2 * eps, eps) - self.parameters.zeta * eps
        root = gain / (eta * eps + np.sqrt((eta * eps) ** 2 + constant * norm(self.d) * gain / 3))
        return min(root, self.reach())

    @cached_property
    def gradient_departure(self) -> Departure:
        return self.departure(self.indices)

    @cached_property
    def c_nc(self) -> float:
        eta, theta = self.parameters.eta, self.parameters.theta
        return eta * min(((3 - 6 * eta) * theta / self.constant.value) ** 2, theta**2)

    @cached_property
    def c_sol(self) -> float:
        """Case 1 of the proof bounds the next gradient, so L_H must cover the step taken too."""
        eta, theta, zeta = self.parameters.eta, self.parameters.theta, self.parameters.zeta
        L_H = max(self.constant.value, self.gradient_departure.L_H)
        return eta * min(
            4 / (25 + 8 * L_H),
            theta**2,
            (3 * (1 - zeta - 2 * eta) * theta / L_H) ** 2,
            ((1 - zeta) * theta / (L_H / 3 + 2 * eta)) ** 2,
        )

    def guarantee(self, next_gradient: float) -> float:
        """The right side of Lemma 2, 3, 4 or 5, whichever covers this step."""
        eps, theta, eta = self.parameters.eps_h, self.parameters.theta, self.parameters.eta
        self.require_credit()
        if self.kind == "gradient":
            printed = min(theta / self.constant.value, 1.0) * eps**3 / 4
            return min(printed, eps**1.5 * self.split.widest_room(eps**1.5) / 2)
        if self.kind == "NC":
            return self.c_nc * eps**3
        if self.kind == "SOL":
            next_gradient = max(next_gradient - self.gradient_departure.slack, 0.0)
            return self.c_sol * min(next_gradient**2 / eps, eps**3)
        cubic = ((3 - 6 * eta) * theta / self.constant.value) ** 2 / 8
        return eta * min(cubic, theta**2 / 2, 1 / 8) * eps**3

    def gain(self, what: str) -> Claims:
        """The links that end each proof: the least step size, and the criterion at that size."""
        yield from self.step_size(what)
        least = self.least_step
        yield self.decrease("the criterion at that size", -self.demand(least, self.ideal(least))[0])

    def curved_step(self, least_length: float) -> Claims:
        """The proofs of Lemmas 3 and 5."""
        length, g = self.length, self.site.g
        error = rounding.dot_error(self.eps, g, self.d) + self.site.g_jitter * norm(self.d)
        yield Claim("g'd <= 0", dot(g, self.d), 0.0, error)
        error = self.curvature_error + self.relative * length
        yield close("d'Hd / d'd against -|d|", self.curvature / length**2, -length, error)
        yield Claim("eps <= |d|, or eps / 2 from the oracle", least_length, length, error)
        yield from self.gain("theta min((3 - 6 eta) / L_H, the reach)")


@contract("newton_cg.branch", "Xie-Wright Algorithm 1")
def branch_is_the_algorithms(case: NewtonCGCase) -> Claims:
    """The kind of step is the first whose test is met."""
    split, eps, eps_g = case.split, case.parameters.eps_h, case.parameters.eps_g
    active = max(split.inward ** (4 / 3), split.active_norm)
    tie = case.relative * eps**2
    if case.kind == "gradient":
        yield Claim("eps_k^2 <= the residual on J+", eps**2, active, tie)
    elif case.kind != "oracle":
        yield Claim("the residual on J+ <= eps_k^2", active, eps**2, tie)
        yield Claim("eps_g <= |g on J-|", eps_g, split.inactive_norm, case.relative * eps_g)
    elif not case.record.borrowed:
        yield Claim("the residual on J+ <= eps_k^2", active, eps**2, tie)
        yield Claim("|g on J-| <= eps_g", split.inactive_norm, eps_g, case.relative * eps_g)


@contract("newton_cg.direction", "Xie-Wright Algorithm 1; Lemma 7 (NC); (29)")
def direction_is_the_algorithms(case: NewtonCGCase) -> Claims:
    """The inner solver gets the printed inputs, and its output is scaled and signed as printed."""
    inner, split, g, parameters = case.inner, case.split, case.site.g, case.parameters
    if inner is None:
        yield fact("only a gradient step has no inner solver", case.kind == "gradient")
        yield Claim("|d + g| = 0", norm(case.d + g), 0.0, case.site.g_noise)
        return
    expected, block = np.zeros(g.size), case.record.block
    assert block is not None
    yield close("the inner solver's eps", inner.run.eps, parameters.eps_h, 0.0)
    if isinstance(inner, CappedCGCase):
        run, t = inner.run, inner.run.direction
        yield fact("the block is J-", np.array_equal(case.indices, split.inactive))
        yield fact(
            "CG has the step's zeta and kind", (run.zeta, run.kind) == (parameters.zeta, case.kind)
        )
        yield Claim(
            "CG's g is the gradient on J-", norm(run.g - g[case.indices]), 0.0, case.site.g_noise
        )
        expected[case.indices] = t if case.kind == "SOL" else abs(run.curvature) / norm(t) * t
    else:
        v, scale = inner.run.vector, split.scale[case.indices]
        yield fact("the oracle found a direction", v is not None and case.kind == "oracle")
        yield fact("the block is S H S", np.array_equal(case.indices, np.flatnonzero(split.scale)))
        yield fact(
            "S is that of (17)",
            block.scale is not None and np.allclose(block.scale, scale, 4 * case.eps, 0),
        )
        expected[case.indices] = 0.0 if v is None else abs(inner.run.curvature) * scale * v
    if case.kind != "SOL":
        error = rounding.dot_error(case.eps, g, case.d)
        error += case.site.g_jitter * norm(case.d)
        yield Claim("g'd <= 0", dot(g, case.d), 0.0, error)
        expected = expected if expected @ case.d >= 0.0 else -expected
    yield Claim(
        "|d - the printed d| = 0", norm(case.d - expected), 0.0, case.relative * norm(expected)
    )


@contract("newton_cg.gradient_decrease", "Xie-Wright Lemma 2")
def gradient_decrease(case: NewtonCGCase) -> Claims:
    """A gradient projection step lowers f by min(theta / L_g, 1) eps^3 / 4."""
    require(case.kind == "gradient", "a gradient projection step")
    yield from case.gain("min(theta / L_g, 1)")
    yield case.decrease("min(theta / L_g, 1) eps^3 / 4", case.guarantee(0.0))


@contract("newton_cg.c_nc", "Xie-Wright Lemma 3")
def negative_curvature_decrease(case: NewtonCGCase) -> Claims:
    """A step along capped CG's negative curvature lowers f by c_nc eps^3."""
    require(case.kind == "NC", "an NC step")
    yield from case.curved_step(case.parameters.eps_h)
    yield case.decrease("c_nc eps^3", case.guarantee(0.0))


@contract("newton_cg.c_sol", "Xie-Wright Lemma 4")
def solution_decrease(case: NewtonCGCase) -> Claims:
    """A damped Newton step lowers f by c_sol min(|g_next|^2 / eps, eps^3)."""
    require(case.kind == "SOL" and isinstance(case.inner, CappedCGCase), "a SOL step")
    assert isinstance(case.inner, CappedCGCase)
    d, eps, zeta = case.d, case.parameters.eps_h, case.parameters.zeta
    length, error = norm(d), case.inner.residual_error + case.site.g_noise
    damped = case.curvature + 2 * eps * length**2
    yield Claim(
        "(25a) eps <= d'(H + 2 eps I)d / d'd", eps, damped / length**2, case.curvature_error
    )
    what = "(25b) |g'd + d'(H + 2 eps I)d| <= eps zeta |d|^2 / 2"
    yield Claim(what, abs(dot(case.site.g, d) + damped), eps * zeta * length**2 / 2, error * length)
    yield from case.gain("theta min(the root of (27), the reach)")
    next_gradient = norm(case.end.g[case.indices])
    if case.record.alpha == 1.0 < case.reach():
        L_H, slack = case.gradient_departure
        bound = L_H * length**2 / 2 + (2 + zeta / 2) * eps * length
        what = "|g_next| <= L_H |d|^2 / 2 + (4 + zeta) eps |d| / 2"
        yield Claim(what, next_gradient, bound, slack + error + case.relative * bound)
    yield case.decrease("c_sol min(|g_next|^2 / eps, eps^3)", case.guarantee(next_gradient))


@contract("newton_cg.oracle_decrease", "Xie-Wright Lemma 5")
def oracle_decrease(case: NewtonCGCase) -> Claims:
    """A step along the oracle's direction lowers f by min(c_nc, eta) eps^3 / 8 or more."""
    require(case.kind == "oracle", "a step along the oracle's direction")
    yield from case.curved_step(case.parameters.eps_h / 2)
    yield case.decrease("the bound of Lemma 5", case.guarantee(0.0))


def _most_iterations(case: FinishCase) -> float:
    """K of (31). A step without a guarantee is followed by one with, or by one lost in rounding."""
    descent = case.ledger.page(NewtonCGDescent)
    return float(np.ceil(2 * descent.quota(case.room)) + 2 + descent.uncovered)


@contract("newton_cg.iterations", "Xie-Wright Theorem 3")
def stops_in_time(case: FinishCase) -> Claims:
    """Algorithm 1 takes at most K_pncg steps, and stops at a point that meets (32)."""
    finish = case.record
    require(finish.condition == "Xie-Wright (35)", "a run of Algorithm 1")
    require(not case.ledger.page(Accuracy).loosened, PRINTED_ACCURACY)
    yield Claim("steps <= K_pncg", case.ledger.page(NewtonCGDescent).steps, _most_iterations(case))
    if finish.success:
        sets, eps = case.sets(finish.radius), finish.radius
        bound = finish.tol + eps**2
        yield Claim(
            "(32a) |S g| <= eps_g + eps_H^2",
            norm(sets.scale * sets.g),
            bound,
            case.relative * bound,
        )
        yield Claim(
            "(32b) -g <= eps_H^(3/2) on J+", sets.inward, eps**1.5, case.relative * eps**1.5
        )


@contract("newton_cg.products", "Xie-Wright Corollary 1")
def products_are_bounded(case: FinishCase) -> Claims:
    """The Hessian products of a run are at most the sum (36) of the caps of Lemmas 8 and 9."""
    finish = case.record
    require(finish.condition == "Xie-Wright (35)", "a run of Algorithm 1")
    require(finish.success, "a run that no limit cut short")
    cap = case.ledger.page(Products).cap + sum(
        part.cap for part in case.parts() if isinstance(part, OracleCase)
    )
    require(cap < np.inf, "exact Hessian products")
    yield Claim("products <= (36)", finish.products, cap)
