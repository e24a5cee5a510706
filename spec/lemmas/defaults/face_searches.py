"""The line searches inside a step of face-newton, and the models that give their directions."""

from collections.abc import Iterable

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
from spec.lemmas.common.steps import PointCase, arc_claim
from spec.problem import rounding
from spec.problem.bounded import Site, change
from spec.problem.rounding import Vector, dot, norm
from spec.problem.sets import projected_gradient
from spec.records import Point, Search

FACE_NEWTON_PAGE = "docs/face-newton.md"
ARMIJO = 1e-4
FIRST_GAIN = 0.1  # the share of the predicted decrease that the first move asks for
WOLFE = 0.9  # a step is lengthened if this share of the slope is left at its end
EXPANSION = 4.0  # by this factor
SHORTEST_CUT = {"first": 1e-3}  # one backtrack leaves this share of a step, or else a tenth
FORCING = 0.1  # the largest relative residual at which Newton-CG may stop


def as_recorded(context: Context, point: Point[Vector]) -> Site:
    """Evaluating f again inside every step would double the cost of a run."""
    site = Site(context.problem, point.x, context.careful)
    site.f, site.g = point.f, point.g
    return site


def rejection(
    what: str, site: Site, x: Vector, ceiling: Site | None = None, share: float = ARMIJO
) -> Claim:
    """The claim that a trial x fails Armijo's rule, or is no lower than the `ceiling`."""
    trial, moved = Site(site.problem, x), x - site.x
    slope = dot(site.g, moved)
    if not (slope < 0.0 and np.isfinite(x).all() and np.isfinite(trial.f + trial.g.sum())):
        return fact(what, True)
    bar = share * slope if ceiling is None else min(share * slope, ceiling.f - site.f)
    # The solver's trial may be ours but for one rounding of each entry.
    error = site.f_noise + 2 * site.problem.eps * dot(np.abs(trial.g), np.abs(x))
    return Claim(what, bar, change(site, trial).high, error)


class SearchPart(RecordCase[Search[Vector]]):
    """One search from `site`. `previous` is the one before it in the same step."""

    def __init__(
        self,
        context: Context,
        record: Search[Vector],
        site: Site,
        end: Site | None,
        tol: float,
        previous: "SearchPart | None",
    ) -> None:
        super().__init__(context, record)
        self.site, self.end, self.tol, self.previous = site, end, tol, previous
        self.d, self.spot_checked = record.direction, False

    def parts(self) -> Iterable[Case]:
        if self.spot_checked and self.record.after is not None:
            yield PointCase(self.context, self.record.after, seed=None)

    def events(self) -> Iterable[str]:
        if self.record.solve is not None:
            yield f"box CG exit: {self.record.solve.exit}"

    @cached_property
    def secant(self) -> tuple[Vector, Vector]:
        """The move, and the change in the gradient over it."""
        assert self.end is not None
        return self.end.x - self.site.x, self.end.g - self.site.g

    def trial(self, alpha: float) -> Vector:
        return self.problem.advance(self.site.x, alpha, self.d)


@contract("face_newton.descent", FACE_NEWTON_PAGE)
def direction_descends(case: SearchPart) -> Claims:
    """A quasi-Newton direction leads downhill, and moves no variable that a bound holds."""
    require(case.record.kind != "newton-cg", "a quasi-Newton direction")
    site, problem = case.site, case.problem
    yield Claim("g'd <= 0", dot(site.g, case.d), 0.0, rounding.dot_error(case.eps, site.g, case.d))
    held = ((site.x <= problem.lower) & (site.g > 0.0)) | ((site.x >= problem.upper) & (site.g < 0))
    yield fact("d is zero where the gradient presses x on a bound", not case.d[held].any())


@contract("face_newton.search", FACE_NEWTON_PAGE)
def search_ends_on_its_arc(case: SearchPart) -> Claims:
    """A search ends at P(x + alpha d), and meets Armijo's rule there."""
    site, end = case.site, case.end
    require(end is not None, "a search that found a step")
    assert end is not None
    yield arc_claim(case.problem, site.x, case.record.alpha, case.d, end.x)
    moved = case.secant[0]
    demand, error = ARMIJO * dot(site.g, moved), rounding.dot_error(case.eps, site.g, moved)
    yield Claim("f(y) - f(x) <= 1e-4 g'(y - x)", change(site, end).low, demand, ARMIJO * error)


