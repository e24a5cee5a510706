"""What an iteration of O'Neill-Wright's method and one of He-Lu's have in common.

Both scale by a matrix P, solve a damped Newton system by capped CG, cap the step at beta, and
backtrack. The least L_H that fits the trial points stands in, as in spec.lemmas.common.line_search.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from spec.engine.context import Context
from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
from spec.lemmas.common.derivatives import TRUE_HESSIAN
from spec.lemmas.common.interior import InteriorCase
from spec.lemmas.common.interior_finish import InteriorFinishCase
from spec.lemmas.common.line_search import Departure, SearchCase, StandIn
from spec.lemmas.xie_wright.capped_cg import CappedCGCase, Products
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem import rounding
from spec.problem.matrix import Matrix
from spec.problem.rounding import Vector, dot, norm
from spec.records import CappedCGRun, Step
from spec.records.barrier import BarrierStep


class BarrierStepCase(InteriorCase[BarrierStep[Vector]], ABC):
    """`g` and `matrix` are the scaled and projected gradient and Hessian of phi."""

    paper: str

    def __init__(self, context: Context, record: BarrierStep[Vector]) -> None:
        super().__init__(context, record)
        self.p, self.kind, self.d = record.parameters, record.kind, record.d
        self.mu, self.unit, self.eps_h = self.p.mu, self.p.unit, math.sqrt(self.p.eps)
        self.d_norm, self.relative = norm(self.d), rounding.operations(self.eps, self.d.size)
        self.matrix = self.local.reduced(self.site, self.mu, self.unit)
        self.inner: CappedCGCase | OracleCase
        if isinstance(record.inner, CappedCGRun):
            self.inner = self.cg_case(self.matrix, record.inner)
        else:
            self.inner = OracleCase(self.local.reduced(self.site, 0.0, self.unit), record.inner)

    def parts(self) -> Iterable[Case]:
        yield from super().parts()
        yield self.inner

    def events(self) -> Iterable[str]:
        yield f"{self.paper} step: {self.kind}"

    def cg_case(self, matrix: Matrix, run: CappedCGRun[Vector]) -> CappedCGCase:
        return CappedCGCase(matrix, run)

    @abstractmethod
    def capped_norm(self, v: Vector) -> float:
        """The norm of a scaled vector that beta caps."""

    @abstractmethod
    def gain(self, alpha: float) -> float:
        """The decrease that the line search asks for."""

    @cached_property
    def move(self) -> "BarrierSearch":
        return self.with_noise(BarrierSearch(self))

    @cached_property
    def gradient(self) -> Vector:
        return self.site.g / self.unit + self.mu * self.local.gradient

    @cached_property
    def g(self) -> Vector:
        return self.local.project(self.local.scale(self.gradient))

    @cached_property
    def g_error(self) -> float:
        """Of `g`, from the terms that cancel in it."""
        local, site, (of_root, of_barrier) = self.local, self.site, self.local.errors
        size = norm(local.scale(site.g)) + sum(
            root.longest * norm(site.g[factor.span])
            for factor, root in zip(self.conic.curved, local.roots, strict=True)
        )
        jitter = local.longest * site.g_jitter
        barrier = of_barrier * self.mu * math.sqrt(self.conic.degree)
        return (of_root * size + jitter) / self.unit + barrier

    @cached_property
    def curvature(self) -> float:
        """d'Hd / d'd."""
        require(self.d_norm > 0.0, "a step that moves x")
        return dot(self.d, self.matrix @ self.d) / self.d_norm**2

    @cached_property
    def skew(self) -> float:
        """How far g'd is above its value in (26c) and (52), up to the |d||r| of rounding."""
        if not isinstance(self.inner, CappedCGCase) or self.kind != "SOL":
            return 0.0
        return min(max(self.orthogonality, 0.0), self.d_norm * norm(self.inner.residual))

    @cached_property
    def orthogonality(self) -> float:
        """g'd + gamma d'(H + 2 eps I)d."""
        assert isinstance(self.inner, CappedCGCase)
        gamma = max(self.capped_norm(self.inner.d) / self.p.beta, 1.0)
        return dot(self.g, self.d) + gamma * (self.curvature + 2 * self.eps_h) * self.d_norm**2

    @cached_property
    def bound_error(self) -> float:
        """The relative error of a bound, from that of the curvature or of CG's residual."""
        error = self.relative + self.local.errors[1] + self.inner.curvature_error / self.eps_h * 4
        if isinstance(self.inner, CappedCGCase) and self.kind == "SOL":
            error += (
                4 * (self.inner.residual_error + self.g_error) / (self.eps_h * self.inner.d_norm)
            )
        require(3 * error < 0.5, "a direction that is larger than its rounding")
        return 3 * error

    @abstractmethod
    def acceptable(self, L_H: float) -> float:
        """The step size up to which the lemma's proof shows the criterion to hold."""

    @property
    def damping(self) -> float:
        """A SOL step's model falls by at least this times alpha |d|^2. The proofs take eps."""
        return max(self.eps_h, self.curvature / 2 + self.eps_h)

    @cached_property
    def lipschitz_hessian(self) -> StandIn:
        """The least L_H with f(y) <= its quadratic model + L_H |d|^3 / 6 at the rejected trial."""
        require(not self.problem.approximate_hessp, TRUE_HESSIAN)
        move, trial = self.move, self.move.rejected
        if trial is None:
            return StandIn.of(0.0, 0.0, 1.0, None)
        require(np.isfinite(trial.change), "a finite f and gradient at the rejected trial")
        alpha, z, local = trial.alpha, self.site.x, self.local
        length = alpha * self.d_norm
        model = alpha * dot(self.g, self.d) + self.curvature * length**2 / 2
        u = alpha * local.project(self.d)
        barrier = self.conic.barrier(z + trial.moved) - self.conic.barrier(z)
        barrier -= dot(local.gradient, trial.moved) + dot(u, local.weights * u) / 2
        error = move.slope_error(alpha, trial.moved) + move.demand(alpha, trial.moved)[1]
        error += self.noise + length * self.g_error + alpha * self.skew
        error += self.inner.curvature_error * length**2
        remainder = trial.change - model - self.mu * barrier + error
        return StandIn.of(remainder, error + self.noise, length**3 / 6, None)

    def departure(self, scale: Callable[[Vector], Vector], longest: float) -> Departure:
        """That of the gradient, in the norm |scale(v)|, which is at most `longest` times |v|."""
        require(not self.problem.approximate_hessp, TRUE_HESSIAN)
        site = self.site
        product = site.hessian @ (self.record.alpha * self.record.direction)
        departure = norm(scale(self.end.g - site.g - product)) / self.unit
        noise = longest * (site.g_noise + 10 * site.hessian.error * norm(site.x)) / self.unit
        return Departure.of(departure, noise, self.record.alpha * self.d_norm)

    def step_size(self, what: str, bound: float) -> Claim:
        least = min(1.0, bound)
        return Claim(f"{what} <= alpha", least, self.record.alpha, self.bound_error * least)

    def links(self, what: str) -> Claims:
        """The proof in the step's own quantities: the model, the step size, and the decrease."""
        alpha, square = self.record.alpha, self.d_norm**2
        model = dot(self.g, self.d) + alpha * self.curvature * square / 2
        fall = (self.damping if self.kind == "SOL" else alpha * self.d_norm / 2) * square
        error = self.bound_error * fall + self.g_error * self.d_norm + self.skew
        yield Claim("the proof's fall of the model <= -g'd - alpha d'Hd / 2", fall, -model, error)
        yield from self.move.step_size(what)
        yield self.move.decrease("the criterion at that size", self.gain(self.move.least_step))


