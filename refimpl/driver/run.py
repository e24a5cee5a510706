"""One run of a method on a problem, whatever the shape of its feasible set."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial

import numpy as np

from refimpl.core.arrays import Array
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Curvature, GeometryT, Method, OptionsT, Task
from refimpl.core.options import Options
from refimpl.core.status import Status, Stop
from refimpl.driver.formulation import Formulation
from refimpl.driver.inputs import Request, parse_options
from refimpl.driver.result import Certificate
from refimpl.driver.scipy_names import EitherTolerance
from refimpl.methods.negative_curvature import LEAST_CURVATURE_TOL
from refimpl.stopping.continuation import Continuation
from refimpl.stopping.supervisor import Supervisor
from spec.records import Point


class Run:
    """It stands at its first iterate. The outer loop takes it from there."""

    def __init__(
        self,
        request: Request,
        formulate: Callable[[Request, Options], Formulation[GeometryT]],
        method: Method[GeometryT, OptionsT],
    ) -> None:
        options, tol = parse_options(method.options, request.options), request.tol
        if tol is not None and method.tol_below < math.inf and not 0 < tol < method.tol_below:
            raise ValueError(f"this method needs 0 < tol < {method.tol_below:g}, not {tol!r}")
        if tol is not None and options.rtol is not None:
            raise ValueError("give tol, which is absolute, or the option 'rtol', but not both")
        problem = formulate(request, options)
        task = Task(
            problem.geometry,
            problem.objective,
            np.random.default_rng(options.seed),
            tol or 0.0,
            math.sqrt(tol or 0.0) or LEAST_CURVATURE_TOL,
            checked=request.check != "off",
            staged=tol is None,
            witness=None if request.check == "off" else problem.auditor.observe,
        )
        self.options: Options = options
        self.method, self.geometry = request.method, task.geometry
        self.objective, self.auditor = problem.objective, problem.auditor
        self._problem: Formulation[Geometry] = problem
        self._task: Task[Geometry] = task
        kind = Continuation if tol is None else Supervisor
        supervise = kind if request.either is None else partial(EitherTolerance, request.either)
        self._supervisor = supervise(task, method, options, problem.start, self._begin)
        self._iterate = problem.start
        self._curvature: Curvature | None = None
        if problem.obstacle is None:
            problem.begin(problem.start)

    @property
    def point(self) -> Point[Array]:
        """The current iterate, in the user's variables."""
        return self._task.geometry.without_slacks(self._iterate)

    def steps(self, limit: int) -> Generator[None, None, None]:
        """Yield after each step. Return once the certificate holds, or else raise `Stop`.

        After `limit` steps, certify the point or raise `Stop(Status.MAXITER)`.
        """
        if self._problem.obstacle is not None:
            raise Stop(self._problem.obstacle)
        task, steps = self._task, self._supervisor.steps()
        for taken in range(limit + 1):
            if (
                taken == limit
                and task.geometry is task.box
                and not task.staged
                and self.residual() > task.tol
            ):
                break
            try:
                step = next(steps)
            except StopIteration as end:
                self._curvature = end.value
                return
            except Stop as stop:
                if (
                    stop.status in (Status.MAXFEV, Status.MAXTIME)
                    and taken < limit
                    and self._keep_progress()
                ):
                    yield
                raise
            if taken < limit:
                self._iterate = step.after
                self.auditor.observe(step)
                yield
        raise Stop(Status.MAXITER)

    def _begin(self, point: Point[Array]) -> None:
        self._iterate = point
        self._problem.begin(point)

    def _keep_progress(self) -> bool:
        """A budget may end a step halfway. Move to the lowest point seen, if that is lower."""
        task, point, lowest = self._task, self._iterate, self.objective.lowest
        if task.geometry is not task.box or lowest is None or not task.backend.finite(lowest.g):
            return False  # a barrier method's step is a single move
        if not lowest.f < point.f - self.objective.noise.level(point):
            return False
        self._begin(point)
        self._iterate = lowest
        self.auditor.observe(task.geometry.record(point, lowest))
        return True

    def residual(self) -> float:
        """The first-order residual of the current iterate."""
        blocked = self._problem.obstacle is not None
        return math.inf if blocked else self._supervisor.residual(self._iterate)

    def conclude(self, status: Status) -> Certificate:
        """State what holds at the current iterate, and have that checked."""
        problem, task, point, curvature = self._problem, self._task, self._iterate, self._curvature
        kkt, feasible = self._supervisor.kkt_residual(point), problem.obstacle is None
        if task.staged and status is not Status.CONVERGED:
            task.tol = task.rtol = 0.0  # no tolerance has been found to be enough
        if feasible:
            problem.finish(task, point, status, kkt, curvature)
        answer = problem.answer(point, kkt)
        self._iterate = replace(point, g=answer.gradient)
        return Certificate(
            condition=kkt.condition if feasible else "a strictly feasible point",
            tol=task.tol,
            residual=kkt.residual if feasible else math.inf,
            multipliers=self.objective.functions.shaped(answer.multipliers),
            curvature_tol=task.curvature_tol,
            curvature_bound=curvature.bound if curvature else None,
            failure_probability=curvature.failure_probability if curvature else None,
            finite_differences=self.objective.functions.approximated,
            constraint_multipliers=answer.constraint_multipliers,
            constraint_violation=answer.violation,
            conflict=problem.conflict,
            rtol=task.rtol or None,
            approximate_hessp=self.options.approximate_hessp
            and self.objective.functions.has_hessian,
        )
