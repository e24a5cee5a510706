"""A run of a method for cones and linear constraints."""

import math
import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Generic, cast

import numpy as np

from refimpl.core.arrays import Array, norm, to_host
from refimpl.core.conic.task import ConicCurvature, ConicMethod, ConicSteps, ConicTask
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.geometry.domain import Domain
from refimpl.core.geometry.equalities import Equalities
from refimpl.core.geometry.kkt import DualEstimate, KKTResidual
from refimpl.core.line_search import LineSearch
from refimpl.core.merit import Program
from refimpl.core.method import OptionsT, Task
from refimpl.core.noise import ROUNDINGS
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from refimpl.core.scaling import borrowed_unit
from refimpl.core.status import Status, Stop
from refimpl.driver.bounded import first_point
from refimpl.driver.checking import Auditor
from refimpl.driver.conic_checking import conic_problem
from refimpl.driver.constraints import parse_cone, parse_constraints
from refimpl.driver.course import Course, Request
from refimpl.driver.inputs import parse_options
from refimpl.driver.interior_start import interior_start
from refimpl.driver.result import Certificate
from refimpl.driver.standard_form import StandardForm
from refimpl.methods.barrier_curvature import size_of_f
from refimpl.methods.papers.he_lu import CONIC_BARRIER_NEWTON_CG
from refimpl.methods.papers.oneill_wright import LOG_BARRIER_NEWTON_CG
from refimpl.methods.path_newton.method import PATH_NEWTON
from refimpl.stopping.gradient_check import audit_gradient, is_due, may_be_the_gradient
from refimpl.stopping.probes import gradient_error
from refimpl.stopping.progress import StallDetector
from refimpl.stopping.ray import RayScout
from spec.engine.report import Report
from spec.records import Point
from spec.records.barrier import InteriorFinish, InteriorStart, InteriorVisit