class BarrierSearch(SearchCase[Step[Vector]]):
    """The line search on phi."""

    def __init__(self, step: BarrierStepCase) -> None:
        super().__init__(*step.on_merit())
        self._step = step

    def parts(self) -> Iterable[Case]:
        return ()

    @property
    def shrink(self) -> float:
        return self._step.p.theta

    @property
    def constant(self) -> StandIn:
        return self._step.lipschitz_hessian

    @cached_property
    def bound_error(self) -> float:
        return self._step.bound_error

    def acceptable(self, constant: float) -> float:
        return self._step.acceptable(constant)

    def demand(self, alpha: float, moved: Vector) -> tuple[float, float]:
        gain = self._step.gain(alpha)
        return -gain, 3 * self._step.relative * gain


@contract("barrier_step.direction", "O'Neill-Wright Algorithm 1; He-Lu (36)-(38)")
def direction_is_the_algorithms(case: BarrierStepCase) -> Claims:
    """The inner solver gets the printed inputs, and its output is scaled and signed as printed."""
    inner, p, local, (error, _) = case.inner, case.p, case.local, case.local.errors
    yield close("the inner solver's eps", inner.run.eps, case.eps_h, case.eps * case.eps_h)
    if isinstance(inner, CappedCGCase):
        v, curvature = inner.run.direction, inner.run.curvature
        yield fact(
            "CG has the step's zeta", (inner.run.zeta, inner.run.kind) == (p.zeta, case.kind)
        )
        yield Claim("CG's g is P' grad phi", norm(inner.run.g - case.g), 0.0, case.g_error)
    else:
        found = inner.run.vector
        yield fact("the oracle found a direction", found is not None and case.kind == "oracle")
        v = case.d if found is None else found
        u = local.project(v)
        curvature = inner.run.curvature + case.mu * dot(u, local.weights * u)
    require(norm(v) > 0.0, "a direction that is not zero")
    full = 1.0 if case.kind == "SOL" else abs(curvature) / norm(v)
    expected = min(full, p.beta / case.capped_norm(v)) * v
    if case.kind != "SOL" and dot(expected, case.d) < 0.0:
        expected = -expected
    yield Claim("|d - the printed d| = 0", norm(case.d - expected), 0.0, 4 * error * norm(expected))
    step = local.scale(local.project(case.d))
    allowance = 2 * error * local.longest * case.d_norm
    yield Claim("|direction - P d| = 0", norm(case.record.direction - step), 0.0, allowance)


