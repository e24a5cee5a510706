"""How small a gradient counts as zero, whatever the units of f and of each variable.

A point passes if each entry of its projected gradient is one that a relative change of `accuracy`
in x could explain: |g_i| <= accuracy * (|H| d)_i, where d holds the sizes of the variables.
"""

import math

from refimpl.core.arrays import Array, norm
from refimpl.core.difference_gradient import difference_error
from refimpl.core.face import Face
from refimpl.core.task import Task
from spec.records import Point

PROBES = 3  # random products that estimate |H| d

# A variable that has hardly moved is measured against this share of itself. So an offset in x,
# as in a timestamp, costs at most this factor more than the rounding of x does.
SETTLED = 1e-3


class Gauge:
    def __init__(self, task: Task, start: Point[Array]) -> None:
        self._task, self._origin = task, start.x
        backend, box = task.backend, task.box
        self._peak = abs(start.x)
        if backend.largest(self._peak) == 0.0:  # such a start has no unit
            self._peak = backend.minimum(box.upper - box.lower, 1.0)
        self.scale = 0.0 * start.g  # (|H| d)_i, as last measured
        self._measured_at: Point[Array] | None = None

    def follow(self, point: Point[Array]) -> None:
        self._peak = self._task.backend.maximum(self._peak, abs(point.x))

    def sizes(self, point: Point[Array]) -> Array:
        """A variable that tends to zero keeps a little of the largest size that it has had."""
        backend, size = self._task.backend, abs(point.x)
        moved = backend.maximum(abs(point.x - self._origin), SETTLED * size)
        return backend.maximum(backend.minimum(size, moved), backend.eps ** (1 / 3) * self._peak)

    def measure(self, point: Point[Array]) -> None:
        if point is self._measured_at:
            return
        task, backend, self._measured_at = self._task, self._task.backend, point
        hessian = task.objective.hessian(point)
        sizes = backend.where(task.box.blocked(point.x, -point.g), 0.0, self.sizes(point))
        self.scale = 0.0 * point.g
        for _ in range(PROBES if backend.largest(sizes) else 0):
            response = abs(hessian(sizes * self._random(point, -1.0)))
            self.scale = backend.maximum(
                self.scale, backend.where(response < math.inf, response, 0.0)
            )

    def excess(self, point: Point[Array], allowed: Array) -> Array:
        """The entries of the projected gradient that exceed `allowed`, and zero elsewhere."""
        size = abs(self._task.box.projected_gradient(point))
        return self._task.backend.where(size <= allowed, 0.0, size)

    def passes(self, point: Point[Array], accuracy: float) -> bool:
        return self._task.backend.largest(self.excess(point, accuracy * self.scale)) == 0.0

    def passes_within_noise(self, point: Point[Array], accuracy: float) -> bool:
        """Whether what fails is lost in the gradient's own noise, and that noise is small."""
        task, backend = self._task, self._task.backend
        exact = task.objective.functions.has_gradient
        limit = backend.eps ** (1 / 3 if exact else 1 / 4) * backend.largest(self.scale)
        if task.box.residual(point) > limit:
            return False
        noise = self._noise(point) if exact else gradient_error(task, point)
        allowed = backend.maximum(accuracy * self.scale, 10.0 * noise)
        resolved = exact or backend.largest(noise) <= limit
        return resolved and backend.largest(self.excess(point, allowed)) == 0.0

    def curvature(self, point: Point[Array]) -> float:
        """A typical size of the Hessian, on the variables that no gradient holds on a bound."""
        task = self._task
        face = Face(task.backend, task.box.interior(point.x) | (abs(point.g) <= task.tol))
        if face.size == 0:
            return 0.0
        v = face.restrict(self._random(point, -1.0))
        return norm(face.operator(task.objective.hessian(point))(v)) / norm(v)

    def _noise(self, point: Point[Array]) -> Array:
        """The largest of three third differences of gradients, which cancel what is smooth."""
        task, backend = self._task, self._task.backend
        step = backend.eps ** (1 / 2) * self.sizes(point) * self._random(point, 0.5)
        step = backend.where(task.box.upper - point.x >= point.x - task.box.lower, step, -step)
        window, noise = [point.g], 0.0 * point.g
        for j in range(1, 6):
            sample = task.objective.sample(task.box.project(point.x + float(j) * step))
            window = [*window[-3:], task.objective.point(sample).g]
            if len(window) == 4:
                third = abs(window[3] - window[0] - 3.0 * (window[2] - window[1])) / math.sqrt(20)
                noise = backend.maximum(noise, backend.where(third < math.inf, third, 0.0))
        return noise

    def _random(self, point: Point[Array], low: float) -> Array:
        return self._task.backend.adopt(self._task.rng.uniform(low, 1.0, point.x.shape), "a probe")


def gradient_error(task: Task, point: Point[Array]) -> Array:
    """The error of a gradient by differences, where it is not plainly holding x on a bound."""
    objective, backend = task.objective, task.backend
    start = objective.functions.start
    error = difference_error(lambda x: objective.sample(x).f, task.box, point.x, point.f, start)
    held = task.box.blocked(point.x, -point.g) & (error < abs(point.g))
    return backend.where(held, 0.0, backend.where(error < math.inf, error, math.inf))
