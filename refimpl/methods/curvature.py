"""The eigenvalue oracle applied to a face of the box, as every method uses it."""

from refimpl.core.arrays import Array
from refimpl.core.geometry.face import Face
from refimpl.core.method import Curvature, Task
from refimpl.krylov.eigen_oracle import eigen_oracle
from spec.records import Point, Probe

# The chance that a run certifies a saddle. The cost grows only with its logarithm.
FAILURE_PROBABILITY = 1e-6

NOTHING_MOVES = Curvature(0.0, 0.0, None)


def probe_curvature(
    task: Task,
    point: Point[Array],
    face: Face,
    eps: float,
    delta: float,
    *,
    scale: Array | None = None,
    budget: int | None = None,
) -> Probe[Array]:
    """The k-th call of a run may fail with probability delta / (k (k + 1)). These sum to delta."""
    task.oracle_calls += 1
    share = delta / (task.oracle_calls * (task.oracle_calls + 1))
    operator = face.operator(task.objective.hessian(point), scale)
    run = eigen_oracle(task.backend, operator, face.size, eps, share, task.rng, budget)
    return Probe(face.block(scale), run)
