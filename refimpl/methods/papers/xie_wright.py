"""Projected Newton-CG: Xie-Wright Algorithm 1 with Appendix D, eps_g = tol, eps_k = sqrt(tol)."""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.line_search import Criterion, SearchFailed
from refimpl.core.method import Curvature, Method, Steps, Task
from refimpl.core.options import Options
from refimpl.core.status import Status, Stop
from refimpl.krylov.capped_cg import capped_cg
from refimpl.methods.negative_curvature import FAILURE_PROBABILITY, NOTHING_MOVES, consult_oracle
from spec.records import (
    Block,
    CappedCGRun,
    NewtonCGKind,
    NewtonCGParameters,
    NewtonCGStep,
    OracleRun,
    Point,
)


@dataclass(frozen=True, kw_only=True)
class NewtonCGOptions(Options):
    """theta, zeta and eta default to the values of the paper's Section 5.1."""

    theta: float = 0.5  # backtracking factor
    zeta: float = 0.5  # accuracy of CG
    eta: float = 0.2  # step acceptance
    delta: float = FAILURE_PROBABILITY
    zeta_hat: float | None = None  # CG's relative residual. Section 5.1 has 0.1; Lemma 4 is lost

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("theta", "zeta", "delta", "zeta_hat"):
            self._within(name, 0.0, 1.0)
        self._within("eta", 0.0, (1 - self.zeta) / 2)

    def parameters(self, tol: float) -> NewtonCGParameters:
        eps_g = tol if tol < 1.0 else 0.5  # as face-newton's safeguard it may meet any tolerance
        return NewtonCGParameters(eps_g, math.sqrt(eps_g), self.theta, self.zeta, self.eta)


def projected_newton_cg(task: Task[Box], point: Point[Array], options: NewtonCGOptions) -> Steps:
    parameters, zeta_hat = options.parameters(task.tol), options.zeta_hat or 0.0
    while True:
        try:
            step = first_order_step(task, point, parameters, zeta_hat)
        except SearchFailed:
            if zeta_hat < task.backend.eps:
                raise
            zeta_hat /= 10  # Section 5.1
            continue
        if step is None:
            if options.second_order is False:
                return None
            outcome = second_order_step(task, point, parameters, options.delta)
            if isinstance(outcome, Curvature):
                return outcome
            step = outcome
        yield step
        point = step.after


def first_order_step(
    task: Task[Box], point: Point[Array], parameters: NewtonCGParameters, zeta_hat: float = 0.0
) -> NewtonCGStep[Array] | None:
    """The first two branches of Algorithm 1, or None where (35) holds."""
    split = task.box.split(point, parameters.eps_h)
    if max(split.inward ** (4 / 3), split.active_norm) > parameters.eps_g:
        return _gradient_step(task, point, parameters)
    if split.inactive_norm > parameters.eps_g:
        return _newton_step(task, point, parameters, Face(task.backend, ~split.active), zeta_hat)
    return None


def _gradient_step(
    task: Task[Box], point: Point[Array], parameters: NewtonCGParameters
) -> NewtonCGStep[Array]:
    def sufficient(_: float, moved: Array, change: float) -> bool:
        return change < dot(moved, point.g) / 2

    return _search(task, point, -point.g, sufficient, parameters, "gradient")


def _newton_step(
    task: Task[Box],
    point: Point[Array],
    parameters: NewtonCGParameters,
    free: Face,
    zeta_hat: float,
) -> NewtonCGStep[Array]:
    eps, g = parameters.eps_h, free.restrict(point.g)
    hessian = free.operator(task.objective.hessian(point))
    run = capped_cg(task.backend, hessian, g, eps, parameters.zeta, zeta_hat)
    t = run.direction
    if run.kind == "NC":
        t = (-_sgn(dot(t, g)) * abs(run.curvature) / norm(t)) * t
    d, gain = free.extend(t), parameters.eta * eps * dot(t, t)
    return _search(task, point, d, _gains(gain), parameters, run.kind, free.block(), run)


def second_order_step(
    task: Task[Box], point: Point[Array], parameters: NewtonCGParameters, delta: float
) -> NewtonCGStep[Array] | Curvature:
    """The last branch of Algorithm 1: a scaled step of negative curvature, or the certificate."""
    scale = task.box.split(point, parameters.eps_h).scale
    face = Face(task.backend, scale > 0.0)  # S H S is zero in the other rows and columns
    if face.size == 0:
        return NOTHING_MOVES
    scale = face.restrict(scale)
    operator = face.operator(task.objective.hessian(point), scale)
    run = consult_oracle(task, operator, face.size, parameters.eps_h, delta)
    if run.vector is None:
        return Curvature(run.curvature, delta, run, face.block(scale))
    d = face.extend(scale * run.vector)
    d = (-_sgn(dot(point.g, d)) * abs(run.curvature)) * d
    gain = parameters.eta * abs(run.curvature) ** 3
    try:
        return _search(task, point, d, _gains(gain), parameters, "oracle", face.block(scale), run)
    except SearchFailed:
        raise Stop(Status.SADDLE) from None


def _gains(gain: float) -> Criterion:
    return lambda alpha, _, change: change < -(alpha**2) * gain


def _search(
    task: Task[Box],
    point: Point[Array],
    d: Array,
    criterion: Criterion,
    parameters: NewtonCGParameters,
    kind: NewtonCGKind,
    block: Block[Array] | None = None,
    inner: CappedCGRun[Array] | OracleRun[Array] | None = None,
) -> NewtonCGStep[Array]:
    """Move to P(x + theta^m d), for the least m that meets the criterion."""

    def step(alpha: float, after: Point[Array]) -> NewtonCGStep[Array]:
        return NewtonCGStep(point, after, d, alpha, parameters, kind, block, inner)

    return step(*task.search.backward(point, d, criterion, parameters.theta, step))


def _sgn(value: float) -> float:
    return 1.0 if value >= 0.0 else -1.0


def _kkt_residual(task: Task[Box], point: Point[Array], options: NewtonCGOptions) -> KKTResidual:
    radius = math.sqrt(task.tol)
    split = task.box.split(point, radius)
    residual = max(split.inward ** (4 / 3), split.active_norm, split.inactive_norm)
    return KKTResidual("Xie-Wright (35)", residual, split.multipliers, radius)


PROJECTED_NEWTON_CG = Method(NewtonCGOptions, projected_newton_cg, _kkt_residual, certifies=True)
