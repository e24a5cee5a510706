"""Log-barrier Newton-CG: O'Neill-Wright Algorithm 1, Section 5, and Theorem 3.2.

The paper has x >= 0. Its lemmas carry over to x >= lower, and are not applied to other boxes.
"""

import math
from dataclasses import dataclass

import numpy as np

from spec.engine.contract import Claim, Claims, NotApplicable, close, contract, require
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.lemmas.common.barrier_step import BarrierStepCase
from spec.lemmas.common.interior_finish import InteriorFinishCase, log_barrier_residual
from spec.lemmas.common.line_search import Departure
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.problem.conic import ConicProblem, Local
from spec.problem.matrix import DENSE, Matrix
from spec.problem.rounding import Vector, dot, norm
from spec.records import CappedCGRun
from spec.records.barrier import BarrierParameters, LogBarrierStep


def _require_orthant(problem: ConicProblem) -> None:
    one_sided = np.isfinite(problem.lower).all() and np.isinf(problem.upper).all()
    require(one_sided, "a lower bound on every variable, and no upper bound")


@dataclass
class Run:
    """The steps that were taken with one set of parameters."""

    parameters: BarrierParameters | None = None
    start: Vector | None = None  # x0 - lower
    first_value: float = 0.0  # of f / unit
    lowest: float = 0.0
    noise: float = 0.0  # in phi, summed over the steps
    travelled: float = 0.0  # the sum of alpha |d|
    c_all: float = 1.0
    steps: int = 0
    first_order_at: int | None = None
    uncovered: int = 0  # steps to which the lemmas on step sizes did not apply


class EntrywiseCGCase(CappedCGCase):
    """Algorithm 2, which also wants every entry of the residual within c_mu."""

    c_mu = math.inf

    @property
    def cap(self) -> float:
        """Lemma 5.3, by the larger of (22) and (23)."""
        kappa = (self.matrix.norm + 2 * self.run.eps) / self.run.eps
        ratio = 4 * (np.sqrt(kappa) + 1) * kappa**2 * norm(self.run.g) / self.c_mu
        entrywise = 2 * np.ceil((np.sqrt(kappa) + 0.5) * 2 * np.log(ratio)) + 1
        return max(super().cap, float(entrywise))


@contract("log_barrier.entrywise", "O'Neill-Wright Algorithm 2")
def residual_is_small_entrywise(case: EntrywiseCGCase) -> Claims:
    """No entry of a SOL direction's residual exceeds c_mu."""
    require(case.run.kind == "SOL", "a SOL direction")
    yield Claim("|r|_inf <= c_mu", np.abs(case.residual).max(), case.c_mu, case.residual_error)


