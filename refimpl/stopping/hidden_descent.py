"""Ways down from a stationary point that no single tolerance on curvature can show."""

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.line_search import SearchFailed
from refimpl.core.method import Task
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.methods.negative_curvature import (
    CHEAP,
    FAILURE_PROBABILITY,
    LEAST_BUDGET,
    consult_oracle,
    escape,
    feasible_sides,
    loose_variables,
    random_vector,
)
from spec.records import FaceStep, Point, Probe

BALANCING_ROUNDS = 5
BALANCED_TOL = 1e-2  # for the curvature of a Hessian whose rows all have a size near 1


def escape_in_other_units(task: Task[Box], point: Point[Array]) -> FaceStep[Array] | None:
    """Search S H S, with rows of equal size. A variable with a large unit has a tiny curvature."""
    backend, face = task.backend, Face(task.backend, loose_variables(task, point))
    if face.size < 2:
        return None
    hessian = task.objective.hessian(point)
    scale = backend.zeros(face.size) + 1.0
    for done in range(BALANCING_ROUNDS):
        operator = face.operator(hessian, scale)
        rows = backend.maximum(*(abs(operator(random_vector(task, face))) for _ in range(2)))
        small = (rows > 0.0) & (rows < backend.eps**0.4 * backend.largest(rows))
        if not backend.finite(rows) or not (done or backend.any(small)):
            return None
        scale = scale / backend.where(rows > 0.0, backend.sqrt(rows), 1.0)
    budget = None if face.size <= CHEAP else LEAST_BUDGET
    operator = face.operator(task.objective.hessian(point), scale)
    probe = Probe(
        face.block(scale), consult_oracle(task, operator, face.size, BALANCED_TOL, budget=budget)
    )
    if probe.run.vector is None:
        return None
    units = backend.where(face.mask, face.extend(scale), 1.0)
    v = units * face.extend(probe.run.vector)
    curvature, direction, _ = feasible_sides(task, point, hessian, v, units)[0]
    try:
        descends = curvature <= -BALANCED_TOL / 2
        return escape(task, point, direction, curvature, probe, units) if descends else None
    except SearchFailed:
        return None


def escape_along_a_flat(
    task: Task[Box], point: Point[Array], reach: float, least_gain: float
) -> FaceStep[Array] | None:
    """Try a step of length `reach` each way along a direction without curvature, as x^3 has."""
    face = Face(task.backend, loose_variables(task, point))
    if not 0 < face.size <= LEAST_BUDGET:
        return None
    hessian = face.operator(task.objective.hessian(point))
    shift = max(task.curvature_tol, least_gain / reach / reach)  # any less counts as flat
    run = eigen_oracle(
        task.backend,
        lambda v: hessian(v) - shift * v,
        face.size,
        shift,
        FAILURE_PROBABILITY,
        task.rng,
    )
    if run.vector is None:
        return None
    for sign in (1.0, -1.0):
        direction = face.extend((sign * reach) * run.vector)
        trial = task.objective.sample(task.box.project(point.x + direction))
        gain = 2 * min(dot(point.g, trial.x - point.x), 0.0) - task.search.noise.change(
            point, trial
        )
        if gain > max(least_gain, task.search.noise.level(point)):
            after = task.objective.point(trial)
            if task.backend.finite(after.g):
                return FaceStep(point, after, direction, 1.0, "curvature", task.tol, None)
    return None