@contract("face_newton.step_size", FACE_NEWTON_PAGE)
def step_is_not_too_short(case: SearchPart) -> Claims:
    """A step is cut only after the unit step and a trial near it fail, and is else long enough.

    So alpha is at least a fixed share of 2 (1 - 1e-4) |g'd| / (L_g |d|^2), or meets Wolfe's rule.
    """
    search, site, end = case.record, case.site, case.end
    share = FIRST_GAIN if search.kind == "first" else ARMIJO
    if end is None or search.alpha < 1.0:
        yield rejection("the unit step fails Armijo's rule", site, case.trial(1.0), share=share)
    if end is None:
        return
    if search.alpha < 1.0:
        least = SHORTEST_CUT.get(search.kind, 0.1) * max(search.rejected, search.alpha)
        yield Claim("a share of the last trial <= alpha", least, search.alpha, 4 * case.eps * least)
        if search.rejected < 1.0:
            last = case.trial(search.rejected)
            yield rejection("the last trial fails Armijo's rule", site, last, share=share)
        yield fact("a longer trial came before", search.rejected > search.alpha)
        return
    s, y = case.secant
    error = rounding.dot_error(case.eps, np.abs(site.g) + np.abs(end.g), s)
    wolfe = Claim("0.1 |g's| <= s'y", (WOLFE - 1) * dot(site.g, s), dot(s, y), error)
    if wolfe.margin < 0.0 and search.alpha * case.eps < 1.0:  # no step is longer than 1 / eps
        longer = case.trial(EXPANSION * search.alpha)
        wolfe = rejection("Wolfe's rule holds, or a longer step is no better", site, longer, end)
    yield wolfe if search.alpha * case.eps < 1.0 else Claim("1 <= alpha", 1.0, search.alpha)


@contract("face_newton.secant", FACE_NEWTON_PAGE)
def model_meets_the_secant_equation(case: SearchPart) -> Claims:
    """The model's last pair is the last move's, with s'y > 0, and B s = y.

    For d = -B^-1 g on a face that holds s, that equation reads y'd = -s'g.
    """
    pair, g, previous = case.record.pair, case.site.g, case.previous
    require(pair is not None, "a direction from the L-BFGS model")
    assert pair is not None
    # A pair that is made conjugate, and the solve with the model, each lose digits by cancellation.
    share = case.eps ** (1 / 3)
    yield close("s'y against 1", dot(pair.s, pair.y), 1.0, share * dot(abs(pair.s), abs(pair.y)))
    if previous is not None and previous.end is not None and previous.record.pair is not None:
        yield _follows_from(previous, pair.s, pair.y, share)
    if pair.exact:
        sizes = dot(np.abs(pair.y), np.abs(case.d)) + dot(np.abs(pair.s), np.abs(g))
        sizes += np.sqrt(abs(dot(g, case.d)))  # the length of d in the model, in which s has 1
        yield close("y'd against -s'g", dot(pair.y, case.d), -dot(pair.s, g), share * sizes)


def _follows_from(previous: SearchPart, s: Vector, y: Vector, share: float) -> Claim:
    """The new pair is the move's own, or that made conjugate to the pair before."""
    old, (move, rise) = previous.record.pair, previous.secant
    assert old is not None
    what = "|the pair - that of the last move| = 0"
    curvature, a, b = dot(move, rise), dot(move, old.y), dot(rise, old.s)
    choices = [(move - a * old.s, rise - b * old.y, curvature - a * b), (move, rise, curvature)]
    if curvature <= rounding.dot_error(previous.eps, abs(previous.site.g) + abs(rise), move):
        choices.append((old.s, old.y, 1.0))  # a move without positive curvature is not learnt
    least = np.inf
    for s_k, y_k, product in choices:
        if product > 0.0 and not least <= share:
            root = np.sqrt(product)
            least = min(least, max(norm(s_k / root - s) / norm(s), norm(y_k / root - y) / norm(y)))
    return Claim(what, least, 0.0, share)


@contract("face_newton.model", FACE_NEWTON_PAGE)
def model_is_lowered(case: SearchPart) -> Claims:
    """Newton-CG's direction lowers the quadratic model, and solves it as far as it says."""
    solve, site, d, problem = case.record.solve, case.site, case.d, case.problem
    require(solve is not None, "a direction from Newton-CG")
    assert solve is not None
    product = site.hessian @ d
    error = 0.0  # of the model's gradient. It takes more products, so only a second look has it
    if site.careful:
        growth = rounding.krylov_growth(solve.products, d.size)
        error = growth * (site.hessian.error * (norm(d) + norm(site.x)) + case.eps * norm(site.g))
    slope, curvature = dot(site.g, d), dot(d, product)
    if solve.exit == "ray":
        yield Claim("along a ray, g'd and d'Hd <= 0", max(slope, curvature), 0.0, error * norm(d))
        return
    yield Claim("g'd + d'Hd / 2 <= 0", slope + curvature / 2, 0.0, error * norm(d))
    if solve.exit == "solved":
        # x + d may miss a bound by its rounding.
        near = 2 * case.eps * (np.abs(site.x) + np.abs(d))
        before = projected_gradient(site.x, site.g, problem.lower, problem.upper)
        after = projected_gradient(
            site.x + d, site.g + product, problem.lower + near, problem.upper - near
        )
        root = np.ones(d.size) if solve.scale is None else np.sqrt(solve.scale)
        bound = min(solve.forcing, FORCING) * norm(root * before)
        what = "the model's residual <= the forcing term times the first, or <= tol"
        relative = Claim(what, norm(root * after), bound, error * root.max())
        yield relative if relative.margin >= 0.0 else Claim(what, abs(after).max(), case.tol, error)
