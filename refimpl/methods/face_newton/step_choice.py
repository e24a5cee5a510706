"""face-newton's fast step: the cheapest of three kinds that is still making progress.

docs/face-newton.md describes the kinds, and when each takes over.
"""

import math

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import SearchFailed
from refimpl.core.method import Task
from refimpl.core.status import Status, Stop
from refimpl.methods.face_newton.dense_model import moving_face
from refimpl.methods.face_newton.line_search import BACKTRACK, Move, sufficient
from refimpl.methods.face_newton.newton_cg import KrylovNewton
from refimpl.methods.face_newton.preconditioner import Preconditioner
from refimpl.methods.face_newton.quasi_newton import DeviceQuasiNewton, QuasiNewton, first_move
from refimpl.methods.face_newton.search_log import SearchLog
from refimpl.methods.face_newton.trust_region import DenseNewton
from spec.records import FaceStep, Point

# Quasi-Newton evaluations without progress that call for Newton steps: a number that pays for a
# few Newton steps on a small problem, up to a limit.
QUASI_NEWTON_PATIENCE, PATIENCE_PER_VARIABLE, MOST_PATIENCE = 40, 5, 150
# Without hessp a product costs as much as a move. If the Hessian is also too large to form, only
# CG is left, and that gains on quasi-Newton moves only once they are far slower.
PATIENCE_FOR_DIFFERENCES = 600

ALWAYS_DENSE = 50  # variables whose Hessian is formed without trying CG
LARGEST_DENSE = 1000  # variables whose Hessian is formed once CG has cost as much
DENSE_RUN = 5  # steps before CG gets another try
TOO_LONG = 100.0  # a step size that shows the products to be wrong
LAST_RESORTS = 3  # gradient steps in a row, without halving the residual, that make a stall


class FastSteps:
    def __init__(self, task: Task[Box], size: int, preconditioner: Preconditioner | None) -> None:
        self._task = task
        self._log = SearchLog(task)
        self._quasi = (DeviceQuasiNewton if task.backend.waits else QuasiNewton)(task, self._log)
        self._krylov = KrylovNewton(task, self._log, preconditioner)
        self._dense = DenseNewton(task)
        self._preconditioned = self._started = self._newton = preconditioner is not None
        self._quadratic = False
        self._patience = min(QUASI_NEWTON_PATIENCE + PATIENCE_PER_VARIABLE * size, MOST_PATIENCE)
        if self._preconditioned:
            self._patience = 1
        elif size > LARGEST_DENSE and not task.objective.functions.has_hessian:
            self._patience = PATIENCE_FOR_DIFFERENCES
        self._budget = 200 + 10 * math.isqrt(size)  # products in one solve
        self._dense_steps = 0
        self._resorts, self._resort_residual = 0, math.inf

    def step(self, point: Point[Array]) -> FaceStep[Array]:
        """From a point that is not stationary. Raises `Stop` if no kind of step helps."""
        if not self._started:
            kinds = (self._first_step, self._newton_step)
        elif self._newton or self._quasi.idle >= self._patience:
            kinds = (self._newton_step, self._quasi_newton_step)
        else:
            kinds = (self._quasi_newton_step, self._newton_step)
        self._started = True
        for kind in kinds:
            try:
                step = kind(point)
            except SearchFailed:
                self._quasi.forget()
                continue
            if step is not None:
                self._resorts = 0
                return self._log.completed(step)
        return self._log.completed(self._gradient_step(point))

    def _first_step(self, point: Point[Array]) -> FaceStep[Array] | None:
        """On a quadratic, CG takes the moves that quasi-Newton would, at a third of the cost."""
        task, move = self._task, first_move(self._task, self._log, point)
        error = _departure(point, move) + task.backend.eps * abs(point.f)
        self._quadratic = error < math.cbrt(task.backend.eps) * move.curvature
        self._newton = self._quadratic and task.objective.functions.has_hessian
        if not self._newton:
            self._quasi.learn(move)
        return FaceStep(point, move.after, move.s, 1.0, "quasi-newton", task.tol, None)

    def _quasi_newton_step(self, point: Point[Array]) -> FaceStep[Array] | None:
        return self._quasi.step(point)

    def _newton_step(self, point: Point[Array]) -> FaceStep[Array] | None:
        """Newton steps go on for as long as their model can be trusted."""
        if not self._newton:  # in case they are no better, wait longer next time
            self._patience = max(self._patience, 2 * self._quasi.idle)
        self._newton = False
        self._quasi.forget()
        face, budget = moving_face(self._task, point), self._budget
        if face.size <= LARGEST_DENSE:
            # On a quadratic the matrix is formed only once, so all products count against it.
            budget = face.size // 2 - self._krylov.products if self._quadratic else face.size
            if self._preconditioned:
                budget = max(budget, ALWAYS_DENSE)
            elif face.size <= ALWAYS_DENSE:
                budget = 0
            if self._dense_steps or budget <= 0:
                self._dense_steps = max(self._dense_steps - 1, 0)
                step = self._dense.step(point, face)
                self._newton = step is not None and self._dense.trusted
                return step
        del face
        return self._krylov_step(point, budget)

    def _krylov_step(self, point: Point[Array], budget: int) -> FaceStep[Array] | None:
        outcome = self._krylov.step(point, budget, self._quadratic)
        if outcome is None:
            return None
        step, move, reason = outcome
        if reason == "budget":
            self._dense_steps = DENSE_RUN
            self._budget = min(2 * self._budget, 200 + 20 * point.x.shape[0])
        noise = self._task.objective.noise.level(point)
        self._quadratic &= _departure(point, move) <= noise + 1e-3 * move.curvature
        trusted = move.alpha == 1.0 and reason not in ("curvature", "breakdown")
        self._newton = trusted or (self._preconditioned and move.alpha < TOO_LONG)
        if not self._newton:
            self._quasi.learn(move)
        return step

    def _gradient_step(self, point: Point[Array]) -> FaceStep[Array]:
        task, residual = self._task, self._task.box.residual(point)
        if self._resorts == 0 or residual <= self._resort_residual / 2:
            self._resorts, self._resort_residual = 0, residual
        self._resorts += 1
        if self._resorts > LAST_RESORTS:
            raise Stop(Status.STALLED)
        gradient = task.box.projected_gradient(point) / residual
        direction = -(norm(point.x) or 1.0) / norm(gradient) * gradient
        alpha, after = task.search.backward(
            point, direction, lambda _, s, change: sufficient(dot(point.g, s), change), BACKTRACK
        )
        return FaceStep(point, after, direction, alpha, "gradient", task.tol, None)


def _departure(point: Point[Array], move: Move) -> float:
    """How far the change in f was from the trapezoid rule, which is exact for a quadratic."""
    return abs(move.after.f - point.f - move.slope - move.curvature / 2)