class LogBarrierCase(BarrierStepCase, judges=LogBarrierStep):
    paper = "O'Neill-Wright"
    cap = 1.0  # (5)

    def cg_case(self, matrix: Matrix, run: CappedCGRun[Vector]) -> CappedCGCase:
        case = EntrywiseCGCase(matrix, run)
        case.c_mu = self.p.zeta_bar * self.p.mu
        return case

    def capped_norm(self, v: Vector) -> float:
        return np.float64(np.abs(self.local.stiffness * self.local.radii * v).max())

    def gain(self, alpha: float) -> float:
        """(13)."""
        return self.p.eta / 6 * (alpha * self.d_norm) ** 3

    @cached_property
    def run(self) -> Run:
        run, value = self.context.ledger.page(Run), self.site.f / self.unit
        return run if run.parameters == self.p else Run(self.p, self.local.below, value, value)

    def enter(self, ledger: Ledger) -> None:
        run = ledger.page(Run)
        vars(run).update(vars(self.run))
        if self.kind == "oracle" and run.first_order_at is None:
            run.first_order_at = run.steps
        run.steps, run.lowest = run.steps + 1, min(run.lowest, self.end.f / self.unit)
        run.travelled += self.record.alpha * self.d_norm
        run.noise += self.move.decrease_error + 2 * self.noise
        try:
            c = self.c_sol if self.kind == "SOL" else self.c_nc
            run.c_all = min(run.c_all, c * (1 - self.bound_error))
        except NotApplicable:
            run.uncovered += 1

    @cached_property
    def gradient_departure(self) -> Departure:
        return self.departure(lambda v: v, 1.0)

    @cached_property
    def c_d(self) -> float:
        """(34). The proof uses L_H in (3) at the step taken."""
        p, L_H = self.p, self.gradient_departure.L_H
        return min((1 - p.zeta_bar) / 9, np.sqrt(1.5 / L_H), 1 / (2 * (L_H + 4.5 + p.zeta)))

    def _ease(self, L_H: float) -> float:
        _require_orthant(self.conic)
        return 1 / (L_H + self.p.eta + (2 - self.p.beta) / (1 - self.p.beta) ** 2)

    @cached_property
    def ease(self) -> float:
        """(1 - beta)^2 / ((L_H + eta) (1 - beta)^2 + 2 - beta), which recurs in Section 5."""
        self.move.require_credit()
        return self._ease(self.lipschitz_hessian.value)

    def acceptable(self, L_H: float) -> float:
        """From the proofs of Lemmas 5.12 and 5.14."""
        if self.kind == "SOL":
            return (6 * self._ease(L_H) * self.damping / self.d_norm) ** 0.5  # type: ignore[no-any-return]
        return 3 * self._ease(L_H)

    def next_gradient(self) -> Claim:
        """The proof of Lemma 5.10 before it bounds |d|: the Newton equation at the new point.

        A step that beta has cut leaves the share 1 - 1 / gamma of the gradient.
        """
        assert isinstance(self.inner, CappedCGCase)
        length, (L_H, slack) = self.d_norm, self.gradient_departure
        cut = max(1 - self.p.beta / self.capped_norm(self.inner.d), 0.0) * norm(self.g)
        linear = ((self.p.zeta + 4) * self.eps_h / 2 + self.mu) * length
        bound = L_H * length**2 / 2 + linear + cut
        left = norm(self.local.scale(self.end.g / self.unit + self.mu * self.local.gradient))
        error = slack + self.inner.residual_error + 2 * self.g_error + self.relative * bound
        return Claim("|X-bar (g_next - mu / x)| <= its bound in terms of |d|", left, bound, error)

    @cached_property
    def c_sol(self) -> float:
        return min(6 * self.ease * self.p.theta**2, self.c_d)

    @cached_property
    def c_nc(self) -> float:
        return min(1.0, 3 * self.ease * self.p.theta)

    @cached_property
    def arrival(self) -> Claim:
        """(35). CG's residual is divided by x where it bounds the gradient below."""
        assert isinstance(self.inner, CappedCGCase)
        residual = log_barrier_residual(Local(self.conic, self.end.x), self.end.g) / self.unit
        error = 2 * (self.inner.residual_error + self.g_error) / self.local.radii.min()
        error += self.gradient_departure.slack
        return Claim("(35): the next residual <= eps_g", residual, self.p.eps, error)

    def long_enough(self, what: str, bound: float) -> Claim:
        length = self.record.alpha * self.d_norm
        return Claim(f"{what} <= alpha |d|", bound, length, self.bound_error * bound)


@contract("log_barrier.branch", "O'Neill-Wright Algorithm 1")
def branch_is_the_algorithms(case: LogBarrierCase) -> Claims:
    """mu is eps_g / 4, and the oracle is called just when (6b) and (6c) hold."""
    p, residual = case.p, log_barrier_residual(case.local, case.site.g) / case.unit
    yield close("mu against eps_g / 4", p.mu, p.eps / 4, case.eps * p.eps)
    yield Claim("eps_H <= beta", case.eps_h, p.beta)
    tie = case.relative * p.eps + case.site.g_jitter / case.unit
    if case.kind == "oracle":
        yield Claim("the residual <= eps_g", residual, p.eps, tie)
    else:
        yield Claim("eps_g <= the residual", p.eps, residual, tie)


