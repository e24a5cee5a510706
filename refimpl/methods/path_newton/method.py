"""path-newton, the default for cones and linear constraints: long steps along the central path.

It ends in He-Lu's certificate, but their bound on iterations does not cover it. See docs/cones.md.
"""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array
from refimpl.core.geometry.kkt import he_lu
from refimpl.core.geometry.program import Program
from refimpl.core.method import Curvature, Method, Steps, Task
from refimpl.core.options import ConstrainedOptions
from refimpl.methods.path_newton.conic_path import ConicPath
from refimpl.methods.path_newton.path import Path
from refimpl.methods.path_newton.primal_dual import PrimalDualPath
from refimpl.methods.path_newton.quasi_newton import LARGEST_MODEL, QuasiNewtonPath
from spec.records import Point
from spec.records.barrier import PathStep


@dataclass(frozen=True, kw_only=True)
class PathNewtonOptions(ConstrainedOptions):
    maxiter: int = 3000


def path_newton(task: Task[Program], point: Point[Array], options: PathNewtonOptions) -> Steps:
    path = _path_at(task, point)
    while True:
        yield from path.follow()
        if options.second_order is False:
            return None
        outcome = path.escape(math.sqrt(task.tol), full=bool(options.second_order))
        if not isinstance(outcome, PathStep):
            return outcome
        yield outcome


def _escape(
    task: Task[Program], point: Point[Array], options: PathNewtonOptions
) -> PathStep[Array] | Curvature | None:
    return _path_at(task, point).escape(task.curvature_tol, full=bool(options.second_order))


def _path_at(task: Task[Program], point: Point[Array]) -> Path:
    """A tighter tol takes up the path where it was left."""
    program, functions = task.geometry, task.objective.functions
    iterate = program.interior(point)
    if isinstance(task.state, Path):
        task.state.resume(iterate)
        return task.state
    path: Path
    if program.domain.blocks:
        path = ConicPath(task, iterate)
    elif functions.has_gradient or functions.has_hessian or program.size > LARGEST_MODEL:
        path = PrimalDualPath(task, iterate)
    else:
        path = QuasiNewtonPath(task, iterate)
    task.state = path
    return path


PATH_NEWTON = Method(
    PathNewtonOptions,
    path_newton,
    lambda task, point, _: he_lu(task.geometry, point),
    _escape,
    tol_below=math.inf,
    fast=True,
)
