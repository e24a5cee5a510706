"""Capped conjugate gradients: Xie-Wright Algorithm 3 and Lemmas 7 and 8."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spec.engine.contract import Case, Claim, Claims, NotApplicable, close, contract, require
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.problem.matrix import Matrix
from spec.problem.rounding import Vector, dot, krylov_growth, norm
from spec.records import CappedCGRun

PRINTED_ACCURACY = "CG run to the accuracy zeta / (3 kappa), without the option zeta_hat"


@dataclass
class Products:
    """The most Hessian products that the Krylov calls so far may have used."""

    cap: float = 0.0


@dataclass
class Accuracy:
    """Whether any solve so far was loosened, which puts the run outside Theorem 3."""

    loosened: bool = False


class Capped(Case, ABC):
    """A Krylov call whose number of products a lemma bounds."""

    @property
    @abstractmethod
    def cap(self) -> float: ...

    def enter(self, ledger: Ledger) -> None:
        try:
            ledger.page(Products).cap += self.cap
        except NotApplicable:
            ledger.page(Products).cap = math.inf


class CappedCGCase(Capped):
    def __init__(self, matrix: Matrix, run: CappedCGRun[Vector]) -> None:
        self.matrix, self.run = matrix, run
        self.d, self.d_norm = run.direction, norm(run.direction)
        self.growth = krylov_growth(run.products, matrix.size)
        self.loosened = run.kind == "SOL" and run.zeta_hat > 0.0

    def enter(self, ledger: Ledger) -> None:
        super().enter(ledger)
        ledger.page(Accuracy).loosened |= self.loosened

    def events(self) -> Iterable[str]:
        yield f"capped CG exit: {self.run.exit}"

    @cached_property
    def hd(self) -> Vector:
        return self.matrix @ self.d

    @cached_property
    def curvature(self) -> float:
        return dot(self.d, self.hd) / self.d_norm**2

    @cached_property
    def curvature_error(self) -> float:
        """CG has Hy by recurrence, which gathers the errors of its products."""
        return self.growth * (self.matrix.error + self.matrix.eps * self.run.eps)

    @cached_property
    def residual(self) -> Vector:
        return self.hd + 2 * self.run.eps * self.d + self.run.g

    @cached_property
    def residual_gap(self) -> float:
        """The gap between the residual that CG updates and the true one."""
        return self.curvature_error * self.d_norm + self.growth * self.matrix.eps * norm(self.run.g)

    @property
    def residual_error(self) -> float:
        """The allowance in Lemma 7's bound on the residual, for all that rests on that bound."""
        require(not self.loosened, PRINTED_ACCURACY)
        return self.residual_gap

    @property
    def printed_accuracy(self) -> float:
        """zeta / (3 kappa), or more: M is at least the stretch of g and of d, whatever CG saw."""
        run = self.run
        seen = max(norm(self.hd) / self.d_norm, norm(self.matrix @ run.g) / norm(run.g))
        kappa = (max(seen - self.curvature_error, 0.0) + 2 * run.eps) / run.eps
        return run.zeta / (3 * kappa)

    @property
    def cap(self) -> float:
        """Lemma 8 without its "min with n": with rounding CG does not end in n steps."""
        kappa = (self.matrix.norm + 2 * self.run.eps) / self.run.eps
        logarithm = 2 * np.log(12 * (np.sqrt(kappa) + 1) / self.run.zeta) + 6 * np.log(kappa)
        return float(2 * np.ceil((np.sqrt(kappa) + 0.5) * logarithm) + 1)


@contract("capped_cg.solution", "Xie-Wright Lemma 7 (SOL)")
def solution_is_accurate(case: CappedCGCase) -> Claims:
    """A SOL direction has curvature above -eps, |d| <= 1.1 |g| / eps, |r| <= eps zeta |d| / 2."""
    run, error = case.run, case.residual_error
    require(run.kind == "SOL", "a SOL direction")
    eps, g_norm, r_norm = run.eps, norm(run.g), norm(case.residual)
    yield Claim(
        "eps <= d'(H + 2 eps I)d / d'd", eps, case.curvature + 2 * eps, case.curvature_error
    )
    yield Claim("|d| <= 1.1 |g| / eps", case.d_norm, 1.1 * g_norm / eps, error / eps)
    yield Claim("|r| <= eps zeta |d| / 2", r_norm, eps * run.zeta * case.d_norm / 2, error)
    yield Claim("|r| <= zeta |g| / (3 kappa)", r_norm, case.printed_accuracy * g_norm, error)


@contract("capped_cg.loosened", "Xie-Wright Section 5.1")
def loosened_solution_is_as_asked(case: CappedCGCase) -> Claims:
    """A loosened SOL direction has curvature above -eps, and a relative residual of zeta_hat."""
    require(case.loosened, "a SOL direction under the option zeta_hat")
    run, eps = case.run, case.run.eps
    yield Claim(
        "eps <= d'(H + 2 eps I)d / d'd", eps, case.curvature + 2 * eps, case.curvature_error
    )
    bound = max(run.zeta_hat, case.printed_accuracy) * norm(run.g)
    yield Claim("|r| <= zeta_hat |g|", norm(case.residual), bound, case.residual_gap)


@contract("capped_cg.descent", "Xie-Wright Algorithm 3")
def solution_lowers_the_model(case: CappedCGCase) -> Claims:
    """A SOL direction lowers g'd + d'(H + 2 eps I)d / 2 as far as the Cauchy step, so it descends.

    CG's first iterate is that step. Each later one is an exact line search on the model, which
    needs only that successive vectors be orthogonal, and rounding keeps that.
    """
    run, g, d = case.run, case.run.g, case.d
    require(run.kind == "SOL", "a SOL direction")
    along_g = dot(g, case.matrix @ g) / dot(g, g) + 2 * run.eps
    cauchy = -dot(g, g) / (2 * (max(along_g, run.eps) + case.curvature_error))
    model = dot(g, d) + (case.curvature / 2 + run.eps) * case.d_norm**2
    error = case.residual_gap * case.d_norm
    yield Claim("the model at d <= the model at the Cauchy step", model, cauchy, error)


@contract("capped_cg.negative_curvature", "Xie-Wright Lemma 7 (NC)")
def direction_has_negative_curvature(case: CappedCGCase) -> Claims:
    """An NC direction has curvature at most -eps, and that is the curvature reported."""
    run = case.run
    require(run.kind == "NC", "an NC direction")
    yield Claim("d'Hd / d'd <= -eps", case.curvature, -run.eps, case.curvature_error)
    yield close("the reported curvature", run.curvature, case.curvature, case.curvature_error)


@contract("capped_cg.products", "Xie-Wright Lemma 8")
def products_are_capped(case: CappedCGCase) -> Claims:
    """Capped CG uses at most 2 J + 1 products, where J grows as sqrt(kappa) log(kappa / zeta)."""
    yield Claim("products <= 2 J + 1", case.run.products, case.cap)