@contract("log_barrier.gradient", "O'Neill-Wright Lemma 5.1")
def scaled_gradient_is_not_small(case: LogBarrierCase) -> Claims:
    """Where capped CG is called, its right side has a length of at least mu."""
    require(isinstance(case.inner, CappedCGCase), "a call of capped CG")
    assert isinstance(case.inner, CappedCGCase)
    _require_orthant(case.conic)
    yield Claim("mu <= |X grad phi|", case.mu, norm(case.inner.run.g), case.g_error)


@contract("log_barrier.logarithms", "O'Neill-Wright Lemma 5.9")
def barrier_is_near_its_model(case: LogBarrierCase) -> Claims:
    """A step covers at most beta of the way to the bounds, and the logarithms then obey (33)."""
    _require_orthant(case.conic)
    beta, alpha, gaps = case.p.beta, case.record.alpha, case.local.below
    t = alpha * case.record.direction / gaps
    yield Claim("|X^-1 X-bar d|_inf <= beta", np.abs(t).max(), beta, case.relative)
    cubic = (2 - beta) / (6 * (1 - beta) ** 2) * (alpha * case.d_norm) ** 3
    error = case.relative * (np.abs(t).sum() + cubic)
    yield Claim("(33)", (t - np.log1p(t)).sum(), dot(t, t) / 2 + cubic, error)


@contract("log_barrier.c_d", "O'Neill-Wright Lemma 5.10")
def unit_step_is_long_or_arrives(case: LogBarrierCase) -> Claims:
    """A unit SOL step has |d| >= c_d eps_H, or ends at a point that meets (6b) and (6c)."""
    require(case.kind == "SOL" and case.record.alpha == 1.0, "a unit SOL step")
    _require_orthant(case.conic)
    yield case.next_gradient()
    long = Claim("c_d eps_H <= |d|", case.c_d * case.eps_h, case.d_norm)
    yield long if long.margin >= 0.0 else case.arrival


@contract("log_barrier.c_sol", "O'Neill-Wright Lemma 5.12")
def solution_is_long(case: LogBarrierCase) -> Claims:
    """A SOL step arrives, or backtracks at most j_sol + 1 times and is c_sol eps_H long."""
    require(case.kind == "SOL", "a SOL step")
    _require_orthant(case.conic)
    yield from case.links("theta sqrt(6 ease eps_H / |d|)")
    slope = norm(case.site.g) / case.unit + case.mu * math.sqrt(case.d.size)  # U_g + mu sqrt(n)
    least = case.p.theta * min(1.0, case.eps_h * np.sqrt(6 * case.ease / (1.1 * slope)))
    yield case.step_size("theta^(j_sol + 1)", least)
    if case.record.alpha == 1.0 and case.d_norm < case.c_d * case.eps_h:
        yield case.arrival
    else:
        yield case.long_enough("c_sol eps_H", case.c_sol * case.eps_h)


@contract("log_barrier.c_nc", "O'Neill-Wright Lemma 5.14")
def negative_curvature_is_long(case: LogBarrierCase) -> Claims:
    """An NC step backtracks at most j_nc + 1 times, and is c_nc eps_H long."""
    require(case.kind == "NC", "an NC step")
    _require_orthant(case.conic)
    yield from case.links("theta^(j_nc + 1)")
    yield case.long_enough("c_nc eps_H", case.c_nc * case.eps_h)


@contract("log_barrier.oracle_step", "O'Neill-Wright Lemma 5.22")
def oracle_step_is_long(case: LogBarrierCase) -> Claims:
    """A step along the oracle's direction backtracks as little, and is c_nc eps_H / 4 long."""
    require(case.kind == "oracle", "a step along the oracle's direction")
    _require_orthant(case.conic)
    yield from case.links("theta^(j_nc + 1)")
    yield case.long_enough("c_nc eps_H / 4", case.c_nc * case.eps_h / 4)


