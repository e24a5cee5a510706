"""Projected gradient with momentum, Smee-Roosta's PGM. A push that does not lower f is dropped.

They shrink a constant step size by hand until the iterates are stable. Here a search does that.
"""

import math
from dataclasses import dataclass
from functools import partial

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box
from refimpl.core.method import Method, Steps, Task, projected_residual
from refimpl.methods.baselines.shared import (
    ProximalOptions,
    ProximalSteps,
    until_stationary,
)
from spec.records import Point
from spec.records.baselines import MomentumStep


@dataclass(frozen=True, kw_only=True)
class MomentumOptions(ProximalOptions):
    beta: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("beta", 0.0, 1.0, closed=True)


class _Momentum:
    def __init__(
        self, task: Task[Box], steps: ProximalSteps, beta: float, start: Point[Array]
    ) -> None:
        self._task, self._steps, self._beta, self._behind = task, steps, beta, start.x

    def __call__(self, point: Point[Array]) -> MomentumStep[Array]:
        task, behind = self._task, self._behind
        proximal, after = self._steps.take(point)
        self._behind = after.x
        pushed = task.objective.sample(task.box.project(after.x + self._beta * (after.x - behind)))
        lower = task.objective.noise.change(after, pushed) < 0.0
        if lower and task.backend.finite(task.objective.point(pushed).g):
            after = task.objective.point(pushed)
        return MomentumStep(point, after, after.x - point.x, 1.0, proximal, behind, self._beta)


def projected_momentum(task: Task[Box], point: Point[Array], options: MomentumOptions) -> Steps:
    start = partial(_Momentum, task, ProximalSteps(task, options), options.beta)
    return until_stationary(task, point, options, start)


PROJECTED_MOMENTUM: Method[Box, MomentumOptions] = Method(
    MomentumOptions, projected_momentum, projected_residual, tol_below=math.inf
)
