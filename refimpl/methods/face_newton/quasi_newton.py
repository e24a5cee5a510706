"""face-newton's quasi-Newton steps, which cost one gradient a move and no Hessian product."""

import math

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.box import Box
from refimpl.core.method import Task
from refimpl.core.objective import Sample
from refimpl.core.status import Stop
from refimpl.methods.face_newton.device_memory import DeviceMemory, Survey
from refimpl.methods.face_newton.lbfgs import LimitedMemory
from refimpl.methods.face_newton.line_search import Move, descends, lengthen, search, sufficient
from refimpl.methods.face_newton.search_log import SearchLog
from spec.records import FaceStep, Point, Search

MOVES = 8  # in one step
PROGRESS = 10.0  # the fall in the residual that counts as progress
# The share of its slope that a first move must gain. It is blind, and may land on a plateau.
# A run with a given tol asks for none, since stored test vectors pin its steps.
FIRST_GAIN = 0.1


class QuasiNewton:
    """Several moves make one step, so they share the cost of the outer loop and of checking."""

    _kind_of_memory = LimitedMemory

    def __init__(self, task: Task[Box], log: SearchLog) -> None:
        self._task, self._log = task, log
        self._memory: LimitedMemory | None = None
        self._ahead: tuple[Point[Array], Point[Array]] | None = None  # a move not yet reported
        self._mark = math.inf
        self._inside = True  # whether no bound held a variable at the last move
        self.idle = 0  # evaluations since the residual last made progress

    def forget(self) -> None:
        self._memory = self._ahead = None
        self.idle = 0

    def learn(self, move: Move) -> None:
        if self._is_curved(move):
            self._memory = self._memory or self._kind_of_memory(self._task.backend, move.s.shape[0])
            self._memory.learns_diagonal = not self._task.scipy_moves
            self._memory.learn(move.s, move.y, move.curvature)

    def _is_curved(self, move: Move) -> bool:
        return move.curvature > self._task.backend.eps * abs(move.slope)

    def step(self, start: Point[Array]) -> FaceStep[Array]:
        """From a point that is not stationary. Raises `SearchFailed` if the first move fails."""
        ahead, self._ahead = self._ahead, None
        point = ahead[1] if ahead and ahead[0] is start else self._move(start, 0.0) or start
        for _ in range(0 if self._task.scipy_moves else MOVES - 1):
            try:
                after = self._move(point, self._task.tol)
            except Stop:  # report the progress so far. What stopped this step will stop the next
                break
            if after is None:
                break
            if not self._descends(start, after):
                self._ahead = point, after
                break
            point = after
        return FaceStep(start, point, point.x - start.x, 1.0, "quasi-newton", self._task.tol, None)

    def _descends(self, start: Point[Array], after: Point[Array]) -> bool:
        return descends(self._task, start, after)

    def _count_move(self, residual: float) -> None:
        self.idle += 1
        if residual <= self._mark / PROGRESS:
            self._mark, self.idle = residual, 0

    def _move(self, point: Point[Array], tol: float) -> Point[Array] | None:
        task, backend = self._task, self._task.backend
        g, free, mask = point.g, None, None
        if not (self._inside and task.box.surrounds(point.x)):
            free = task.box.free(point.x, g)
            mask = backend.indicator(free)
            g, self._inside = mask * g, backend.all(free)
        residual = backend.largest(abs(g))
        if residual <= tol:
            return None
        self._count_move(residual)
        if self._memory is None:
            move = first_move(task, self._log, point)
        else:
            direction = self._memory.direction(g, free, mask)
            del g, mask
            if task.checked:
                plan = Search("quasi-newton", direction, self._memory.newest_pair())
                move = self._log.search(point, plan)
            else:
                move = search(task, point, direction)
        self.idle += move.alpha < 1.0  # it took another evaluation
        self.learn(move)
        return move.after


class DeviceQuasiNewton(QuasiNewton):
    """The same moves. One that is accepted at once waits twice: for f, and for its survey."""

    _kind_of_memory = DeviceMemory
    _here: Survey | None = None

    def forget(self) -> None:
        super().forget()
        self._here = None

    def step(self, start: Point[Array]) -> FaceStep[Array]:
        self._start = start
        return super().step(start)

    def _descends(self, start: Point[Array], after: Point[Array]) -> bool:
        if self._here is None or self._here.point is not after:
            return super()._descends(start, after)
        change = self._task.objective.noise.change(start, Sample(after.x, after.f, after.g))
        return sufficient(self._here.whole_slope, change)

    def _move(self, point: Point[Array], tol: float) -> Point[Array] | None:
        memory, here, box = self._memory, self._here, self._task.box
        if not isinstance(memory, DeviceMemory):
            return super()._move(point, tol)
        if here is None or here.point is not point:
            here = self._here = memory.survey(box, point, point, point)
            memory.advance(here, learn=False)
        if here.residual <= tol:
            return None
        self._count_move(here.residual)
        move, there = self._search(memory, here)
        if there is None or there.point is not move.after:
            there = memory.survey(box, self._start, point, move.after)
        self.idle += move.alpha < 1.0
        memory.advance(there, learn=self._is_curved(move) and there.curvature > 0.0)
        self._here = there
        return move.after

    def _search(self, memory: DeviceMemory, here: Survey) -> tuple[Move, Survey | None]:
        """Armijo's rule needs the slope, which comes with the survey if f has fallen at all."""
        task, objective, point = self._task, self._task.objective, here.point
        direction, x = memory.trial(task.box, here)
        sample, there = objective.sample(x), None
        if (change := objective.noise.change(point, sample)) < 0.0:
            there = memory.survey(task.box, self._start, point, objective.point(sample))
            move = Move(there.point, 1.0, there.s, there.y, there.slope, there.curvature)
            if (
                move.slope < 0.0
                and sufficient(move.slope, change)
                and math.isfinite(move.curvature)
            ):
                return lengthen(task, point, direction, move), there
        return search(task, point, direction, end=x, sample=sample), there


def first_move(task: Task[Box], log: SearchLog, point: Point[Array]) -> Move:
    """With no curvature known, each variable goes downhill by half its size, or half its room.

    Unlike a step along the gradient, this does not depend on the variables' units.
    """
    backend, x = task.backend, point.x
    g = task.box.projected_gradient(point)
    downhill = backend.indicator(g < 0.0) - backend.indicator(g > 0.0)
    # SciPy's callers count on the span of the gradients, which holds the solution of least norm.
    sizes = 2 * abs(g) / norm(g) if task.scipy_moves else abs(x)
    usual = dot(sizes, sizes) / (dot(sizes, backend.indicator(sizes > 0.0)) or math.inf)
    sizes = backend.where(sizes > 0.0, sizes, usual or _unit(task, point, downhill))
    direction = (task.box.project(x + sizes * downhill) - x) / 2
    plan = Search("first", direction)
    return log.search(point, plan, cut=1e-3, share=FIRST_GAIN * task.staged)


def _unit(task: Task[Box], point: Point[Array], downhill: Array) -> float:
    """A length for x = 0, from whatever has the unit of x."""
    backend, box, fall = task.backend, task.box, -dot(point.g, downhill)
    lengths = [abs(point.f) / fall]
    if task.objective.functions.has_hessian:
        curvature = dot(downhill, task.objective.hessian(point)(downhill))
        lengths.insert(0, 2 * fall / (abs(curvature) or math.nan))
    for side in (abs(box.upper), abs(box.lower)):
        lengths.append(backend.largest(backend.where(side < math.inf, side, 0.0)))
    return next((length for length in lengths if 0.0 < length < math.inf), 1.0)
