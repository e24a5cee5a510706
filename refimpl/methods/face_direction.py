"""face-newton's direction: MINRES on the free variables, moving to a smaller face at a bound."""

from refimpl.core.arrays import Array, Operator, dot, norm
from refimpl.core.face import Face
from refimpl.core.status import Status, Stop
from refimpl.core.task import Task
from refimpl.methods.face_preconditioner import Preconditioner
from spec.records import Point

SPOILED = 0.1  # the share of a step that projection may cut off before MINRES stops
FACES = 10


def newton_direction(
    task: Task, point: Point[Array], forcing: float, preconditioner: Preconditioner | None
) -> tuple[Array, bool]:
    """A direction, and whether nonpositive curvature ended the solve."""
    backend, box = task.backend, task.box
    hessian = task.objective.hessian(point)
    free = ~box.blocked(point.x, -point.g)
    target = max(forcing * norm(box.projected_gradient(point)), task.tol / 2)
    x, g, model = point.x, point.g, 0.0
    for _ in range(FACES):
        face = Face(backend, free)
        room = face.restrict(box.lower - x), face.restrict(box.upper - x)
        inverse = preconditioner.on_face(point.x, face) if preconditioner else lambda v: v
        s, reason = _solve(task, face.operator(hessian), inverse, face.restrict(g), room, target)
        if x is point.x and reason != "spoiled":
            return face.extend(s), reason == "curvature"
        moved = box.project(x + face.extend(s))
        if reason != "spoiled":
            return moved - point.x, reason == "curvature"
        d = moved - point.x
        g = point.g + hessian(d)
        value = dot(point.g + g, d) / 2
        if not value < model:
            return (face.extend(s) if x is point.x else x - point.x), False
        x, model, free = moved, value, free & box.interior(moved)
    return x - point.x, False


def _solve(
    task: Task,
    operator: Operator,
    inverse: Operator,
    g: Array,
    room: tuple[Array, Array],
    target: float,
) -> tuple[Array, str]:
    """MINRES in its conjugate residual form, which needs positive curvature and no more."""
    backend = task.backend
    r = -g
    z = inverse(r)
    s = p = hp = 0.0 * g
    before = 1.0
    for t in range(5 * g.shape[0] + 20):
        if norm(r) <= target:
            break
        hr = operator(z)
        rhr = dot(z, hr)
        if rhr != rhr:
            raise Stop(Status.BAD_HESSIAN)
        if rhr <= 0.0:
            return (s if t else z), "curvature"
        p, hp, before = z + (rhr / before) * p, hr + (rhr / before) * hp, rhr
        q = inverse(hp)
        weight = dot(hp, q)
        if not weight > 0.0:
            return (s if t else r), "solved"
        alpha = rhr / weight
        s, r, z = s + alpha * p, r - alpha * hp, z - alpha * q
        if norm(backend.minimum(backend.maximum(s, room[0]), room[1]) - s) > SPOILED * norm(s):
            return s, "spoiled"
    return s, "solved"
