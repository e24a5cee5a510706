"""A run of a method for bounds."""

import math
from collections.abc import Generator
from typing import Generic

import numpy as np

from refimpl.core.arrays import Array, to_host
from refimpl.core.box import Box
from refimpl.core.certificate import Certificate
from refimpl.core.line_search import LineSearch
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from refimpl.core.status import Status, Stop
from refimpl.core.task import Curvature, Method, OptionsT, Task
from refimpl.driver.checking import Auditor, box_problem
from refimpl.driver.course import Request
from refimpl.driver.inputs import parse_options
from refimpl.driver.watchdog import Watchdog
from spec.records import Finish, Point, Start, Visit
from spec.report import Report


class BoundedCourse(Generic[OptionsT]):
    """The `Course` of a problem whose only constraints are bounds."""

    def __init__(self, request: Request, method: Method[OptionsT]) -> None:
        backend = request.functions.backend
        self._method = method
        self._options = parse_options(method.options, request.options)
        self.options: Options = self._options
        tol = 1e-6 if request.tol is None else request.tol
        if method.tol_below < math.inf and not 0.0 < tol < method.tol_below:
            raise ValueError(f"this method needs 0 < tol < {method.tol_below:g}, not {tol!r}")

        box = Box(backend, request.lower, request.upper)
        checked = request.check != "off"
        self._auditor = Auditor(request, box_problem(request, self.options) if checked else None)
        watch = (lambda x: self._auditor.observe(Visit(x))) if checked else None
        self.objective = Objective(request.functions, box, watch)
        self.point = first_point(self.objective, box.project(request.x0))
        search, rng = LineSearch(self.objective, box), np.random.default_rng(self.options.seed)
        self._task = Task(backend, self.objective, box, search, tol, math.sqrt(tol), rng, checked)
        self._curvature: Curvature | None = None
        self._auditor.observe(Start(self.point))

    @property
    def report(self) -> Report | None:
        return self._auditor.report

    def steps(self, limit: int) -> Generator[None, None, None]:
        task = self._task
        watchdog = Watchdog(task.backend, self.point)
        steps = self._method.steps(task, self.point, self._options)
        for taken in range(limit + 1):
            if taken == limit and self.residual() > task.tol:
                break
            try:
                step = next(steps)
            except StopIteration as end:
                self._curvature = end.value
                return
            if taken < limit:
                self.point = step.after
                self._auditor.observe(step)
                yield
                watchdog.observe(self.point, task.search.meter.band(self.point), self.residual)
        raise Stop(Status.MAXITER)

    def residual(self) -> float:
        return self._method.stationarity(self._task, self.point, self._options).residual

    def conclude(self, success: bool) -> Certificate:
        task, functions, curvature = self._task, self.objective.functions, self._curvature
        state = self._method.stationarity(task, self.point, self._options)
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


def first_point(objective: Objective, x: Array) -> Point[Array]:
    """The start with its value and gradient. Unlike a trial point it has no shorter step."""
    advice = "Start where it is defined, or move the bounds away from the singularity"
    sample = objective.sample(x)
    if not math.isfinite(sample.f):
        raise ValueError(f"fun is not finite at x0: it returned {sample.f}. {advice}")
    point = objective.point(sample)
    if not objective.functions.backend.finite(point.g):
        i = int(np.flatnonzero(~np.isfinite(to_host(point.g)))[0])
        entry = f"entry {i} is {float(point.g[i])}"
        raise ValueError(f"the gradient (jac) is not finite at x0: {entry}. {advice}")
    return point
