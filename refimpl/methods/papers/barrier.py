"""What the two papers' barrier methods share: options, curved steps, and the default tol."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.method import Curvature, Steps, Task
from refimpl.core.options import Options
from refimpl.core.status import Status, Stop
from refimpl.methods.barrier_curvature import size_of_f
from refimpl.methods.barrier_settled import has_settled
from refimpl.methods.negative_curvature import FAILURE_PROBABILITY
from spec.records import Point
from spec.records.barrier import BarrierParameters, InteriorStep

ACCURACY = 3e-3  # of each variable, with tol=None

Round: TypeAlias = Generator[InteriorStep[Array], None, tuple[Iterate, Curvature | None]]


@dataclass(frozen=True, kw_only=True)
class BarrierOptions(Options):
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


def in_rounds(
    task: Task[Program],
    first: Point[Array],
    algorithm: Callable[[Iterate, float, float], Round],
    default: float,
    longest: float = math.inf,
) -> Steps:
    """Run `algorithm(start, eps, unit)` once at the user's tol.

    Without one it runs at `default` on f / unit, where the unit is the size of f around the start,
    and again from its end for as long as f turns out far smaller there, or
    a variable has yet to settle.
    """
    point = task.geometry.interior(first)
    if task.asked is not None:
        return (yield from algorithm(point, task.asked, 1.0))[1]
    program, backend = task.geometry, task.geometry.backend
    least = backend.largest(abs(program.objective.typical_x)) / 1e3 or 1.0

    def measure(point: Iterate) -> tuple[float, float]:
        before = program.objective.nhev
        length = max(backend.largest(abs(point.x[: program.size])), least)
        scale = size_of_f(task, point, min(length, longest))
        task.overhead += program.objective.nhev - before
        return scale, length

    eps, unit = max(default, backend.eps**0.4), measure(point)[0] or 1.0
    start, least_unit = point, backend.eps**3 * unit
    while True:
        end, curvature = yield from algorithm(point, eps, unit)
        scale, length = measure(end)
        if scale >= unit / 30 or backend.largest(abs(end.x - point.x)) <= length / 1e3:
            if has_settled(task, end, start, max(ACCURACY, 3 * eps)):
                return curvature
            scale = unit / 100
        if not unit > least_unit:
            raise Stop(Status.STALLED)
        point, unit = end, max(scale, eps * unit)


def announce(task: Task[Program], parameters: BarrierParameters) -> None:
    task.parameters = parameters
    task.tol = parameters.eps * parameters.unit
    task.curvature_tol = math.sqrt(parameters.eps) * parameters.unit


def along_curvature(v: Array, g: Array, curvature: float, most: float) -> Array:
    """v, turned downhill and as long as the curvature is negative, but at most `most` times v.

    The sign of 0 is +1, or a symmetric saddle would get no step.
    """
    sign = 1.0 if dot(g, v) >= 0.0 else -1.0
    return (-sign * min(abs(curvature) / norm(v), most)) * v
