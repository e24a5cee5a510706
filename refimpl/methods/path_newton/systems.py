"""The Newton system of a primal-dual step: factorised where that pays, and else by CG."""

from functools import partial

import numpy as np

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.lazy import cached_property
from refimpl.core.method import Task
from refimpl.methods.path_newton.complementarity import Pairs, System
from refimpl.methods.path_newton.factorised import Damping, FactorisedSystem, Hessian, on_host
from refimpl.methods.path_newton.hessians import Hessians
from refimpl.methods.path_newton.model import Model
from refimpl.methods.path_newton.newton_system import PATH_FORCING, NewtonSystem
from spec.records.barrier import NewtonSolve

PREDICTOR_FORCING = 0.1  # CG's relative residual for a step that only chooses mu

OFFSET_BEND = 1e3  # a variable over whose size f bends this many times the usual is such as a date


class Systems:
    def __init__(self, task: Task[Program], start: Iterate) -> None:
        self._task, self._program, self._start = task, task.geometry, start
        self._hessians, self._damping = Hessians(task.geometry, task.rng), Damping()
        self._curvatures = np.zeros(1)
        functions = task.objective.functions
        if functions.has_gradient or functions.has_hessian:
            self._hessians.at(start)
        self._last: IterativeSystem | None = None

    @cached_property
    def _model(self) -> Model:
        return Model(self._program, self._start, self._task.rng)

    def at(self, point: Iterate, pairs: Pairs, least_curvature: Array, *, exactly: bool) -> System:
        """`exactly` asks CG for the digits that decide the signs of small multipliers."""
        if self._last is not None:
            self._hessians.charge(self._last.products)
        self._last = None
        if (hessian := self._hessians.at(point)) is not None:
            weights = pairs.weights + least_curvature
            damping = self._damping, lambda: self._ellipsoid(point, hessian)
            return FactorisedSystem(self._program.equalities, point.x, hessian, weights, damping)
        self._program.equalities.release()
        self._model.adopt(point, pairs.products, pairs.average)
        self._last = IterativeSystem(
            self._program,
            point,
            self._model,
            least_curvature,
            PATH_FORCING / (300 if exactly else 3),
        )
        return self._last

    def learn(self, point: Iterate, d: Array, alpha: float, curvature: float) -> None:
        """The search along d took the share alpha. `curvature` is the system's, times |d|^2."""
        if self._last is None:
            metric = partial(self._ellipsoid, point, self._hessians.last)
            self._damping.learn(alpha, lambda: max(curvature, 0.0) / dot(d, metric() * d))

    def _ellipsoid(self, point: Iterate, hessian: Hessian | None) -> Array:
        """The weights of the Dikin ellipsoid, cut to the distances over which f changes."""
        program, backend = self._program, self._program.backend
        sizes = abs(program.objective.typical_x)
        sizes = backend.maximum(
            abs(point.x[: program.size]),
            backend.where(sizes > 0.0, sizes, backend.peak(sizes) or 1.0),
        )
        if hessian is not None:
            lengths, columns = on_host(sizes).copy(), program.equalities.saddle.columns
            # As in MINPACK the largest so far, since an entry passes through zero at an inflection.
            self._curvatures = np.maximum(self._curvatures / 2, np.abs(hessian.matrix.diagonal()))
            bends = self._curvatures * lengths[columns] ** 2
            if bends.any():
                usual = np.quantile(bends[bends > 0.0], 0.5, method="lower")
                lengths[columns] /= np.where(
                    bends > OFFSET_BEND * usual, np.sqrt(bends / usual), 1.0
                )
            sizes = backend.array(lengths)
        return point.dikin.stiffness**2 + program.spread(sizes) ** -2.0

    def steepest(self, point: Iterate) -> tuple[float, Array]:
        """The slope of f in the Dikin ellipsoid, and the least-squares multipliers."""
        program, backend, dikin = self._program, self._program.backend, point.dikin
        weights = self._ellipsoid(point, self._hessians.last)
        scale = program.domain.movable / backend.sqrt(weights)
        if self._hessians.last is not None and program.equalities.count:
            multipliers = FactorisedSystem(program.equalities, point.x, None, weights).solve(
                point.g
            )[1]
        else:
            multipliers = Tangent(program.equalities, dikin, scale).multipliers(point.g)
        slope = norm(scale * (point.g + program.equalities.combine(multipliers)))
        rounding = backend.eps**0.75 * norm(scale * point.g)
        return slope if slope > rounding else 0.0, multipliers

    def shown_convex(self, point: Iterate, eps: float, *, everywhere: bool) -> bool:
        """By the inertia of H + eps / radii^2, if H is the user's and is at hand as a matrix."""
        program, exact = self._program, self._program.objective.functions.has_hessian
        if not exact or (hessian := self._hessians.at(point)) is None:
            return False
        saddle, radii = program.equalities.saddle, on_host(point.dikin.radii)
        weights = eps / np.where(radii > 0.0, radii, 1.0) ** 2
        if everywhere:
            return hessian.convex and bool((hessian.rounding <= weights[saddle.columns]).all())
        return saddle.factorise(hessian.matrix, weights, 0.0).regular


class IterativeSystem:
    cheap, weights = False, None

    def __init__(
        self, program: Program, point: Iterate, model: Model, pull: Array, forcing: float
    ) -> None:
        self._program, self._model, self._before = program, model, program.objective.nhev
        self._system, self._forcing = NewtonSystem(program, point, model, pull), forcing

    @property
    def damped(self) -> bool:
        return self._model.damping > 0.0

    def estimate(self, gradient: Array) -> Array:
        return self._system.solve(gradient, PREDICTOR_FORCING)

    def solve(self, gradient: Array) -> tuple[Array, Array]:
        self._solution = self._system.solve(gradient, self._forcing)
        d = self._system.restored(self._solution)
        self.products = self._program.objective.nhev - self._before
        return d, self._system.multipliers_after(gradient, d)

    def record(self) -> NewtonSolve[Array]:
        return self._system.record(self._solution)
