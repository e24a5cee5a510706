"""Runs a method to one absolute tolerance, and ends the run if it stalls or diverges."""

import warnings
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Generic, cast

from scipy.optimize import OptimizeWarning

from refimpl.core.arrays import Array, UnusableProducts
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.geometry.program import Program
from refimpl.core.method import AnyStep, Curvature, GeometryT, Method, OptionsT, Steps, Task
from refimpl.core.objective import Sample
from refimpl.core.status import Status, Stop
from refimpl.stopping.gradient_check import GradientCheck
from refimpl.stopping.hessian_check import product_error, wrong_products
from refimpl.stopping.model import random_signs, variable_sizes
from refimpl.stopping.progress import StallDetector, falls_for_ever, require_bounded
from refimpl.stopping.tolerances import ERRORS, LONG_RUN
from spec.records import Point


class Supervisor(Generic[GeometryT, OptionsT]):
    """`begin` announces that the method starts afresh from a point, with `task.tol`."""

    def __init__(
        self,
        task: Task[GeometryT],
        method: Method[GeometryT, OptionsT],
        options: OptionsT,
        start: Point[Array],
        begin: Callable[[Point[Array]], None],
    ) -> None:
        self.task, self.method, self.options, self.begin = task, method, options, begin
        self.start = self.point = self._behind = start
        self.taken = 0
        self.barrier: Program | None = task.geometry if isinstance(task.geometry, Program) else None
        self.stalls = StallDetector(task.box, start)

    @property
    def user(self) -> Point[Array]:
        """The iterate in the user's variables."""
        return self.task.geometry.without_slacks(self.point)

    def blame(self, status: Status) -> Status:
        """A Hessian that the user did not give cannot be their fault."""
        ours = status is Status.BAD_HESSIAN and not self.task.objective.functions.has_hessian
        return Status.STALLED if ours else status

    def kkt_residual(self, point: Point[Array]) -> KKTResidual:
        """The condition that the certificate states."""
        return self.method.kkt_residual(self.task, point, self.options)

    def residual(self, point: Point[Array]) -> float:
        if self.method.fast and not self.barrier:  # the box has it at hand
            return self.task.box.residual(point)
        return self.kkt_residual(point).residual

    def steps(self) -> Steps:
        """To a point at which the certificate holds. Any other end raises `Stop`."""
        try:
            return (yield from self._steps_and_checks())
        except UnusableProducts as fault:
            if fault.args and not self.task.checked:  # or else the report tells of it
                message = f"{fault}. The solve goes on with differences of gradients instead"
                warnings.warn(message, OptimizeWarning, stacklevel=5)
        task, objective = self.task, self.task.objective
        objective.functions = replace(objective.functions, hess=None, hessp=None)
        task.state, task.overhead = None, objective.nhev
        self.stalls = StallDetector(task.box, self.point)
        self.begin(self.point)
        return (yield from self._steps_and_checks())

    def _steps_and_checks(self) -> Steps:
        try:
            curvature = yield from self._solve()
        except Stop as stop:
            if stop.status in (Status.STALLED, Status.SADDLE, Status.BAD_HESSIAN):
                self._check_automatic_products(stop.status)
            if self.blame(stop.status) is not Status.STALLED:
                raise
            self.check_gradient()  # a wrong one would cause a stall
            raise Stop(Status.STALLED) from None
        if not self.residual(self.point) <= self.task.tol:  # a theorem says so, but for rounding
            raise Stop(Status.STALLED)
        # Autograd and the models still hold their work at this point, so the products come first.
        fault = None if curvature is None else self._fault_of_products()
        self.check_gradient()  # but a wrong gradient would be the cause of that fault
        if fault is not None:
            raise fault
        return curvature

    def _solve(self) -> Steps:
        task, geometry = self.task, self.task.geometry
        curvature = yield from self.run_method(self.options)
        if task.objective.functions.has_gradient:
            return curvature
        error = self.refine_gradient()
        if not self.residual(self.point) <= task.tol:  # it was a zero of a biased gradient
            curvature = yield from self.run_method(self.options)
            error = task.backend.array(task.objective.differences.error)
        sizes = geometry.spread(variable_sizes(task, self.user.x))
        errors = geometry.residual_errors(self.point, error, sizes)
        if not geometry.norm(self.point, errors, sizes) <= ERRORS * task.tol:
            raise Stop(Status.STALLED)  # differences cannot resolve this tolerance
        return curvature

    def run_method(
        self, options: OptionsT, until: Callable[[AnyStep], bool] | None = None
    ) -> Steps:
        steps = self.method.steps(self.task, self.point, options)
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return cast(Curvature | None, end.value)
            yield from self.take(step)
            if until is not None and until(step):
                return None
            self._watch()

    def take(self, step: AnyStep) -> Generator[AnyStep, None, None]:
        yield step
        self.point, self.taken = step.after, self.taken + 1

    def require_bounded(self) -> None:
        require_bounded(self.task.box, self.task.geometry.without_slacks(self.start), self.user)

    def refine_gradient(self) -> Array:
        """Measure the noise in f, replace the gradient by Richardson's, and return its error."""
        task, objective = self.task, self.task.objective
        user = self.user
        x, box = objective.surroundings(user.x)
        objective.noise.measure(replace(user, x=x), objective.sizes(x) * random_signs(task), box)
        objective.differences.order = 4
        refined = objective.point(Sample(user.x, user.f, None))
        if not task.backend.finite(refined.g):
            raise Stop(Status.STALLED)
        self.point = task.geometry.iterate_at(self.point.x, refined)
        self.begin(self.point)
        return task.backend.array(objective.differences.error)

    def _watch(self) -> None:
        task, point, program = self.task, self.point, self.barrier
        user, merit = task.geometry.without_slacks(point), point
        if program is not None and task.parameters:  # thousands of steps may lower only the barrier
            weight = task.parameters.unit * task.parameters.mu
            merit = Point(point.x, point.f + weight * program.interior(point).barrier, point.g)
            if self.stalls.steps == 0:
                self.stalls = StallDetector(task.box, merit)
        noise = task.objective.noise.level(replace(user, f=merit.f))
        self.require_bounded()
        self.stalls.observe(merit, noise, self.residual(point))
        if self.taken < LONG_RUN * 3 // 4:
            return
        due = 1 << (self.taken - 1).bit_length()
        if self.taken == due - LONG_RUN // 4:
            self._behind = user
        elif self.taken == due:
            if self.method.fast:
                self.check_gradient()  # a wrong one can keep a fast method crawling
            self._check_automatic_products()
            only_bounds = program is None or not (program.domain.blocks or program.equalities.count)
            if only_bounds and falls_for_ever(task.objective, task.box, self._behind, user):
                raise Stop(Status.UNBOUNDED)

    def _fault_of_products(self) -> UnusableProducts | None:
        task, functions, before = self.task, self.task.objective.functions, self.task.objective.nhev
        if not functions.has_hessian or self.options.approximate_hessp:
            return None
        error = product_error(task, self.user)
        task.overhead += task.objective.nhev - before
        return wrong_products(error, automatic=functions.automatic) if error else None

    def _check_automatic_products(self, status: Status | None = None) -> None:
        """Where a run goes badly, the user can mend their own products, but not autodiff's."""
        if self.task.objective.functions.automatic:
            if status is Status.BAD_HESSIAN:
                raise UnusableProducts("autodiff's Hessian products are not finite and symmetric")
            if (fault := self._fault_of_products()) is not None:
                raise fault

    def check_gradient(self) -> None:
        task, user = self.task, self.user
        if task.objective.functions.has_gradient:
            tol = 0.0 if task.staged else task.tol
            if self.barrier:  # its tol has the units of f
                tol /= task.backend.largest(variable_sizes(task, user.x))
            GradientCheck(task, user, tol).run()
