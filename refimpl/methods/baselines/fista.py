"""FISTA with backtracking, kept inside the box.

FISTA takes its gradient at y = x + (z - x) / t, where the lead z = x_old + t_old (x - x_old) may
be outside the box. Here z is projected, so y is feasible. docs/models.md shows that the rate
survives. While z stays inside, the iterates are FISTA's own.

In a run of stages it must find eight digits. Its ripples would make that very slow, so it restarts.
"""

import math
from functools import partial

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import SearchFailed
from refimpl.core.method import Method, Steps, Task, projected_residual
from refimpl.methods.baselines.shared import (
    ProximalOptions,
    ProximalSteps,
    until_stationary,
)
from spec.records import Point
from spec.records.baselines import FistaStep, Proximal


class _Fista:
    def __init__(self, task: Task[Box], steps: ProximalSteps, start: Point[Array]) -> None:
        self._task, self._steps, self._lead, self._t = task, steps, start.x, 1.0

    def __call__(self, point: Point[Array]) -> FistaStep[Array]:
        x, lead, t = point.x, self._lead, self._t
        taken = self._from_ahead(x + (lead - x) / t) if t > 1.0 else None
        if taken is None:
            lead, t, taken = x, 1.0, self._steps.take(point)
        proximal, after = taken
        self._lead = self._task.box.project(after.x + (t - 1) * (after.x - x))
        self._t = (1 + math.sqrt(1 + 4 * t * t)) / 2
        if self._task.staged and dot(proximal.origin - after.x, after.x - x) > 0.0:
            self._t = 1.0  # the momentum has carried x uphill
        return FistaStep(point, after, after.x - x, 1.0, proximal, lead, t)

    def _from_ahead(self, y: Array) -> tuple[Proximal[Array], Point[Array]] | None:
        """The step from y, or None if f is not defined there or no step leads on."""
        task = self._task
        sample = task.objective.sample(task.box.project(y))  # it may be outside by a rounding
        if not math.isfinite(sample.f) or not task.backend.finite(task.objective.point(sample).g):
            return None
        try:
            return self._steps.take(task.objective.point(sample))
        except SearchFailed:
            return None


def fista(task: Task[Box], point: Point[Array], options: ProximalOptions) -> Steps:
    start = partial(_Fista, task, ProximalSteps(task, options))
    return until_stationary(task, point, options, start)


FISTA: Method[Box, ProximalOptions] = Method(
    ProximalOptions, fista, projected_residual, tol_below=math.inf
)
