"""The Newton-CG based barrier method: He-Lu Algorithm 2, Lemmas 4 and 6-9, and Theorem 8."""

import math
from dataclasses import dataclass, field

import numpy as np

from spec.engine.contract import Claim, Claims, NotApplicable, close, contract, require
from spec.engine.ledger import Descent, Ledger
from spec.lazy import cached_property
from spec.lemmas.common.barrier_step import BarrierStepCase
from spec.lemmas.common.interior_finish import InteriorFinishCase
from spec.lemmas.common.line_search import Departure
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.problem.conic import Local
from spec.problem.rounding import Vector, norm
from spec.records.barrier import BarrierParameters, ConicBarrierStep


@dataclass
class Run:
    """The steps that were taken with one set of parameters."""

    parameters: BarrierParameters | None = None
    first_value: float = math.inf  # of phi
    noise: float = 0.0  # in phi, summed over the steps
    previous: Vector | None = None  # x^(k-1)
    second: Vector | None = None  # lambda^(2), or None if it could not be worked out
    second_error: float = 0.0  # of M A' lambda^(2)
    newton: Descent = field(default_factory=Descent)
    oracle: Descent = field(default_factory=Descent)


class ConicBarrierCase(BarrierStepCase, judges=ConicBarrierStep):
    paper = "He-Lu"

    def capped_norm(self, v: Vector) -> float:
        return norm(self.local.project(v))

    def gain(self, alpha: float) -> float:
        """(39) and (40)."""
        factor = self.eps_h if self.kind == "SOL" else self.d_norm / 2
        return self.p.eta * factor * (alpha * self.d_norm) ** 2

    @cached_property
    def run(self) -> Run:
        run = self.context.ledger.page(Run)
        if run.parameters == self.p:
            return run
        second = np.zeros(self.conic.target.size)
        return Run(self.p, self.move.site.f, previous=self.site.x, second=second)

    def enter(self, ledger: Ledger) -> None:
        run = ledger.page(Run)
        vars(run).update(vars(self.run))
        run.previous, run.noise = self.site.x, run.noise + self.move.decrease_error + self.noise
        if self.kind == "SOL" and self.record.alpha == 1.0:
            try:
                run.second, run.second_error = self.lambda_2, self.lambda_2_error
            except NotApplicable:
                run.second = None
        descent = run.oracle if self.kind == "oracle" else run.newton
        try:
            fall = self.move.decrease_error - self.move.change.low
            descent.count(self.guarantee * (1 - self.bound_error), fall)
        except NotApplicable:
            descent.uncovered += 1

    @cached_property
    def lambda_2(self) -> Vector:
        """lambda^(2) of (55)."""
        product = self.site.hessian @ self.record.direction / self.unit
        return self.local.multipliers(product + self.gradient)

    @cached_property
    def lambda_2_error(self) -> float:
        return 2 * (self.g_error + 10 * self.matrix.error * self.d_norm) / (1 - self.p.beta)

    def lagged(self, local: Local, g: Vector, multipliers: Vector, previous: Vector) -> float:
        """|g + A' multipliers + mu grad B(previous)|*, at the point of `local`."""
        barrier = self.mu * Local(self.conic, previous).gradient
        return norm(local.scale(g / self.unit + multipliers @ self.conic.matrix + barrier))

    @cached_property
    def gradient_departure(self) -> Departure:
        return self.departure(self.local.scale, self.local.longest)

    @cached_property
    def c_d(self) -> float:
        """(55). The proof uses L_H in (47) at the step taken."""
        beta, L_H = self.p.beta, self.gradient_departure.L_H
        spread = (1 - beta) ** 2 + math.sqrt(self.conic.degree)
        return (1 - beta) ** 3 / ((L_H + self.p.zeta + 4) * spread + 1 - beta)

    def _stiffness(self, L_H: float) -> float:
        return (L_H * (1 - self.p.beta) + 0.5) / ((1 - self.p.beta) * (1 - self.p.eta))

    @cached_property
    def stiffness(self) -> float:
        """(L_H (1 - beta) + 1/2) / ((1 - beta) (1 - eta)), which recurs in Lemmas 7 to 9."""
        self.move.require_credit()
        return self._stiffness(self.lipschitz_hessian.value)

    def acceptable(self, L_H: float) -> float:
        """(66) or (68), without their theta."""
        if self.kind == "SOL":
            return (6 * self.damping / (self._stiffness(L_H) * self.d_norm)) ** 0.5  # type: ignore[no-any-return]
        return 3 / self._stiffness(L_H)

    @cached_property
    def guarantee(self) -> float:
        """The decrease of Lemma 7, 8 or 9: c_sol of (62) or c_nc of (67), times eps^(3/2)."""
        eta, theta = self.p.eta, self.p.theta
        if self.kind == "SOL":
            return eta * min(self.c_d, 6 * theta / self.stiffness) ** 2 * self.eps_h**3
        c_nc = eta / 2 * min(1.0, 3 * theta / self.stiffness) ** 2
        return c_nc * self.eps_h**3 / (64 if self.kind == "oracle" else 1)

    @cached_property
    def arrival(self) -> Claim:
        """(54), for a unit SOL step."""
        assert isinstance(self.inner, CappedCGCase)
        after = Local(self.conic, self.end.x)
        residual = self.lagged(after, self.end.g, self.lambda_2, self.site.x)
        error = 2 * self.lambda_2_error
        error += (self.inner.residual_error + self.gradient_departure.slack) / (1 - self.p.beta)
        return Claim("(54)", residual, (1 - self.p.beta) * self.mu, error)

    def next_residual(self) -> Claim:
        """The proof of Lemma 6 before it bounds |d|: the Newton equation, moved to the new point.

        A step that beta has cut leaves the share 1 - 1 / gamma of the gradient.
        """
        assert isinstance(self.inner, CappedCGCase)
        length, L_H = self.d_norm, self.gradient_departure.L_H
        cut = max(1 - self.p.beta / self.capped_norm(self.inner.d), 0.0) * norm(self.g)
        linear = ((self.p.zeta + 4) * self.eps_h / 2 + self.mu) * length
        bound = (L_H * length**2 / 2 + linear + cut) / (1 - self.p.beta)
        what = "the left side of (54) <= its bound in terms of |d|"
        return Claim(what, self.arrival.lhs, bound, self.arrival.allowance + self.relative * bound)


