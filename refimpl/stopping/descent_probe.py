"""The last word on a point: line searches on f itself, which trust no model."""

import math
from collections.abc import Iterable, Iterator

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Task
from refimpl.core.objective import Sample
from refimpl.stopping.criterion import Criterion
from refimpl.stopping.model import LocalModel
from refimpl.stopping.tolerances import ERRORS, EXPANSION, REACH, SMALL_SHARE
from spec.records import Point


class DescentProbe:
    def __init__(self, task: Task[Geometry], model: LocalModel, criterion: Criterion) -> None:
        self._task, self._model, self._criterion, self._point = task, model, criterion, model.point
        self._gap = task.geometry.cone_gap(model.point)

    def first_order(self, displacements: Iterable[Array]) -> Point[Array] | None:
        """Along the Newton step, and straight on: through a valley or beyond an inflection."""
        step, criterion = self._model.newton_step, self._criterion
        slope, reach = (
            dot(self._point.g, step),
            max(1.0, REACH / (criterion.length(step) or math.inf)),
        )
        if reach * abs(slope) > criterion.noise and (lower := self._search(step, slope, 0.0)):
            return lower
        ways = (self._model.tangential(d) for d in displacements if criterion.is_long(d))
        return next(filter(None, (self._search(d, 0.0, 0.0) for d in ways)), None)

    def second_order(self) -> Point[Array] | None:
        """Where the gradient is no guide, and one tolerance on curvature may not be either."""
        return next(filter(None, (self._search(d, 0.0, c) for d, c in self._flat_ways())), None)

    def _flat_ways(self) -> Iterator[tuple[Array, float]]:
        """The lowest eigenvector, and the way in from each bound that hardly holds its variable."""
        task, model = self._task, self._model
        if model.matrix is None:
            return
        curvature, v = model.lowest
        if curvature < SMALL_SHARE:
            v = model.tangential(task.geometry.pad(v))
            stretch = REACH / (self._criterion.length(v) or math.inf)
            yield from ((sign * stretch * v, min(curvature, 0.0) * stretch**2) for sign in (1, -1))
        x, box = task.geometry.without_slacks(self._point).x, task.box
        inward = box.inward(x, REACH * model.sizes)
        resting = task.backend.where(model.loose & ~box.interior(x), inward, 0.0)
        while largest := task.backend.peak(resting / model.sizes):
            chosen = task.backend.where(abs(resting / model.sizes) == largest, resting, 0.0)
            yield task.geometry.pad(chosen), 0.0
            resting = resting - chosen

    def _search(self, d: Array, slope: float, curvature: float) -> Point[Array] | None:
        """Expand the step while f falls, or shorten it while the derivatives promise a gain."""
        point, criterion = self._point, self._criterion
        length = criterion.length(d)
        if not 0.0 < length < math.inf:
            return None
        # The curvature may have been overrated, so start where the slope would show above noise.
        visible = ERRORS * criterion.noise / (abs(slope) or math.inf)
        alpha = min(max(1.0, min(REACH / length, visible)), 1 / (REACH * length))
        alpha = first = max(alpha, visible if visible < 1.0 else 0.0)  # a size may be too small
        x, best = self._try(alpha * d)
        while not best.f < point.f - self._gap:
            alpha /= EXPANSION
            if not self._matters(alpha * d, -alpha * (slope + alpha * curvature / 2)):
                return None
            x, best = self._try(alpha * d)
        while alpha >= first and alpha * length < 1 / self._task.backend.eps ** (1 / 4):
            alpha *= EXPANSION
            y, longer = self._try(alpha * d)
            if not longer.f < best.f - criterion.noise:
                break
            x, best = y, longer
        # Newton's step is short only by its Hessian. So long a search refutes the user's. One
        # that is plainly indefinite, as beside the floor of a curved valley, refutes itself.
        model, given = self._model, self._task.objective.functions.has_hessian
        judged = model.matrix is not None and not criterion.held_back
        refuted = slope and (
            (given and alpha > EXPANSION**3) or (judged and model.lowest[0] < -SMALL_SHARE)
        )
        gain = point.f - best.f
        if not (
            self._matters(x - point.x, gain)
            or (refuted and gain > criterion.noise + ERRORS * self._gap)
        ):
            return None
        after = self._task.objective.point(best)
        return (
            self._task.geometry.iterate_at(x, after) if self._task.backend.finite(after.g) else None
        )

    def is_smooth(self) -> bool:
        """False at a cliff or a kink: f keeps its slope behind x, and yet cannot fall ahead.

        A barrier method that has jammed against the wrong bound is at such a cliff.
        """
        point, d = self._point, self._model.newton_step
        slope = -dot(point.g, d)
        error = dot(self._model.error, abs(d[: self._model.error.shape[0]]))
        if not slope > ERRORS * (error + self._criterion.held_back):  # the boundary is no cliff
            return True
        criterion, length = self._criterion, self._criterion.length(d)
        if criterion.held_back and not self._gap and criterion.matters(d, slope):
            ahead = criterion.length(self._task.geometry.feasible_step(point, d) - point.x)
            if ahead < SMALL_SHARE * min(length, 1.0) and criterion.is_long(d):
                return False
        alpha = ERRORS**2 * self._criterion.noise / slope
        if alpha * length > SMALL_SHARE or self._gap:  # the slope is slight, or a cone's doing
            return True
        x, behind = self._try(-alpha * d)
        rise, linear = behind.f - point.f, dot(point.g, x - point.x)
        return not abs(rise - linear) < linear / 2 or self._try(alpha * d)[1].f <= point.f

    def _matters(self, step: Array, gain: float) -> bool:
        """Any step toward the boundary gains what a barrier has held back."""
        return self._criterion.matters(step, gain - ERRORS * self._gap)

    def _try(self, step: Array) -> tuple[Array, Sample]:
        task, point = self._task, self._point
        x = task.geometry.feasible_step(point, step)
        if task.backend.equal(x, point.x) or not task.backend.finite(x):
            return x, Sample(x, point.f, None)
        sample = task.objective.sample(task.geometry.without_slacks(Point(x, 0.0, x)).x)
        return x, sample if math.isfinite(sample.f) else Sample(x, math.inf, None)
