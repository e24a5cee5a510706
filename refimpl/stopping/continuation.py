"""tol=None: runs a method with ever tighter tolerances, until the gauge is satisfied."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box
from refimpl.core.method import AnyStep, Curvature, Steps, Task
from refimpl.core.status import Status, Stop
from refimpl.methods.negative_curvature import CHEAP, LEAST_CURVATURE_TOL, escape_or_certify
from refimpl.methods.trail import Trail
from refimpl.stopping.criterion import Criterion
from refimpl.stopping.descent_probe import descend
from refimpl.stopping.hidden_descent import escape_along_a_flat, escape_in_other_units
from spec.records import FaceStep, Point

REMEASURE = 1e-4  # the fall in the residual after which the gauge is out of date
IDLE = (2, 8)  # steps in a row without progress, after which the gauge is consulted
LINGER = 25  # steps between two tests for a flat minimum. It must pass two in a row

# Near a flat minimum H may be indefinite at every scale, so these searches could go on for ever.
HIDDEN_ESCAPES = 3
WAYS_ON = 50  # steps along the floor of a valley that the method itself cannot follow


@dataclass
class ScaleFree:
    """`stage` runs the method from a point to task.tol, and certifies no curvature.

    `begin` tells the contracts that a stage starts.
    `watch` raises `Stop` if a point shows that the run diverges.
    """

    task: Task[Box]
    point: Point[Array]
    gauge: Criterion
    stage: Callable[[Point[Array]], Steps]
    begin: Callable[[Point[Array]], None]
    watch: Callable[[Point[Array]], object]
    largest_tol: float
    second_order: bool | None
    _taken: int = 0
    _hidden: int = 0
    _flat: bool = False
    _trail: Trail = field(init=False)

    def steps(self) -> Steps:
        ways, start = 0, self.point
        self._trail = Trail(self.task.box, start)
        while True:
            yield from self._reach_first_order()
            self._state_tolerances()
            outcome: FaceStep[Array] | Curvature | None = self._way_on()
            if outcome is None:
                slopes = self.task.box.projected_gradient(self.point)
                self._trail.require_levelling(self.point, slopes)
                outcome = self._way_down(start)
            elif (ways := ways + 1) > WAYS_ON:
                raise Stop(Status.STALLED)
            else:
                self.begin(self.point)  # the method's safeguard has no say in this step
            if outcome is None or isinstance(outcome, Curvature):
                return outcome
            self.point, self._flat = outcome.after, False
            yield outcome
            self.watch(self.point)
            self.gauge.follow(self.point)
            self._trail.follow(self.point)

    def _way_on(self) -> FaceStep[Array] | None:
        """A step that lowers f from a point whose gradient is too small to show it."""
        task, point = self.task, self.point
        least_gain = self._trail.least_gain(point, task.objective.precision.of_values)
        ahead = self._trail.straight_on(point)
        way = None if ahead is None else descend(task, point, ahead, least_gain, trials=1)
        return way or self.gauge.way_on(point, least_gain)

    def _way_down(self, start: Point[Array]) -> FaceStep[Array] | Curvature | None:
        """A step from a stationary point, or else what is certified of its curvature."""
        try:
            outcome = escape_or_certify(self.task, self.point, self.second_order)
            search = self.second_order is not False and self._hidden < HIDDEN_ESCAPES
            if isinstance(outcome, FaceStep) or not search:
                return outcome
            self._hidden += 1
            return self._hidden_descent(start) or outcome
        except Stop as stop:
            owed = self.second_order or self.task.objective.functions.has_hessian
            if stop.status is not Status.BAD_HESSIAN or owed:
                raise
            return None  # our own differences overflowed

    def _hidden_descent(self, start: Point[Array]) -> FaceStep[Array] | None:
        task, point, backend = self.task, self.point, self.task.backend
        reach = max(backend.largest(abs(start.x)), backend.largest(abs(point.x))) / 10 or 0.1
        least_gain = backend.eps**0.5 * (start.f - point.f)
        return escape_in_other_units(task, point) or escape_along_a_flat(
            task, point, reach, least_gain
        )

    def _reach_first_order(self) -> Generator[AnyStep, None, None]:
        task, gauge = self.task, self.gauge
        tol, tested = math.inf, None
        while self.point is tested or not gauge.passes(self.point):
            tested, tol = self.point, self._tighter(tol)
            try:
                if not tol > task.backend.eps**8:
                    raise Stop(Status.STALLED)
                task.tol = tol
                if (yield from self._run_stage()):
                    return
            except Stop as stop:
                stalled = stop.status in (Status.STALLED, Status.INCONSISTENT)
                if stalled and gauge.passes_at_a_stall(self.point):
                    return
                raise

    def _tighter(self, tol: float) -> float:
        """First aim for the easiest entry that fails, and from then on for the hardest."""
        backend, gauge = self.task.backend, self.gauge
        excess = gauge.excess(self.point)
        needed = gauge.accuracy * backend.maximum(gauge.scale, excess)
        easiest = backend.largest(backend.where(excess > 0.0, needed, 0.0))
        if tol == math.inf:
            return min(easiest or self.task.box.residual(self.point) / 100, self.largest_tol)
        spread = backend.largest(
            backend.where(excess > 0.0, (0.0 * needed + easiest) / needed, 0.0)
        )
        return min(tol / 100, easiest / spread if 0.0 < spread < math.inf else math.inf)

    def _run_stage(self) -> Generator[AnyStep, None, bool]:
        """Whether the gauge was satisfied before the method was, whose tolerance is one number."""
        box, gauge = self.task.box, self.gauge
        measured_at = least = box.residual(self.point)
        idle = 0
        self.begin(self.point)
        for step in self.stage(self.point):
            self.point, self._taken = step.after, self._taken + 1
            yield step
            gauge.follow(self.point)
            self._trail.follow(self.point)
            residual = box.residual(self.point)
            if residual < REMEASURE * measured_at or gauge.within(self.point):
                measured_at = residual
                gauge.measure(self.point)
                if gauge.within(self.point) and gauge.passes(self.point):
                    return True
            level = step.before.f - step.after.f <= self.task.search.noise.level(step.after)
            idle, least = idle + 1 if level and residual > least / 2 else 0, min(least, residual)
            if idle in IDLE and gauge.passes(self.point):  # the gradient may be all noise
                return True
            if self._taken % LINGER == 0:
                was_flat, self._flat = self._flat, gauge.passes(self.point, flat=True)
                if was_flat and self._flat:
                    return True
        return False

    def _state_tolerances(self) -> None:
        """The absolute tolerances that the certificate will carry."""
        task, point, gauge = self.task, self.point, self.gauge
        eps = task.objective.precision.of_gradients
        task.tol = max(task.box.residual(point), gauge.accuracy * task.backend.largest(gauge.scale))
        task.curvature_tol = LEAST_CURVATURE_TOL
        if self.second_order is not False:
            # A full certificate costs sqrt(|H| / curvature_tol) products on a large face.
            costly = self.second_order and point.x.shape[0] > CHEAP
            share = eps**0.5 if task.objective.functions.has_hessian and not costly else eps**0.25
            task.curvature_tol = max(share * gauge.curvature(point), LEAST_CURVATURE_TOL)
