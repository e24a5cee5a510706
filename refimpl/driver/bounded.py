"""A run of a method for bounds."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import Generic, cast

import numpy as np

from refimpl.core.arrays import Array, to_host
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import LineSearch
from refimpl.core.method import Curvature, Method, OptionsT, Stationarity, Steps, Task
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from refimpl.core.status import Status, Stop
from refimpl.driver.checking import Auditor, box_problem
from refimpl.driver.course import Request
from refimpl.driver.inputs import parse_options
from refimpl.driver.result import Certificate
from refimpl.methods.face_newton.method import FACE_NEWTON
from refimpl.methods.negative_curvature import LEAST_CURVATURE_TOL
from refimpl.stopping.continuation import ScaleFree
from refimpl.stopping.criterion import Criterion
from refimpl.stopping.gradient_check import audit_gradient, is_due, may_be_the_gradient
from refimpl.stopping.probes import gradient_error
from refimpl.stopping.progress import StallDetector
from refimpl.stopping.ray import RayScout
from spec.engine.report import Report
from spec.records import Finish, Point, Start, Visit


class BoundedCourse(Generic[OptionsT]):
    """The `Course` of a problem whose only constraints are bounds."""

    def __init__(self, request: Request, method: Method[OptionsT]) -> None:
        backend = request.functions.backend
        self._method = method
        self._options = parse_options(method.options, request.options)
        self.options: Options = self._options
        self._scale_free = request.tol is None
        tol = request.tol or 0.0
        if not self._scale_free and method.tol_below < math.inf and not 0 < tol < method.tol_below:
            raise ValueError(f"this method needs 0 < tol < {method.tol_below:g}, not {tol!r}")

        box = Box(backend, request.lower, request.upper)
        checked = request.check != "off"
        self._auditor = Auditor(request, box_problem(request, self.options) if checked else None)
        watch = (lambda x: self._auditor.observe(Visit(x))) if checked else None
        self.objective = Objective(request.functions, box, watch)
        self.point = first_point(self.objective)
        search, rng = LineSearch(self.objective, box), np.random.default_rng(self.options.seed)
        self._task = Task(
            backend,
            self.objective,
            box,
            search,
            tol,
            math.sqrt(tol) or LEAST_CURVATURE_TOL,
            rng,
            checked,
            self._scale_free,
        )
        self._watchdog = StallDetector(backend, self.point, box)
        self._scout = RayScout(self.objective, box)
        self._curvature: Curvature | None = None
        self._auditor.observe(Start(self.point))

    @property
    def report(self) -> Report | None:
        return self._auditor.report

    def steps(self, limit: int) -> Generator[None, None, None]:
        task = self._task
        steps = self._all_steps()
        for taken in range(limit + 1):
            if taken == limit and not self._scale_free and self.residual() > task.tol:
                break
            try:
                step = next(steps)
            except StopIteration as end:
                self._vet_the_gradient()
                self._curvature = end.value
                return
            except Stop as stop:
                if may_be_the_gradient(stop.status, self.objective.functions):
                    self._vet_the_gradient()
                raise
            if taken < limit:
                self.point = step.after
                self._auditor.observe(step)
                yield
                if self._method.fast and self.objective.functions.has_gradient and is_due(taken):
                    self._vet_the_gradient()
        raise Stop(Status.MAXITER)

    def _all_steps(self) -> Steps:
        method, options, task = self._method, self._options, self._task
        if not self._scale_free:
            return self._watched(method.steps(task, self.point, options))
        first_order = replace(options, second_order=False)

        def begin(point: Point[Array]) -> None:
            self._auditor.observe(Start(point))

        def stage(point: Point[Array]) -> Steps:
            return self._watched(method.steps(task, point, first_order))

        second_order = options.second_order
        if second_order is None and method.certifies:
            second_order = True
        # Newton's method gains the further digits in a step. The others would take thousands.
        fast = method.fast and self.objective.functions.has_gradient
        gauge = Criterion(task, 2 / 3 if fast else 1 / 2)
        watch, largest_tol = self._watchdog.require_bounded, method.tol_below / 2
        return ScaleFree(
            task, self.point, gauge, stage, begin, watch, largest_tol, second_order
        ).steps()

    def _watched(self, steps: Steps) -> Steps:
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return cast(Curvature | None, end.value)
            yield step
            noise = self._task.search.noise.level(step.after)
            self._watchdog.observe(step.after, noise, partial(self._own_residual, step.after))
            if not self._method.fast:
                self._scout.observe(step.after)

    def _vet_the_gradient(self) -> None:
        task, point = self._task, self.point
        if self.objective.functions.has_gradient:
            audit_gradient(task, point, 0.0 if self._scale_free else task.tol)
        elif (
            not self._scale_free
            and task.backend.largest(gradient_error(task, point)) > 10 * task.tol
        ):
            raise Stop(Status.STALLED)  # differences cannot resolve this tolerance

    def _own_residual(self, point: Point[Array]) -> float:
        if self._method.fast:  # it is the projected gradient, which the box has at hand
            return self._task.box.residual(point)
        return self._method.stationarity(self._task, point, self._options).residual

    def _stationarity(self) -> Stationarity:
        if self._scale_free:
            return FACE_NEWTON.stationarity(self._task, self.point, FACE_NEWTON.options())
        return self._method.stationarity(self._task, self.point, self._options)

    def residual(self) -> float:
        point = self.point
        return self._task.box.residual(point) if self._scale_free else self._own_residual(point)

    def conclude(self, success: bool) -> Certificate:
        task, functions, curvature = self._task, self.objective.functions, self._curvature
        state = self._stationarity()
        if self._scale_free and not success:  # no tolerance has been found to be enough
            task.tol = 0.0
        bound, probe = (curvature.bound, curvature.probe) if curvature else (None, None)
        claims = (state.condition, task.tol, state.radius, state.residual, bound, probe)
        self._auditor.observe(Finish(self.point, success, *claims, self.objective.nhev))
        return Certificate(
            condition=state.condition,
            tol=task.tol,
            residual=state.residual,
            multipliers=functions.shaped(state.multipliers),
            curvature_tol=task.curvature_tol,
            curvature_bound=bound,
            failure_probability=curvature.failure_probability if curvature else None,
            finite_differences=functions.approximated,
        )


def first_point(objective: Objective) -> Point[Array]:
    """The start with its value and gradient. Unlike a trial point it has no shorter step."""
    advice = "Start where it is defined, or move the bounds away from the singularity"
    sample = objective.start
    if not math.isfinite(sample.f):
        raise ValueError(f"fun is not finite at x0: it returned {sample.f}. {advice}")
    point, sample.g = objective.point(sample), None  # the objective keeps x0, but need not keep g
    if not objective.functions.backend.finite(point.g):
        i = int(np.flatnonzero(~np.isfinite(to_host(point.g)))[0])
        entry = f"entry {i} is {float(point.g[i])}"
        raise ValueError(f"the gradient (jac) is not finite at x0: {entry}. {advice}")
    return point
