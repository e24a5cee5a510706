"""How small a gradient counts as zero, whatever the units of f and of each variable.

A point passes if each entry of its projected gradient is one that a relative change of `accuracy`
in x could explain: |g_i| <= accuracy * (|H| d)_i, where d holds the sizes of the variables. The
Newton step must be short as well.
"""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.difference_gradient import difference_error
from refimpl.core.face import Face
from refimpl.core.task import Task
from spec.records import Point

PROBES = 2  # random directions that estimate |H| d. An unlucky pair only makes the test stricter
VALLEY_PRODUCTS = 10

# A variable that has hardly moved is measured against this share of itself. So an offset in x,
# as in a timestamp, costs at most this factor more than the rounding of x does.
SETTLED = 1e-3


class Gauge:
    def __init__(self, task: Task, start: Point[Array], accuracy: float) -> None:
        self._task, self._origin, self.accuracy = task, start.x, accuracy
        self._exact = task.objective.functions.has_gradient
        self._largest = abs(start.x)
        self._at_zero = task.backend.largest(self._largest) == 0.0
        self._unit = 1.0 if self._at_zero and not self._exact else 0.0  # as differences assume
        self.scale = 0.0 * start.g  # (|H| d)_i, as last measured
        self._measured_at: Point[Array] | None = None

    def follow(self, point: Point[Array]) -> None:
        self._largest = self._task.backend.maximum(self._largest, abs(point.x))

    @property
    def _peak(self) -> Array:
        """The largest size of each variable. One that started at zero borrows from the others."""
        backend, box = self._task.backend, self._task.box
        unit = max(backend.largest(self._largest), self._unit)
        borrowed = backend.maximum(self._largest, backend.minimum(box.upper - box.lower, unit))
        return backend.where(abs(self._origin) > 0.0, self._largest, borrowed)

    def measure(self, point: Point[Array]) -> None:
        if point is not self._measured_at:
            self._measured_at, self.scale = point, self._tangent(point, self._sizes(point))

    def excess(self, point: Point[Array], allowed: Array | None = None) -> Array:
        """The entries of the projected gradient that are too large, and zero elsewhere."""
        size = abs(self._task.box.projected_gradient(point))
        allowed = self.accuracy * self.scale if allowed is None else allowed
        return self._task.backend.where(size <= allowed, 0.0, size)

    def within(self, point: Point[Array], allowed: Array | None = None) -> bool:
        return self._task.backend.largest(self.excess(point, allowed)) == 0.0

    def passes(self, point: Point[Array], *, stalled: bool = False, flat: bool = False) -> bool:
        """The full test. A `stalled` method may miss narrowly.

        At a `flat` minimum, such as that of x^4, H vanishes. Then the change in the gradient over
        a small share of the way that x has come stands in for it.
        """
        backend = self._task.backend
        accuracy = max(self.accuracy, backend.eps**0.4) if stalled else self.accuracy
        if stalled and self._at_zero:  # the solution may be zero too, but for rounding
            self._unit, self._measured_at = 1.0, None
        self.measure(point)
        if self._exact and self._task.box.residual(point) == 0.0:
            return True
        if self.within(point, accuracy * self.scale):
            # A wrong hessp, or noise under a short difference, may have inflated the scale.
            self.scale = backend.minimum(self.scale, 10.0 * self._secant(point, self._sizes(point)))
        scale, sizes = self.scale, self._sizes(point)
        if flat:
            way = abs(point.x - self._origin) / 10
            scale = backend.maximum(scale, self._secant(point, way))
            sizes = backend.maximum(sizes, way)
        # A zero among finite differences may be an artefact, so their error is always looked at.
        if self._exact and self.within(point, accuracy * scale):
            return self._newton_step_is_short(point, sizes)
        return self._lost_in_noise(point, accuracy * scale, backend.largest(scale) if flat else 0.0)

    def curvature(self, point: Point[Array]) -> float:
        """A typical size of the Hessian, on the variables that no gradient holds on a bound."""
        task = self._task
        face = Face(task.backend, task.box.interior(point.x) | (abs(point.g) <= task.tol))
        if face.size == 0:
            return 0.0
        v = face.restrict(self._random(-1.0))
        return norm(face.operator(task.objective.hessian(point))(v)) / norm(v)

    def _sizes(self, point: Point[Array]) -> Array:
        """A variable that tends to zero keeps a little of the largest size that it has had."""
        backend, size = self._task.backend, abs(point.x)
        moved = backend.maximum(abs(point.x - self._origin), SETTLED * size)
        little = backend.eps ** (1 / 3 if self._exact else 1 / 6)
        return backend.maximum(backend.minimum(size, moved), little * self._peak)

    def _newton_step_is_short(self, point: Point[Array], sizes: Array) -> bool:
        """On the floor of a narrow valley the gradient passes, far from the solution.

        Conjugate gradients lengthen the step with each iteration, so a few give a lower bound.
        """
        task, backend = self._task, self._task.backend
        free = ~task.box.blocked(point.x, -point.g) & (self.scale > 0.0)
        weights = backend.where(free, sizes / backend.where(free, self.scale, 1.0), 0.0)
        hessian, r = task.objective.hessian(point), -point.g
        step, p, rz = 0.0 * r, weights * r, dot(r, weights * r)
        rounding = (100 * backend.eps) ** 2 * dot(self.scale, weights * self.scale)
        enough = max(1e-6 * rz, rounding)
        for _ in range(VALLEY_PRODUCTS):
            if not rz > enough:
                break
            hp = hessian(p)
            curvature = dot(p, hp)
            if not curvature > 0.0:  # that is for the eigenvalue oracle to judge
                break
            step, r = step + (rz / curvature) * p, r - (rz / curvature) * hp
            rz, before = dot(r, weights * r), rz
            p = weights * r + (rz / before) * p
        moved = task.box.project(point.x + step) - point.x
        return not backend.any(abs(moved) > backend.eps**0.25 * sizes)

    def _lost_in_noise(self, point: Point[Array], allowed: Array, least_scale: float) -> bool:
        """Whether what fails is within the gradient's own noise, and that noise is small."""
        task, backend = self._task, self._task.backend
        small = backend.eps ** (1 / 3 if self._exact else 1 / 4)
        residual, scale = task.box.residual(point), math.inf
        least_scale = max(least_scale, backend.largest(abs(point.g)))  # of a linear f at a vertex
        for estimate in (self._tangent, self._secant):
            scale = min(scale, backend.largest(estimate(point, self._peak)))
            if residual > small * max(scale, least_scale):
                return False
        noise = self._noise(point) if self._exact else gradient_error(task, point)
        quiet = backend.largest(noise) <= small * max(scale, least_scale)
        return quiet and self.within(point, backend.maximum(allowed, 10.0 * noise))

    def _tangent(self, point: Point[Array], sizes: Array) -> Array:
        return self._response(point, sizes, self._task.objective.hessian(point))

    def _secant(self, point: Point[Array], sizes: Array) -> Array:
        """Over steps so long that noise which is not small cannot pass for curvature."""
        length = self._task.backend.eps ** (1 / 5 if self._exact else 1 / 8)
        return self._response(
            point, sizes, lambda v: (self._gradient_beside(point, length * v) - point.g) / length
        )

    def _response(
        self, point: Point[Array], sizes: Array, change: Callable[[Array], Array]
    ) -> Array:
        backend = self._task.backend
        sizes = backend.where(self._task.box.blocked(point.x, -point.g), 0.0, sizes)
        response = 0.0 * point.g
        for _ in range(PROBES if backend.largest(sizes) else 0):
            response = self._raised(response, abs(change(sizes * self._random(-1.0))))
        return response

    def _noise(self, point: Point[Array]) -> Array:
        """The largest of three third differences of gradients, which cancel what is smooth."""
        backend, box, x = self._task.backend, self._task.box, point.x
        below, above = x - box.lower, box.upper - x
        step = backend.eps ** (1 / 2) * self._sizes(point) * self._random(0.5)
        step = backend.minimum(step, backend.maximum(below, above) / 20)
        step = backend.where(above >= below, step, -step)
        window, noise = [point.g], 0.0 * point.g
        for j in range(1, 6):
            window = [*window[-3:], self._gradient_beside(point, float(j) * step)]
            if len(window) == 4:
                third = window[3] - window[0] - 3.0 * (window[2] - window[1])
                noise = self._raised(noise, abs(third) / math.sqrt(20))
        return noise

    def _gradient_beside(self, point: Point[Array], step: Array) -> Array:
        task = self._task
        sample = task.objective.sample(task.box.project(point.x + inward(task, point.x, step)))
        return task.objective.point(sample).g if math.isfinite(sample.f) else point.g

    def _raised(self, old: Array, new: Array) -> Array:
        backend = self._task.backend
        return backend.maximum(old, backend.where(new < math.inf, new, 0.0))

    def _random(self, low: float) -> Array:
        task = self._task
        return task.backend.adopt(task.rng.uniform(low, 1.0, self._origin.shape), "a probe")


def inward(task: Task, x: Array, step: Array) -> Array:
    """The step, with entries turned or cut so that it goes at most halfway to any bound."""
    backend, low, high = task.backend, (task.box.lower - x) / 2, (task.box.upper - x) / 2
    roomier = backend.where(high >= -low, abs(step), -abs(step))
    step = backend.where((step > high) | (step < low), roomier, step)
    return backend.minimum(backend.maximum(step, low), high)


def gradient_error(task: Task, point: Point[Array]) -> Array:
    """The error of a gradient by differences, where it is not plainly holding x on a bound."""
    objective, backend = task.objective, task.backend
    start = objective.functions.start
    error = difference_error(lambda x: objective.sample(x).f, task.box, point.x, point.f, start)
    held = task.box.blocked(point.x, -point.g) & (error < abs(point.g))
    return backend.where(held, 0.0, backend.where(error < math.inf, error, math.inf))