@contract("conic_barrier.branch", "He-Lu Algorithm 2")
def branch_is_the_algorithms(case: ConicBarrierCase) -> Claims:
    """mu is as printed, and the oracle is called just when one of the two residuals is small."""
    p, run = case.p, case.run
    mu = (1 - p.beta) * p.eps / (2 * ((1 - p.beta) ** 2 + math.sqrt(case.conic.degree)))
    yield close("mu against its formula", p.mu, mu, 10 * case.eps * mu)
    yield Claim("sqrt(eps) <= beta", case.eps_h, p.beta)
    if run.second is None or run.previous is None:
        raise NotApplicable("exact Hessian products")
    least = min(norm(case.g), case.lagged(case.local, case.site.g, run.second, run.previous))
    level, error = (1 - p.beta) * p.mu, 2 * case.g_error + run.second_error
    if case.kind == "oracle":
        yield Claim("the smaller residual <= (1 - beta) mu", least, level, error)
    else:
        yield Claim("(1 - beta) mu <= the smaller residual", level, least, error)


@contract("conic_barrier.level_set", "He-Lu Lemma 4")
def iterates_stay_in_the_level_set(case: ConicBarrierCase) -> Claims:
    """A step has local length at most beta, and phi stays below its value at the start."""
    beta, run = case.p.beta, case.run
    length = case.record.alpha * case.capped_norm(case.d)
    yield Claim("|y - x|_x <= beta", length, beta, 2 * case.local.errors[0] * case.d_norm)
    yield Claim("phi(y) <= phi(x0)", case.move.end.f, run.first_value, run.noise + 2 * case.noise)


@contract("conic_barrier.c_d", "He-Lu Lemma 6")
def unit_step_is_long_or_arrives(case: ConicBarrierCase) -> Claims:
    """A unit SOL step has |d| >= c_d sqrt(eps), or ends at a point that meets (54)."""
    require(case.kind == "SOL" and case.record.alpha == 1.0, "a unit SOL step")
    yield case.next_residual()
    long = Claim("c_d sqrt(eps) <= |d|", case.c_d * case.eps_h, case.d_norm)
    yield long if long.margin >= 0.0 else case.arrival


