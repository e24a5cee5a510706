"""The Newton-CG based barrier method: He-Lu Algorithm 2, with M_k the symmetric root in (27)."""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.kkt import he_lu
from refimpl.core.geometry.program import DualEstimate, Iterate, Program
from refimpl.core.lazy import cached_property
from refimpl.core.line_search import SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import AnyStep, Curvature, Method, Steps, Task
from refimpl.core.status import Status, Stop
from refimpl.krylov.capped_cg import capped_cg
from refimpl.methods.negative_curvature import consult_oracle
from refimpl.methods.papers.barrier import (
    BarrierOptions,
    along_curvature,
    announce,
    step_or_certificate,
    tolerances,
)
from spec.records import CappedCGRun, OracleRun, Point
from spec.records.barrier import BarrierKind, BarrierParameters, ConicBarrierStep

CONIC_BARRIER_EPS = 1e-4  # by default. The number of steps grows as 1 / sqrt(eps)

Move = tuple[ConicBarrierStep[Array], Iterate]


@dataclass(frozen=True, kw_only=True)
class ConicBarrierOptions(BarrierOptions):
    def parameters(self, eps: float, unit: float, degree: float) -> BarrierParameters:
        beta = self.longest(eps, 0.5)
        mu = (1 - beta) * eps / (2 * ((1 - beta) ** 2 + math.sqrt(degree)))
        return BarrierParameters(eps, mu, beta, self.theta, self.eta, self.zeta, unit=unit)


def algorithm_2(task: Task[Program], start: Point[Array], options: ConicBarrierOptions) -> Steps:
    program, point = task.geometry, task.geometry.interior(start)
    p = options.parameters(*tolerances(task, CONIC_BARRIER_EPS), program.domain.degree)
    announce(task, p)
    merit = Merit(program, p.mu, point.x, unit=p.unit)  # phi_mu
    previous, lambda_2 = point.dikin, program.backend.zeros(program.equalities.count)
    while True:
        k = _Iteration(task, point, merit, p)  # lambda_1
        lagged = point.g / p.unit + program.equalities.combine(lambda_2) + p.mu * previous.gradient
        residual_1, residual_2 = norm(k.g), norm(k.tangent.scaled(lagged))
        program.dual = DualEstimate(p.unit * k.lambda_1)
        if min(residual_1, residual_2) > (1 - p.beta) * p.mu:
            step, after = k.newton_step()  # Algorithm 3, then (36) or (37)
        else:
            if residual_2 < residual_1:
                program.dual = DualEstimate(p.unit * lambda_2, witness=previous)
            if options.second_order is False:
                return None
            run = consult_oracle(task, k.reduced(0.0), point.x.shape[0], k.eps_h, options.delta)
            if run.vector is None:
                return Curvature(run.curvature * p.unit, options.delta, run)
            step, after = k.oracle_step(run, run.vector)  # (38)
        yield step
        if step.kind == "SOL" and step.alpha == 1.0:
            lambda_2 = k.predicted_multipliers(step.direction)
        previous, point = point.dikin, after


def _certify_or_step(
    task: Task[Program], point: Point[Array], options: ConicBarrierOptions
) -> AnyStep | Curvature | None:
    """Definition 3 at a point that meets Definition 2, but perhaps not the algorithm's own test.

    Along a ray on which f is flat the barrier function has no minimum, so that test is never met.
    """
    program = task.geometry
    p = options.parameters(*tolerances(task, CONIC_BARRIER_EPS), program.domain.degree)
    announce(task, p)
    k = _Iteration(task, program.interior(point), Merit(program, p.mu, point.x, unit=p.unit), p)
    run = consult_oracle(task, k.reduced(0.0), point.x.shape[0], k.eps_h, options.delta)
    if run.vector is None:
        return Curvature(run.curvature * p.unit, options.delta, run)
    return step_or_certificate(algorithm_2(task, point, options))


class _Iteration:
    def __init__(
        self, task: Task[Program], point: Iterate, merit: Merit, parameters: BarrierParameters
    ) -> None:
        self._program, self._point, self._merit, self._p = task.geometry, point, merit, parameters
        dikin, equalities = point.dikin, task.geometry.equalities
        self.eps_h = math.sqrt(parameters.eps)
        self.tangent = tangent = Tangent(equalities, dikin, dikin.radii)
        self._gradient = merit.gradient(point)
        self.lambda_1 = tangent.multipliers(self._gradient)
        self.g = dikin.unrotate(tangent.project(tangent.scaled(self._gradient)))
        self._ratio = dikin.radii * dikin.stiffness  # 1, but for a variable with no bound nearby

    @cached_property
    def _hessian(self) -> Operator:
        return self._program.hessian(self._point, self._p.unit)

    def reduced(self, mu: float) -> Operator:
        """P' (Hessian of f + mu B) P."""
        tangent, hessian, barrier = self.tangent, self._hessian, mu * self._ratio * self._ratio

        def product(v: Array) -> Array:
            u = tangent.project(v)
            return tangent.project(tangent.scaled(hessian(tangent.unscaled(u))) + barrier * u)

        return tangent.symmetric(product)

    def predicted_multipliers(self, direction: Array) -> Array:
        """lambda_{k+1}^(2) of (55)."""
        return self.tangent.multipliers(self._hessian(direction) + self._gradient)

    def newton_step(self) -> Move:
        p = self._p
        run = capped_cg(self._program.backend, self.reduced(p.mu), self.g, self.eps_h, p.zeta)
        most = p.beta / norm(self._tangential(run.direction))
        if run.kind == "NC":
            d = along_curvature(run.direction, self.g, run.curvature, most)  # (36)
        else:
            d = min(1.0, most) * run.direction  # (37)
        return self._search(d, run.kind, run)

    def oracle_step(self, run: OracleRun[Array], v: Array) -> Move:
        u = self._tangential(v)
        curvature = run.curvature + self._p.mu * norm(self._ratio * u) ** 2
        d = along_curvature(v, self.g, curvature, self._p.beta / norm(u))  # (38)
        try:
            return self._search(d, "oracle", run)  # by (40), as for NC: see docs/errata.md
        except SearchFailed:
            raise Stop(Status.SADDLE) from None

    def _tangential(self, v: Array) -> Array:
        """Q v, on the axes."""
        return self.tangent.project(self._point.dikin.rotate(v))

    def _search(
        self, d: Array, kind: BarrierKind, run: CappedCGRun[Array] | OracleRun[Array]
    ) -> Move:
        p, point, length = self._p, self._point, norm(d)
        gain = p.eta * length * length * (self.eps_h if kind == "SOL" else length / 2)  # (39), (40)
        direction = self.tangent.unscaled(self._tangential(d))
        alpha, after = self._merit.search(
            point, self.lambda_1, direction, lambda a, _, change: change < -a * a * gain, p.theta
        )
        move = point, after, direction, alpha, self.lambda_1
        return ConicBarrierStep(*move, p, kind, d, run), after


CONIC_BARRIER_NEWTON_CG = Method(
    ConicBarrierOptions,
    algorithm_2,
    lambda task, point, _: he_lu(task.geometry, point),
    _certify_or_step,
    rtol=CONIC_BARRIER_EPS,
)
