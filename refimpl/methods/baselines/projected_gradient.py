"""Projected gradient with Armijo's rule along the projected arc: Xie-Wright Algorithm 2."""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.method import Method, Steps, Task, projected_residual
from refimpl.core.options import Options
from refimpl.methods.baselines.shared import until_stationary
from spec.records import Point
from spec.records.baselines import GradientStep


@dataclass(frozen=True, kw_only=True)
class GradientOptions(Options):
    """Smee-Roosta's names and values. Xie-Wright call these sigma and beta, and set both to 1/2."""

    rho: float = 1e-4  # sufficient decrease
    zeta: float = 0.5  # backtracking factor

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("rho", 0.0, 1.0)
        self._within("zeta", 0.0, 1.0)


def projected_gradient(task: Task[Box], point: Point[Array], options: GradientOptions) -> Steps:
    def advance(point: Point[Array]) -> GradientStep[Array]:
        def sufficient(_: float, moved: Array, change: float) -> bool:
            return change < options.rho * dot(point.g, moved)

        alpha, after = task.search.backward(point, -point.g, sufficient, options.zeta)
        return GradientStep(point, after, -point.g, alpha, options.rho, options.zeta)

    return until_stationary(task, point, options, lambda _: advance)


PROJECTED_GRADIENT: Method[Box, GradientOptions] = Method(
    GradientOptions, projected_gradient, projected_residual, tol_below=math.inf
)
