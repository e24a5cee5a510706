"""face-newton's trust-region steps, for when few enough variables move to form their Hessian.

CG's error grows with the condition number until it is no use, while a factorisation's stays small.
"""

import math

from refimpl.core.arrays import Array, Operator, dot, norm, small
from refimpl.core.face import Face
from refimpl.core.objective import Sample
from refimpl.core.task import Task
from refimpl.krylov.box_cg import Quadratic, box_cg
from refimpl.methods.face_search import sufficient
from spec.records import FaceKind, FaceStep, Point

TRIALS = 12  # radii tried on one model
LOOK_AHEAD = 2
LOOK_AHEAD_SIZE = 100
KEEP = 0.5
FORCING = 1e-6


def moving_face(task: Task, point: Point[Array]) -> Face:
    """The free variables, and with them those that may be released, unless that doubles them."""
    free = Face(task.backend, task.box.free(point.x, point.g))
    if free.size == point.x.shape[0]:
        return free
    movable = Face(task.backend, task.box.lower < task.box.upper)
    return movable if movable.size <= 2 * free.size else free


class _Model:
    """The quadratic model at a point, in units in which its diagonal is about 1."""

    def __init__(self, task: Task, point: Point[Array], face: Face, before: Array | None) -> None:
        self._task, self._point, self._face = task, point, face
        backend = task.backend
        self._identity = small.identity(backend, face.size)
        product = face.operator(task.objective.hessian(point))
        matrix = small.stack(backend, [product(self._identity[i, :]) for i in range(face.size)])
        self._matrix = matrix = (matrix + matrix.T) / 2
        self._box = task.box.restricted(face)
        self._x, self._g = face.restrict(point.x), face.restrict(point.g)
        self._free = Face(backend, self._box.free(self._x, self._g))
        self.valid = self._free.size > 0 and backend.finite(matrix)
        if not self.valid:
            return
        self._units = units = self._choose_units(before)
        self._scaled = matrix / units / units[:, None]
        self._values, self._vectors = small.eigh(backend, self._block(self._scaled, self._free))
        self._slopes = self._free.restrict(self._g / units) @ self._vectors
        lowest, highest = backend.floats(self._values[0], self._values[-1])
        self.indefinite = lowest < -math.sqrt(backend.eps) * highest
        self._least_shift = max(0.0, backend.eps * max(highest, 1.0) - 1.01 * lowest)

    @property
    def units(self) -> Array:
        return self._face.extend(self._units)

    @property
    def first_radius(self) -> float:
        return norm(self._slopes) / min(self._least_shift, 1.0) if self._least_shift else math.inf

    def step(self, radius: float) -> tuple[Array, float, float]:
        """A lower point of the model in the box, its distance, and the change that is predicted."""
        backend, shift = self._task.backend, self._least_shift
        for _ in range(30):  # Newton's method on the secular equation converges from the left
            shifted = self._values + shift
            c = self._slopes / shifted
            squared, rate = backend.floats(c @ c, c @ (c / shifted))
            if not (math.sqrt(squared) > 1.1 * radius > 0.0 and rate > 0.0):
                break
            shift += (math.sqrt(squared) / radius - 1.0) * squared / rate
        x = self._x - self._free.extend(self._vectors @ c) / self._units
        if backend.any((x < self._box.lower) | (x > self._box.upper)):
            x = self._within_box(shift)
        s = x - self._x
        predicted, squared = backend.floats(
            s @ (self._g + self._matrix @ s / 2), (s * self._units) @ (s * self._units)
        )
        if x.shape != self._point.x.shape:
            x = backend.where(self._face.mask, self._face.extend(x), self._point.x)
        return x, math.sqrt(squared), predicted

    def _within_box(self, shift: float) -> Array:
        backend, units = self._task.backend, self._units
        damped = self._scaled + shift * self._identity

        def inverse(mask: Array) -> Operator:
            face = Face(backend, mask)
            block = self._block(damped, face)
            return lambda g: (
                face.extend(small.solve(backend, block, face.restrict(g / units))) / units
            )

        model = Quadratic(
            self._box,
            self._x,
            self._g,
            lambda v: units * (damped @ (units * v)),
            1.0 / (units * units),
            inverse,
        )
        return box_cg(model, FORCING, self._task.tol / 10, math.inf, 20 + self._face.size).x

    def _block(self, matrix: Array, face: Face) -> Array:
        if face.size == matrix.shape[0]:
            return matrix
        take = self._task.backend.take
        return take(take(matrix, face.indices), face.indices, 1)

    def _choose_units(self, before: Array | None) -> Array:
        """The root of the diagonal, raised where an indefinite matrix has more off it."""
        backend, sizes = self._task.backend, abs(self._matrix)
        roots = backend.sqrt(sizes)
        units = backend.maximum(roots, small.diagonal(backend, roots))
        units = small.row_maxima(backend, backend.where(sizes > 0.0, sizes / units, 0.0))
        if before is not None:
            units = backend.maximum(units, KEEP * self._face.restrict(before))
        return backend.where(units > 0.0, units, backend.largest(units) or 1.0)


class DenseNewton:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._radius: float | None = None
        self._units: Array | None = None

    def step(self, point: Point[Array], face: Face) -> FaceStep[Array] | None:
        """None if the model leads nowhere."""
        task = self._task
        model = _Model(task, point, face, self._units)
        if not model.valid:
            return None
        self._units = model.units
        radius, self._radius = self._radius or model.first_radius, None
        for trial in range(TRIALS):
            x, length, predicted = model.step(radius)
            if not (predicted < 0.0 and length < math.inf):
                return None
            sample = task.objective.sample(x)
            change = self._change(point, sample)
            if change is None and trial == 0 and face.size <= LOOK_AHEAD_SIZE:
                sample, change = self._look_ahead(point, sample, length)
            if change is not None:
                ratio = change / predicted
                self._radius = (
                    max(radius, 3 * length)
                    if ratio > 0.7
                    else length
                    if ratio > 0.1
                    else length / 2
                )
                kind: FaceKind = "curvature" if model.indefinite else "newton"
                after = task.objective.point(sample)
                return FaceStep(point, after, after.x - point.x, 1.0, kind, task.tol, None)
            radius = min(radius, length) / 4
        return None

    def _look_ahead(
        self, start: Point[Array], sample: Sample, radius: float
    ) -> tuple[Sample, float | None]:
        """In a curved valley a long step climbs the wall, and the next comes down far ahead."""
        task = self._task
        for _ in range(LOOK_AHEAD):
            if not (
                math.isfinite(sample.f) and task.backend.finite(task.objective.point(sample).g)
            ):
                break
            point = task.objective.point(sample)
            face = moving_face(task, point)
            if not 0 < face.size <= LOOK_AHEAD_SIZE:
                break
            model = _Model(task, point, face, self._units)
            if not model.valid:
                break
            x, length, predicted = model.step(radius)
            if not (point.f + 2 * predicted < start.f and length < math.inf):
                break
            sample = task.objective.sample(x)
            if (change := self._change(start, sample)) is not None:
                return sample, change
            if not sample.f < point.f:
                break
        return sample, None

    def _change(self, point: Point[Array], sample: Sample) -> float | None:
        """The change in f, if the sample is acceptable."""
        task = self._task
        change = task.search.meter.change(point, sample)
        acceptable = sufficient(dot(point.g, sample.x - point.x), change) and task.backend.finite(
            task.objective.point(sample).g
        )
        return change if acceptable else None
