"""At a stationary point: leave it along negative curvature, or certify that there is none.

In a box the certificate covers the variables that are on no bound, as in Xie-Wright (8).
Variables that rest on a bound with no gradient to hold them there may hide a way down too. To
rule that out is NP-hard, so it is searched for but never certified.
"""

import math

from refimpl.core.arrays import Array, Operator, dot, norm
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.line_search import SearchFailed
from refimpl.core.method import Curvature, Task
from refimpl.core.status import Status, Stop
from refimpl.krylov.eigen_oracle import eigen_oracle
from spec.records import FaceStep, OracleRun, Point, Probe

# The chance that a run certifies a saddle. The cost grows only with its logarithm.
FAILURE_PROBABILITY = 1e-6
NOTHING_MOVES = Curvature(0.0, 0.0, None)

# By default a probe may cost this share of the evaluations so far, and at least this many products.
BUDGET_SHARE = 0.1
LEAST_BUDGET = 20
SMALL_FACE = 100  # on a face this small the whole space is searched
LEAST_CURVATURE_TOL = 1e-100  # stands in for a curvature tolerance of 0, which no oracle can meet
CORNER_ROUNDS = 8  # faces tried in the search for a feasible direction


def consult_oracle(
    task: Task[Geometry],
    operator: Operator,
    size: int,
    eps: float,
    delta: float = FAILURE_PROBABILITY,
    budget: int | None = None,
) -> OracleRun[Array]:
    """The k-th call of a run may fail with probability delta / (k (k + 1)). These sum to delta."""
    task.oracle_calls += 1
    share = delta / (task.oracle_calls * (task.oracle_calls + 1))
    return eigen_oracle(task.backend, operator, size, eps, share, task.rng, budget)


def escape_or_certify(
    task: Task[Box], point: Point[Array], second_order: bool | None, loose: Array | None = None
) -> FaceStep[Array] | Curvature | None:
    """`loose` marks the variables that no gradient holds on a bound. By default tol decides."""
    if second_order is False:
        return None
    backend, box = task.backend, task.box
    interior = Face(backend, box.interior(point.x))
    if loose is None:
        loose = interior.mask | ((abs(point.g) <= task.tol) & (box.lower < box.upper))
    if Face(backend, loose).size > interior.size:
        outcome = _search_corner(task, point, loose, interior, second_order)
        if outcome is not None:
            return outcome
    if interior.size == 0:
        return NOTHING_MOVES
    probe = _probe(task, point, interior, second_order)
    if probe.run.vector is None:
        return Curvature(probe.run.curvature, FAILURE_PROBABILITY, probe.run, probe.block)
    direction = interior.extend(probe.run.vector)
    direction = direction if dot(point.g, direction) <= 0.0 else -direction
    try:
        return _escape(task, point, direction, probe.run.curvature, probe)
    except SearchFailed:
        if second_order or _beyond_doubt(task, point, interior, probe.run.curvature):
            raise Stop(Status.SADDLE) from None
        return None


def _beyond_doubt(task: Task[Box], point: Point[Array], face: Face, curvature: float) -> bool:
    """Whether a curvature that f does not bear out is larger than the error in the products."""
    if not task.objective.functions.has_hessian:
        return False
    v = task.backend.adopt(task.rng.standard_normal(face.size))
    size = norm(face.operator(task.objective.hessian(point))(v)) / norm(v)
    return -curvature > math.sqrt(task.backend.eps) * size


def _search_corner(
    task: Task[Box], point: Point[Array], mask: Array, interior: Face, second_order: bool | None
) -> FaceStep[Array] | Curvature | None:
    """Look for negative curvature that leads into the box, on ever smaller faces."""
    hessian = task.objective.hessian(point)
    masks = [mask]
    for _ in range(CORNER_ROUNDS):
        if not masks:
            break
        face = Face(task.backend, masks.pop())
        if face.size == interior.size:
            continue
        probe = _probe(task, point, face, second_order)
        if probe.run.vector is None:
            if face.mask is mask:  # the bound holds on every smaller face as well
                return Curvature(probe.run.curvature, FAILURE_PROBABILITY, probe.run, probe.block)
            continue
        sides = _feasible_sides(task, point, hessian, face.extend(probe.run.vector))
        curvature, direction, _ = sides[0]
        if curvature <= -task.curvature_tol / 2:
            try:
                return _escape(task, point, direction, curvature, probe)
            except SearchFailed:
                pass  # a gradient below tol may still outweigh the curvature
        masks += [face.mask & ~blocked for *_, blocked in reversed(sides)]
    return None


def _feasible_sides(
    task: Task[Box], point: Point[Array], hessian: Operator, v: Array
) -> list[tuple[float, Array, Array]]:
    """For v and -v without their blocked entries: the curvature, that part, and the blocked mask.

    The lower curvature comes first.
    """
    sides = []
    for w in (v, -v) if dot(point.g, v) <= 0.0 else (-v, v):
        blocked = task.box.blocked(point.x, w)
        part = task.backend.where(blocked, 0.0, w)
        length = norm(part)
        curvature = dot(part, hessian(part)) / length**2 if length else math.inf
        sides.append((curvature, part / (norm(part) or 1.0), blocked))
    return sorted(sides, key=lambda side: side[0])


def _probe(
    task: Task[Box], point: Point[Array], face: Face, second_order: bool | None
) -> Probe[Array]:
    objective = task.objective  # a product by differences is already counted as a gradient
    spent = objective.njev + objective.nhev * objective.functions.has_hessian
    full = second_order or face.size <= SMALL_FACE
    budget = None if full else max(LEAST_BUDGET, int(BUDGET_SHARE * spent))
    operator = face.operator(objective.hessian(point))
    run = consult_oracle(task, operator, face.size, task.curvature_tol, budget=budget)
    return Probe(face.block(), run)


def _escape(
    task: Task[Box],
    point: Point[Array],
    unit: Array,
    curvature: float,
    probe: Probe[Array],
) -> FaceStep[Array]:
    """Search both ways from a tenth of the size of x for a quarter of the model's decrease."""

    def sufficient(_: float, moved: Array, change: float) -> bool:
        # The gain must come from curvature. A short enough step always gains from the gradient.
        model = min(dot(point.g, moved), 0.0) + curvature * dot(moved, moved) / 8
        return norm(moved) > shortest and change < model

    size = task.backend.largest(abs(point.x))
    shortest = task.backend.eps**0.75 * size
    direction = (size / 10 or 1.0) * unit
    alpha, after = task.search.forward(point, direction, sufficient, 0.5, while_falling=True)
    return FaceStep(point, after, direction, alpha, "escape", task.tol, probe)
