"""What a solver claims for the point that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
from spec.lemmas.common.request import RequestedEnd
from spec.lemmas.common.steps import Path, PointCase, first_point
from spec.lemmas.defaults.stop import DefaultStop
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem import rounding
from spec.problem.rounding import Vector
from spec.problem.sets import Sets, projected_gradient
from spec.records import Finish
from spec.records.barrier import InteriorFinish

FinishT = TypeVar("FinishT", bound=Finish[Vector] | InteriorFinish[Vector], covariant=True)


class EndCase(RecordCase[FinishT], ABC):
    """The last record of a run, in a box or in a cone."""

    def __init__(self, context: Context, record: FinishT) -> None:
        super().__init__(context, record)
        self.site, self.ledger = context.iterate(record.point), context.ledger
        self.relative = rounding.operations(self.eps, self.site.x.size)

    def parts(self) -> Iterable[Case]:
        yield from first_point(self.context, self.site.x)
        yield RequestedEnd(self.context, self.record)
        yield DefaultStop(self.context, self.record)
        # A run that failed may have done so through a small error in the gradient.
        yield self.point_case(self.ledger.iteration + 1, thorough=not self.record.success)
        if self.oracle is not None:
            yield self.oracle

    def point_case(self, seed: int, thorough: bool) -> Case:
        return PointCase(self.context, self.record.point, seed, thorough)

    @cached_property
    @abstractmethod
    def oracle(self) -> OracleCase | None:
        """The call of the eigenvalue oracle that the certificate rests on."""

    def residual_claims(self, residual: float, allowance: float) -> Claims:
        """The claims of a first-order certificate, given the residual as we recompute it."""
        finish, last = self.record, self.ledger.page(Path).last
        if np.isfinite(residual):
            yield close("the reported residual", finish.residual, residual, allowance)
        if finish.success:
            yield Claim("residual <= tol", residual, finish.tol, allowance)
        yield fact("x is the last iterate", last is None or (last == self.site.x).all())


class FinishCase(EndCase[Finish[Vector]], judges=Finish):
    @cached_property
    def oracle(self) -> OracleCase | None:
        probe = self.record.probe
        # The default stop keeps its Hessian over a last Newton step, of about this relative length.
        drift = (self.record.rtol or 0.0) ** (2 / 3)
        return None if probe is None else OracleCase(self.site.block(probe.block), probe.run, drift)

    def sets(self, radius: float) -> Sets:
        site, problem = self.site, self.problem
        return Sets(site.x, site.g, problem.lower, problem.upper, radius, problem.dtype)

    @property
    def room(self) -> float | None:
        """f_0 - f_low, if f_low was declared."""
        first, f_low = self.ledger.page(Path).first_value, self.problem.f_low
        return None if first is None or f_low is None else first - f_low


def newton_mr_residual(sets: Sets) -> float:
    """The least tolerance that meets Smee-Roosta (7) on these sets."""
    return max(sets.inward**2, sets.active_norm, sets.inactive_norm)


def newton_cg_residual(sets: Sets) -> float:
    """The least tolerance at which Xie-Wright's Algorithm 1 takes neither first-order step."""
    return max(sets.inward ** (4 / 3), sets.active_norm, sets.inactive_norm)


@contract("certificate.first_order", "Smee-Roosta Definition 2.1; Xie-Wright (35), (38)")
def residual_is_as_claimed(case: FinishCase) -> Claims:
    """The residual is the one reported, and a success has it within the tolerance."""
    finish, site, problem = case.record, case.site, case.problem
    if finish.condition == "projected gradient":
        residual = np.abs(projected_gradient(site.x, site.g, problem.lower, problem.upper)).max()
    elif finish.condition == "Smee-Roosta (7)":
        residual = newton_mr_residual(case.sets(finish.radius))
    else:
        residual = newton_cg_residual(case.sets(finish.radius))
        eps_h = np.sqrt(finish.tol)
        yield close("the radius against sqrt(tol)", finish.radius, eps_h, 4 * case.eps * eps_h)
    yield from case.residual_claims(residual, case.relative * residual + site.g_jitter)


@contract("certificate.multipliers", "Xie-Wright (3)")
def multipliers_are_those_of_the_bounds(case: FinishCase) -> Claims:
    """A multiplier is the gradient where that presses a variable on a near bound, and else 0."""
    finish, site = case.record, case.site
    require(finish.bound_multipliers is not None, "a record of the multipliers")
    sets, g = case.sets(finish.radius), site.g
    expected = np.where(sets.active & (sets.pull <= 0.0), g, 0.0)
    errors = np.abs(finish.bound_multipliers - expected)
    i = np.argmax(errors)
    yield Claim(f"|multiplier {i} - {expected[i]:g}| = 0", errors[i], 0.0, site.g_noise)


@contract("certificate.curvature", "Xie-Wright (8), (9b)")
def curvature_was_probed(case: FinishCase) -> Claims:
    """A bound on curvature comes from the oracle, run on every variable that is off its bounds."""
    finish, probe = case.record, case.record.probe
    require(finish.curvature is not None, "a claim about curvature")
    if finish.condition != "projected gradient":  # only that may come with a partial probe
        eps_h = np.sqrt(finish.tol)
        yield Claim(
            "(9b) -sqrt(tol) <= the bound claimed",
            -eps_h,
            finish.curvature or 0.0,
            4 * case.eps * eps_h,
        )
    movable = case.sets(0.0).inactive
    if probe is None:
        yield fact("no variable is off its bounds", movable.size == 0)
        return
    yield fact(
        "the oracle saw every variable off its bounds", np.isin(movable, probe.block.indices).all()
    )
    yield fact("the oracle gave a certificate", probe.run.vector is None)
    yield Claim("the bound claimed <= the oracle's", finish.curvature or 0.0, probe.run.curvature)
    if probe.block.scale is not None:
        scale = case.sets(probe.run.eps).scale[probe.block.indices.astype(np.intp)]
        yield fact(
            "the scaling is that of (17)", np.allclose(probe.block.scale, scale, 4 * case.eps, 0)
        )
