"""What the two papers' barrier methods share: options, tolerances and curved steps."""

import math
from dataclasses import dataclass
from typing import cast

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.program import Program
from refimpl.core.method import AnyStep, Curvature, Steps, Task
from refimpl.core.options import ConstrainedOptions
from refimpl.methods.negative_curvature import FAILURE_PROBABILITY
from spec.records.barrier import BarrierParameters


@dataclass(frozen=True, kw_only=True)
class BarrierOptions(ConstrainedOptions):
    """Neither paper has experiments, so theta, zeta and eta default to Xie-Wright's."""

    maxiter: int = 100_000
    beta: float | None = None  # the longest step, as a share of the way to the boundary
    theta: float = 0.5  # backtracking factor
    zeta: float = 0.5  # accuracy of CG
    eta: float = 0.2  # step acceptance
    delta: float = FAILURE_PROBABILITY

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("beta", "theta", "zeta", "eta", "delta"):
            self._within(name, 0.0, 1.0)

    def longest(self, eps: float, default: float) -> float:
        if self.beta is not None and self.beta < math.sqrt(eps):
            raise ValueError(f"option 'beta' must be at least sqrt(tol) = {math.sqrt(eps):g}")
        return self.beta or max(default, math.sqrt(eps))


def tolerances(task: Task[Program], usual: float) -> tuple[float, float]:
    """The paper's eps, and the unit by which f is divided. Their product is tol.

    The algorithms use sqrt(eps) as a curvature, so they suit an f whose size is about 1. A stage's
    tol says how large f is, and then eps keeps its `usual` value.
    """
    if not task.staged:
        return task.tol, 1.0
    eps = max(usual, task.backend.eps**0.4)
    return eps, task.tol / eps or 1.0  # where no variable can move, the stage's tol is 0


def announce(task: Task[Program], parameters: BarrierParameters) -> None:
    task.parameters = parameters
    task.curvature_tol = math.sqrt(parameters.eps) * parameters.unit


def step_or_certificate(steps: Steps) -> AnyStep | Curvature | None:
    try:
        return next(steps)
    except StopIteration as end:
        return cast(Curvature | None, end.value)


def along_curvature(v: Array, g: Array, curvature: float, most: float) -> Array:
    """v, turned downhill and as long as the curvature is negative, but at most `most` times v.

    The sign of 0 is +1, or a symmetric saddle would get no step.
    """
    sign = 1.0 if dot(g, v) >= 0.0 else -1.0
    return (-sign * min(abs(curvature) / norm(v), most)) * v
