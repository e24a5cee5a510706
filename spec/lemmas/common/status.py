"""The status of a run that fails is a claim too. It is judged from the user's functions.

Each contract is violated only where the status is shown to be false. Where it is shown to be
neither true nor false, the report lists it as undecided.
"""

from collections.abc import Iterator

import numpy as np

from spec.engine.contract import Claim, Claims, contract, fact, require
from spec.lemmas.common.derivatives import DerivativeCase
from spec.lemmas.common.failed_search import PLAIN, LastFailure
from spec.lemmas.common.finish import EndCase, FinishCase
from spec.lemmas.common.interior_finish import InteriorFinishCase
from spec.lemmas.common.request import ALGORITHMS
from spec.lemmas.common.steps import Path
from spec.problem import rounding
from spec.problem.bounded import Site
from spec.problem.matrix import DENSE
from spec.problem.rounding import Vector, dot, norm
from spec.records import Block, Ending, Finish
from spec.records.barrier import InteriorFinish

AnyEnd = EndCase[Finish[Vector] | InteriorFinish[Vector]]

STATUS_PAGE = "docs/api.md"
NODES, WEIGHTS = np.polynomial.legendre.leggauss(5)
REAL_GAIN = 1e-2  # of the whole descent: a gain that nobody would call a stall
ONE_DIRECTION = (*ALGORITHMS, "projected-newton-cg", "projected-gradient")  # at each iterate


def _ends(case: AnyEnd, status: Ending) -> None:
    require(case.record.status == status, f"the status {status}")


def _start(case: AnyEnd) -> Site:
    start = case.ledger.start
    require(start is not None, "a record of the start")
    assert start is not None
    return Site(case.problem, start.x)


@contract("status.outcome", STATUS_PAGE)
def status_agrees_with_the_run(case: AnyEnd) -> Claims:
    """CONVERGED is the only success, and MAXITER comes after exactly `maxiter` steps."""
    finish, request = case.record, case.context.request
    require(finish.status is not None, "a record of the status")
    yield fact("a success is CONVERGED", finish.success == (finish.status == "CONVERGED"))
    if finish.status == "MAXITER" and request is not None and "maxiter" in request.options:
        yield Claim("maxiter <= steps", request.options["maxiter"], case.ledger.iteration)


def _integrates(site: Site, y: Vector) -> bool:
    """Whether f(y) - f(x) is the integral of the gradient, to the last digits that f has."""
    problem, d, end = site.problem, y - site.x, Site(site.problem, y)
    slopes = [dot(problem.jac(problem.advance(site.x, (1 + t) / 2, d)), d) for t in NODES]
    # f_noise is ten times what a solver calls noise. The rest is the rounding of y and the nodes.
    terms = abs(end.f) + dot(np.abs(site.g) + np.abs(end.g), np.abs(site.x) + np.abs(y))
    allowance = (site.f_noise + rounding.VALUE_ROUNDINGS * problem.eps * terms) / 10
    return bool(abs(end.f - site.f - dot(WEIGHTS, np.array(slopes)) / 2) <= allowance < np.inf)


def _ends_of_segments(case: AnyEnd) -> Iterator[Vector]:
    """Both ways from x, and further than a solver's test of jac goes, in units of x or of 1."""
    problem, x = case.problem, case.site.x
    own = np.maximum(np.abs(x), np.abs(_start(case).x))
    for seed, sizes in enumerate((own, np.full(x.size, max(own.max(), 1.0)))):
        draw = np.random.default_rng(seed).uniform(-1.0, 1.0, x.size)
        d = 8 * case.eps**0.25 * sizes * np.copysign(0.5 + np.abs(draw) / 2, draw)
        for way in (d, -d):
            inside = np.clip(way, 0.9 * (problem.lower - x), 0.9 * (problem.upper - x))
            yield problem.advance(x, 1.0, inside)
    failure = case.ledger.page(LastFailure)
    if failure.blamed is not None and failure.is_at(x):
        yield failure.blamed


@contract("status.inconsistent", STATUS_PAGE)
def blamed_gradient_is_wrong(case: AnyEnd) -> Claims:
    """INCONSISTENT blames a jac that was given, and whose integral is not the change in f."""
    _ends(case, "INCONSISTENT")
    yield fact("the gradient is the user's", case.problem.exact_jac)
    site = Site(case.problem, case.site.x, careful=True)
    found = DerivativeCase(site, seed=0, thorough=True).gradient_test[0]
    wrong = found is not None and found.fails
    right = not wrong and all(_integrates(site, y) for y in _ends_of_segments(case))
    yield fact("f departs from the integral of jac on some segment from x", not right)
    require(wrong, "an error in jac that our own test can resolve")


