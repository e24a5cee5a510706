"""A line search that gives up claims that no step size will do, and may blame the gradient.

Its trials are made again from the user's functions. Nothing that it measured is taken on trust.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Case, Claim, Claims, contract, fact, require
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.lemmas.common.line_search import MOST_TRIALS
from spec.lemmas.common.request import METHODS, METHODS_PAGE, RequestedStep, parameters_are_as_asked
from spec.lemmas.common.steps import Path, PointCase
from spec.lemmas.defaults.face_searches import ARMIJO
from spec.lemmas.smee_roosta import iteration
from spec.lemmas.xie_wright import newton_cg
from spec.problem import rounding
from spec.problem.bounded import Site
from spec.problem.rounding import Vector, dot, norm
from spec.records import CappedCGRun, FailedSearch, NewtonMRStep

ERRATA_PAGE = "docs/errata.md"

# A change is plain if it is this many times the noise. The solver may have measured the noise
# along another direction and at an earlier point, and so have found more than we do.
PLAIN = 100

# A change within 100 roundings of f is taken from the gradients. If it, their estimate and the
# rise above the lowest value are each within this many, none of them is near that limit.
LEVEL_ROUNDINGS = 40

# For a step size and its move: the change in f that a search asks for, and the rounding in that.
Rule = Callable[[float, Vector], tuple[float, float]]


@dataclass(frozen=True)
class Trial:
    alpha: float
    change: float  # infinite where f is not finite


@dataclass
class LastFailure:
    """The latest search that gave up: where, whether CG was loosened, and the rise it blamed."""

    x: Vector | None = None
    zeta_hat: float = 0.0
    blamed: Vector | None = None

    def is_at(self, x: Vector) -> bool:
        return self.x is not None and np.array_equal(self.x, x)


class FailedSearchCase(RecordCase[FailedSearch[Vector]], judges=FailedSearch):
    def __init__(self, context: Context, record: FailedSearch[Vector]) -> None:
        super().__init__(context, record)
        self.site, step = context.iterate(record.origin), record.attempt
        self.attempt: iteration.NewtonMRCase | newton_cg.NewtonCGCase | None = None
        self.inner: Case | None = None
        if isinstance(step, NewtonMRStep):
            self.attempt = iteration.NewtonMRCase(context, step)
            self.inner = self.attempt.minres
        elif step is not None:
            self.attempt = newton_cg.NewtonCGCase(context, step)
            self.inner = self.attempt.inner

    def parts(self) -> Iterable[Case]:
        yield PointCase(self.context, self.record.origin, seed=None)
        if self.inner is not None:
            yield self.inner

    def enter(self, ledger: Ledger) -> None:
        page, run = ledger.page(LastFailure), getattr(self.record.attempt, "inner", None)
        page.x, page.zeta_hat = self.site.x, run.zeta_hat if isinstance(run, CappedCGRun) else 0.0
        # The contracts have made the trials by now, unless a trace lacks their evaluations.
        known = self.record.blames_gradient and "trials" in vars(self)
        page.blamed = self.end(self.rises[0]).x if known and self.rises else None

    def end(self, trial: Trial) -> Site:
        x = self.problem.advance(self.site.x, trial.alpha, self.record.direction)
        return Site(self.problem, x)

    @cached_property
    def trials(self) -> list[Trial]:
        """Every step size from 1 down to eps^2 that moves x. No vector is kept."""
        shrink, trials, alpha = self.record.shrink, list[Trial](), 1.0
        few = 0.0 < shrink < 1.0 and shrink**MOST_TRIALS < self.eps**2
        require(few, "a search of at most a million trials")
        while (
            alpha >= self.eps**2 and ((end := self.end(Trial(alpha, 0.0))).x != self.site.x).any()
        ):
            defined = np.isfinite(end.x).all() and np.isfinite(end.f)
            trials.append(Trial(alpha, end.f - self.site.f if defined else np.inf))
            alpha *= shrink
        return trials

    @cached_property
    def plain(self) -> float:
        return PLAIN * self.site.f_noise

    @cached_property
    def rises(self) -> list[Trial]:
        """The shortest trial at which f plainly rose, and each shorter one at which it rose at all.

        Whatever the noise is, the shortest rise that stands above it is among these.
        """
        rises = [trial for trial in self.trials if -self.site.jitter < trial.change < np.inf]
        return rises[max((i for i, t in enumerate(rises) if t.change > self.plain), default=0) :]

    def slopes_down(self, trial: Trial, doubt: float) -> bool:
        """Whether g says that f falls at both ends. `doubt` is 1 or -1: for it, or against it."""
        site, end = self.site, self.end(trial)
        moved = end.x - site.x
        jitter = site.g_jitter * norm(moved)
        return all(
            dot(g, moved) < doubt * (rounding.dot_error(self.eps, g, moved) + jitter)
            for g in (site.g, end.g)
        )

    def keeps(self, trial: Trial) -> float:
        """The rise at a trial, as a share of that over a step 64 times as long, if f rose there.

        It is 1/64 where f has a slope, and 1 where f jumps.
        """
        longer = [t for t in self.trials if t.alpha >= 64 * trial.alpha and 0.0 < t.change < np.inf]
        return trial.change / longer[-1].change if longer else 0.0

    @cached_property
    def rule(self) -> Rule:
        """That of the step that was attempted, or Armijo's for the methods that use it."""
        if self.attempt is not None:
            return self.attempt.demand
        request, g = self.context.request, self.site.g
        known = "a search whose inequality is known"
        # Their only forward search is that along negative curvature, which asks for more.
        require(request is not None and not self.record.forward, known)
        assert request is not None
        require(request.method in ("face-newton", "projected-gradient"), known)
        share = {"rho": ARMIJO, **METHODS[request.method][2], **request.options}["rho"]
        return lambda _, moved: (
            share * min(dot(g, moved), 0.0),
            share * rounding.dot_error(self.eps, g, moved),
        )


