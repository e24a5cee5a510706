"""Capped conjugate gradients: Xie-Wright Algorithm 3."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from refimpl.core.arrays import Array, Backend, Operator, dot
from refimpl.core.status import Status, Stop
from spec.records import CappedCGExit, CappedCGRun

# With rounding CG can take many times n iterations (40 n at condition 1e8), but only products
# that are not symmetric keep it going this long. Lemma 8's cap may be billions by then.
ITERATIONS_PER_VARIABLE = 2000


@dataclass(frozen=True)
class _State:
    """CG on (H + 2 eps I) y = -g at iteration j. Curvatures are Rayleigh quotients of H."""

    y: Array
    hy: Array
    p: Array
    hp: Array
    alpha: float  # of the step that would come next
    r_norm: float
    r_largest: float  # the largest entry in size, or 0 if it was not asked for
    y_curvature: float
    p_curvature: float
    stretch: float  # the largest of |Hv| / |v| for v = p, y, r


def capped_cg(
    backend: Backend,
    operator: Operator,
    g: Array,
    eps: float,
    zeta: float,
    zeta_hat: float = 0.0,
    entrywise: float | None = None,
) -> CappedCGRun[Array]:
    """Solve (H + 2 eps I) d = -g for g != 0, or find d with d'Hd < -eps d'd.

    A `zeta_hat` above zeta / (3 kappa) takes its place, as in the paper's experiments.
    O'Neill-Wright's Algorithm 2 also wants each entry of the residual within `entrywise`.
    """

    def finish(d: Array, curvature: float, reason: CappedCGExit, j: int) -> CappedCGRun[Array]:
        return CappedCGRun(g, eps, zeta, d, curvature, reason, j + 1, zeta_hat)

    states = _iterate(backend, operator, g, eps, entrywise is not None)
    first = next(states)
    if first.p_curvature < -eps:
        return finish(first.p, first.p_curvature, "gradient", 0)
    bound = first.stretch  # M
    # CG diverges once r'r underflows. A residual near that and below the rounding of g is zero.
    underflow = min(math.sqrt(backend.tiny), backend.eps * first.r_norm)
    for j, state in enumerate(islice(states, ITERATIONS_PER_VARIABLE * g.shape[0]), start=1):
        bound = max(bound, state.stretch)
        kappa = (bound + 2 * eps) / eps
        if math.isinf(kappa):  # products that do not shrink with their vector
            raise Stop(Status.BAD_HESSIAN)
        if state.y_curvature < -eps:
            return finish(state.y, state.y_curvature, "iterate", j)
        accurate = state.r_norm <= max(zeta / (3 * kappa), zeta_hat) * first.r_norm
        if state.r_norm < underflow or (accurate and state.r_largest <= (entrywise or 0.0)):
            return finish(state.y, state.y_curvature, "solved", j)
        if state.p_curvature < -eps:
            return finish(state.p, state.p_curvature, "direction", j)
        if math.log(state.r_norm / first.r_norm) > _log_slowest_decay(kappa, j):
            again = islice(_iterate(backend, operator, g, eps), j)
            d, curvature, i = _hidden_curvature(backend, state, again, eps)
            return finish(d, curvature, "slow", j + i + 1)
    raise Stop(Status.BAD_HESSIAN)


def _log_slowest_decay(kappa: float, j: int) -> float:
    """The logarithm of sqrt(T) tau^(j/2), since kappa^4 overflows and 1 - sqrt(tau) cancels."""
    log_root_tau = -math.log1p(1 / math.sqrt(kappa)) / 2
    return math.log(2 / -math.expm1(log_root_tau)) + 2 * math.log(kappa) + j * log_root_tau


def _hidden_curvature(
    backend: Backend, last: _State, earlier: Iterator[_State], eps: float
) -> tuple[Array, float, int]:
    """The difference y_{j+1} - y_i of (43). The y_i are computed again, to keep memory O(n)."""
    y, hy = last.y + last.alpha * last.p, last.hy + last.alpha * last.hp
    for i, state in enumerate(earlier):
        d = y - state.y
        dhd, dd = backend.floats(d @ (hy - state.hy), d @ d)
        if dhd < -eps * dd:
            return d, dhd / dd, i
    raise Stop(Status.BAD_HESSIAN)  # for a symmetric H there is such an i


def _iterate(
    backend: Backend, operator: Operator, g: Array, eps: float, entries: bool = False
) -> Iterator[_State]:
    """The standard CG operations, with one product each. Hy and Hr follow by recurrence."""
    y = hy = hp = backend.zeros(g.shape[0])
    r, p, rr, beta = g, -g, dot(g, g), 0.0
    largest = 0.0
    while True:
        hp, hp_before = operator(p), hp
        hr = beta * hp_before - hp
        pp, php, yy, yhy, hp2, hy2, hr2 = backend.floats(
            p @ p, p @ hp, y @ y, y @ hy, hp @ hp, hy @ hy, hr @ hr
        )
        if not math.isfinite(hp2 + pp):
            raise Stop(Status.BAD_HESSIAN)
        stretch = math.sqrt(max(_ratio(hp2, pp), _ratio(hy2, yy), _ratio(hr2, rr)))
        alpha = _ratio(rr, php + 2 * eps * pp)
        curvatures = _ratio(yhy, yy), _ratio(php, pp)
        yield _State(y, hy, p, hp, alpha, math.sqrt(rr), largest, *curvatures, stretch)
        y, hy = y + alpha * p, hy + alpha * hp
        r = r + alpha * (hp + (2 * eps) * p)  # the damped matrix: see docs/errata.md
        rr_before = rr
        if entries:
            rr, largest = backend.floats(r @ r, backend.top(abs(r)))
        else:
            rr = dot(r, r)
        beta = _ratio(rr, rr_before)
        p = beta * p - r


def _ratio(above: float, below: float) -> float:
    """Zero for 0/0: y = 0 at the start, and r = p = 0 on exact convergence."""
    return above / below if below else 0.0
