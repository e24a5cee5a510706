"""What path-newton's ways of following the path share: the line search, and leaving a saddle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.kkt import KKTResidual, he_lu
from refimpl.core.geometry.program import TOWARD_BOUNDARY, DualEstimate, Iterate, Program
from refimpl.core.line_search import ARMIJO, SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Curvature, Task
from refimpl.core.status import Status, Stop
from refimpl.methods.negative_curvature import FAILURE_PROBABILITY, consult_oracle
from refimpl.methods.path_newton.barrier_update import stretch
from spec.records.barrier import PathKind, PathStep

REDUCTION = 10.0  # of mu, from stage to stage
LONGEST_DAMPED = 64.0  # multiple of a damped step
PROXIMAL_RADIUS = 10.0  # x is held within about this many times the size of its start
ORACLE_BUDGET = 400  # products that the oracle may use by default

Moves = Generator[PathStep[Array], None, None]


class Path(ABC):
    """The state of a run. Each step lowers f + mu (B + |x - anchor|^2 / (2 radius^2)).

    Where f is flat along a ray of the feasible set, the barrier alone would drive x to infinity.
    The proximal term, which fades with mu, gives that function a minimum.
    """

    mu: float
    _shortest_in_noise = 0.0  # the step size at which a search that f cannot judge is given up

    def __init__(self, task: Task[Program], start: Iterate) -> None:
        self._task, self._program, self.point = task, task.geometry, start
        self._backend, self._domain = task.geometry.backend, task.geometry.domain
        self._anchor = start.x[: task.geometry.size]
        self._size = self._backend.peak(task.objective.typical_x) or 1.0
        self._radius = PROXIMAL_RADIUS * self._size
        self._ceiling = math.inf  # on mu after an escape
        self._keeps_gain = math.inf  # a mu that would not undo the last move of the stopping rule
        self._judged: tuple[Iterate, DualEstimate, KKTResidual] | None = None

    @abstractmethod
    def follow(self) -> Moves:
        """Until the residual is within the tolerance."""

    @abstractmethod
    def _fitting_mu(self) -> float:
        """The mu with which a run from here would start."""

    @abstractmethod
    def _restart(self, mu: float) -> None:
        """Forget the multipliers of the bounds, and take those of the path at mu."""

    def resume(self, point: Iterate) -> None:
        """The stopping rule may have refined the gradient, or have found a lower point."""
        before, self.point = self.point, point
        if point.x is not before.x:
            # A large mu would undo what that move has gained.
            most = max(before.f - point.f, 0.0) / self._domain.degree / 100 or self.mu
            self._keeps_gain = most
            self._radius = max(self._radius, PROXIMAL_RADIUS * self._backend.peak(self._offset()))
            self._restart(min(self._fitting_mu() or most, most))

    def escape(self, tol: float, *, full: bool) -> PathStep[Array] | Curvature | None:
        """Certify He-Lu (21), or leave along negative curvature and take up the path again."""
        task, program, point = self._task, self._program, self.point
        if tol > 0.0 and self._shown_convex(tol, everywhere=True):
            task.curvature_tol = tol
            return Curvature(-tol, 0.0, None)
        tangent = Tangent(program.equalities, point.dikin, point.dikin.radii)
        operator = tangent.reduced(program.hessian(point))
        # He-Lu's sqrt(tol) would pass the centre of a simplex of 100 variables as a minimum. And
        # below 4 mu, the barrier's own curvature would outweigh that of f.
        size, unit, mu = stretch(task, operator), self._backend.eps, min(self.mu, self._last_mu)
        eps = max(4 * mu, min(tol, max(1e-3, unit**0.25) * size), 100 * unit * size)
        task.curvature_tol = eps = eps or self._backend.tiny
        if self._shown_convex(eps, everywhere=False):
            return Curvature(-eps, 0.0, None)
        budget = None if full else max(ORACLE_BUDGET, program.objective.nhev)
        run = consult_oracle(task, operator, self._domain.size, eps, budget=budget)
        if run.vector is None:
            # The oracle worked on the axes of the ellipsoid, and a record has the coordinates of z.
            run = replace(run, start=None if run.start is None else point.dikin.unrotate(run.start))
            return Curvature(run.curvature, FAILURE_PROBABILITY, run)
        try:
            return self._curve_down(
                tangent.step(run.vector), run.vector, run.curvature, mu or self.mu
            )
        except SearchFailed:
            if full or program.objective.functions.has_hessian:
                raise Stop(Status.SADDLE) from None
            return None  # the curvature was noise in the differences, and nothing is certified

    def _shown_convex(self, eps: float, *, everywhere: bool) -> bool:
        """Whether a factorisation proves that the scaled curvature is at least -eps.

        `everywhere` asks for more: that the Hessian is convex but for rounding, in any direction.
        """
        return False

    def _curve_down(self, d: Array, scaled: Array, curvature: float, mu: float) -> PathStep[Array]:
        program, point, multipliers = self._program, self.point, self._program.dual.multipliers
        merit = Merit(program, mu, self._anchor)
        gradient = merit.gradient(point) + program.equalities.combine(multipliers)
        d = -d if dot(gradient, d) > 0.0 else d
        widest = 1.0 / self._backend.peak(scaled)
        length = TOWARD_BOUNDARY * self._domain.longest_step(point.x, d, widest)
        gain = curvature * length**2 / 16  # a quarter of what is left beside the barrier's

        def curves_down(alpha: float, moved: Array, change: float) -> bool:
            return change < min(dot(gradient, moved), 0.0) + alpha * alpha * gain

        alpha, after = merit.search(point, multipliers, length * d, curves_down, 0.5)
        self.point = after
        # At the last mu, steps along a curved boundary would be very short. But a mu that is too
        # large would lead back to the saddle.
        climb = max(after.barrier - point.barrier, self._backend.eps)
        fresh = min(self._fitting_mu(), (point.f - after.f) / (2 * climb), self._ceiling)
        self._ceiling = fresh / REDUCTION
        self._restart(max(mu, fresh))
        move = point, after, length * d, alpha, multipliers
        return PathStep(*move, "escape", mu, 0.0, self._anchor)

    def _search(
        self, merit: Merit, multipliers: Array, d: Array, longest: float, kind: PathKind
    ) -> tuple[PathStep[Array], Iterate]:
        """Armijo's search along d. It goes up to `longest` times as far, while that gains."""
        point = self.point
        gradient = merit.gradient(point) + self._program.equalities.combine(multipliers)

        if longest > 1.0:  # a longer step multiplies its error in the equalities too
            equalities, backend = self._program.equalities, self._backend
            moved = equalities.primal_residual(point.x + d) - equalities.primal_residual(point.x)
            rounding = 8 * backend.eps * norm(point.x), 4 * backend.eps * norm(d)
            if (error := backend.peak(moved) - rounding[1]) > 0.0:
                longest = min(longest, rounding[0] / error)
        noise = self._task.objective.noise.level(self._program.without_slacks(point))

        def sufficient(alpha: float, moved: Array, change: float) -> bool:
            if alpha <= self._shortest_in_noise and 0.0 <= change <= max(noise, merit.rounding):
                raise SearchFailed(Status.STALLED)  # a shorter step would show even less
            return alpha <= max(longest, 1.0) and change < min(ARMIJO * dot(gradient, moved), 0.0)

        # Twice a Newton step only reflects its stiff part, and so would never be rid of it.
        forward = longest > 4.0
        shrink = 0.25 if forward else 0.5
        alpha, after = merit.search(point, multipliers, d, sufficient, shrink, forward=forward)
        move = point, after, d, alpha, multipliers
        return PathStep(*move, kind, merit.mu, merit.pull, self._anchor), after

    @property
    def _last_mu(self) -> float:
        """On the path the residual is at most mu sqrt(degree)."""
        return self._task.tol / (2 * math.sqrt(self._domain.degree))

    def _kkt_residual(self) -> KKTResidual:
        point, dual = self.point, self._program.dual
        if self._judged is None or self._judged[0] is not point or self._judged[1] is not dual:
            self._judged = point, dual, he_lu(self._program, point)
        return self._judged[2]

    def _offset(self) -> Array:
        return self.point.x[: self._program.size] - self._anchor

    def _pulled_away(self) -> bool:
        """The barrier cannot pull x further than sqrt(degree) radii, so beyond that it is f."""
        return norm(self._offset()) > 2 * math.sqrt(self._domain.degree) * self._radius
