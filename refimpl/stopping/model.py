"""One model of f around the point that is tested. All that the rule knows of H comes from it."""

import math

from refimpl.core import scaling
from refimpl.core.arrays import Array, Operator, dot, linalg, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.face import Face
from refimpl.core.geometry.program import Program
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.lazy import cached_property
from refimpl.core.method import Task
from refimpl.krylov.box_cg import Quadratic, box_cg
from refimpl.methods.face_newton.dense_model import DenseModel
from refimpl.methods.negative_curvature import SMALL_FACE
from refimpl.stopping.tolerances import CG_PRODUCTS, ERRORS
from spec.records import Point


def variable_sizes(task: Task[Geometry], x: Array, *, stalled: bool = False) -> Array:
    """d is |x|, but no less than a small share of the start.

    A start at zero says nothing of a unit. It takes the largest of the others, or 1 if that is
    less. All of x may be zero but for rounding, so after a stall it takes 1 in any case.
    """
    backend, box, start = task.backend, task.box, abs(task.objective.typical_x)
    unit = (
        1.0
        if stalled
        else min(max(backend.peak(x), backend.peak(task.objective.start.x)), 1.0) or 1.0
    )
    sizes = scaling.sizes(box, x, start, unit)
    return backend.where(
        box.lower < box.upper, backend.minimum(sizes, box.upper - box.lower), sizes
    )


def random_signs(task: Task[Geometry]) -> Array:
    """With magnitudes from 1/2 to 1, so that equal entries of H do not cancel."""
    draw = task.backend.array(task.rng.uniform(-0.5, 0.5, task.box.lower.shape))
    return task.backend.where(draw < 0.0, draw - 0.5, draw + 0.5)


