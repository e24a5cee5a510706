"""path-newton with few variables and no derivatives, where every value of f counts.

The whole path is followed on a BFGS model, which costs no call. So each step is that of
sequential quadratic programming, kept a little inside the boundary.
"""

from dataclasses import replace

import numpy as np

from refimpl.core.arrays import Array, HostVector, dot
from refimpl.core.geometry.domain import DikinScaling
from refimpl.core.geometry.face import Face
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.line_search import SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Task
from refimpl.core.objective import Sample
from refimpl.core.status import Status
from refimpl.methods.path_newton.complementarity import Pairs
from refimpl.methods.path_newton.factorised import FactorisedSystem, Hessian, on_host
from refimpl.methods.path_newton.path import PROXIMAL_RADIUS, Moves
from refimpl.methods.path_newton.primal_dual import IDLE_STEPS, PrimalDualPath
from spec.records.barrier import PathStep

LARGEST_MODEL = 100  # variables
MODEL_STEPS = 60  # of the interior method on one model
HELD_BACK = 1e-3  # the share of the model's gain that the barrier may withhold
WARM_START = 0.05  # share of the way back to the first iterate, from which a model is minimised
POWELL = 0.2  # the least share of its curvature along a step that the model keeps
FORWARD_LIMIT = 1e3  # roundings of f for each variable: a gain that forward differences still show
RENEWAL = 20  # steps, and 3 for each variable, after which the model is made anew from values of f


