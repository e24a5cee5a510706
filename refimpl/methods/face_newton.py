"""face-newton, the default for bounds: fast Newton steps under Xie-Wright's guarantee.

docs/methods.md has the method and the argument for its bound on iterations.
"""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.line_search import SearchFailed
from refimpl.core.objective import Sample
from refimpl.core.options import Options
from refimpl.core.task import Curvature, Method, Stationarity, Steps, Task
from refimpl.methods.face_curvature import escape_or_certify
from refimpl.methods.face_direction import newton_direction
from refimpl.methods.face_preconditioner import Preconditioner, vet
from refimpl.methods.projected_newton_cg import NewtonCGOptions, first_order_step
from spec.records import FaceKind, FaceStep, Point, Step

ARMIJO = 1e-4
SHRINK = 0.5

# A step is productive if it lowers f by GAIN * tol^(3/2), or halves the residual.
GAIN = 1e-3
PATIENCE = 20  # unproductive steps in a row that call the safeguard


@dataclass(frozen=True, kw_only=True)
class FaceNewtonOptions(Options):
    preconditioner: object = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vet(self.preconditioner)


def face_newton(task: Task, point: Point[Array], options: FaceNewtonOptions) -> Steps:
    safeguard = NewtonCGOptions().parameters(task.tol)
    residual = last_halved = task.box.residual(point)
    first_norm = norm(task.box.projected_gradient(point))
    given = options.preconditioner
    preconditioner = None if given is None else Preconditioner(task.objective.functions, given)
    idle = owed = 0
    while True:
        step: Step[Array] | Curvature | None = None
        if residual <= task.tol:
            step = escape_or_certify(task, point, options.second_order)
            if step is None or isinstance(step, Curvature):
                return step
        elif (owed or idle >= PATIENCE) and task.tol > 0.0:
            step = first_order_step(task, point, safeguard)  # None where its own test is met
        if step is None:
            step = _fast_step(task, point, first_norm, preconditioner)
        assert isinstance(step, Step)
        yield step

        after = step.after
        residual = task.box.residual(after)
        halved = last_halved > task.tol and residual <= last_halved / 2
        last_halved = residual if halved else last_halved
        if isinstance(step, FaceStep):
            change = task.search.meter.change(point, Sample(after.x, after.f, after.g))
            productive = halved or change <= -GAIN * task.tol**1.5
            idle, owed = 0 if productive else idle + 1, 0
        else:  # Xie-Wright's Theorem 3 counts steps in pairs
            idle, owed = 0, 1 - owed
        point = after


def _fast_step(
    task: Task, point: Point[Array], first_norm: float, preconditioner: Preconditioner | None
) -> FaceStep[Array]:
    gradient = task.box.projected_gradient(point)
    size = norm(gradient)
    forcing = min(0.1, math.sqrt(size / (first_norm or size)))
    direction, curved = newton_direction(task, point, forcing, preconditioner)
    try:
        return _search(task, point, direction, "curvature" if curved else "newton")
    except SearchFailed:
        length = norm(direction)
        return _search(task, point, (-(length or size) / size) * gradient, "gradient")


def _search(task: Task, point: Point[Array], direction: Array, kind: FaceKind) -> FaceStep[Array]:
    def sufficient(_: float, moved: Array, change: float) -> bool:
        return change < min(ARMIJO * dot(point.g, moved), 0.0)

    if kind == "newton":
        alpha, after = task.search.backward(point, direction, sufficient, SHRINK)
    else:
        alpha, after = task.search.forward(point, direction, sufficient, SHRINK, while_falling=True)
    return FaceStep(point, after, direction, alpha, kind, task.tol, None)


def _stationarity(task: Task, point: Point[Array], options: Options) -> Stationarity:
    multipliers = point.g - task.box.projected_gradient(point)
    return Stationarity("projected gradient", 0.0, task.box.residual(point), multipliers)


FACE_NEWTON = Method(FaceNewtonOptions, face_newton, _stationarity, tol_below=math.inf)
