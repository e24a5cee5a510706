"""Smee-Roosta's lemmas on step sizes and decrease, and the theorems that count steps."""

import numpy as np

from spec.engine.contract import Claim, Claims, contract, fact, require
from spec.lemmas.common.finish import FinishCase
from spec.lemmas.smee_roosta.iteration import (
    ImprovedDescent,
    LocalSteps,
    MinimalDescent,
    NewtonMRCase,
)
from spec.problem.rounding import dot, norm


def _step_size(case: NewtonMRCase) -> Claims:
    """The inactive part of p descends, and so a step size that depends on L alone is accepted."""
    fall = case.weight * dot(case.p, case.p)
    what = "(19), (21): |p|^2 times its curvature, or times 1, <= -g'p"
    yield Claim(what, fall, -dot(case.g, case.p), case.bound_error * abs(fall))
    yield from case.step_size("zeta min(the lemma's bound, the reach)")


def _gain(case: NewtonMRCase) -> Claims:
    """The links that every bound on decrease starts from, in the step's own quantities."""
    yield from _step_size(case)
    least = case.least_step
    fall = least * case.weight * dot(case.p, case.p) - dot(case.g_active, case.ideal(least))
    yield case.decrease("(11) at that size", case.parameters.rho * fall)


def _inactive_decrease(case: NewtonMRCase, threshold: float) -> Claims:
    require(case.split.inactive_norm > threshold, "a large inactive gradient")
    share = case.omega if case.kind == "NPC" else case.sigma / case.L_g**2
    least = share * norm(case.g)
    what = "omega |g| <= |r|, or (20) sigma |g| / L_g^2 <= |s|"
    yield Claim(what, least, norm(case.p), case.bound_error * least)
    yield from _gain(case)
    yield case.decrease("the inactive step's bound", case.inactive_decrease(threshold))


def _active_decrease(case: NewtonMRCase, threshold: float) -> Claims:
    require(case.split.inactive_norm <= threshold, "a small inactive gradient")
    yield from _gain(case)
    yield case.decrease("the active step's bound", case.active_decrease(threshold))


def _type(case: NewtonMRCase, flag: str) -> None:
    require(case.algorithm == 2 and case.record.flag == flag, f"a Type {flag} step of Algorithm 2")


@contract("newton_mr.minimal_step_size", "Smee-Roosta Lemma B.2")
def minimal_step_size(case: NewtonMRCase) -> Claims:
    """alpha is at least zeta times min(2 (1 - rho) min(1, varsigma) / L_g, delta / |p_I|)."""
    require(case.algorithm == 1, "Algorithm 1")
    yield from _step_size(case)


@contract("newton_mr.minimal_inactive_decrease", "Smee-Roosta Lemma B.3")
def minimal_inactive_decrease(case: NewtonMRCase) -> Claims:
    """While (7c) fails, a step lowers f by a multiple of eps^4."""
    require(case.algorithm == 1, "Algorithm 1")
    yield from _inactive_decrease(case, case.parameters.eps**2)


@contract("newton_mr.minimal_active_decrease", "Smee-Roosta Lemma B.4")
def minimal_active_decrease(case: NewtonMRCase) -> Claims:
    """While (7c) holds and (7a) or (7b) fails, a step lowers f by a multiple of eps^2."""
    require(case.algorithm == 1, "Algorithm 1")
    yield from _active_decrease(case, case.parameters.eps**2)


@contract("newton_mr.type1_step_size", "Smee-Roosta Lemma C.1")
def type1_step_size(case: NewtonMRCase) -> Claims:
    """alpha is at least zeta times min(2 (1 - rho) min(1, sigma) / L_g, delta / |p_I|)."""
    _type(case, "I")
    yield from _step_size(case)


@contract("newton_mr.type1_inactive_decrease", "Smee-Roosta Lemma C.2")
def type1_inactive_decrease(case: NewtonMRCase) -> Claims:
    """With an inactive gradient above eps^(3/2), a Type I step lowers f by a multiple of eps^3."""
    _type(case, "I")
    yield from _inactive_decrease(case, case.parameters.eps**1.5)