class QuasiNewtonPath(PrimalDualPath):
    _shortest_in_noise = 1 / 2  # each such trial costs a gradient

    def __init__(self, task: Task[Program], start: Iterate) -> None:
        super().__init__(task, start)
        program, objective = task.geometry, task.objective
        self._first, self._columns = start.x, program.equalities.saddle.columns
        self._age, self._renewed, self._straight = 0, False, False
        # The first gradient's central differences have shown the diagonal. A variable without
        # curvature may move by ten times its size.
        sizes = on_host(objective.sizes(start.x[: program.size]))[self._columns]
        slopes = np.abs(on_host(start.g)[self._columns])
        diagonal = np.maximum(objective.differences.curvature[self._columns], slopes / sizes / 10)
        least = self._backend.eps**0.5 * ((diagonal * sizes**2).max(initial=0.0) or 1.0) / sizes**2
        self._matrix = np.diag(np.maximum(diagonal, least))
        objective.differences.order = 1

    def follow(self) -> Moves:
        plan, idle = self._minimise_model(), 0
        while not self._kkt_residual().residual <= self._task.tol:
            before = self.point
            if idle > IDLE_STEPS:
                raise SearchFailed(Status.STALLED)
            try:
                step = self._move(*plan)
            except SearchFailed:
                if not self._sharpen():
                    raise
                plan = self._minimise_model()
                continue
            idle = idle + 1 if self._level_with(before) else 0
            self._learn(before)
            plan = self._minimise_model()  # its multipliers certify the new point
            yield step

    def _move(self, d: Array, merit: Merit) -> PathStep[Array]:
        differences, program, point = self._task.objective.differences, self._program, self.point
        image = self._product(d)
        gain = -dot(point.g + image / 2, d)
        noise = self._task.objective.noise.deviation(program.without_slacks(point))
        if abs(gain) < FORWARD_LIMIT * self._columns.size * noise:
            differences.order = max(differences.order, 2)
        # Where f is straight, BFGS learns that only slowly.
        longest = self._domain.longest_step(point.x, d, 1e3) * 0.9 if self._straight else 1.0
        step, self.point = self._search(merit, program.dual.multipliers, d, longest, "newton")
        return replace(step, model_product=image)

    def _minimise_model(self) -> tuple[Array, Merit]:
        """The step to the model's point on the path, and the barrier function that it lowers."""
        program, point, domain = self._program, self.point, self._domain
        if self._pulled_away():
            self._radius = PROXIMAL_RADIUS * self._backend.peak(self._offset())
        pull, hessian, self._rises = self._radius**-2, Hessian(self._matrix), 0
        dikin = DikinScaling(domain, point.x + WARM_START * (self._first - point.x))
        d = dikin.z - point.x
        self._restart(
            self._systems.steepest(point)[0] / domain.degree
            + abs(dot(point.g + self._product(d), d))
            or self.mu
        )
        for _ in range(MODEL_STEPS):
            pairs, image = Pairs(dikin, self._products), self._product(d)
            gain = -dot(point.g + image / 2, d)
            least = max(HELD_BACK * gain / domain.degree, self._least_mu(pull))
            weights = pairs.weights + self._least_curvature(pairs, pull)
            system = FactorisedSystem(program.equalities, dikin.z, hessian, weights)
            gradient = point.g + image + program.equalities.combine(program.dual.multipliers)
            aim = self._aim(dikin, pairs, system, gradient, pull, least)
            move = self._representable(dikin, aim.primal * aim.direction.d)
            dikin = DikinScaling(domain, dikin.z + move)
            self._update_multipliers(pairs, aim, dikin)
            d, centring = dikin.z - point.x, dot(move, weights * move)
            if aim.mu <= least and centring <= aim.mu and aim.primal == aim.dual == 1.0:
                break
        return d, Merit(program, self.mu, self._anchor, pull)

    def _product(self, d: Array) -> Array:
        image = np.zeros(self._domain.size)
        image[self._columns] = self._matrix @ on_host(d)[self._columns]
        return self._backend.array(image)

    def _learn(self, before: Iterate) -> None:
        """Powell's damped BFGS update, which keeps the model convex."""
        self._age, self._renewed = self._age + 1, False
        if self._age >= RENEWAL + 3 * self._columns.size:
            self._renew()
            return
        objective, size = self._task.objective, self._program.size
        s, y = (
            on_host(v)[self._columns] for v in (self.point.x - before.x, self.point.g - before.g)
        )
        sizes = on_host(objective.sizes(self.point.x[:size]))[self._columns]
        image = self._matrix @ s
        expected, found = float(s @ image), float(s @ y)
        if not (np.abs(s / sizes).max() > 100 * objective.gradient_noise and expected > 0.0):
            return  # the change in the gradient is mostly its error
        self._straight = found < POWELL * expected
        if self._straight:
            y = image + (1 - POWELL) * expected / (expected - found) * (y - image)
        self._matrix = self._matrix + np.outer(y, y) / (s @ y) - np.outer(image, image) / expected

    def _sharpen(self) -> bool:
        """After a failed search: first a better gradient, then a better model. False if neither."""
        program, objective = self._program, self._task.objective
        if objective.differences.order == 1:
            objective.differences.order = 2
            user = program.without_slacks(self.point)
            refined = objective.point(Sample(user.x, user.f, None))
            if self._backend.finite(refined.g):
                self.point = program.iterate(self.point.x, refined, self.point.barrier)
            return True
        if self._renewed:
            return False
        self._renew()
        return True

    def _renew(self) -> None:
        """The Hessian from values of f, with the signs of its eigenvalues dropped."""
        program, self._age, self._renewed = self._program, 0, True
        face = Face(self._backend, self._domain.movable[: program.size] > 0.0)
        matrix = on_host(program.objective.hessian_matrix(program.without_slacks(self.point), face))
        # After a very noisy update, rounding may have cost the old model its convexity.
        roots: HostVector = np.sqrt(np.abs(self._matrix.diagonal()))
        if face.size and np.isfinite(matrix := matrix / roots / roots[:, None]).all():
            values, vectors = np.linalg.eigh(matrix)
            values = np.maximum(
                np.abs(values), self._backend.eps**0.5 * max(np.abs(values).max(), 1.0)
            )
            vectors = roots[:, None] * vectors
            self._matrix = (vectors * values) @ vectors.T
