"""A problem whose only constraints are bounds."""

from typing import cast

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Curvature, Task
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from refimpl.core.status import Status
from refimpl.driver.checking import Auditor, box_problem
from refimpl.driver.formulation import Formulation, first_point
from refimpl.driver.inputs import Request
from spec.records import Condition, Ending, Finish, Point, Probe, Start, Visit


class Bounded(Formulation[Box]):
    def __init__(self, request: Request, options: Options) -> None:
        self.geometry = Box(request.functions.backend, request.lower, request.upper)
        checked = request.check != "off"
        self.auditor = Auditor(request, box_problem(request, options) if checked else None)
        watch = (lambda x: self.auditor.observe(Visit(x))) if checked else None
        self.objective = Objective(request.functions, self.geometry, watch)
        self.start = first_point(self.objective)

    def begin(self, point: Point[Array]) -> None:
        self.auditor.observe(Start(point))

    def finish(
        self,
        task: Task[Geometry],
        point: Point[Array],
        status: Status,
        kkt: KKTResidual,
        curvature: Curvature | None,
    ) -> None:
        probe = None
        if curvature and curvature.block and curvature.run:
            probe = Probe(curvature.block, curvature.run)
        claims = cast(Condition, kkt.condition), task.tol, kkt.radius, kkt.residual
        bound = curvature.bound if curvature else None
        rest = (
            bound,
            probe,
            self.objective.nhev - task.overhead,
            self.answer(point, kkt).multipliers,
        )
        success, ending = status is Status.CONVERGED, cast(Ending, status.name)
        self.auditor.observe(Finish(point, success, *claims, *rest, task.rtol, ending))