@contract("log_barrier.drift", "O'Neill-Wright Lemma 5.16")
def barrier_falls_slowly(case: LogBarrierCase) -> Claims:
    """The barrier falls by at most a constant, plus the distance gone times sqrt(n) / omega."""
    _require_orthant(case.conic)
    start, gaps = case.run.start, case.end.x - case.conic.lower
    assert start is not None
    omega, n = start.max(), start.size
    travelled = case.run.travelled + case.record.alpha * case.d_norm
    bound = n * np.log(omega / start.min()) + math.sqrt(n) / omega * travelled
    # Each step rounds x, and so each gap, by eps |x|.
    rounded = (case.run.steps + 1) * np.abs(case.end.x).sum() / omega + n + bound
    yield Claim("(45)", np.log(gaps / start).sum(), bound, case.relative * rounded)


def _most_steps(case: InteriorFinishCase, spread: float, factor: float) -> tuple[Run, float]:
    """K-bar of Theorem 5.18 or 5.24. The lowest f that was seen stands in for f_low."""
    run, p = case.ledger.page(Run), case.record.parameters
    require(case.capped and p is not None, "a run of Algorithm 1")
    require(run.parameters == p, "a step")
    require(not run.uncovered, "steps to which Lemmas 5.12, 5.14 and 5.22 all applied")
    assert p is not None
    assert run.start is not None
    n, c = run.start.size, np.float64(run.c_all)
    omega = max(spread * math.sqrt(n) / (p.eta * c**2), run.start.max())
    room = run.first_value - run.lowest + run.noise + p.mu * n * np.log(omega / run.start.min())
    return run, np.ceil(factor * room / (p.eta * c**3 * p.eps**1.5))


@contract("log_barrier.first_order_iterations", "O'Neill-Wright Theorem 5.18")
def first_order_comes_in_time(case: InteriorFinishCase) -> Claims:
    """Some iterate up to number K_1 + 1 meets (6b) and (6c)."""
    run, most = _most_steps(case, 3, 12)
    first = run.steps if run.first_order_at is None else run.first_order_at
    yield Claim("steps to a first-order point <= K_1 + 1", first, most + 1)


@contract("log_barrier.iterations", "O'Neill-Wright Theorem 5.24")
def stops_in_time(case: InteriorFinishCase) -> Claims:
    """Algorithm 1 takes at most K_2 steps."""
    run, most = _most_steps(case, 96, 1536)
    yield Claim("steps <= K_2", run.steps, most + 2)


@contract("log_barrier.multipliers", "O'Neill-Wright Theorem 3.2")
def multipliers_exist(case: InteriorFinishCase) -> Claims:
    """At a success, the s and theta of the proof meet (11)."""
    finish, site, x_bar = case.record, case.site, case.local.radii
    require(case.capped and finish.success, "a success of Algorithm 1")
    _require_orthant(case.conic)
    s, tol = np.maximum(site.g, 0.0), finish.tol
    error = case.relative * tol + site.g_jitter
    yield Claim("(11a)", np.abs(site.g - s).max(), tol, error)
    yield Claim("(11b)", (x_bar * s).max(), tol, error)
    if finish.curvature is None:  # the rest of (11) is then not claimed
        return
    require(s.size <= DENSE, "a Hessian small enough to form")
    # (11d) holds by the choice theta = eps_H / x-bar^2. A congruence keeps the signs in (11c).
    eps_h = -(finish.curvature or 0.0)
    matrix = site.hessian.dense + np.diag(eps_h / x_bar**2 + eps_h)
    scaled = x_bar[:, None] * (matrix + matrix.T) / 2 * x_bar
    values = np.linalg.eigvalsh(scaled)
    yield Claim("(11c)", 0.0, values[0], 10 * case.relative * np.abs(values).max())
