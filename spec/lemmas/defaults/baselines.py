"""The first-order baselines: projected gradient, FISTA and projected momentum."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spec.engine.context import Context
from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.engine.ledger import Ledger
from spec.lemmas.common.line_search import SearchCase, StandIn
from spec.lemmas.common.steps import StepCase
from spec.problem import rounding
from spec.problem.bounded import Site, change
from spec.problem.rounding import Vector, dot, norm
from spec.records.baselines import FistaStep, GradientStep, MomentumStep, Proximal

MODELS_PAGE = "docs/models.md"


class GradientCase(SearchCase[GradientStep[Vector]], judges=GradientStep):
    def events(self) -> Iterable[str]:
        yield "projected gradient step"

    @property
    def shrink(self) -> float:
        return self.record.zeta

    @property
    def constant(self) -> StandIn:
        return self.lipschitz_gradient

    def acceptable(self, constant: float) -> float:
        return 2 * (1 - self.record.rho) / constant

    def demand(self, alpha: float, moved: Vector) -> tuple[float, float]:
        g = self.site.g
        return self.record.rho * dot(g, moved), rounding.dot_error(self.eps, g, moved)


@contract("projected_gradient.direction", "Xie-Wright Algorithm 2")
def direction_is_the_gradient(case: GradientCase) -> Claims:
    """The search runs along the projection of -g."""
    yield Claim("|p + g| = 0", norm(case.record.direction + case.site.g), 0.0, case.site.g_noise)


@contract("projected_gradient.decrease", "Xie-Wright Algorithm 2, as in the proof of Lemma 2")
def gradient_step_gains(case: GradientCase) -> Claims:
    """alpha >= min(1, 2 zeta (1 - rho) / L_g), and f falls by rho |y - x|^2 / alpha."""
    step, ideal = case.record, case.ideal(case.record.alpha)
    yield case.decrease("rho |y - x|^2 / alpha", step.rho * dot(ideal, ideal) / step.alpha)
    yield from case.step_size("min(1, 2 zeta (1 - rho) / L_g)")


@dataclass
class Momentum:
    """What the last step of FISTA or projected momentum leaves for the next."""

    iteration: int = -1  # of the step that may use it. An escape from a saddle comes between
    lead: Vector | None = None
    t: float = 1.0
    proximal: Proximal[Vector] | None = None


class ProximalCase(Case):
    """The gradient step inside an iteration of FISTA or projected momentum."""

    def __init__(self, context: Context, record: Proximal[Vector]) -> None:
        self.record, self.problem, self.ledger = record, context.problem, context.ledger
        self.site, self.end = (
            Site(self.problem, x, context.careful) for x in (record.origin, record.end)
        )
        if record.g is not None and not self.problem.exact_jac:
            self.site.g = record.g

    def at(self, size: float) -> Vector:
        """P(y - size g), rounded as a search from the trial size rounds it."""
        trial, problem = self.record.trial, self.problem
        direction = np.multiply(-trial, self.site.g.astype(problem.dtype), dtype=problem.dtype)
        return problem.advance(self.site.x, size / trial, direction)

    def model(self, x: Vector, size: float) -> tuple[float, float]:
        """g'd + |d|^2 / (2 size), and the rounding error in that."""
        d, g = x - self.site.x, self.site.g
        error = rounding.dot_error(self.problem.eps, np.abs(g) + np.abs(d) / size, d)
        return dot(g, d) + dot(d, d) / (2 * size), error

    def enter(self, ledger: Ledger) -> None:
        ledger.page(Momentum).proximal = self.record


def _same(what: str, x: Vector, expected: Vector, terms: Vector, eps: float) -> Claim:
    """Claim that x is a short formula in terms of these sizes."""
    rounded = 4 * eps * (np.abs(terms) + np.abs(expected))
    i = np.argmax(np.abs(x - expected) - rounded)
    return close(f"entry {i} of {what}", x[i], expected[i], rounded[i])


@contract("proximal.step", MODELS_PAGE)
def step_stays_under_the_model(case: ProximalCase) -> Claims:
    """A step ends at P(y - s g), and there f is at most f(y) + g'd + |d|^2 / (2 s)."""
    step, site = case.record, case.site
    yield _same("P(y - s g)", step.end, case.at(step.size), site.x, case.problem.eps)
    model, error = case.model(step.end, step.size)
    # The size that served so far is kept unless f exceeds the model by more than its rounding.
    error += site.f_noise if step.size == step.trial else 0.0
    yield Claim("f(y + d) - f(y) <= g'd + |d|^2 / (2 s)", change(site, case.end).low, model, error)


@contract("proximal.size", MODELS_PAGE)
def size_shrinks_only_when_it_must(case: ProximalCase) -> Claims:
    """A search starts from the last one's size, and stops at the first size under the model."""
    step, last = case.record, case.ledger.page(Momentum).proximal
    kept = last is None or step.trial in (last.size, last.trial)  # noise need not shrink it
    yield fact("the trial size is the last search's", kept)
    yield fact("0 < s <= the trial size", 0.0 < step.size <= step.trial)
    if 0.0 < step.size < step.trial:
        longer = Site(case.problem, case.at(step.size / step.zeta))
        model, error = case.model(longer.x, step.size / step.zeta)
        if np.isfinite(longer.f) and np.isfinite(longer.g).all():
            rise = change(case.site, longer).high
            yield Claim("the model <= f at the longer step", model, rise, error + case.site.f_noise)


