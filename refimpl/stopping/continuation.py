"""tol=None: one loop for every method, which tightens a tolerance until the criterion holds."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import cast

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.kkt import KKTResidual, projected_gradient
from refimpl.core.line_search import SearchFailed
from refimpl.core.method import AnyStep, Curvature, GeometryT, OptionsT, Steps, Task
from refimpl.core.noise import ROUNDINGS
from refimpl.core.status import Status, Stop
from refimpl.methods.negative_curvature import LEAST_CURVATURE_TOL, SMALL_FACE, escape_or_certify
from refimpl.stopping import tolerances as limits
from refimpl.stopping.criterion import Criterion
from refimpl.stopping.descent_probe import DescentProbe
from refimpl.stopping.model import LocalModel, random_signs, variable_sizes
from refimpl.stopping.progress import StallDetector
from refimpl.stopping.schedule import Schedule
from refimpl.stopping.supervisor import Supervisor
from spec.records import Point

# Why a stage ended early. MAXITER stands for a method that has stopped gaining, but could go on.
Stall = Status | None
IDLING = Status.MAXITER


class Continuation(Supervisor[GeometryT, OptionsT]):
    def kkt_residual(self, point: Point[Array]) -> KKTResidual:
        """All methods for bounds end with the same condition."""
        return (
            super().kkt_residual(point)
            if self.barrier
            else projected_gradient(self.task.box, point)
        )

    def residual(self, point: Point[Array]) -> float:
        return super().residual(point) if self.barrier else self.task.box.residual(point)

    def _solve(self) -> Steps:
        self._prepare()
        while True:
            stall = yield from self._stage()
            model = self._model(stall)
            with self.task.objective.knowing(self.user.x, model.hessian):
                outcome = yield from self._examine(model, stall)
            if not isinstance(outcome, bool):
                return outcome
            del model  # before the method needs the memory

    def _prepare(self) -> None:
        task, objective, method, asked = self.task, self.task.objective, self.method, self.options
        self._rtol = asked.rtol or max(limits.default_rtol(task.backend.eps), method.rtol)
        self._second_order = (
            True if asked.second_order is None and method.certifies else asked.second_order
        )
        self._polishes = method.fast and not self.barrier
        self._polished, self._probes, self._tested = math.inf, 0, self.start.x
        self._excess = math.inf  # at the last test, if f was level there
        first = self._rtol ** (1.0 if self.barrier else limits.FIRST_LOOK)
        self._schedule = Schedule(task, self.start, first)
        step = variable_sizes(task, self.user.x) * random_signs(task)
        if objective.functions.has_gradient:
            self._schedule.observe(self.start, step, objective.hessian(self.user)(step))
        else:
            self._schedule.observe(
                self.start, step, task.backend.array(objective.differences.curvature) * step
            )
            objective.differences.order = 1 if self._polishes else 2

    def _stage(self) -> Generator[AnyStep, None, Stall]:
        """Run the method until the criterion may hold."""
        task, schedule, tol, idle = self.task, self._schedule, math.inf, self.stalls.idle

        def idling() -> bool:
            # Along a barrier's path f rises as well as falls, and the method knows its own stalls.
            return self._polishes and self.stalls.idle >= max(
                limits.IDLE, self.taken // 10, 2 * idle
            )

        def due(step: AnyStep) -> bool:
            self._observe(step)
            if schedule.share_left(self.point) < 1.0:
                return idling()
            return not self.barrier or self.kkt_residual(self.point).signs_hold

        while not (share := schedule.share_left(self.point)) >= 1.0:
            if idling():
                return IDLING
            # A barrier method's residual has the units of f, and its tol may be of any size.
            residual = schedule.residual(self.point) if self.barrier else self.residual(self.point)
            # The papers tie their active sets and their damping to tol, so they need it small.
            share = max(share / 2, self._rtol) if self.method.fast or self.barrier else self._rtol
            tol = min(residual * share, tol / limits.TIGHTEN)
            task.tol = tol = tol if self.barrier else min(tol, self.method.tol_below / 2)
            if not tol > task.backend.eps**8:  # as for exp(-x), whose gradient would underflow next
                raise Stop(Status.STALLED)
            self._restart()
            try:
                yield from self.run_method(replace(self.options, second_order=False), until=due)
            except Stop as stop:
                status = self.blame(stop.status)
                if not (status is Status.STALLED or isinstance(stop, SearchFailed)):
                    raise
                return status
        return None

    def _model(self, stall: Stall) -> LocalModel:
        """First find the error in the gradient, wherever it may be more than rounding."""
        task, objective, user = self.task, self.task.objective, self.user
        sizes, error = variable_sizes(task, user.x, stalled=stall is not None), 0.0 * user.x
        if not objective.functions.has_gradient:
            error = self.refine_gradient()
        elif stall or objective.noise.level(user) > ROUNDINGS * task.backend.eps * abs(user.f):
            (x, box), direction = objective.surroundings(user.x), sizes * random_signs(task)
            objective.noise.measure(replace(user, x=x), direction, box)
            error = objective.noise.of_gradient(box, x, direction)
            noise = task.backend.largest(error * sizes) / (self._schedule.variation or math.inf)
            objective.measured_gradient_noise = min(noise, task.backend.eps**0.375)
        return LocalModel(task, self.point, sizes, error, self._rtol)

    def _examine(
        self, model: LocalModel, stall: Stall
    ) -> Generator[AnyStep, None, Curvature | bool | None]:
        """Return what is certified of the curvature if the run may end here, and else False."""
        task, schedule = self.task, self._schedule
        dense = self._polishes and model.matrix is not None
        if dense and not (yield from self._polish(model)):
            return False
        test = Criterion(task, model, self.start, self._rtol)
        self._tighten(model, test)
        futile = test.all_error or (dense and self._is_no_nearer(model, test))
        if futile and test.excess > 1.0 and stall in (None, IDLING):
            return (yield from self._examine(self._model(Status.STALLED), Status.STALLED))
        if not (stall or dense or (test.stationary if self.barrier else test.small_residual)):
            return False

        probe, ways = DescentProbe(task, model, test), [schedule.straight_on(self.point)]
        ways += [self.point.x - self._tested] * (
            model.matrix is None and self._tested is not self.start.x
        )
        self._tested = self.point.x
        if lower := probe.first_order(ways):
            if (
                dense
                and test.small_residual
                and lower.f < self.point.f + dot(self.point.g, model.newton_step) / 4
            ):
                schedule.aim = schedule.residual(self.point) / (
                    test.excess or 1.0
                )  # Newton's method is doing well
            return (yield from self._follow(lower))

        if stall and not test.small_residual:
            test = Criterion(task, model, self.start, self._rtol**limits.ACCEPTABLE)
        if not test.small_residual or (dense and test.on_a_wall) or not probe.is_smooth():
            if stall is None or stall is IDLING:
                return False
            raise Stop(Status.UNBOUNDED if test.diverging else stall)

        outcome = self._curvature(model, test)
        if not (outcome is None or isinstance(outcome, Curvature)):
            schedule.aim = None
            return (yield from self._take(outcome))
        if self._second_order is not False and (lower := probe.second_order()):
            return (yield from self._follow(lower))
        return outcome

    def _is_no_nearer(self, model: LocalModel, test: Criterion) -> bool:
        """As on a tail like exp(-x), where the thresholds fall with the residual and f is level."""
        level = -dot(self.point.g, model.newton_step) <= test.noise
        before, self._excess = self._excess, test.excess if level else math.inf
        return level and test.excess > before / 2

    def _tighten(self, model: LocalModel, test: Criterion) -> None:
        """Prepare the next stage, in case there is one. Central differences may do for it."""
        objective, backend = self.task.objective, self.task.backend
        fall = min(max(2 * test.excess, limits.TIGHTEN), 1 / self._rtol)
        aim = self._schedule.tighten(self.point, fall)
        if not objective.functions.has_gradient:
            bias = backend.largest(backend.array(objective.differences.truncation) * model.sizes)
            objective.differences.order = 2 if limits.ERRORS * bias < aim else 4

    def _polish(self, model: LocalModel) -> Generator[AnyStep, None, bool]:
        """A short Newton step gains several digits for one gradient.

        Return whether the model may be kept. It may if H cannot have changed enough to matter.
        """
        task, point, objective, step = self.task, self.point, self.task.objective, model.newton_step
        test = Criterion(task, model, self.start, self._rtol)
        length, gain = test.length(step), -dot(point.g, step) / 2
        done = length <= self._rtol**limits.FURTHER_DIGITS and test.stationary
        if done or point.f >= self._polished or self.taken >= self.options.maxiter:
            return True
        holds = limits.ERRORS * length <= max(model.lowest[0], self._curvature_share)
        if not (holds or (gain > test.noise and not test.is_long(step))):
            return True
        self._polished = point.f - gain - test.noise
        sample = objective.sample(task.geometry.feasible_step(point, step))
        if not (
            objective.noise.change(point, sample) < 0.0
            and task.backend.finite(objective.point(sample).g)
        ):
            return True
        self._restart()
        yield from self.take(task.geometry.record(point, objective.point(sample)))
        model.move_to(self.point)
        confirmed = test.length(model.newton_step) <= length / 2 or gain <= test.noise
        self._polished = self._polished if confirmed else -math.inf
        return holds and confirmed

    @property
    def _curvature_share(self) -> float:
        """Of the Hessian's norm. A full certificate on a large face costs share^(-1/2) products."""
        costly = self.barrier or (self._second_order and self.start.x.shape[0] > SMALL_FACE)
        exact = self.task.objective.functions.has_hessian and not costly
        return float(self.task.backend.eps ** (1 / 2 if exact else 1 / 4))

    def _curvature(self, model: LocalModel, test: Criterion) -> AnyStep | Curvature | None:
        """State the certificate's tolerances, and look for negative curvature."""
        task, size = self.task, test.variation if self.barrier else model.norm
        task.tol, task.rtol = test.tol, test.rtol
        task.curvature_tol = max(self._curvature_share * size, LEAST_CURVATURE_TOL)
        if self._second_order is False:
            return None
        self._restart()
        try:
            with task.objective.knowing(self.user.x, model.hessian):
                if self.method.escape is not None:
                    return self.method.escape(task, self.point, self.options)
                return escape_or_certify(
                    cast(Task[Box], task), self.point, self._second_order, model.loose
                )
        except Stop as stop:
            if self._second_order or self.blame(stop.status) is stop.status:
                raise
            return None  # our own differences overflowed, and no certificate was asked for

    def _follow(self, lower: Point[Array]) -> Generator[AnyStep, None, bool]:
        self._probes += 1
        self.check_gradient()  # a wrong one is the likeliest reason for such a step
        if self._probes > limits.MOST_PROBES:
            raise Stop(Status.STALLED)
        self._restart()
        return (yield from self._take(self.task.geometry.record(self.point, lower)))

    def _take(self, step: AnyStep) -> Generator[AnyStep, None, bool]:
        yield from self.take(step)
        self.require_bounded()
        self._observe(step)
        self._polished = math.inf
        self.stalls = StallDetector(self.task.box, self.point)
        return False

    def _observe(self, step: AnyStep) -> None:
        before, after = self.task.geometry.without_slacks(step.before), self.user
        self._schedule.observe(self.point, after.x - before.x, after.g - before.g)

    def _restart(self) -> None:
        """The papers' theorems cover only the steps that are taken with one tolerance."""
        self.task.overhead = self.task.objective.nhev
        if self.barrier:  # the merit changes with the tolerance
            self.stalls = StallDetector(self.task.box, self.point)
        self.begin(self.point)
