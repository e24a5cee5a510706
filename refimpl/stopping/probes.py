"""How the gradient changes around a point, and how noisy it is, from random probes."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.method import Task
from spec.records import Point

PROBES = 2  # random directions that estimate |H| d. An unlucky pair only makes the test stricter


class Probes:
    """`tangent` and `secant` both estimate |H| times `sizes`."""

    def __init__(self, task: Task[Box]) -> None:
        self._task, self._exact = task, task.objective.functions.has_gradient

    @property
    def _eps(self) -> float:
        return self._task.objective.precision.of_gradients

    def tangent(self, point: Point[Array], sizes: Array, *, held: bool = False) -> Array:
        return self._response(point, sizes, self._task.objective.hessian(point), held)

    def secant(self, point: Point[Array], sizes: Array, *, held: bool = False) -> Array:
        """Over steps so long that noise which is not small cannot pass for curvature."""
        length = self._eps ** (1 / 5 if self._exact else 1 / 8)

        def change(v: Array) -> Array:
            """Zero across a cliff, where the gradients do not account for the rise in f."""
            beside = self._beside(point, length * v)
            rise, moved = beside.f - point.f, beside.x - point.x
            first, last = dot(point.g, moved) / 2, dot(beside.g, moved) / 2
            limit = 0.9 * (abs(rise) + abs(first) + abs(last)) + self._task.search.noise.level(
                point
            )
            smooth = rise <= 0.0 or abs(rise - first - last) <= limit
            return (beside.g - point.g) * float(smooth / length)

        return self._response(point, sizes, change, held)

    def _response(
        self, point: Point[Array], sizes: Array, change: Callable[[Array], Array], held: bool
    ) -> Array:
        """A variable on a bound has no rounding, so it counts only if `held`."""
        backend = self._task.backend
        if not held:
            sizes = backend.where(self._task.box.blocked(point.x, -point.g), 0.0, sizes)
        response = 0.0 * point.g
        for _ in range(PROBES if backend.largest(sizes) else 0):
            response = self._raised(response, abs(change(sizes * self.random(-1.0))))
        return response

    def noise(self, point: Point[Array], sizes: Array) -> Array:
        """The largest of three third differences of gradients, which cancel what is smooth."""
        if not self._exact:
            return gradient_error(self._task, point)
        backend, box, x = self._task.backend, self._task.box, point.x
        below, above = x - box.lower, box.upper - x
        step = self._eps ** (1 / 2) * sizes * self.random(0.5)
        step = backend.minimum(step, backend.maximum(below, above) / 20)
        step = backend.where(above >= below, step, -step)
        window, noise = [point.g], 0.0 * point.g
        for j in range(1, 6):
            window = [*window[-3:], self._beside(point, float(j) * step).g]
            if len(window) == 4:
                third = window[3] - window[0] - 3.0 * (window[2] - window[1])
                noise = self._raised(noise, abs(third) / math.sqrt(20))
        return noise

    def _beside(self, point: Point[Array], step: Array) -> Point[Array]:
        task = self._task
        sample = task.objective.sample(task.box.project(point.x + task.box.inward(point.x, step)))
        return task.objective.point(sample) if math.isfinite(sample.f) else point

    def _raised(self, old: Array, new: Array) -> Array:
        backend = self._task.backend
        return backend.maximum(old, backend.where(new < math.inf, new, 0.0))

    def random(self, low: float) -> Array:
        task = self._task
        return task.backend.adopt(task.rng.uniform(low, 1.0, task.box.lower.shape), "a probe")


def gradient_error(task: Task[Box], point: Point[Array]) -> Array:
    """The error of a gradient by differences, where it is not plainly holding x on a bound."""
    backend, error = task.backend, task.objective.stencil(point.x, point.f, task.box).error()
    held = task.box.blocked(point.x, -point.g) & (error < abs(point.g))
    return backend.where(held, 0.0, backend.where(error < math.inf, error, math.inf))
