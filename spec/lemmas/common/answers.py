"""A solver that is seen from outside, by its inputs and outputs alone. See spec.conformance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spec.engine.contract import Case, Claim, Claims, contract, fact, require
from spec.examples import BoxProblem, LinearSystem
from spec.lazy import cached_property
from spec.lemmas.common.finish import newton_cg_residual, newton_mr_residual
from spec.lemmas.common.recompute import Ending, Endings, capped_cg_endings, minres_endings
from spec.problem import rounding
from spec.problem.bounded import Site
from spec.problem.rounding import Vector, dot, krylov_growth, norm
from spec.problem.sets import Sets
from spec.records import CappedCGRun


@dataclass
class FormCase(Case):
    """What was asked of an answer's form, each with whether it is so."""

    facts: dict[str, bool]


@contract("answer.form", "docs/conformance.md")
def answer_is_well_formed(case: FormCase) -> Claims:
    """The solver returns, and its answer is finite and has the documented form."""
    yield from (fact(what, true) for what, true in case.facts.items())


def _is_listed(endings: Endings, matches: list[Ending], direction: Vector, told: str) -> Claims:
    """Claim that the direction is that of one of the endings that match its label."""
    require(endings.complete, "an exit that rounding does not hide")
    expected = " or ".join(f"{e.exit} at iteration {e.iteration}" for e in endings.listed)
    yield fact(f"the exit is {expected}, but the answer is {told}", matches)
    if matches:
        what = f"|direction - that of {expected}| = 0"
        claims = [Claim(what, norm(direction - e.direction), 0.0, e.error) for e in matches]
        yield max(claims, key=lambda claim: claim.margin)


@dataclass
class MinresAnswer(Case):
    system: LinearSystem
    eta: float
    npc_tol: float
    direction: Vector
    kind: str
    eps: float


@contract("answer.minres", "Smee-Roosta (8), (9), (10)")
def minres_stops_at_the_first_exit(case: MinresAnswer) -> Claims:
    """The direction meets the test of its exit, and is the first in the Krylov sequence to do so.

    Only what survives without reorthogonalisation is claimed (docs/errata.md).
    """
    H, g, d = case.system.H, case.system.g, case.direction
    values = np.abs(np.linalg.eigvalsh(H))
    size, unit = values.max(), krylov_growth(g.size, g.size) * case.eps
    if case.kind == "NPC":
        yield Claim(
            "(9) r'Hr / r'r <= npc_tol", dot(d, H @ d) / dot(d, d), case.npc_tol, unit * size
        )
        yield Claim("(22) |r| <= |g|", norm(d), norm(g), unit * norm(g))
    else:
        # The residual that MINRES updates leaves the true one by eps cond(H) |H| |s|.
        r, reach = -g - H @ d, size * norm(d)
        condition = max(size / values[values > unit * size].min(initial=np.inf), reach / norm(g))
        gap = unit * (norm(g) + condition * reach)
        hs = max(norm(H @ d), np.sqrt(abs(dot(g, g) - dot(r, r)) + 2 * gap * norm(g)))  # (16c)
        yield Claim("(10) |Hr| <= eta |Hs|", norm(H @ r), case.eta * hs, (size + case.eta) * gap)
    endings = minres_endings(H, g, case.eta, case.npc_tol, case.eps)
    yield from _is_listed(endings, [e for e in endings.listed if e.exit == case.kind], d, case.kind)


@dataclass
class CappedCGAnswer(Case):
    """If `labelled`, the exit and the count of products are known, and M starts at 0."""

    system: LinearSystem
    run: CappedCGRun[Vector]
    eps: float
    labelled: bool = False


@contract("answer.capped_cg", "Xie-Wright Algorithm 3")
def capped_cg_stops_at_the_first_exit(case: CappedCGAnswer) -> Claims:
    """The direction is that of the first exit that applies. An NC direction may be rescaled."""
    run, d = case.run, case.run.direction
    endings = capped_cg_endings(
        case.system.H,
        run.g,
        run.eps,
        run.zeta,
        case.eps,
        zeta_hat=run.zeta_hat,
        given_bound=not case.labelled,
    )

    def fits(ending: Ending) -> bool:
        if not case.labelled:
            return (ending.exit == "solved") == (run.kind == "SOL")
        again = ending.iteration if ending.exit == "slow" else 0  # the y_i are computed again
        return (
            ending.exit == run.exit
            and min(again, 1) <= run.products - ending.iteration - 1 <= again
        )

    matches = list(filter(fits, endings.listed))
    if run.kind == "NC":
        for i, ending in enumerate(matches):
            scale = np.copysign(norm(d) / norm(ending.direction), dot(d, ending.direction))
            error = 2 * abs(scale) * ending.error
            matches[i] = ending._replace(direction=scale * ending.direction, error=error)
    yield from _is_listed(endings, matches, d, run.exit if case.labelled else run.kind)


