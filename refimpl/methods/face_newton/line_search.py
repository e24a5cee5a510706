"""face-newton's line search: Armijo's rule on the projected arc, with interpolation."""

import math
from typing import NamedTuple

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import ARMIJO
from refimpl.core.method import Task
from refimpl.core.objective import Sample
from spec.records import Point

QUICK_TRIALS = 3  # then the search that can tell noise and wrong gradients takes over
BACKTRACK = 0.25
LENGTHENING = 4.0
WOLFE = 0.9  # a step is lengthened if this share of the slope is left at its end


class Move(NamedTuple):
    """An accepted trial. `s` is its displacement, and `y` the change in the gradient."""

    after: Point[Array]
    alpha: float
    s: Array
    y: Array
    slope: float  # g's
    curvature: float  # s'y
    rejected: float = 0.0  # the last step size that failed


def sufficient(slope: float, change: float) -> bool:
    return change < min(ARMIJO * slope, 0.0)


def descends(task: Task[Box], before: Point[Array], after: Point[Array]) -> bool:
    """Whether the straight way between two points meets Armijo's rule."""
    change = task.objective.noise.change(before, Sample(after.x, after.f, after.g))
    return sufficient(dot(before.g, after.x - before.x), change)


def attempt(
    task: Task[Box],
    point: Point[Array],
    x: Array,
    alpha: float,
    share: float = 0.0,
    sample: Sample | None = None,
) -> Move | float:
    """The move to x if it is acceptable. If not, the share of it that a parabola recommends."""
    s = x - point.x
    slope = dot(point.g, s)
    if not -math.inf < slope < 0.0:  # projection has spoilt the step, or it overflowed
        return BACKTRACK
    sample = sample or task.objective.sample(x)
    change = task.objective.noise.change(point, sample)
    if not (sufficient(slope, change) and change <= share * slope):
        return slope / (slope - change) / 2 if change < math.inf else 0.1
    move = _move(point, task.objective.point(sample), alpha, s, slope)
    return move if math.isfinite(move.curvature) else BACKTRACK


def search(
    task: Task[Box],
    point: Point[Array],
    direction: Array,
    end: Array | None = None,
    cut: float = 0.1,
    share: float = 0.0,
    sample: Sample | None = None,
) -> Move:
    """Raises `SearchFailed`. `end` is the point at alpha = 1, where rounding must not move it.

    One backtrack leaves at least the part `cut` of the step. The first trials must gain `share` of
    what the slope predicts. `sample` is f at `end`, if that is known.
    """
    project, alpha, rejected = task.box.project, 1.0, 0.0
    x = project(point.x + direction) if end is None else end
    for _ in range(QUICK_TRIALS):
        move, sample = attempt(task, point, x, alpha, share, sample), None
        if isinstance(move, Move):
            if alpha == 1.0:
                return lengthen(task, point, direction, move)
            return move._replace(rejected=rejected)
        alpha, rejected = alpha * min(max(move, cut), 0.5), alpha
        x = project(point.x + alpha * direction)
    part, after = task.search.backward(
        point,
        alpha * direction,
        lambda _, s, change: sufficient(dot(point.g, s), change),
        BACKTRACK,
    )
    s = after.x - point.x
    rejected = rejected if part == 1.0 else alpha * part / BACKTRACK
    return _move(point, after, alpha * part, s, dot(point.g, s))._replace(rejected=rejected)


def lengthen(task: Task[Box], point: Point[Array], direction: Array, move: Move) -> Move:
    while move.curvature < (WOLFE - 1.0) * move.slope and move.alpha * task.backend.eps < 1.0:
        alpha = LENGTHENING * move.alpha
        x = task.box.project(point.x + alpha * direction)
        if task.backend.equal(x, move.after.x):
            break
        longer = attempt(task, point, x, alpha)
        if not (isinstance(longer, Move) and longer.after.f <= move.after.f):
            break
        move = longer
    return move


def _move(point: Point[Array], after: Point[Array], alpha: float, s: Array, slope: float) -> Move:
    y = after.g - point.g
    return Move(after, alpha, s, y, slope, dot(s, y))