class ConicCourse(Generic[OptionsT]):
    """The `Course` of a barrier method. Without an interior point, `steps` raises at once."""

    def __init__(self, request: Request, form: StandardForm, method: ConicMethod[OptionsT]) -> None:
        backend, n = request.functions.backend, form.size
        self._method, self._form = method, form
        self._options = parse_options(method.options, request.options)
        self.options: Options = self._options
        if method.from_paper and request.tol is not None and not 0.0 < request.tol < 1.0:
            raise ValueError(f"this method needs 0 < tol < 1, not {request.tol!r}")

        own = Domain(backend, form.lower[:n], form.upper[:n], form.blocks)
        domain = Domain(backend, form.lower, form.upper, form.blocks)
        equalities = Equalities(domain, form.matrix, form.target)
        deadline = time.monotonic() + (
            math.inf if self.options.maxtime is None else self.options.maxtime
        )
        z, self._obstacle = interior_start(
            request.x0, own, equalities, deadline, as_given=method.from_paper
        )
        if form.contradictory:
            self._obstacle = Status.INFEASIBLE

        checked = request.check != "off"
        problem = conic_problem(request, form, own, z[:n], self.options) if checked else None
        self._auditor = Auditor(request, problem)
        watch = (lambda x: self._auditor.observe(InteriorVisit(x))) if checked else None
        self._objective = InteriorObjective(request.functions, own, z[:n], watch)
        self.objective: Objective = self._objective
        program = Program(self.objective, n, domain, equalities)
        if self._obstacle is None:
            first = first_point(self.objective)
        else:  # f may be undefined off the feasible set, so it is not called
            first = Point(z[:n], math.nan, math.nan * z[:n])
        self._iterate = program.iterate(z, first, domain.barrier(z) if not self._obstacle else 0.0)
        tol, rng = request.tol or 0.0, np.random.default_rng(self.options.seed)
        dual = DualEstimate(backend.zeros(equalities.count))
        self._task = ConicTask(program, rng, request.tol, dual, tol, math.sqrt(tol))
        self._curvature: ConicCurvature | None = None
        if self._obstacle is None:
            self._auditor.observe(InteriorStart(self._iterate.record))

    @property
    def point(self) -> Point[Array]:
        return self._task.program.without_slacks(self._iterate)

    @property
    def report(self) -> Report | None:
        return self._auditor.report

    def steps(self, limit: int) -> Generator[None, None, None]:
        if self._obstacle is not None:
            raise Stop(self._obstacle)
        task = self._task
        steps = self._watched(self._method.steps(task, self._iterate, self._options))
        for taken in range(limit + 1):
            try:
                step, after = next(steps)
            except StopIteration as end:
                if not self.residual() <= task.tol:  # a theorem says that it is, but for rounding
                    raise Stop(Status.STALLED) from None
                self._vet_the_gradient()
                self._curvature = end.value
                return
            except Stop as stop:
                if may_be_the_gradient(stop.status, self.objective.functions):
                    self._vet_the_gradient()
                raise
            if taken < limit:
                self._iterate = after
                self._auditor.observe(step)
                yield
                if (
                    not self._method.from_paper
                    and self.objective.functions.has_gradient
                    and is_due(taken)
                ):
                    self._vet_the_gradient()
        raise Stop(Status.MAXITER)

    def _watched(self, steps: ConicSteps) -> ConicSteps:
        task, program = self._task, self._task.program
        backend, box = program.backend, program.domain.box
        watchdog, parameters = StallDetector(backend, self._iterate, box), None
        open_box = not (program.domain.blocks or program.equalities.count)
        scout = RayScout(self.objective, box) if open_box else None
        while True:
            try:
                step, after = next(steps)
            except StopIteration as end:
                return cast(ConicCurvature | None, end.value)
            yield step, after
            # The papers' methods may spend thousands of steps on the barrier alone.
            weight = task.parameters.unit * task.parameters.mu if task.parameters else 0.0
            merit = Point(after.x, after.f + weight * after.barrier, after.g)
            if task.parameters is not parameters:
                watchdog, parameters = StallDetector(backend, merit, box), task.parameters
            watchdog.observe(merit, ROUNDINGS * backend.eps * abs(merit.f), self.residual)
            if scout is not None:
                scout.observe(after)

    def residual(self) -> float:
        return math.inf if self._obstacle is not None else self._kkt_residual().residual

    def conclude(self, success: bool) -> Certificate:
        task, functions, curvature = self._task, self.objective.functions, self._curvature
        backend, multipliers = functions.backend, task.dual.multipliers
        bound, run = (curvature.bound, curvature.run) if curvature else (None, None)
        condition, residual, reduced = "a strictly feasible point", math.inf, self.point.g
        if self._obstacle is None:
            state = self._kkt_residual()
            condition, residual = state.condition, state.residual
            # The rows that stand for bounds on a cone's variables stay on the other side.
            mine = multipliers * backend.adopt(self._form.from_user, "a mask")
            reduced = reduced + task.program.equalities.combine(mine)[: self._form.size]
            claims = (state.condition, task.tol, residual, multipliers, state.excess, state.witness)
            cost = (self.objective.nhev - task.overhead, task.parameters)
            self._auditor.observe(
                InteriorFinish(self._iterate.record, success, *claims, bound, run, *cost)
            )
        return Certificate(
            condition=condition,
            tol=task.tol,
            residual=residual,
            multipliers=functions.shaped(reduced),
            curvature_tol=task.curvature_tol,
            curvature_bound=bound,
            failure_probability=curvature.failure_probability if curvature else None,
            finite_differences=functions.approximated,
            constraint_multipliers=tuple(
                backend.adopt(part, "the multipliers")
                for part in self._form.user_multipliers(to_host(multipliers))
            ),
        )

    def _vet_the_gradient(self) -> None:
        """A certificate proves nothing unless it is about f's gradient."""
        task, objective, backend = self._task, self._objective, self._task.program.backend
        x, box = objective.surroundings(self.point.x)
        size = max(backend.largest(abs(x)), borrowed_unit(backend, objective.typical_x))
        search = LineSearch(objective, box)
        probe = Task(backend, objective, box, search, task.tol / size, 0.0, task.rng, False)
        if objective.functions.has_gradient:
            moved = bool(task.program.domain.blocks)
            point = objective.point(objective.sample(x)) if moved else self.point
            audit_gradient(probe, point, (task.asked or 0.0) / size)
            return
        error = gradient_error(probe, Point(x, objective.sample(x).f, self.point.g))
        error, dikin = task.program.pad(error), self._iterate.dikin
        # Off its axes, an error counts by a cone's longest radius.
        longest = backend.largest(backend.where(dikin.domain.conic, dikin.radii, 0.0))
        lengths = backend.minimum(backend.where(dikin.domain.conic, longest, dikin.radii), size)
        limit = 10 * task.tol
        if task.asked is None:
            limit = max(limit, backend.eps**0.25 * size_of_f(task, self._iterate, size))
        if not norm(lengths * error) <= limit:
            raise Stop(Status.STALLED)  # differences cannot resolve this tolerance

    def _kkt_residual(self) -> KKTResidual:
        return self._method.kkt(self._task.program, self._iterate, self._task.dual)


_COURSES: dict[str, Callable[[Request, StandardForm], Course]] = {
    "path-newton": partial(ConicCourse, method=PATH_NEWTON),
    "conic-barrier-newton-cg": partial(ConicCourse, method=CONIC_BARRIER_NEWTON_CG),
    "log-barrier-newton-cg": partial(ConicCourse, method=LOG_BARRIER_NEWTON_CG),
}
METHODS = tuple(_COURSES)


def prepare(name: str, request: Request, constraints: object, cone: object) -> Course:
    size, eps = request.lower.size, request.functions.backend.eps
    cones, rows = parse_cone(cone, size), parse_constraints(constraints, size)
    form = StandardForm(request.lower, request.upper, cones, rows, eps)
    if name == "log-barrier-newton-cg" and (form.blocks or rows.counts):
        raise ValueError(
            f"method {name!r} takes bounds or the cone Nonnegative, but no constraints or other"
            " cone. Use 'conic-barrier-newton-cg', or leave method out"
        )
    return _COURSES[name](request, form)
