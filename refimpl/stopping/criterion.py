"""The test of stationarity. Its thresholds never read the residual."""

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.program import Program
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Task
from refimpl.core.noise import ROUNDINGS
from refimpl.stopping.model import LocalModel
from refimpl.stopping.tolerances import (
    ACCEPTABLE,
    ERRORS,
    JUMP_WIDTH,
    SHORT_STEP,
    SMALL_SHARE,
    default_rtol,
)
from spec.records import Point


class Criterion:
    """threshold_i = max(rtol (|H| d)_i, 10 times the error in g_i, while that error is small)."""

    def __init__(
        self, task: Task[Geometry], model: LocalModel, start: Point[Array], rtol: float
    ) -> None:
        backend, geometry, point = task.backend, task.geometry, model.point
        self._task, self._model, self._start, self.rtol = task, model, start, rtol
        self.sizes = sizes = geometry.spread(model.sizes)
        scale = geometry.gradient_terms(point, model.response, sizes)
        self.variation = backend.largest(scale * sizes)  # of f, as x moves by its sizes

        error = geometry.residual_errors(point, model.error, sizes)
        descent = min(abs(start.f - point.f), model.rise_to_x0)
        steepest, least = backend.peak(point.g * sizes), default_rtol(backend.eps)
        small = max(least**ACCEPTABLE * max(self.variation, steepest), least * descent) / sizes
        thresholds = backend.maximum(rtol * scale, backend.minimum(ERRORS * error, small))
        self.tol = geometry.norm(point, thresholds, sizes)

        # A residual is known only as well as the gradient is.
        self._residuals = geometry.residuals(point, sizes)
        known = backend.maximum(self._residuals, error)
        self.excess = backend.largest(backend.where(known > 0.0, known / thresholds, 0.0))
        self.all_error = not backend.any(
            self._residuals > backend.maximum(thresholds, ERRORS * error)
        )

        self._steep = backend.largest(self._residuals * sizes) > least**ACCEPTABLE * descent

        self.noise = model.noise(rtol * descent)
        self._least_gain, self.held_back = rtol * descent, 0.0
        if isinstance(geometry, Program):
            self.noise += geometry.rounding_of_rows(point)
            self.held_back = geometry.held_back(point, sizes)

    @property
    def small_residual(self) -> bool:
        return self.excess <= 1.0 and not self.diverging

    @property
    def stationary(self) -> bool:
        if not self.small_residual:
            return False
        point, step = self._model.point, self._model.newton_step
        # Where the minimum is not unique, the step is long and gains only the barrier's gap.
        return not self.matters(step, -dot(point.g, step) - ERRORS * self.held_back)

    @property
    def on_a_wall(self) -> bool:
        """Whether a steep slope passes only because H is huge, as it is beside a kink.

        On a smooth f, Newton steps would go on until they gained nothing. On the kink itself they
        gain nothing either, but the gradient jumps over a step far shorter than that of H.
        """
        backend, model = self._task.backend, self._model
        jumps = self._task.objective.functions.has_gradient and (
            backend.largest(model.error * model.sizes) > backend.eps**JUMP_WIDTH * self.variation
        )
        return self._steep and (jumps or -dot(model.point.g, model.newton_step) > self.noise)

    def length(self, step: Array) -> float:
        """Relative to the sizes."""
        return self._task.backend.peak(step / self.sizes)

    def matters(self, step: Array, gain: float) -> bool:
        """Whether a step gains more than noise, and is long or a real part of the whole descent.

        The second is for a variable such as a date, beside whose size every step is short.
        """
        return not gain <= self.noise and (self.is_long(step) or gain > self._least_gain)

    def is_long(self, step: Array) -> bool:
        return not self.length(step) <= self.rtol**SHORT_STEP

    @property
    def diverging(self) -> bool:
        """Whether x is far out, and the slope or the noise there is like the whole descent.

        The thresholds grow with x, so a run that leaves along a valley would meet them in the end.
        """
        task, point, start = self._task, self._model.point, self._start
        reach = task.box.unchecked_size(task.geometry.without_slacks(point).x)
        if not SMALL_SHARE * reach > (task.backend.peak(start.x) or 1.0):
            return False
        rounding = 2 * ROUNDINGS * task.backend.eps * abs(point.f)
        left = dot(self._residuals, abs(point.x - start.x)) + self.noise - rounding
        return left > SMALL_SHARE * abs(start.f - point.f)