@contract("status.bad_hessian", STATUS_PAGE)
def blamed_products_are_bad(case: AnyEnd) -> Claims:
    """BAD_HESSIAN blames products that are not finite, or not those of a symmetric matrix."""
    _ends(case, "BAD_HESSIAN")
    require(case.problem.exact_hessp, "a Hessian from the user")
    site, short = case.site, case.eps**2
    u, v = np.random.default_rng(0).standard_normal((2, site.x.size))
    hu, hv, both, of_short, of_zero, of_g = map(
        site.product, (u, v, u + v, short * u, 0 * u, site.g)
    )
    size = norm(hu) + norm(hv)
    flaw = abs(dot(u, hv) - dot(v, hu)) / (norm(u) + norm(v)) + norm(both - hu - hv)
    flaw += norm(of_short / short - hu) + norm(of_zero) + 0.0 * norm(of_g)
    flaw = flaw if np.isfinite(flaw) else np.inf
    if flaw < np.inf:
        # A Krylov method squares the product of H with a vector of the size of g, or of x.
        largest = max(size, 1.0) * max(norm(site.g), norm(site.x), 1.0)
        require(largest < np.finfo(case.problem.dtype).max ** 0.25, "products far from overflow")
    noise = 0.0 if flaw == np.inf else case.relative * size
    yield fact("a product is not finite, symmetric and linear to rounding", flaw > noise)
    require(flaw == np.inf or flaw > case.eps**0.5 * size, "a flaw that is larger than rounding")


@contract("status.saddle", STATUS_PAGE)
def saddle_has_negative_curvature(case: AnyEnd) -> Claims:
    """At a SADDLE the Hessian has negative curvature along a direction in which x can move."""
    _ends(case, "SADDLE")
    site, problem, bound = case.site, case.problem, 0.0
    require(problem.exact_hessp, "a Hessian from the user")
    if isinstance(case, InteriorFinishCase):
        matrix, parameters = case.local.reduced(site, 0.0, case.unit), case.record.parameters
        bound = -(parameters.eps**0.5) / 2 if parameters else 0.0  # the oracle's threshold
    else:
        free = np.flatnonzero((problem.lower < site.x) & (site.x < problem.upper))
        yield fact("some variable is off its bounds", free.size)
        require(free.size, "a variable off its bounds")
        matrix = site.block(Block(free.astype(np.float64)))
    error = rounding.krylov_growth(matrix.size, matrix.size) * matrix.error
    least = matrix.lowest(bound + 2 * error, DENSE)
    yield Claim("the least eigenvalue <= the threshold", least.low, bound, error)
    require(least.high < bound - error, "curvature that is larger than its rounding")


@contract("status.unbounded", STATUS_PAGE)
def unbounded_run_can_leave(case: AnyEnd) -> Claims:
    """An UNBOUNDED run has lowered f, and either x lacks a bound or f has left all proportion."""
    _ends(case, "UNBOUNDED")
    site, start, problem = case.site, _start(case), case.problem
    plunged = site.f < start.f - max(abs(start.f), 1.0) / case.eps
    way = np.where(site.x > start.x, problem.upper, -problem.lower) == np.inf
    open_sided = np.isinf(problem.upper - problem.lower).any()
    yield fact("some variable lacks a bound, or f has plunged", open_sided or plunged)
    if isinstance(case, FinishCase):  # a barrier method may raise f
        yield Claim("f(x) <= f(x0)", site.f, start.f, site.f_noise + start.f_noise)
    if not (plunged or norm(site.x) > max(np.abs(start.x).max(), 1.0) / case.eps):
        require(isinstance(case, FinishCase), "an x or an f that has left all proportion")
        far = problem.advance(site.x, 1 / case.eps, np.where(way, site.x - start.x, 0.0))
        falls = Site(problem, far).f < site.f - (start.f - site.f)
        require(falls, "an f that still falls far out on the ray from x0")


def _steepest_gain(site: Site) -> float:
    """The most that a projected gradient step gains, among those that f's slope explains."""
    problem, gain = site.problem, 0.0
    unit = -site.g / (np.abs(site.g).max() or 1.0)
    for length in (np.abs(site.x).max() or 1.0) * np.geomspace(1.0, problem.eps, 27):
        end = Site(problem, problem.advance(site.x, length, unit))
        fall, predicted = site.f - end.f, dot(site.g, site.x - end.x)
        if fall > gain and predicted / 2 <= fall <= 2 * predicted and np.isfinite(end.g).all():
            gain = fall
    return gain


@contract("status.stalled", STATUS_PAGE)
def stall_has_a_cause(case: FinishCase) -> Claims:
    """A run is STALLED only once its method can gain nothing more.

    face-newton falls back on the gradient, so no gradient step may gain much. A method with one
    direction must have failed to search along it, or have gained next to nothing in its last step.
    """
    _ends(case, "STALLED")
    site, request, ledger = case.site, case.context.request, case.ledger
    require(request is not None and case.problem.exact_jac, "the request, and the user's gradient")
    assert request is not None
    descent = abs(_start(case).f - site.f)
    if request.method == "face-newton":
        what = "the gain of a gradient step <= 1% of the whole descent"
        yield Claim(what, _steepest_gain(site), REAL_GAIN * descent, PLAIN * site.f_noise)
        return
    # The default stop, and products by differences, have further reasons to give up.
    require(request.method in ONE_DIRECTION and request.tol is not None, "one direction, and a tol")
    require(case.problem.exact_hessp, "a Hessian from the user")
    failure = ledger.page(LastFailure)
    if failure.is_at(site.x):
        yield Claim("Xie-Wright Section 5.1: CG was tightened in full", failure.zeta_hat, case.eps)
    else:
        what = "with no failed search: the last step's gain <= eps^(2/3) of the whole descent"
        yield Claim(
            what, ledger.page(Path).gain, case.eps ** (2 / 3) * descent, PLAIN * site.f_noise
        )
