"""A problem with a cone or linear constraints, or one that is given to a barrier method."""

import math
import time
from typing import cast

import numpy as np

from refimpl.core.arrays import Array, to_host
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.geometry.program import Program
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Curvature, Task
from refimpl.core.options import ConstrainedOptions, Options
from refimpl.core.status import Status
from refimpl.driver.checking import Auditor, conic_problem
from refimpl.driver.constraints import parse_cone, parse_constraints
from refimpl.driver.feasible_start import StartFinder
from refimpl.driver.fencing import fence_of
from refimpl.driver.formulation import Answer, Formulation, first_point
from refimpl.driver.inputs import Request
from refimpl.driver.interior_start import retreat
from refimpl.driver.linear_set import LinearSet, with_orthants
from refimpl.driver.postsolve import Postsolver
from refimpl.driver.presolve_records import postsolve_record, presolve_record
from refimpl.presolve.polyhedron import Tolerance
from spec.records import Ending, Point
from spec.records.barrier import ConicCondition, InteriorFinish, InteriorStart, InteriorVisit


class Conic(Formulation[Program]):
    def __init__(self, request: Request, options: Options) -> None:
        backend, n = request.functions.backend, request.lower.size
        cones = parse_cone(request.cone, n)
        lower = with_orthants(request.lower, cones)
        bounds = lower, np.maximum(lower, request.upper)
        rows = parse_constraints(request.constraints, request.functions, bounds)
        self._given = given = LinearSet(lower, request.upper, cones, rows)
        if request.method == "log-barrier-newton-cg" and (given.blocks or rows.counts):
            raise ValueError(
                f"method {request.method!r} takes bounds or the cone Nonnegative, but no"
                " constraints or other cone. Use 'conic-barrier-newton-cg', or leave method out"
            )
        deadline = time.monotonic() + (math.inf if options.maxtime is None else options.maxtime)
        as_given = request.method != "path-newton"  # the papers start from any interior point
        assert isinstance(options, ConstrainedOptions)
        relative = max(options.feasibility_tol, backend.eps)
        tolerance = Tolerance(given.polyhedron, relative, backend.eps, backend.peak(request.x0))
        finder = StartFinder(given, tolerance, backend, deadline, as_given=as_given)
        self._found = found = finder.find(request.x0)
        form, z, self.obstacle = found.form, found.z, found.obstacle
        self.conflict = found.conflict if self.obstacle is Status.INFEASIBLE else None
        fence = fence_of(given, form, z) if self.obstacle is None else None

        checked, own = request.check != "off", form.own
        problem = conic_problem(request, form, own, z[:n], options, fence) if checked else None
        self.auditor = Auditor(request, problem)
        self._presolve = presolve_record(given, found, relative) if checked else None
        if self._presolve is not None:
            self.auditor.observe(self._presolve)
        watch = (lambda x: self.auditor.observe(InteriorVisit(x))) if checked else None
        self.objective = objective = InteriorObjective(request.functions, own, z[:n], watch, fence)
        self.geometry = Program(objective, own.box, form.equalities)
        self._postsolve = Postsolver(given, found, request.functions, self.geometry)
        if self.obstacle is None:
            z = z if as_given else retreat(objective, request.x0, z, form, deadline)
            self.start = self.geometry.iterate(z, first_point(objective), form.domain.barrier(z))
        else:  # f may be undefined off the feasible set, so it is not called
            self.start = self.geometry.iterate(z, Point(z[:n], math.nan, math.nan * z[:n]), 0.0)

    def begin(self, point: Point[Array]) -> None:
        self.auditor.observe(InteriorStart(point))

    def finish(
        self,
        task: Task[Geometry],
        point: Point[Array],
        status: Status,
        kkt: KKTResidual,
        curvature: Curvature | None,
    ) -> None:
        assert kkt.excess is not None
        assert kkt.witness is not None
        claims = cast(ConicCondition, kkt.condition), task.tol, kkt.residual
        dual = self.geometry.dual.multipliers, kkt.excess, kkt.witness
        bound, run = (curvature.bound, curvature.run) if curvature else (None, None)
        cost = self.objective.nhev - task.overhead, task.parameters, task.rtol
        success, ending = status is Status.CONVERGED, cast(Ending, status.name)
        by_inertia = curvature is not None and run is None
        self._answer = self._postsolve.answer(point, complete=success)
        if self._presolve is not None:
            self.auditor.observe(postsolve_record(self._presolve, point, self._answer))
        self.auditor.observe(
            InteriorFinish(point, success, *claims, *dual, bound, run, *cost, by_inertia, ending)
        )

    def answer(self, point: Point[Array], kkt: KKTResidual) -> Answer:
        if self.obstacle is not None:
            return self._postsolve.answer(point, complete=False)
        for function in self._given.rows.probed:
            function.confirm(
                to_host(point.x[: self.geometry.size]).astype(np.float64), "the answer"
            )
        return self._answer