@contract("barrier_step.solution", "O'Neill-Wright Lemma 5.7 (SOL); He-Lu Lemma 5(i), Theorem 5(i)")
def solution_has_its_properties(case: BarrierStepCase) -> Claims:
    """A SOL step is not zero, is positively curved and short, and has the slope -gamma d'Hd."""
    inner, eps = case.inner, case.eps_h
    require(case.kind == "SOL", "a SOL step")
    assert isinstance(inner, CappedCGCase)
    yield fact("d is not zero", case.d_norm > 0.0)
    error = inner.residual_error + case.g_error
    yield Claim("eps <= d'(H + 2 eps I)d / d'd", -eps, case.curvature, inner.curvature_error)
    yield Claim("|d| <= 1.1 |g| / eps", case.d_norm, 1.1 * norm(case.g) / eps, 3 * error / eps)
    # The two sides differ by r'd. CG keeps r orthogonal to d only up to a rounding error that each
    # iteration may multiply by 2 kappa. Beyond that, the bound on |r| is all that is left.
    kappa = (case.matrix.norm + 2 * eps) / eps
    grown = inner.residual_gap * np.float64(2 * kappa) ** max(inner.run.products - 2, 0)
    lost = min(float(grown), eps * case.p.zeta * inner.d_norm / 2)
    allowance = case.d_norm * (lost + 2 * (error + case.local.errors[0] * norm(case.g)))
    yield close("g'd against -gamma d'(H + 2 eps I)d", case.orthogonality, 0.0, allowance)
    if case.capped_norm(inner.d) < case.p.beta * (1 - case.local.errors[0]):
        residual = norm(case.matrix @ case.d + 2 * eps * case.d + case.g)
        yield Claim("|r| <= eps zeta |d| / 2", residual, eps * case.p.zeta * case.d_norm / 2, error)


@contract("barrier_step.curvature", "O'Neill-Wright Lemma 5.7 (NC), (59); He-Lu Lemma 5(ii), (72)")
def curved_step_has_its_properties(case: BarrierStepCase) -> Claims:
    """A step of negative curvature does not climb, and has d'Hd / d'd <= -|d| <= -eps."""
    require(case.kind != "SOL", "a step of negative curvature")
    yield Claim("g'd <= 0", dot(case.g, case.d), 0.0, case.g_error * case.d_norm)
    least, error = case.eps_h / (4 if case.kind == "oracle" else 1), case.inner.curvature_error
    yield Claim("d'Hd / d'd <= -|d|", case.curvature, -case.d_norm, error)
    rounded = error + case.local.errors[0] * least
    yield Claim("eps <= |d|, or eps / 4 from the oracle", least, case.d_norm, rounded)


@contract("barrier_step.taylor", "O'Neill-Wright (3), (4); He-Lu Lemma 3", "your option L_H")
def taylor_bounds_hold(case: BarrierStepCase) -> Claims:
    """A declared L_H, times |M|^3, bounds the errors of the models in the local norms."""
    require(case.problem.L_H is not None, "a declared L_H")
    require(case.problem.exact_jac, "a gradient from the user")
    require(not case.problem.approximate_hessp, TRUE_HESSIAN)
    site, end, local = case.site, case.end, case.local
    constant = (case.problem.L_H or 0.0) * local.longest**3
    length, moved = case.record.alpha * case.d_norm, end.x - site.x
    length += 2 * case.eps * norm(site.x) / local.longest  # the rounding of y
    product = site.hessian @ moved
    noise = site.g_noise + end.g_noise + 10 * site.hessian.error * norm(moved)
    departure = norm(local.scale(end.g - site.g - product))
    bound = constant * length**2 / 2
    yield Claim("(47)", departure, bound, local.longest * noise + case.relative * bound)
    excess = end.f - site.f - dot(site.g + product / 2, moved)
    noise = site.f_noise + end.f_noise + noise * norm(moved)
    yield Claim("(48)", excess, bound * length / 3, noise + case.relative * bound * length)


@contract("barrier_step.products", "O'Neill-Wright Corollaries 5.20, 5.26; He-Lu Theorem 9")
def products_are_bounded(case: InteriorFinishCase) -> Claims:
    """A run's Hessian products are at most the caps of its Krylov calls, and one more a step."""
    finish = case.record
    require(finish.parameters is not None, "a run of either paper's algorithm")
    require(finish.success, "a run that no limit cut short")
    require(case.unit == 1.0, "a tol from the user")
    cap = case.ledger.page(Products).cap + (case.oracle.cap if case.oracle else 0.0)
    require(cap < np.inf, "exact Hessian products")
    multipliers = 0 if case.capped else case.ledger.iteration  # each lambda^(2) takes one
    yield Claim("products <= the sum of the caps", finish.products, cap + multipliers)