class LocalModel:
    """The Hessian on the variables that no gradient plainly holds on a bound.

    On a small face it is formed. On a large one, two random products give `response`, which is
    |H| d, and conjugate gradients give a lower bound on the Newton step.
    """

    def __init__(
        self, task: Task[Geometry], point: Point[Array], sizes: Array, error: Array, rtol: float
    ) -> None:
        backend, box, user = task.backend, task.box, task.geometry.without_slacks(point)
        self._task, self.point, self.sizes, self.error = task, point, sizes, error
        movable = box.lower < box.upper
        self.loose = movable & ~box.blocked(user.x, -user.g)
        self.response, self.norm, self.matrix = 0.0 * sizes, 0.0, None
        exact = task.objective.functions.has_gradient
        if not exact:  # the differences have given the diagonal
            self.response = backend.array(task.objective.differences.curvature) * sizes
        if (exact and backend.any(movable & ~self.loose)) or Face(
            backend, movable
        ).size > SMALL_FACE:
            self._sample(backend.where(self.loose, sizes, 0.0))
        doubtful = abs(user.g) <= backend.maximum(math.sqrt(rtol) * self.response, ERRORS * error)
        self.loose = self.loose | (movable & doubtful)
        self._face = face = Face(backend, self.loose)
        if 0 < face.size <= SMALL_FACE:
            matrix = task.objective.hessian_matrix(user, face)
            if backend.finite(matrix):
                self.matrix, self.norm = (
                    matrix,
                    math.sqrt(backend.inner(matrix, matrix) / face.size),
                )
                self.sizes = self._sizes_that_hold(matrix, user)
                on_face = face.extend(abs(matrix) @ face.restrict(self.sizes))
                self.response = backend.where(self.loose, on_face, self.response)

    def _sizes_that_hold(self, matrix: Array, user: Point[Array]) -> Array:
        """A variable far below its start may have found a smaller unit, as in b exp(c) for large c.

        So its start counts only up to the distance over which H gives the whole descent.
        """
        backend, objective = self._task.backend, self._task.objective
        diagonal = self._face.extend(abs(backend.diagonal(matrix)))
        reach = backend.sqrt(abs(objective.start.f - user.f) / diagonal)
        fallen = (diagonal > 0.0) & (abs(user.x) < scaling.LEAST_SHARE * abs(objective.typical_x))
        own = backend.maximum(abs(user.x), scaling.LEAST_SHARE * reach)
        return backend.where(fallen & (own > 0.0), backend.minimum(self.sizes, own), self.sizes)

    def _sample(self, sizes: Array) -> None:
        """No entry of a product exceeds that of |H| d, so bad luck only makes the test stricter."""
        task, backend = self._task, self._task.backend
        hessian = task.objective.hessian(task.geometry.without_slacks(self.point))
        for _ in range(2 if backend.largest(sizes) else 0):
            v = sizes * random_signs(task)
            if backend.finite(product := abs(hessian(v))):
                self.response = backend.maximum(self.response, product)
                self.norm = norm(backend.where(self.loose, product, 0.0)) / norm(v)

    @property
    def hessian(self) -> Operator | None:
        """Products that cost no call, if the matrix has been formed."""
        matrix, face = self.matrix, self._face
        return None if matrix is None else lambda v: face.extend(matrix @ face.restrict(v))

    @property
    def rise_to_x0(self) -> float:
        """A bound on the descent that counts, if the run began further inside than x0.

        A barrier method's own start may be far worse than the user's, at which f is not known.
        """
        task, user = self._task, self._task.geometry.without_slacks(self.point)
        x0 = task.box.project(task.objective.functions.start)
        if task.backend.equal(x0, task.objective.start.x):
            return math.inf
        way = abs(x0 - user.x) + math.sqrt(task.backend.eps) * self.sizes
        return dot(abs(user.g) + self.response / self.sizes * way, way)

    def noise(self, trusted: float) -> float:
        """In f, which the rounding of x changes too. Beyond `trusted`, H's word is not taken."""
        task, user = self._task, self._task.geometry.without_slacks(self.point)
        level, shift = task.objective.noise.level(user), ERRORS * task.backend.eps * abs(user.x)
        rounding = dot(self.response / self.sizes, shift * shift)
        if rounding > max(level, trusted):
            step = task.geometry.pad(shift * random_signs(task))
            ends = (
                task.geometry.feasible_step(self.point, s)[: user.x.shape[0]] for s in (step, -step)
            )
            rises = (abs(task.objective.sample(x).f - user.f) for x in ends)
            rounding = min(rounding, ERRORS * min(rises))
        return max(level, rounding)

    def move_to(self, point: Point[Array]) -> None:
        """Keep the Hessian, at a point so near that it still holds."""
        self.point = point
        vars(self).pop("newton_step", None)

    @cached_property
    def weights(self) -> Array:
        """About the inverse of H's diagonal. A variable without curvature borrows from the rest."""
        backend, changes = self._task.backend, self.response * self.sizes
        changes = backend.where(changes > 0.0, changes, backend.largest(changes) or 1.0)
        return self.sizes * self.sizes / changes

    @cached_property
    def lowest(self) -> tuple[float, Array]:
        """The least eigenvalue of the matrix with its rows scaled to about 1, and its direction."""
        assert self.matrix is not None
        roots = self._task.backend.sqrt(self._face.restrict(self.weights))
        values, vectors = linalg.eigh(self._task.backend, roots * self.matrix * roots[:, None])
        return float(values[0]), self._face.extend(roots * vectors[:, 0])

    @cached_property
    def newton_step(self) -> Array:
        task, point, geometry = self._task, self.point, self._task.geometry
        if isinstance(geometry, Program):
            return self._interior_step(geometry)
        if not task.box.residual(point) > 0.0:
            return 0.0 * point.x
        if self.matrix is not None:
            step = DenseModel(task, point, self._face, self.matrix).newton_step()
        else:
            hessian = task.objective.hessian(point)
            model = Quadratic(task.box, point.x, point.g, hessian, self.weights)
            solution = box_cg(model, task.backend.eps**0.5, 0.0, math.inf, self._budget)
            step = solution.x - point.x if solution.ray is None else solution.ray
        if task.backend.peak(step):
            return step
        # It is lost in the rounding of x. H may be overrated, so the probe still needs a way.
        return -self.weights * task.backend.where(task.box.blocked(point.x, -point.g), 0.0, point.g)

    @property
    def _budget(self) -> int:
        objective = self._task.objective
        return max(CG_PRODUCTS, max(objective.njev, objective.nhev) // CG_PRODUCTS)

    def tangential(self, direction: Array) -> Array:
        """Without what would break the equalities, or meet the boundary at once."""
        backend, geometry = self._task.backend, self._task.geometry
        if not isinstance(geometry, Program):
            return direction
        dikin, tangent = geometry.interior(self.point).dikin, self._tangent[0]
        room = backend.where(direction < 0.0, dikin.below, dikin.above)
        direction = dikin.rotate(backend.where(abs(direction) < room, direction, 0.0))
        return tangent.step(direction / backend.where(tangent.scale > 0.0, tangent.scale, 1.0))

    @cached_property
    def _tangent(self) -> tuple[Tangent, Array]:
        """Steps that keep the equalities, and the curvature that the boundary adds to f's."""
        program, point = self._task.geometry, self.point
        assert isinstance(program, Program)
        backend, dikin, sizes = (
            program.backend,
            program.interior(point).dikin,
            program.spread(self.sizes),
        )
        c = program.complementarity(point)[0]
        cones = [
            abs(b.of(c) @ b.of(point.x)) / b.cone.degree * b.of(dikin.stiffness) ** 2
            for b in program.domain.blocks
        ]
        boundary = program.domain.patch(abs(c) / program.gaps(point), cones)
        terms = program.gradient_terms(point, self.response, sizes)
        own = (
            program.pad(program.spread(self.response)[: program.size]) + backend.eps**0.5 * terms
        ) / sizes
        total = own + boundary
        scale = program.domain.movable / backend.sqrt(
            backend.where(total > 0.0, total, backend.largest(total) or 1.0)
        )
        return Tangent(program.equalities, dikin, scale), boundary

    def _interior_step(self, program: Program) -> Array:
        """The primal-dual step that aims at mu = 0."""
        (tangent, boundary), point, backend = self._tangent, self.point, program.backend
        hessian, diagonal = program.hessian(point), boundary * tangent.scale**2

        def product(v: Array) -> Array:
            u = tangent.project(v)
            return tangent.project(tangent.scaled(hessian(tangent.unscaled(u))) + diagonal * u) + (
                v - u
            )

        g = tangent.project(tangent.scaled(program.complementarity(point)[0]))
        budget = self._budget if self.matrix is None else CG_PRODUCTS + 2 * program.size
        model = Quadratic(program.domain.box.everywhere(), 0.0 * g, g, product, 1.0)
        solution = box_cg(model, backend.eps**0.375, 0.0, math.inf, budget)
        return tangent.step(solution.x if solution.ray is None else solution.ray)