@contract("search.attempt", "Smee-Roosta Algorithms 1, 2 and 4; Xie-Wright Algorithm 1")
def failed_direction_is_the_algorithms(case: FailedSearchCase) -> Claims:
    """A search that gave up had the algorithm's own direction, and the parameters asked for."""
    search, attempt = case.record, case.attempt
    require(attempt is not None, "a record of the step that was attempted")
    assert attempt is not None
    step = attempt.record
    yield fact(
        "the attempt stays at the origin, and has the search's direction and factor",
        (step.alpha, attempt.shrink, attempt.forward) == (0.0, search.shrink, search.forward)
        and all(np.array_equal(point.x, case.site.x) for point in (step.before, step.after))
        and np.array_equal(step.direction, search.direction, equal_nan=True),
    )
    require(np.isfinite(norm(case.site.g) ** 2), "a gradient whose square is finite")
    if isinstance(attempt, iteration.NewtonMRCase):
        claims = iteration.direction_is_the_algorithms(attempt)
    else:
        claims = newton_cg.direction_is_the_algorithms(attempt)
    yield from claims
    yield from parameters_are_as_asked(RequestedStep(case.context, step))


@contract("search.exhausted", f"Smee-Roosta Algorithm 5; {METHODS_PAGE}")
def no_trial_is_plainly_acceptable(case: FailedSearchCase) -> Claims:
    """A search gives up only if no step size down to eps^2 plainly meets its inequality."""
    rule, site = case.rule, case.site
    require(case.problem.exact_jac, "a gradient from the user")
    claims = [fact("no trial plainly lowers f", True)]
    for trial in case.trials:
        if trial.change < -case.plain and np.isfinite((end := case.end(trial)).g).all():
            demand, error = rule(trial.alpha, end.x - site.x)
            what = f"the criterion's right side <= f(y) - f(x) at alpha = {trial.alpha:g}"
            claims.append(Claim(what, demand, trial.change, error + case.plain))
    yield min(claims, key=lambda claim: claim.margin)


@contract("search.rounding", ERRATA_PAGE)
def gradients_decide_where_f_is_level(case: FailedSearchCase) -> Claims:
    """Where a change is lost in the rounding of f, a search gives up only if g rejects it too."""
    rule, site, request = case.rule, case.site, case.context.request
    require(
        case.problem.exact_jac and not case.record.blames_gradient, "a gradient that is trusted"
    )
    # Changes count from the lowest value so far. Only then do the records hold every such value.
    one_run = request is not None and request.tol is not None and request.method != "face-newton"
    require(one_run, "a tol, and steps of one move each")
    require(not site.jitter, "an f that gives the same value each time")
    level = LEVEL_ROUNDINGS * case.eps * abs(site.f)
    require(site.f - case.context.ledger.page(Path).lowest <= level, "the lowest value so far")
    for trial in case.trials:
        if abs(trial.change) <= level:
            end = case.end(trial)
            moved = end.x - site.x
            if abs(estimate := dot(site.g + end.g, moved) / 2) <= level:
                demand, error = rule(trial.alpha, moved)
                error += rounding.dot_error(case.eps, np.abs(site.g) + np.abs(end.g), moved)
                error += float(np.finfo(case.problem.dtype).tiny)  # both sides may underflow
                what = (
                    f"the criterion's right side <= the trapezoid rule at alpha = {trial.alpha:g}"
                )
                yield Claim(what, demand, estimate, error)


@contract("search.blame", "the mean value theorem")
def gradient_is_blamed_on_evidence(case: FailedSearchCase) -> Claims:
    """A search blames jac just if f slopes up over its shortest trials, and jac says it falls.

    A jump in f is no such slope. Between the two, either verdict is accepted.
    """
    if case.record.blames_gradient:
        yield fact("a gradient that is blamed is the user's", case.problem.exact_jac)
        sloping = (trial for trial in case.rises if case.keeps(trial) < 1 / 2)
        contradicted = any(case.slopes_down(trial, doubt=1.0) for trial in sloping)
        yield fact("f slopes up over a short trial, and jac falls at both its ends", contradicted)
        return
    require(case.problem.exact_jac, "a gradient from the user")
    rises = case.rises
    level = LEVEL_ROUNDINGS * case.eps * abs(case.site.f)
    contradicted = bool(rises) and rises[0].change > case.plain
    contradicted = contradicted and all(case.keeps(t) < 1 / 16 for t in rises if t.change > level)
    contradicted = contradicted and all(case.slopes_down(trial, doubt=-1.0) for trial in rises)
    yield fact(
        "jac is blamed if it falls over every short trial at which f rises", not contradicted
    )
