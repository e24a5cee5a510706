"""Log-barrier Newton-CG: O'Neill-Wright Algorithm 1.

The paper has x >= 0. In any other box, the radius of the barrier's Dikin ellipsoid stands for x.
"""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.geometry.kkt import oneill_wright
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.line_search import SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Curvature, Method, Steps, Task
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
from spec.records.barrier import BarrierKind, BarrierParameters, LogBarrierStep

LOG_BARRIER_EPS = 1e-6  # by default. The number of steps grows as 1 / sqrt(eps)


@dataclass(frozen=True, kw_only=True)
class LogBarrierOptions(BarrierOptions):
    zeta_bar: float = 0.5  # each entry of CG's residual is at most this times mu

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("zeta_bar", 0.0, 1.0)

    def parameters(self, eps: float, unit: float) -> BarrierParameters:
        beta = self.longest(eps, 0.9)
        return BarrierParameters(
            eps, eps / 4, beta, self.theta, self.eta, self.zeta, self.zeta_bar, unit
        )


def algorithm_1(task: Task[Program], start: Point[Array], options: LogBarrierOptions) -> Steps:
    p = options.parameters(*tolerances(task, LOG_BARRIER_EPS))  # mu = eps / 4
    announce(task, p)
    program, point = task.geometry, task.geometry.interior(start)
    merit = Merit(program, p.mu, point.x, unit=p.unit)  # phi_mu
    while True:
        k = _Iteration(task, point, merit, p)
        if oneill_wright(program, point).residual > task.tol:  # not (6b) or not (6c)
            step, point = k.newton_step()  # Algorithm 2, then the line search (13)
        elif options.second_order is False:
            return None
        else:
            run = consult_oracle(task, k.hessian(), point.x.shape[0], k.eps_h, options.delta)
            if run.vector is None:
                return Curvature(run.curvature * p.unit, options.delta, run)
            step, point = k.oracle_step(run, run.vector)
        yield step


class _Iteration:
    def __init__(
        self, task: Task[Program], point: Iterate, merit: Merit, parameters: BarrierParameters
    ) -> None:
        self._task, self._point, self._merit, self._parameters = task, point, merit, parameters
        self._backend, dikin = task.geometry.backend, point.dikin
        self.eps_h = math.sqrt(parameters.eps)
        self._x_bar = self._backend.minimum(dikin.radii, 1.0)  # (5)
        self._ratio = self._x_bar * dikin.stiffness  # X^-1 X-bar
        self._g = self._x_bar * merit.gradient(point)

    def hessian(self) -> Operator:
        product = self._task.geometry.hessian(self._point, self._parameters.unit)
        return lambda v: self._x_bar * product(self._x_bar * v)

    def newton_step(self) -> tuple[LogBarrierStep[Array], Iterate]:
        p, hessian = self._parameters, self.hessian()
        if norm(self._g) == 0.0:  # Lemma 5.1 rules this out on x >= 0
            raise Stop(Status.STALLED)
        barrier = p.mu * self._ratio * self._ratio
        run = capped_cg(
            self._backend,
            lambda v: hessian(v) + barrier * v,
            self._g,
            self.eps_h,
            p.zeta,
            entrywise=p.zeta_bar * p.mu,
        )
        most = self._most(run.direction)
        if run.kind == "NC":
            d = along_curvature(run.direction, self._g, run.curvature, most)
        else:
            d = min(1.0, most) * run.direction
        return self._search(d, run.kind, run)

    def oracle_step(self, run: OracleRun[Array], v: Array) -> tuple[LogBarrierStep[Array], Iterate]:
        curvature = run.curvature + self._parameters.mu * norm(self._ratio * v) ** 2
        try:
            return self._search(
                along_curvature(v, self._g, curvature, self._most(v)), "oracle", run
            )
        except SearchFailed:
            raise Stop(Status.SADDLE) from None

    def _most(self, v: Array) -> float:
        share = self._backend.largest(abs(self._ratio * v))
        return self._parameters.beta / share if share else math.inf

    def _search(
        self, d: Array, kind: BarrierKind, run: CappedCGRun[Array] | OracleRun[Array]
    ) -> tuple[LogBarrierStep[Array], Iterate]:
        """(13)."""
        p, point, none = self._parameters, self._point, self._task.geometry.dual.multipliers
        direction, length = self._x_bar * d, norm(d)
        gain = p.eta / 6 * length * length * length
        alpha, after = self._merit.search(
            point, none, direction, lambda alpha, _, change: change < -(alpha**3) * gain, p.theta
        )
        move = point, after, direction, alpha, none
        return LogBarrierStep(*move, p, kind, d, run), after


LOG_BARRIER_NEWTON_CG = Method[Program, LogBarrierOptions](
    LogBarrierOptions,
    algorithm_1,
    lambda task, point, _: oneill_wright(task.geometry, point),
    lambda task, point, options: step_or_certificate(algorithm_1(task, point, options)),
    rtol=LOG_BARRIER_EPS,
)