@contract("newton_mr.type1_active_decrease", "Smee-Roosta Lemma C.3")
def type1_active_decrease(case: NewtonMRCase) -> Claims:
    """With an inactive gradient below eps^(3/2), a Type I step lowers f by a multiple of eps^2."""
    _type(case, "I")
    yield from _active_decrease(case, case.parameters.eps**1.5)


@contract("newton_mr.type2_step_size", "Smee-Roosta Lemma C.4")
def type2_step_size(case: NewtonMRCase) -> Claims:
    """alpha is at least zeta times the bound (38) or (39), which falls as 1 / sqrt(L_H |p|)."""
    _type(case, "II")
    yield from _step_size(case)


@contract("newton_mr.type2_unit_step", "Smee-Roosta Lemma C.5")
def type2_unit_step(case: NewtonMRCase) -> Claims:
    """A unit SOL step has |s| >= c_0 min(|g_next| / eps, eps), or |s| >= delta if projected."""
    _type(case, "II")
    require(case.kind == "SOL" and case.record.alpha == 1.0, "a SOL step of size 1")
    eps = case.parameters.eps
    least = case.c_0 * min(case.next_gradient / eps, eps)
    least = min(least, case.parameters.delta) if case.projected else least
    yield Claim(
        "c_0 min(|g_next| / eps, eps) <= |s|", least, norm(case.p), case.bound_error * least
    )


@contract("newton_mr.type2_decrease", "Smee-Roosta Lemma C.6")
def type2_decrease(case: NewtonMRCase) -> Claims:
    """A Type II step lowers f by a multiple of eps^3, unless the next gradient is small."""
    _type(case, "II")
    yield from _gain(case)
    bound = case.second_order_decrease(case.next_gradient if case.kind == "SOL" else 0.0)
    yield case.decrease("the Type II bound", bound)


@contract("newton_mr.local_step_size", "Smee-Roosta Lemma E.2")
def local_step_size(case: NewtonMRCase) -> Claims:
    """Where curvature is at least mu > 0, alpha lies between its repaired bound (47) and 1."""
    require(case.algorithm == 4 and case.kind == "SOL", "a SOL step of Algorithm 4")
    yield fact("alpha <= 1", case.record.alpha <= 1.0)
    yield from _step_size(case)


@contract("newton_mr.separation", "Smee-Roosta Lemma E.1")
def active_set_is_separated(case: FinishCase) -> Claims:
    """Within Delta_sep of the last iterate, the delta-active set is that iterate's active set.

    The proof never uses that x* is a minimum, so the last iterate can stand in for it.
    """
    recent = case.ledger.page(LocalSteps).recent
    require(recent, "steps of Algorithm 4")
    x, problem = case.site.x, case.problem
    inactive = case.sets(0.0).inactive
    nearest = np.minimum(x - problem.lower, problem.upper - x)[inactive].min(initial=np.inf)
    require(all(delta < nearest / 2 for _, delta, _ in recent), "a delta that meets (44)")
    near = [
        used
        for iterate, delta, used in recent
        if norm(iterate - x) < min((nearest - delta) / 2, delta) * (1 - case.relative)
    ]
    require(near, "an iterate within Delta_sep of the last")
    yield fact("A(x_k, delta) = A(x*, 0)", all(np.array_equal(used, inactive) for used in near))


@contract("newton_mr.minimal_iterations", "Smee-Roosta Theorem 3.3")
def minimal_iterations(case: FinishCase) -> Claims:
    """Algorithm 1 takes at most (f_0 - f_low) / (c eps^4) steps."""
    descent = case.ledger.page(MinimalDescent)
    require(descent.steps, "steps of Algorithm 1")
    yield Claim("steps <= K", descent.steps, np.ceil(descent.quota(case.room)))


@contract("newton_mr.iterations", "Smee-Roosta Theorem 3.8")
def improved_iterations(case: FinishCase) -> Claims:
    """Algorithm 2 takes at most 2 (f_0 - f_low) / (c eps^3) + 1 steps.

    A step without a guarantee is followed by one with, unless that one is lost in rounding.
    """
    descent = case.ledger.page(ImprovedDescent)
    require(descent.steps, "steps of Algorithm 2")
    most = np.ceil(2 * descent.quota(case.room) + 1) + descent.uncovered
    yield Claim("steps <= K", descent.steps, most)
