"""What a barrier method claims for the point that it returns."""

from collections.abc import Iterable

import numpy as np

from spec.engine.context import Context
from spec.engine.contract import Case, Claim, Claims, contract, fact, require
from spec.lazy import cached_property
from spec.lemmas.common.finish import EndCase
from spec.lemmas.common.interior import IterateCase, conic
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem.conic import FAR, Local
from spec.problem.rounding import Vector, norm
from spec.records.barrier import InteriorFinish

LOG_BARRIER = "O'Neill-Wright (6)"


class InteriorFinishCase(EndCase[InteriorFinish[Vector]], judges=InteriorFinish):
    def __init__(self, context: Context, record: InteriorFinish[Vector]) -> None:
        super().__init__(context, record)
        self.conic = conic(context)
        self.capped = record.condition == LOG_BARRIER
        self.local = Local(self.conic, self.site.x, 1.0 if self.capped else np.inf)
        self.unit = record.parameters.unit if record.parameters else 1.0

    def point_case(self, seed: int, thorough: bool) -> Case:
        return IterateCase(self.context, self.record.point, seed, thorough)

    def events(self) -> Iterable[str]:
        if self.record.success:
            yield f"certificate: {self.record.condition}"

    @cached_property
    def oracle(self) -> OracleCase | None:
        run = self.record.probe
        matrix = self.local.reduced(self.site, 0.0, self.unit)
        return None if run is None else OracleCase(matrix, run)


def log_barrier_residual(local: Local, g: Vector) -> float:
    """The least tolerance that meets O'Neill-Wright (6b) and (6c)."""
    room = np.minimum(np.where(g > 0.0, local.below, local.above), 1.0)
    return float(np.max(np.abs(g) * room, where=local.radii > 0.0, initial=0.0))


@contract("interior.first_order", "He-Lu Definition 2")
def multipliers_certify(case: InteriorFinishCase) -> Claims:
    """g + A'lambda is in the dual cone, but for what is declared, and its norm is as reported."""
    require(not case.capped, "He-Lu's certificate")
    finish, problem, site, local = case.record, case.conic, case.site, case.local
    c = site.g + finish.multipliers @ problem.matrix
    error = case.relative * (np.abs(site.g) + np.abs(finish.multipliers) @ abs(problem.matrix))
    error += site.g_jitter
    interval = local.radii > 0.0
    gap = np.where(c > 0.0, local.below, local.above)
    held = gap <= FAR * local.reach
    lengths = np.where(held, gap, local.reach)
    terms = [np.where(interval, lengths * c, 0.0)]
    # Where rounding decides the sign of c, either end may have been chosen.
    allowance = norm((np.where(np.abs(c) <= error, FAR * local.reach, lengths) * error)[interval])
    exact = bool(np.all(held | (np.abs(c) <= error), where=interval))
    for factor, root in zip(problem.curved, local.roots, strict=True):
        span, x = factor.span, site.x[factor.span]
        s, excess = c[span] - finish.excess[span], finish.excess[span]
        of_root, of_barrier = (case.relative * k for k in factor.conditions(x, root))
        # Rounding may have put s just outside the dual cone, so it is also tried moved inward.
        centre = factor.cone.interior_point()
        inward, shortest = -factor.cone.gradient(centre), factor.root(centre).longest
        s_error = norm(error[span]) + case.relative * norm(s)
        inside = factor.dual_contains(s, finish.witness[span], of_barrier) or factor.dual_contains(
            s + 2 * s_error * shortest * inward, finish.witness[span], of_barrier
        )
        yield fact("(19): g + A'lambda - excess is in the dual cone", inside or norm(s) <= s_error)
        terms += [root.apply(s), local.reach[span] * excess]
        allowance += root.longest * s_error + max(of_root, of_barrier) * norm(terms[-2])
        exact = exact and not excess.any()
    yield fact("(19) holds as printed, or is said not to", exact or "relaxed" in finish.condition)
    residual = norm(np.concatenate(terms))
    yield from case.residual_claims(residual, allowance + case.relative * residual)


@contract("interior.curvature", "He-Lu Definition 3; O'Neill-Wright (6d)")
def curvature_was_probed(case: InteriorFinishCase) -> Claims:
    """A bound on curvature is the oracle's, and for the papers' methods it is -sqrt(eps)."""
    finish, run = case.record, case.record.probe
    require(finish.curvature is not None, "a claim about curvature")
    require(not finish.by_inertia, "a claim that rests on the oracle")
    yield fact("the oracle gave a certificate", run is not None and run.vector is None)
    if run is not None:
        yield Claim("the bound <= the oracle's", finish.curvature or 0.0, run.curvature * case.unit)
        if finish.parameters is not None:
            least = -(finish.parameters.eps**0.5)
            yield Claim("-sqrt(eps) <= the oracle's bound", least, run.curvature, -least * case.eps)
            least *= case.unit
            bound = finish.curvature or 0.0
            yield Claim("-sqrt(eps) <= the bound", least, bound, -2 * least * case.eps)


@contract("log_barrier.first_order", "O'Neill-Wright (6a)-(6c)")
def log_barrier_residual_is_as_claimed(case: InteriorFinishCase) -> Claims:
    """The residual is the one reported, and a success has it within the tolerance."""
    require(case.capped, "O'Neill-Wright's certificate")
    residual, site = log_barrier_residual(case.local, case.site.g), case.site
    yield from case.residual_claims(residual, case.relative * residual + site.g_jitter)
