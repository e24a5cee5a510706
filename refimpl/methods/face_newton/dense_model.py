"""The quadratic model of f at a point, for when few enough variables move to form their Hessian.

CG's error grows with the condition number until it is no use, while a factorisation's stays small.
"""

import math
from typing import NamedTuple

from refimpl.core.arrays import Array, Operator, linalg, norm
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Task
from refimpl.krylov.box_cg import Quadratic, box_cg
from spec.records import Block, Point

SECULAR_STEPS = 30
DENSE_FORCING = 1e-6


class Proposal(NamedTuple):
    x: Array
    length: float  # in the model's units
    predicted: float  # change in f
    shift: float  # of the model's diagonal
    clipped: bool  # whether a bound was in the way


def moving_face(task: Task[Box], point: Point[Array]) -> Face:
    """The free variables, and with them those that may be released, unless that doubles them."""
    free = Face(task.backend, task.box.free(point.x, point.g))
    if free.size == point.x.shape[0]:
        return free
    movable = Face(task.backend, task.box.lower < task.box.upper)
    return movable if movable.size <= 2 * free.size else free


def dense_model(task: Task[Box], point: Point[Array], face: Face) -> "DenseModel | None":
    """None if the Hessian is not finite."""
    backend, matrix = task.backend, task.objective.hessian_matrix(point, face)
    return DenseModel(task, point, face, matrix) if backend.finite(matrix) else None


class DenseModel:
    """It works in units in which its diagonal is 1, so a length squared is a change in f."""

    def __init__(
        self, task: Task[Geometry], point: Point[Array], face: Face, matrix: Array
    ) -> None:
        self._task, self._point, self._face = task, point, face
        backend = task.backend
        self._box = task.box.restricted(face)
        self._x, self._g = face.restrict(point.x), face.restrict(point.g)
        self._free = Face(backend, self._box.free(self._x, self._g))
        self._units = units = self._choose_units(matrix)
        self._matrix = matrix / units / units[:, None]
        self._values, self._vectors = linalg.eigh(backend, self._block(self._matrix, self._free))
        self._slopes = self._free.restrict(self._g / units) @ self._vectors
        lowest, highest = backend.floats(self._values[0], self._values[-1])
        self.indefinite = lowest < -math.sqrt(backend.eps) * highest
        self._least_shift = max(0.0, backend.eps * max(highest, 1.0) - 1.01 * lowest)

    @property
    def block(self) -> Block[Array]:
        return self._face.block(1.0 / self._units)

    @property
    def first_radius(self) -> float:
        """No limit for a convex model. For another, Newton's step with the curvature turned."""
        return norm(self._slopes) / min(self._least_shift, 1.0) if self.indefinite else math.inf

    def propose(self, radius: float) -> Proposal | None:
        """The lowest point within about `radius`, on the free variables and then in the box."""
        backend, shift, units = self._task.backend, self._least_shift, self._units
        for _ in range(SECULAR_STEPS):  # More and Sorensen's iteration, from the left
            shifted = self._values + shift
            c = self._slopes / shifted
            squared, rate = backend.floats(c @ c, c @ (c / shifted))
            if not (math.sqrt(squared) > 1.1 * radius > 0.0 and rate > 0.0):
                break
            shift += (math.sqrt(squared) / radius - 1.0) * squared / rate
        step, g = self._vectors @ c, self._g
        if self.indefinite and math.sqrt(squared) < 0.9 * radius:
            # Their hard case: the gradient hardly sees the lowest eigenvector. Pretend it does.
            extra = math.copysign(radius - math.sqrt(squared), float(c[0])) * self._vectors[:, 0]
            step, g = step + extra, g + units * self._free.extend(shifted[0] * extra)
        x = self._x - self._free.extend(step) / units
        if clipped := backend.any((x < self._box.lower) | (x > self._box.upper)):
            x = self._within_box(g, shift, DENSE_FORCING, self._task.tol / 10)
        s = (x - self._x) * units
        predicted, squared = backend.floats(s @ (self._g / units + self._matrix @ s / 2), s @ s)
        if not (predicted < 0.0 and squared < math.inf):
            return None
        if x.shape != self._point.x.shape:
            x = backend.where(self._face.mask, self._face.extend(x), self._point.x)
        return Proposal(x, math.sqrt(squared), predicted, shift, clipped)

    def newton_step(self) -> Array:
        """The step to the model's minimum in the box, with any negative curvature turned."""
        backend, box, shift = self._task.backend, self._box, 2 * self._least_shift
        step = self._vectors @ (self._slopes / (self._values + shift))
        x = self._x - self._free.extend(step) / self._units
        if self._free.size < self._face.size or backend.any((x < box.lower) | (x > box.upper)):
            x = self._within_box(self._g, shift, backend.eps**0.75, 0.0)
        return self._face.extend(x - self._x)

    def _within_box(self, g: Array, shift: float, forcing: float, tol: float) -> Array:
        """With exact solves for its preconditioner, `box_cg` is an active-set method."""
        backend, units, size = self._task.backend, self._units, self._face.size
        damped = self._matrix + shift * backend.eye(size)

        def hessian(v: Array) -> Array:
            return units * (damped @ (units * v))

        def inverse(mask: Array) -> Operator:
            face = Face(backend, mask)
            block, unit = self._block(damped, face), face.restrict(units)
            return lambda r: face.extend(
                linalg.solve(backend, block, face.restrict(r) / unit) / unit
            )

        model = Quadratic(self._box, self._x, g, hessian, 1.0 / (units * units), inverse)
        return box_cg(model, forcing, tol, math.inf, 20 + size).x

    def _block(self, matrix: Array, face: Face) -> Array:
        if face.size == matrix.shape[0]:
            return matrix
        take = self._task.backend.take
        return take(take(matrix, face.indices), face.indices, 1)

    def _choose_units(self, matrix: Array) -> Array:
        """The root of the diagonal, raised where an indefinite matrix has more off it."""
        backend, sizes = self._task.backend, abs(matrix)
        roots = backend.sqrt(sizes)
        partners = backend.maximum(roots, backend.diagonal(roots))
        units = backend.max(backend.where(sizes > 0.0, sizes / partners, 0.0), 1)[:, 0]
        # A variable with no curvature at all borrows a unit, from the others or from the gradient.
        spare = backend.largest(units) or math.sqrt(norm(self._g) / (norm(self._x) or 1.0))
        return backend.where(units > 0.0, units, spare or 1.0)
