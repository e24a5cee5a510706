"""On the floor of a narrow valley the gradient is small, far from the solution."""

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.method import Task
from spec.records import FaceStep, Point

PRODUCTS = 10
TRIALS = 4  # steps tried along the floor, each a quarter of the last
LONGEST = 1e6  # multiple of the first


def newton_step(
    task: Task[Box], point: Point[Array], scale: Array, sizes: Array
) -> tuple[Array, Array]:
    """A lower bound on Newton's step, and a direction without curvature if one turned up.

    `scale` is |H| times `sizes`. Conjugate gradients lengthen the step with each iteration.
    """
    backend = task.backend
    free = ~task.box.blocked(point.x, -point.g) & (scale > 0.0)
    weights = backend.where(free, sizes / backend.where(free, scale, 1.0), 0.0)
    hessian, r = task.objective.hessian(point), -point.g
    step, p, rz = 0.0 * r, weights * r, dot(r, weights * r)
    rounding = (100 * task.objective.precision.of_gradients) ** 2 * dot(scale, weights * scale)
    enough = max(1e-6 * rz, rounding)
    for _ in range(PRODUCTS):
        if not rz > enough:
            break
        hp = hessian(p)
        curvature = dot(p, hp)
        if not curvature > 0.0:
            return step, p
        step, r = step + (rz / curvature) * p, r - (rz / curvature) * hp
        rz, before = dot(r, weights * r), rz
        p = weights * r + (rz / before) * p
    return step, 0.0 * p


def descend(
    task: Task[Box], point: Point[Array], direction: Array, least_gain: float, trials: int = TRIALS
) -> FaceStep[Array] | None:
    """A step that lowers f itself, by more than `least_gain` and more than its rounding."""
    objective, project = task.objective, task.box.project
    if not task.backend.finite(direction):
        return None
    least_gain = max(least_gain, task.search.noise.level(point))
    for alpha in (0.25**j for j in range(trials)):
        best = objective.sample(project(point.x + alpha * direction))
        if best.f < point.f:
            break
    else:
        return None
    while 1.0 <= alpha < LONGEST:  # differences may have overrated the curvature
        longer = objective.sample(project(point.x + (4 * alpha) * direction))
        if not longer.f < best.f:
            break
        best, alpha = longer, 4 * alpha
    predicted = -1e-4 * dot(point.g, best.x - point.x)
    if not max(least_gain, predicted) < point.f - best.f < float("inf"):
        return None
    after = objective.point(best)
    if not task.backend.finite(after.g):
        return None
    return FaceStep(point, after, direction, alpha, "newton", task.tol, None)
