"""face-newton, the default for bounds: fast Newton steps under Xie-Wright's guarantee.

docs/methods.md has the method and the argument for its bound on iterations.
"""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box
from refimpl.core.method import Curvature, Method, Steps, Task, projected_residual
from refimpl.core.objective import Sample
from refimpl.core.options import Options
from refimpl.methods.face_newton.preconditioner import Preconditioner, vet
from refimpl.methods.face_newton.step_choice import FastSteps
from refimpl.methods.negative_curvature import escape_or_certify
from refimpl.methods.papers.xie_wright import NewtonCGOptions, first_order_step
from spec.records import FaceStep, Point, Step

# A step is productive if it lowers f by GAIN * tol^(3/2), or halves the residual.
GAIN = 1e-3
PATIENCE = 20  # unproductive steps in a row that call the safeguard


@dataclass(frozen=True, kw_only=True)
class FaceNewtonOptions(Options):
    preconditioner: object = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vet(self.preconditioner)


def face_newton(task: Task[Box], point: Point[Array], options: FaceNewtonOptions) -> Steps:
    residual = last_halved = task.box.residual(point)
    fast = task.state
    if not isinstance(fast, FastSteps):
        given = options.preconditioner
        preconditioner = None if given is None else Preconditioner(task.objective.functions, given)
        fast = task.state = FastSteps(task, point.x.shape[0], preconditioner)
    idle = owed = 0
    while True:
        step: Step[Array] | Curvature | None = None
        if residual <= task.tol:
            step = escape_or_certify(task, point, options.second_order)
            if step is None or isinstance(step, Curvature):
                return step
        elif (owed or idle >= PATIENCE) and task.tol > 0.0:
            safeguard = NewtonCGOptions().parameters(task.tol)
            step = first_order_step(task, point, safeguard)  # None where its own test is met
        if step is None:
            step = fast.step(point)
        assert isinstance(step, Step)
        yield step

        after = step.after
        residual = task.box.residual(after)
        halved = last_halved > task.tol and residual <= last_halved / 2
        last_halved = residual if halved else last_halved
        if isinstance(step, FaceStep):
            change = task.objective.noise.change(point, Sample(after.x, after.f, after.g))
            productive = halved or change <= -GAIN * task.tol**1.5
            idle, owed = 0 if productive else idle + 1, 0
        else:  # Xie-Wright's Theorem 3 counts steps in pairs
            idle, owed = 0, 1 - owed
        point = after


FACE_NEWTON = Method(
    FaceNewtonOptions, face_newton, projected_residual, tol_below=math.inf, fast=True
)
