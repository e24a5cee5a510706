"""path-newton, the default for cones and linear constraints: long steps along the central path.

It ends in He-Lu's certificate, but their bound on iterations does not cover it. See docs/cones.md.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.kkt import KKTResidual, he_lu
from refimpl.core.geometry.program import TOWARD_BOUNDARY, DualEstimate, Iterate, Program
from refimpl.core.line_search import ARMIJO, SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Curvature, Method, Steps, Task
from refimpl.core.options import Options
from refimpl.core.status import Status, Stop
from refimpl.methods.negative_curvature import FAILURE_PROBABILITY, consult_oracle
from refimpl.methods.path_newton.barrier_update import fitting_mu, size_of_f, stretch
from refimpl.methods.path_newton.newton_system import Model, NewtonSystem
from spec.records import Point
from spec.records.barrier import InteriorStep, PathKind, PathStep

REDUCTION = 10.0  # of mu, from stage to stage
LONGEST_DAMPED = 64.0  # multiple of a damped step
PROXIMAL_RADIUS = 10.0  # x is held within about this many times the size of its start
LOST_STEPS = 5  # steps lost in rounding that make a stall
STALLS = 3  # stages in a row that may stall
JAMMED = 12  # steps in one stage
RAISES = 20  # times that mu may rise for a jam
GRACE = 4  # steps beyond the tolerance, for multipliers that miss the dual cone
POLISHES = 4  # and further ones without the proximal term
ORACLE_BUDGET = 400  # products that the oracle may use by default

Moves = Generator[InteriorStep[Array], None, None]


@dataclass(frozen=True, kw_only=True)
class PathNewtonOptions(Options):
    maxiter: int = 3000


def path_newton(task: Task[Program], point: Point[Array], options: PathNewtonOptions) -> Steps:
    path = _path_at(task, point)
    while True:
        yield from path.follow()
        yield from path.polish()
        if options.second_order is False:
            return None
        outcome = path.escape(math.sqrt(task.tol), full=bool(options.second_order))
        if not isinstance(outcome, PathStep):
            return outcome
        yield outcome


def _escape(
    task: Task[Program], point: Point[Array], options: PathNewtonOptions
) -> PathStep[Array] | Curvature | None:
    return _path_at(task, point).escape(task.curvature_tol, full=bool(options.second_order))


def _path_at(task: Task[Program], point: Point[Array]) -> "_Path":
    """A tighter tol takes up the path where it was left, unless x has been moved since."""
    path = task.state
    if not (isinstance(path, _Path) and path.point.x is point.x):
        most = math.inf
        if isinstance(path, _Path):  # a large mu would undo what that move has gained
            most = max(path.mu, (path.point.f - point.f) / task.geometry.domain.degree / 100)
        path = task.state = _Path(task, task.geometry.interior(point), most)
    path.point = task.geometry.interior(point)
    return path


class _Path:
    """The state of a run.

    Where f is flat along a ray of the feasible set, the barrier alone would drive x to infinity.
    A proximal term to the start, which fades with mu, gives every stage a minimum.
    """

    def __init__(self, task: Task[Program], start: Iterate, most_mu: float) -> None:
        self._task, self._program, self.point = task, task.geometry, start
        self._backend, self._domain = task.geometry.backend, task.geometry.domain
        self._anchor = start.x[: task.geometry.size]
        self._size = self._backend.largest(abs(task.geometry.objective.typical_x)) or 1.0
        self._radius = PROXIMAL_RADIUS * self._size
        self._gain = math.inf  # of the last step, in units of mu
        self._grace, self._raises = GRACE, RAISES
        self._ceiling = math.inf  # on mu after an escape
        probe = self._domain.backend.random_unit(task.rng, self._domain.size)
        self._model = Model(task.geometry, start, probe)
        length = max(self._backend.peak(self._anchor), self._size / 1e3)
        mu = self._fitting_mu() or 1e-6 * size_of_f(task, start, length) or 1.0
        mu = (
            min(mu, most_mu) if task.staged else max(mu, self._last_mu)
        )  # a first stage may be far too loose
        self._model.reset(mu)
        self._model.hasten(start, mu)
        self._begin(mu)

    @property
    def mu(self) -> float:
        return self._merit.mu

    @property
    def _last_mu(self) -> float:
        """On the path the residual is at most mu sqrt(degree)."""
        return self._task.tol / (2 * math.sqrt(self._domain.degree))

    def follow(self) -> Moves:
        """Until the residual is within the tolerance."""
        settled, stalls, idle, least = False, 0, 0, math.inf
        while True:
            if self._model.lengths is not None or self._age == 2 * JAMMED:
                self._model.remeasure(self.point)
            system = self._system()
            while True:
                gradient, decrement = self._survey(system)
                if self._arrived(decrement):
                    return
                if not (self._centred(gradient, decrement, settled) and self._next_stage()):
                    break
                settled, least = False, math.inf
            try:
                if idle >= LOST_STEPS or decrement == 0.0:
                    raise SearchFailed(Status.STALLED)
                step, after, full = self._newton_step(system, self._merit, gradient)
            except SearchFailed:
                stalls, idle, least = stalls + 1, 0, math.inf
                self._survey(system)
                if self._kkt_residual().residual <= self._task.tol:
                    return
                if stalls >= STALLS:
                    raise
                self._next_stage()
                self._model.remeasure(self.point)
                self._model.reset(self._merit.mu)
                continue
            moved = self.point.dikin.rotate(after.x - self.point.x)
            change = self._backend.largest(abs(moved) * self._model.inverse_radii(self.point))
            lost = change <= self._backend.eps ** (1 / 3) and decrement > least / 2
            settled, idle, least = full, idle + 1 if lost else 0, min(least, decrement)
            stalls = stalls if change <= self._backend.eps ** (1 / 3) else 0
            self._gain = -dot(gradient, after.x - self.point.x) / self._merit.mu
            self.point = after
            yield step
            self._weaken_proximal_term()
            self._unjam(full)

    def polish(self) -> Moves:
        """A few steps without the proximal term, to bring the multipliers into the dual cone."""
        task, merit = self._task, Merit(self._program, self._merit.mu, self._anchor)
        for _ in range(POLISHES):
            if self._kkt_residual().signs_hold:
                return
            kept = self.point, task.geometry.dual
            try:
                system = self._system()
                gradient, _ = self._survey(system, merit)
                step, self.point, _ = self._newton_step(system, merit, gradient, "polish")
                self._survey(self._system(), merit)
                better = self._kkt_residual().residual <= task.tol
            except SearchFailed:
                better = False
            except BaseException:
                task.geometry.dual = kept[1]
                raise
            if not better:
                self.point, task.geometry.dual = kept
                return
            yield step

    def escape(self, tol: float, *, full: bool) -> PathStep[Array] | Curvature | None:
        """Certify He-Lu (21), or leave along negative curvature and take up the path again."""
        task, program, point, mu = self._task, self._program, self.point, self._merit.mu
        tangent = Tangent(program.equalities, point.dikin, point.dikin.radii)
        operator = tangent.reduced(program.hessian(point))
        # He-Lu's sqrt(tol) would pass the centre of a simplex of 100 variables as a minimum. And
        # below 4 mu, the barrier's own curvature would outweigh that of f.
        size, unit = stretch(task, operator), self._backend.eps
        eps = task.curvature_tol = max(
            4 * mu, min(tol, max(1e-3, unit**0.25) * size), 100 * unit * size
        )
        budget = None if full else max(ORACLE_BUDGET, program.objective.nhev)
        run = consult_oracle(task, operator, self._domain.size, eps, budget=budget)
        if run.vector is None:
            return Curvature(run.curvature, FAILURE_PROBABILITY, run)
        merit, multipliers = Merit(program, mu, self._anchor), task.geometry.dual.multipliers
        gradient = merit.gradient(point) + program.equalities.combine(multipliers)
        d = tangent.step(run.vector)
        d = -d if dot(gradient, d) > 0.0 else d
        widest = 1.0 / self._backend.largest(abs(run.vector))
        length = TOWARD_BOUNDARY * self._domain.longest_step(point.x, d, widest)
        gain = run.curvature * length**2 / 16  # a quarter of what is left beside the barrier's

        def curves_down(alpha: float, moved: Array, change: float) -> bool:
            return change < min(dot(gradient, moved), 0.0) + alpha * alpha * gain

        try:
            alpha, after = merit.search(point, multipliers, length * d, curves_down, 0.5)
        except SearchFailed:
            if full or program.objective.functions.has_hessian:
                raise Stop(Status.SADDLE) from None
            return None  # the curvature was noise in the differences, and nothing is certified
        self.point = after
        # At the last mu, steps along a curved boundary would be very short. But a mu that is too
        # large would lead back to the saddle.
        climb = max(after.barrier - point.barrier, self._backend.eps)
        fresh = min(self._fitting_mu(), (point.f - after.f) / (2 * climb), self._ceiling)
        self._ceiling = fresh / REDUCTION
        self._begin(max(mu, fresh))
        self._model.reset(self._merit.mu)
        return self._record(point, after, length * d, alpha, "escape", merit)

    def _begin(self, mu: float) -> None:
        self._merit = Merit(self._program, mu, self._anchor, self._radius**-2)
        self._age = 0  # steps in this stage

    def _system(self) -> NewtonSystem:
        pull = self._merit.mu * self._merit.pull
        return NewtonSystem(self._program, self.point, self._model, pull)

    def _fitting_mu(self) -> float:
        return fitting_mu(self._program, self._model, self.point, self._size)

    def _survey(self, system: NewtonSystem, merit: Merit | None = None) -> tuple[Array, float]:
        """Update the multipliers. Return the merit's gradient, and about its Newton decrement."""
        merit, dikin = merit or self._merit, self.point.dikin
        multipliers, gradient, slope = system.slope(merit)
        spare: tuple[Array, ...] = ()
        if self._domain.blocks:  # a cone's multiplier may shed its error along the long axes
            error = dikin.rotate(gradient - merit.proximal_gradient(self.point.x))
            long = dikin.radii > self._backend.eps**0.25 * self._backend.largest(abs(self.point.x))
            masks = abs(error) * dikin.reach <= self._task.tol, long
            spare = tuple(dikin.unrotate(self._backend.where(m, error, 0.0)) for m in masks)
        self._task.geometry.dual = DualEstimate(multipliers, spare)
        return gradient, norm(slope) / math.sqrt(merit.mu)

    def _kkt_residual(self) -> KKTResidual:
        return he_lu(self._program, self.point)

    def _arrived(self, decrement: float) -> bool:
        """Multipliers that miss the dual cone get a few more steps, while those can help."""
        if self._merit.mu > 1.001 * self._last_mu:
            self._grace = GRACE
            return False
        kkt = self._kkt_residual()
        if not kkt.residual <= self._task.tol:
            return False
        self._grace -= 1
        return kkt.signs_hold or self._grace < 0 or decrement <= self._backend.eps**0.5

    def _centred(self, gradient: Array, decrement: float, settled: bool) -> bool:
        """The decrement is only an estimate, so it counts for more after a full Newton step."""
        if self._merit.mu <= 1.001 * self._last_mu:
            proximal = self.point.dikin.reach * self._merit.proximal_gradient(self.point.x)
            in_the_way = norm(proximal) > self._task.tol / 4
            return in_the_way and decrement <= 0.01
        if not settled or self._gain == math.inf:
            return decrement <= 0.01
        if self._domain.blocks:  # off the path, steps along a curved boundary are short
            undamped = self._model.damping <= self._merit.mu
            return decrement <= 0.01 or (undamped and (decrement <= 0.7 or self._gain <= 0.3))
        degree = self._domain.degree
        return decrement <= max(1.0, 0.3 * math.sqrt(degree)) or self._gain <= 5 * degree

    def _next_stage(self) -> bool:
        """Lower mu. False if it can fall no further."""
        mu, last = self._merit.mu, self._last_mu
        if mu < self._backend.eps**4 * min(1.0, self._task.tol or 1.0):
            return False
        self._begin(last if last * 1.001 < mu < 2 * REDUCTION * last else mu / REDUCTION)
        return True

    def _newton_step(
        self, system: NewtonSystem, merit: Merit, gradient: Array, kind: PathKind | None = None
    ) -> tuple[PathStep[Array], Iterate, bool]:
        """The step, its end, and whether it was the full Newton step."""
        point, model, equalities = self.point, self._model, self._program.equalities
        d, damped = system.solve(gradient), model.damping > 0.0
        solve = system.record(d) if self._task.checked else None
        if equalities.excess(point.x + d) > 10.0:  # rounding, from the scaling or from a larger x
            d = d + system.tangent.restoration(equalities.primal_residual(point.x + d))
        most = LONGEST_DAMPED if damped else 1.0
        room = TOWARD_BOUNDARY * self._domain.longest_step(point.x, d, most / TOWARD_BOUNDARY)
        first = 1.0 if room > 0.999 else room

        def sufficient(alpha: float, moved: Array, change: float) -> bool:
            return alpha <= max(room, 1.0) and change < min(ARMIJO * dot(gradient, moved), 0.0)

        multipliers = self._task.geometry.dual.multipliers
        alpha, after = merit.search(
            point, multipliers, first * d, sufficient, 0.5, forward=room > 2
        )
        model.update(point, after, d, alpha * first, merit.mu)
        kind = kind or ("damped" if damped else "newton")
        step = replace(self._record(point, after, first * d, alpha, kind, merit), solve=solve)
        return step, after, alpha * first > 0.4

    def _weaken_proximal_term(self) -> None:
        """The barrier cannot pull x further than sqrt(degree) radii, so beyond that it is f."""
        offset = self.point.x[: self._program.size] - self._anchor
        if norm(offset) <= 2 * math.sqrt(self._domain.degree) * self._radius:
            return
        far = self._program.pad(self._backend.where(abs(offset) > self._radius / 2, offset, 0.0))
        normal = self._program.equalities.combine(self._task.geometry.dual.multipliers)
        if dot(self.point.g + normal, far) < -self._merit.mu:  # or else the step only overshot
            self._radius = PROXIMAL_RADIUS * self._backend.largest(abs(offset))
            self._begin(max(self._merit.mu, self._fitting_mu()))

    def _unjam(self, full: bool) -> None:
        """Steps along a curved boundary are short. If there is far to go, a larger mu is faster."""
        self._age += 1
        if not self._domain.blocks or not self._raises:
            return
        excess = self._gain / self._domain.degree
        if not full and excess > 10 * REDUCTION:
            factor = excess
        elif self._age >= JAMMED and self._gain > 1.0:
            factor = REDUCTION
        else:
            return
        self._raises, self._gain = self._raises - 1, math.inf
        self._begin(factor * self._merit.mu)
        self._model.reset(self._merit.mu)

    def _record(
        self, before: Iterate, after: Iterate, d: Array, alpha: float, kind: PathKind, merit: Merit
    ) -> PathStep[Array]:
        move = before, after, d, alpha, self._task.geometry.dual.multipliers
        return PathStep(*move, kind, merit.mu, merit.pull, self._anchor)


PATH_NEWTON = Method(
    PathNewtonOptions,
    path_newton,
    lambda task, point, _: he_lu(task.geometry, point),
    _escape,
    tol_below=math.inf,
    fast=True,
)