@dataclass
class SuccessCase(Case):
    """The point that a solver returned, and whether it claims to have met `tol`."""

    site: Site
    tol: float
    success: bool

    @cached_property
    def sets(self) -> Sets:
        site, problem = self.site, self.site.problem
        return Sets(site.x, site.g, problem.lower, problem.upper, self.tol**0.5, problem.dtype)

    @property
    def measure(self) -> tuple[str, float]:
        """What must be within `tol`, in words, and its value."""
        site, problem = self.site, self.site.problem
        ahead = np.where(site.g > 0.0, site.x - problem.lower, problem.upper - site.x)
        return "the least of the residuals", min(
            np.minimum(np.abs(site.g), ahead).max(),  # |P(x - g) - x|, which (38) bounds
            (np.abs(site.g) * np.minimum(ahead, 1.0)).max(),  # O'Neill-Wright (6)
            newton_mr_residual(self.sets),
            newton_cg_residual(self.sets),
        )


@dataclass
class ClaimedSuccess(SuccessCase):
    """A success of a method with a name. One of the papers' must meet that paper's own test."""

    method: str
    options: Mapping[str, float]

    @property
    def measure(self) -> tuple[str, float]:
        site, problem = self.site, self.site.problem
        if self.method in ("newton-mr", "newton-mr-minimal", "newton-mr-local"):
            radius = self.options.get("delta", self.tol**0.5)
            sets = Sets(site.x, site.g, problem.lower, problem.upper, radius, problem.dtype)
            return "the residual of Smee-Roosta (7), in Euclidean norms", newton_mr_residual(sets)
        if self.method == "projected-newton-cg":
            what = "the residual of Xie-Wright (35), in Euclidean norms"
            return what, newton_cg_residual(self.sets)
        return super().measure


@dataclass
class MinimizerAnswer(SuccessCase):
    given: BoxProblem
    start: Site
    second_order: bool


@contract("answer.descent", "Smee-Roosta (11); Xie-Wright Lemmas 2-5")
def answer_is_no_worse_than_the_start(case: MinimizerAnswer) -> Claims:
    """f is no higher at the answer than at x0, unless the answer is a success."""
    require(not case.success, "a run that gave up")
    yield Claim("f(x) <= f(x0)", case.site.f, case.start.f, case.start.f_noise)


@contract("answer.first_order", "Smee-Roosta Definition 2.1; Xie-Wright (35), (38)")
def success_is_stationary(case: SuccessCase) -> Claims:
    """A success is within tol of stationary, by its method's test or else by a usual one."""
    require(case.success, "a success")
    what, residual = case.measure
    site = case.site
    allowance = rounding.operations(site.problem.eps, site.x.size) * residual
    yield Claim(f"{what} <= tol", residual, case.tol, allowance + site.g_noise * bool(site.jitter))


@contract("answer.second_order", "Xie-Wright Definition 8")
def success_is_no_saddle(case: MinimizerAnswer) -> Claims:
    """At a success the scaled Hessian has no eigenvalue below -sqrt(tol)."""
    require(case.second_order, "second_order=True")
    require(case.success, "a success")
    hessian, scale = case.site.hessian, case.sets.scale
    lowest = np.linalg.eigvalsh(scale[:, None] * hessian.dense * scale)[0]
    error = krylov_growth(scale.size, scale.size) * hessian.error
    yield Claim("-sqrt(tol) <= the smallest eigenvalue of S H S", -(case.tol**0.5), lowest, error)


@contract("answer.progress", "docs/conformance.md")
def easy_problems_are_solved(case: MinimizerAnswer) -> Claims:
    """A run succeeds if f is strongly convex and well scaled, and tol is far above rounding."""
    f = case.given.objective
    convexity = np.linalg.eigvalsh(f.A)[0]
    require(convexity >= max(f.L_g / 100, 0.1), "a well-conditioned convex problem")
    size = abs(case.start.f) + abs(f.c) + f.L_g * (1 + dot(f.z, f.z))
    require(case.tol**2 / f.L_g > 1e3 * case.site.problem.eps * size, "a tol that f can resolve")
    yield fact("the run is a success", case.success)