@contract("conic_barrier.c_sol", "He-Lu Lemma 7")
def solution_decrease(case: ConicBarrierCase) -> Claims:
    """A SOL step has the size (61), and lowers phi by c_sol eps^(3/2) unless it meets (54)."""
    require(case.kind == "SOL", "a SOL step")
    theta, eps = case.p.theta, case.eps_h
    yield from case.links("(66)")
    slope = norm(case.local.scale(case.site.g)) / case.unit + case.mu * math.sqrt(case.conic.degree)
    # theta belongs outside the root (docs/errata.md).
    yield case.step_size("(61)", theta * eps * np.sqrt(6 / (1.1 * case.stiffness * slope)))
    if case.record.alpha == 1.0 and case.d_norm < case.c_d * eps:
        yield case.arrival
    else:
        yield case.move.decrease("c_sol eps^(3/2)", case.guarantee)


@contract("conic_barrier.c_nc", "He-Lu Lemma 8")
def negative_curvature_decrease(case: ConicBarrierCase) -> Claims:
    """A step along capped CG's negative curvature has the size (68), and gains c_nc eps^(3/2)."""
    require(case.kind == "NC", "an NC step")
    yield from case.links("(68)")
    yield case.move.decrease("c_nc eps^(3/2)", case.guarantee)


@contract("conic_barrier.oracle_decrease", "He-Lu Lemma 9")
def oracle_decrease(case: ConicBarrierCase) -> Claims:
    """A step along the oracle's direction has the size (68), and gains c_nc eps^(3/2) / 64."""
    require(case.kind == "oracle", "a step along the oracle's direction")
    yield from case.links("(68)")
    yield case.move.decrease("c_nc eps^(3/2) / 64", case.guarantee)


@contract("conic_barrier.exit", "He-Lu Algorithm 2; Theorem 8")
def stall_is_short_of_the_exit(case: InteriorFinishCase) -> Claims:
    """A run does not stall where one of the two residuals is small: that point is certified."""
    finish, p, run = case.record, case.record.parameters, case.ledger.page(Run)
    require(p is not None and not case.capped, "a run of Algorithm 2")
    assert p is not None
    request, problem, local = case.context.request, case.conic, case.local
    require(finish.status == "STALLED", "the status STALLED")
    # The default stop, and derivatives by differences, have further reasons to give up.
    require(request is not None and request.tol is not None, "a tol from the user")
    require(problem.exact_jac and problem.exact_hessp, "a gradient and a Hessian from the user")
    g, error = case.site.g / p.unit, 0.0
    least = norm(local.project(local.scale(g + p.mu * local.gradient)))
    if run.parameters == p and run.second is not None and run.previous is not None:
        lagged = g + run.second @ problem.matrix + p.mu * Local(problem, run.previous).gradient
        least, error = min(least, norm(local.scale(lagged))), run.second_error
    # Terms of these sizes cancel in either residual.
    error += 2 * local.errors[0] * local.longest * norm(g) + local.longest * case.site.g_jitter
    error += 2 * local.errors[1] * p.mu * math.sqrt(problem.degree)
    yield Claim("(1 - beta) mu <= the smaller residual", (1 - p.beta) * p.mu, least + error)


@contract("conic_barrier.iterations", "He-Lu Theorem 8")
def stops_in_time(case: InteriorFinishCase) -> Claims:
    """Algorithm 2 calls the oracle at most K_2 times and capped CG at most K_1 times.

    The fall of phi over the steps stands in for phi^0 minus its lower bound.
    """
    finish, run = case.record, case.ledger.page(Run)
    require(finish.parameters is not None and not case.capped, "a run of Algorithm 2")
    require(run.parameters == finish.parameters, "a step")
    fall = max(run.newton.fall + run.oracle.fall, 0.0)
    k_2 = np.ceil(run.oracle.quota(fall)) + 1 + run.oracle.uncovered
    k_1 = np.ceil(run.newton.quota(fall)) + k_2 + run.newton.uncovered
    yield Claim("calls of the oracle <= K_2", run.oracle.steps + run.oracle.uncovered + 1, k_2)
    yield Claim("calls of capped CG <= K_1", run.newton.steps + run.newton.uncovered, k_1)