class FistaCase(StepCase[FistaStep[Vector]], judges=FistaStep):
    monotone = False

    def __init__(self, context: Context, record: FistaStep[Vector]) -> None:
        super().__init__(context, record)
        self.proximal = ProximalCase(context, record.proximal)

    def parts(self) -> Iterable[Case]:
        yield from super().parts()
        yield self.proximal

    def events(self) -> Iterable[str]:
        yield f"FISTA step: {'from rest' if self.record.t == 1.0 else 'with momentum'}"

    def enter(self, ledger: Ledger) -> None:
        super().enter(ledger)
        page, t = ledger.page(Momentum), self.record.t
        page.lead = self.problem.advance(self.end.x, t - 1, self.moved)
        page.t = (1 + math.sqrt(1 + 4 * t * t)) / 2


@contract("fista.momentum", MODELS_PAGE)
def momentum_is_fistas(case: FistaCase) -> Claims:
    """t and the lead z follow FISTA's recurrences, and the step is taken from x + (z - x) / t."""
    step, x, page = case.record, case.site.x, case.context.ledger.page(Momentum)
    if step.t != 1.0 and page.lead is not None:
        yield close("t against its recurrence", step.t, page.t, 4 * case.eps * page.t)
        yield _same("the lead z", step.lead, page.lead, step.t * x, case.eps)
    else:
        yield fact("a run starts with t = 1 and z = x", step.t == 1.0 and (step.lead == x).all())
    origin = x + (step.lead - x) / step.t
    yield _same("x + (z - x) / t", step.proximal.origin, origin, x, case.eps)
    yield fact("the iterate is the step's end", (step.proximal.end == case.end.x).all())


@contract("fista.convex", MODELS_PAGE)
def convex_step_gains(case: FistaCase) -> Claims:
    """If f(x) lies above the tangent at y, f falls by (|x' - x|^2 - |y - x|^2) / (2 s)."""
    x, y, size = case.site, case.proximal.site, case.record.proximal.size
    back, forth = x.x - y.x, case.end.x - y.x
    noise = x.f_noise + y.f_noise + case.end.f_noise
    require(x.f - y.f >= dot(y.g, back) - noise, "f convex between y and x")
    gain = (dot(case.moved, case.moved) - dot(back, back)) / (2 * size)
    # The end carries the rounding of y - s g, which tilts the projection inequality.
    slack = 4 * case.eps * (np.abs(y.x) + np.abs(case.end.x)) / size
    error = 3 * noise + np.abs(case.moved) @ slack + 2 * case.proximal.model(case.end.x, size)[1]
    error += rounding.operations(case.eps, back.size) * (dot(back, back) + dot(forth, forth)) / size
    yield Claim("(|x' - x|^2 - |y - x|^2) / (2 s) <= f(x) - f(x')", gain, x.f - case.end.f, error)


class MomentumCase(StepCase[MomentumStep[Vector]], judges=MomentumStep):
    monotone = False  # its two halves each lower f up to rounding, which their contracts allow for

    def __init__(self, context: Context, record: MomentumStep[Vector]) -> None:
        super().__init__(context, record)
        self.proximal = ProximalCase(context, record.proximal)
        self.pushed = bool((record.proximal.end != self.end.x).any())

    def parts(self) -> Iterable[Case]:
        yield from super().parts()
        yield self.proximal

    def events(self) -> Iterable[str]:
        yield f"momentum step: {'pushed' if self.pushed else 'plain'}"

    def enter(self, ledger: Ledger) -> None:
        super().enter(ledger)
        ledger.page(Momentum).iteration = ledger.iteration


@contract("momentum.push", MODELS_PAGE)
def push_is_taken_if_it_lowers_f(case: MomentumCase) -> Claims:
    """After the gradient step to u, the iterate is the lower of u and P(u + beta (u - u_old))."""
    step, u, ledger = case.record, case.proximal.end, case.context.ledger
    page = ledger.page(Momentum)
    last = page.proximal if page.iteration == ledger.iteration else None
    yield fact("the gradient step starts at x", (step.proximal.origin == case.site.x).all())
    behind = case.site.x if last is None else last.end
    yield fact("u_old ended the last gradient step", (step.behind == behind).all())
    push = Site(case.problem, case.problem.advance(u.x, step.beta, u.x - behind))
    if case.pushed:
        yield _same("the push", case.end.x, push.x, u.x, case.eps)
        yield Claim("f(the push) - f(u) <= 0", change(u, case.end).low, 0.0)
    elif np.isfinite(push.f) and np.isfinite(push.g).all():
        yield Claim("0 <= f(the push) - f(u)", 0.0, change(u, push).high, u.f_noise)
