"""With tol=None, whether each variable has settled in its own unit.

The barrier methods' residuals are norms, in which a variable with a small unit is lost.
"""

import numpy as np

from refimpl.core.arrays import Array
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.method import Task
from refimpl.core.scaling import borrowed_unit

FEW = 20  # variables whose own curvatures are measured, each by a product
PROBES = 2  # or else random directions
ROUNDINGS = 100  # of x, within which a variable is on its bound
SETTLED = 1e-3  # a variable that has hardly moved is measured against this share of itself


def has_settled(task: Task[Program], point: Iterate, start: Iterate, accuracy: float) -> bool:
    """Whether each variable outside a cone has little way left to go, or nothing to gain by it."""
    program, backend, domain = task.geometry, task.geometry.backend, task.geometry.domain
    own = (program.pad(domain.movable[: program.size]) > 0.0) & ~domain.conic
    if not backend.any(own):
        return True
    typical_x = program.pad(program.objective.typical_x)
    sizes = backend.maximum(abs(point.x), abs(typical_x))
    sizes = backend.minimum(sizes, backend.maximum(abs(point.x - typical_x), SETTLED * sizes))
    least = backend.eps**0.5 * borrowed_unit(backend, typical_x)
    sizes = backend.where(abs(typical_x) > 0.0, sizes, backend.maximum(sizes, least))
    sizes = backend.where(own, backend.minimum(sizes, domain.upper - domain.lower), 0.0)

    normal = program.equalities.combine(task.geometry.dual.multipliers)
    slope = point.g + normal
    way = backend.minimum(backend.where(slope > 0.0, point.dikin.below, point.dikin.above), sizes)
    eps = program.objective.precision.of_values
    negligible = eps**0.5 * abs(start.f - point.f) + 100 * eps * abs(point.f)
    way = backend.where(way > ROUNDINGS * backend.eps * abs(point.x), way, 0.0)
    doubtful = own & (way > accuracy * sizes) & (abs(slope) * way > negligible)
    doubtful = doubtful & (abs(point.g) > 0.0) & (abs(slope) > accuracy * abs(normal))
    if not backend.any(doubtful):
        return True
    before = program.objective.nhev
    response = _response(task, point, sizes, doubtful)
    task.overhead += program.objective.nhev - before
    return not backend.any(doubtful & (abs(slope) > accuracy * response))


def _response(task: Task[Program], point: Iterate, sizes: Array, wanted: Array) -> Array:
    """How much each entry of the gradient changes as x moves by `sizes`."""
    backend, hessian = task.geometry.backend, task.geometry.hessian(point)
    response, count = 0.0 * sizes, sizes.shape[0]
    indices = backend.indices(wanted)
    if indices.shape[0] <= FEW:
        for k in range(indices.shape[0]):
            axis = backend.adopt(np.arange(count) == float(indices[k]), "an axis")
            response = response + axis * abs(hessian(axis * sizes))
        return response
    rng = np.random.default_rng(0)
    for _ in range(PROBES):
        draw = task.geometry.domain.backend.random_unit(rng, count)
        response = backend.maximum(response, abs(hessian(draw * sizes)))
    return response
