"""face-newton's fast step: the cheapest of three kinds that is still making progress.

docs/face-newton.md describes the kinds, and when each takes over.
"""

import math

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.line_search import SearchFailed
from refimpl.core.task import Task
from refimpl.methods.face_dense import DenseNewton, moving_face
from refimpl.methods.face_krylov import KrylovNewton
from refimpl.methods.face_preconditioner import Preconditioner
from refimpl.methods.face_quasi_newton import QuasiNewton, first_move
from refimpl.methods.face_search import Move, sufficient
from spec.records import FaceStep, Point

PATIENCE = 150  # quasi-Newton moves without progress that call for Newton steps
BASE = 20
SMALL = 50  # variables whose Hessian is formed without trying CG
LARGEST = 1000  # variables whose Hessian is formed once CG has cost as much
DENSE_RUN = 5  # steps before CG gets another try


class FastSteps:
    def __init__(self, task: Task, size: int, preconditioner: Preconditioner | None) -> None:
        self._task = task
        self._quasi = QuasiNewton(task)
        self._krylov = KrylovNewton(task, preconditioner)
        self._dense = DenseNewton(task)
        self._preconditioned = self._newton = preconditioner is not None
        self._started = self._quadratic = False
        self._patience = 1 if self._preconditioned else min(PATIENCE, BASE + 2 * size)
        self._budget = 200 + 10 * math.isqrt(size)  # products in one solve
        self._dense_steps = 0

    def step(self, point: Point[Array]) -> FaceStep[Array]:
        """From a point that is not stationary. Raises `SearchFailed` if no kind of step helps."""
        if not (self._started or self._newton):
            self._started = True
            kinds = (self._first_step, self._newton_step)
        elif self._newton or self._quasi.idle >= self._patience:
            kinds = (self._newton_step, self._quasi_newton_step)
        else:
            kinds = (self._quasi_newton_step, self._newton_step)
        for kind in kinds:
            try:
                if (step := kind(point)) is not None:
                    return step
            except SearchFailed:
                pass
        return self._gradient_step(point)

    def _first_step(self, point: Point[Array]) -> FaceStep[Array] | None:
        move = first_move(self._task, point)
        exact = self._task.objective.functions.has_hessian
        self._newton = self._quadratic = exact and self._fits_parabola(point, move, strictly=True)
        if not self._newton:
            self._quasi.learn(move)
        return FaceStep(point, move.after, move.s, 1.0, "quasi-newton", self._task.tol, None)

    def _quasi_newton_step(self, point: Point[Array]) -> FaceStep[Array] | None:
        try:
            return self._quasi.step(point)
        except SearchFailed:
            self._quasi.forget()
            return None

    def _newton_step(self, point: Point[Array]) -> FaceStep[Array] | None:
        """Newton steps go on for as long as they are taken in full."""
        if not (self._newton or self._preconditioned):
            self._patience = max(self._patience, 2 * self._quasi.idle)
        self._newton, self._quasi.idle = False, 0
        krylov, budget = self._krylov, self._budget
        face = moving_face(self._task, point)
        if face.size <= LARGEST and not (self._preconditioned and self._dense_steps == 0):
            # On a quadratic the matrix is formed only once, so all products count against it.
            budget = face.size // 2 - krylov.products if self._quadratic else face.size
            if face.size <= SMALL or self._dense_steps or budget <= 0:
                self._dense_steps = max(self._dense_steps - 1, 0)
                step = self._dense.step(point, face)
                self._newton = step is not None
                return step
        del face
        outcome = krylov.step(point, budget, self._quadratic)
        if outcome is None:
            return None
        step, move = outcome
        if krylov.exit == "budget":
            self._dense_steps = 0 if self._preconditioned else DENSE_RUN
            self._budget = min(2 * self._budget, 200 + 20 * point.x.shape[0])
        self._quadratic = self._quadratic and self._fits_parabola(point, move, strictly=False)
        trusted = move.alpha >= 1.0 and krylov.exit not in ("curvature", "breakdown")
        self._newton = trusted or self._preconditioned
        return step

    def _fits_parabola(self, point: Point[Array], move: Move, *, strictly: bool) -> bool:
        """Whether f was a convex quadratic along the move. Rounding may hide the answer."""
        eps, band = self._task.backend.eps, self._task.search.meter.band(point)
        error = abs(move.after.f - point.f - move.slope - move.curvature / 2)
        if strictly:
            return error + band / 100 < math.cbrt(eps) * move.curvature
        return error <= band + 1e-3 * move.curvature

    def _gradient_step(self, point: Point[Array]) -> FaceStep[Array]:
        task = self._task
        gradient = task.box.projected_gradient(point)
        gradient = gradient / task.box.residual(point)
        direction = -(norm(point.x) or 1.0) / norm(gradient) * gradient
        alpha, after = task.search.backward(
            point, direction, lambda _, s, change: sufficient(dot(point.g, s), change), 0.25
        )
        return FaceStep(point, after, direction, alpha, "gradient", task.tol, None)
