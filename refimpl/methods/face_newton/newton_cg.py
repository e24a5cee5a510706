"""face-newton's matrix-free Newton steps."""

import math
from functools import partial

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.box import Box
from refimpl.core.method import Task
from refimpl.krylov.box_cg import Exit, Quadratic, box_cg
from refimpl.krylov.equilibrate import equilibrate
from refimpl.methods.face_newton.line_search import Move
from refimpl.methods.face_newton.preconditioner import Preconditioner
from refimpl.methods.face_newton.search_log import SearchLog
from spec.records import FaceKind, FaceStep, ModelExit, ModelSolve, Point, Search

FORCING = 0.1
EXACT_FORCING = 0.01  # for a quadratic, whose model stays valid
RESCALE_AFTER = 100  # products


class KrylovNewton:
    """Lowers the quadratic model within the box by CG, and searches along the result."""

    def __init__(
        self, task: Task[Box], log: SearchLog, preconditioner: Preconditioner | None
    ) -> None:
        self._task, self._log, self._preconditioner = task, log, preconditioner
        self._scale: Array | float = 1.0
        self._radius = math.inf
        self._first_residual = 0.0
        self._rescale_at = 0
        self.products = 0

    def step(
        self, point: Point[Array], budget: int, quadratic: bool
    ) -> tuple[FaceStep[Array], Move, Exit] | None:
        """None if the products lead nowhere. May raise `SearchFailed`."""
        task, preconditioner = self._task, self._preconditioner
        hessian = task.objective.hessian(point)
        if preconditioner is None and self.products >= self._rescale_at:
            self._rescale_at = 2 * self.products + RESCALE_AFTER
            movable = task.box.lower < task.box.upper
            scale = equilibrate(task.backend, hessian, movable, self._scale, task.rng)
            if scale is not self._scale:
                self._scale, self._radius = scale, math.inf
        inverse = partial(preconditioner.on_face, point.x) if preconditioner else None
        model = Quadratic(task.box, point.x, point.g, hessian, self._scale, inverse)

        residual = task.box.residual(point)
        self._first_residual = max(self._first_residual, residual)
        forcing = min(FORCING, math.sqrt(residual / self._first_residual))
        forcing = EXACT_FORCING if quadratic else max(forcing, EXACT_FORCING**2)
        solution = box_cg(model, forcing, 0.7 * task.tol, self._radius, budget)
        self.products += solution.products

        kind: FaceKind = "curvature" if solution.exit == "curvature" else "newton"
        if solution.ray is not None:
            direction, end = self._stretch(point, solution.ray, hessian(solution.ray)), None
        elif task.backend.equal(solution.x, point.x):
            return None
        else:
            direction, end = solution.x - point.x, solution.x
        ending: ModelExit = solution.exit if solution.ray is None else "ray"
        scale_or_none = None if isinstance(self._scale, float) else self._scale
        solve = ModelSolve(ending, forcing, solution.products, scale_or_none)
        move = self._log.search(point, Search("newton-cg", direction, solve=solve), end)
        length = math.sqrt(dot(move.s, move.s / self._scale))
        self._radius = 2 * length if move.alpha < 1.0 else max(self._radius, 4 * length)
        step = FaceStep(point, move.after, direction, move.alpha, kind, task.tol, None)
        return step, move, solution.exit

    def _stretch(self, point: Point[Array], ray: Array, product: Array) -> Array:
        """Newton's step for the curvature with its sign turned, or else a step the size of x."""
        curvature = -dot(ray, product)
        if curvature > 0.0:
            return (-dot(point.g, ray) / curvature) * ray
        return ((norm(point.x) or norm(ray)) / norm(ray)) * ray
