"""tol=None: runs a method with ever tighter tolerances, until the gauge is satisfied."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

from refimpl.core.arrays import Array
from refimpl.core.status import Status, Stop
from refimpl.core.task import Curvature, Steps, Task
from refimpl.driver.gauge import Gauge
from refimpl.methods.face_curvature import CHEAP, TINY, escape_or_certify
from spec.records import Point, Step

REMEASURE = 1e-4  # the fall in the residual after which the gauge is out of date


@dataclass
class ScaleFree:
    """`stage` runs the method from a point to task.tol, and certifies no curvature."""

    task: Task
    point: Point[Array]
    stage: Callable[[Point[Array]], Steps]
    accuracy: float
    largest_tol: float
    second_order: bool | None
    gauge: Gauge = field(init=False)

    def steps(self) -> Steps:
        self.gauge = Gauge(self.task, self.point)
        while True:
            yield from self._reach_first_order()
            self._state_tolerances()
            outcome = escape_or_certify(self.task, self.point, self.second_order)
            if outcome is None or isinstance(outcome, Curvature):
                return outcome
            self.point = outcome.after
            yield outcome

    def _reach_first_order(self) -> Generator[Step[Array], None, None]:
        task, gauge, backend = self.task, self.gauge, self.task.backend
        tol, measured = math.inf, None
        while True:
            if measured is not self.point:
                measured = self.point
                if self._settled(self.accuracy):
                    return
            # First aim for the easiest entry that fails, and from then on for the hardest.
            excess = gauge.excess(self.point, self.accuracy * gauge.scale)
            needed = self.accuracy * backend.maximum(gauge.scale, excess)
            if tol == math.inf:
                tol = min(
                    backend.largest(backend.where(excess > 0.0, needed, 0.0)), self.largest_tol
                )
            else:
                hardest = backend.largest(
                    backend.where(excess > 0.0, (0.0 * needed + 1.0) / needed, 0.0)
                )
                tol = min(tol / 100, 1 / hardest if hardest else math.inf)
            try:
                if not tol > backend.eps**8:
                    raise Stop(Status.STALLED)
                task.tol = tol
                yield from self._run_stage()
            except Stop as stop:
                # The method can do no better. That is a solution if it missed only narrowly.
                stalled = stop.status in (Status.STALLED, Status.INCONSISTENT)
                if stalled and self._settled(max(self.accuracy, backend.eps**0.4)):
                    return
                raise

    def _run_stage(self) -> Generator[Step[Array], None, None]:
        """The tolerance is one number for all entries, so the gauge may be satisfied sooner."""
        box, gauge = self.task.box, self.gauge
        measured_at = box.residual(self.point)
        for step in self.stage(self.point):
            self.point = step.after
            yield step
            gauge.follow(self.point)
            residual = box.residual(self.point)
            if residual < REMEASURE * measured_at or gauge.passes(self.point, self.accuracy):
                gauge.measure(self.point)
                measured_at = residual
                if gauge.passes(self.point, self.accuracy):
                    return

    def _settled(self, accuracy: float) -> bool:
        gauge, point = self.gauge, self.point
        gauge.measure(point)
        exact = self.task.objective.functions.has_gradient  # or else a zero may be an artefact
        return (exact and gauge.passes(point, accuracy)) or gauge.passes_within_noise(
            point, accuracy
        )

    def _state_tolerances(self) -> None:
        """The absolute tolerances that the certificate will carry."""
        task, point, eps = self.task, self.point, self.task.backend.eps
        task.tol = max(
            task.box.residual(point), self.accuracy * task.backend.largest(self.gauge.scale)
        )
        if self.second_order is not False:
            # A full certificate costs sqrt(|H| / curvature_tol) products on a large face.
            costly = self.second_order and point.x.shape[0] > CHEAP
            share = eps**0.5 if task.objective.functions.has_hessian and not costly else eps**0.25
            task.curvature_tol = max(share * self.gauge.curvature(point), TINY)
