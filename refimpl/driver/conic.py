"""A problem with a cone or linear constraints, or one that is given to a barrier method."""

import math
import time
from typing import cast

from refimpl.core.arrays import Array, to_host
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.geometry.domain import Domain
from refimpl.core.geometry.equalities import Equalities
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.geometry.program import Program
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Curvature, Task
from refimpl.core.options import Options
from refimpl.core.status import Status
from refimpl.driver.checking import Auditor, conic_problem
from refimpl.driver.constraints import parse_cone, parse_constraints
from refimpl.driver.formulation import Formulation, first_point
from refimpl.driver.inputs import Request
from refimpl.driver.interior_start import interior_start
from refimpl.driver.standard_form import StandardForm
from spec.records import Point
from spec.records.barrier import ConicCondition, InteriorFinish, InteriorStart, InteriorVisit


class Conic(Formulation[Program]):
    def __init__(self, request: Request, options: Options) -> None:
        backend, n = request.functions.backend, request.lower.size
        cones, rows = parse_cone(request.cone, n), parse_constraints(request.constraints, n)
        self._form = form = StandardForm(request.lower, request.upper, cones, rows, backend.eps)
        if request.method == "log-barrier-newton-cg" and (form.blocks or rows.counts):
            raise ValueError(
                f"method {request.method!r} takes bounds or the cone Nonnegative, but no"
                " constraints or other cone. Use 'conic-barrier-newton-cg', or leave method out"
            )
        own = Domain(backend, form.lower[:n], form.upper[:n], form.blocks)
        domain = Domain(backend, form.lower, form.upper, form.blocks)
        equalities = Equalities(domain, form.matrix, form.target)
        deadline = time.monotonic() + (math.inf if options.maxtime is None else options.maxtime)
        as_given = request.method != "path-newton"  # the papers start from any interior point
        z, self.obstacle = interior_start(request.x0, own, equalities, deadline, as_given=as_given)
        if form.contradictory:
            self.obstacle = Status.INFEASIBLE

        checked = request.check != "off"
        problem = conic_problem(request, form, own, z[:n], options) if checked else None
        self.auditor = Auditor(request, problem)
        watch = (lambda x: self.auditor.observe(InteriorVisit(x))) if checked else None
        self.objective = InteriorObjective(request.functions, own, z[:n], watch)
        self.geometry = Program(self.objective, own.box, equalities)
        if self.obstacle is None:
            self.start = self.geometry.iterate(z, first_point(self.objective), domain.barrier(z))
        else:  # f may be undefined off the feasible set, so it is not called
            self.start = self.geometry.iterate(z, Point(z[:n], math.nan, math.nan * z[:n]), 0.0)

    def begin(self, point: Point[Array]) -> None:
        self.auditor.observe(InteriorStart(point))

    def finish(
        self,
        task: Task[Geometry],
        point: Point[Array],
        success: bool,
        kkt: KKTResidual,
        curvature: Curvature | None,
    ) -> None:
        assert kkt.excess is not None
        assert kkt.witness is not None
        claims = cast(ConicCondition, kkt.condition), task.tol, kkt.residual
        dual = self.geometry.dual.multipliers, kkt.excess, kkt.witness
        bound, run = (curvature.bound, curvature.run) if curvature else (None, None)
        cost = self.objective.nhev - task.overhead, task.parameters, task.rtol
        self.auditor.observe(InteriorFinish(point, success, *claims, *dual, bound, run, *cost))

    def multipliers(self, point: Point[Array], kkt: KKTResidual) -> tuple[Array, tuple[Array, ...]]:
        program, form = self.geometry, self._form
        backend, multipliers = program.backend, program.dual.multipliers
        # The rows that stand for bounds on a cone's variables stay on the other side.
        mine = multipliers * backend.adopt(form.from_user)
        reduced = (point.g + program.equalities.combine(mine))[: form.size]
        return reduced, tuple(map(backend.adopt, form.user_multipliers(to_host(multipliers))))
