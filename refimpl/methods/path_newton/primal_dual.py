"""path-newton on a polyhedron: feasible primal-dual steps, with mu chosen afresh for each."""

import math
from dataclasses import dataclass, replace

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.domain import DikinScaling
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.geometry.program import DualEstimate, Iterate, Program
from refimpl.core.line_search import SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Task
from refimpl.core.status import Status
from refimpl.methods.path_newton.complementarity import Direction, Pairs, System
from refimpl.methods.path_newton.path import LONGEST_DAMPED, PROXIMAL_RADIUS, Moves, Path
from refimpl.methods.path_newton.systems import Systems
from spec.records.barrier import PathKind, PathStep

FIRST_SHARE = 0.03  # of the change in f over the Dikin ellipsoid: a mu that does not forget x0
# However loose the tolerance, mu may fall to this share of its first value and of the fall in f.
LOOSEST = 1e-6
FASTEST_FALL = 1e-4  # of mu, in one step
FASTEST_RISE = 1e3
MOST_RISES = 40  # after which mu only falls, so that it cannot cycle
# mu stays above this share of what each pair has yet to gain by centring. With less, the iterates
# would crawl along the boundary of a polygon of many sides.
AHEAD = 0.2
FRACTION_TO_BOUNDARY = 0.99  # of the way to the boundary that a step may go
WIDEST_SPREAD = 1e10  # of a product from mu, as in Ipopt
IDLE_STEPS = 3  # in a row that lower neither f, mu nor the residual. Even those mend multipliers
SIGN_STEPS = 8  # beyond the tolerance, for multipliers that have the wrong sign
DRIFT = 4  # roundings of a sum over all of z, by which a step may miss the equalities
FLAT = 0.75  # power of eps: the curvature, relative to the gradient's terms, that nothing is below


@dataclass(frozen=True)
class Aim:
    """A direction toward the path at mu, with the change in the equalities' multipliers.

    `share` is how much of the way to the boundary may be gone.
    """

    direction: Direction
    change: Array
    mu: float
    share: float

    @property
    def primal(self) -> float:
        return min(self.share * self.direction.primal, 1.0)

    @property
    def dual(self) -> float:
        return min(self.share * self.direction.dual, 1.0)


class PrimalDualPath(Path):
    """Mehrotra's predictor and corrector, with a line search on the barrier function."""

    _shortest_in_noise = 1 / 16
    _failed = False  # whether the last search did
    _products: Array | float  # of each gap with its multiplier

    def __init__(self, task: Task[Program], start: Iterate) -> None:
        super().__init__(task, start)
        self._systems, self._rises = Systems(task, start), 0
        self._patience, self._wrong = SIGN_STEPS, math.inf
        self._restart(self._fitting_mu() or 1.0)
        self._first_mu, self._first_value = self.mu, start.f

    def follow(self) -> Moves:
        idle, least = 0, math.inf
        while True:
            kkt = self._kkt_residual()
            within = kkt.residual <= self._task.tol
            if within and (kkt.signs_hold or idle > 1 or not self._may_polish(kkt)):
                return
            if idle > IDLE_STEPS:
                raise SearchFailed(Status.STALLED)
            before, mu = self.point, self.mu
            try:
                step = self._step(polish=within)
            except SearchFailed:
                if (idle := idle + 1) > IDLE_STEPS:
                    raise
                continue
            level = self._level_with(before) and self.mu > mu / 2
            idle = idle + 1 if level and self._kkt_residual().residual > least / 2 else 0
            least = min(least, kkt.residual)
            yield step

    def _level_with(self, before: Iterate) -> bool:
        program = self._program
        noise = program.objective.noise.level(program.without_slacks(before))
        return abs(before.f - self.point.f) <= noise + program.rounding_of_rows(before)

    def _may_polish(self, kkt: KKTResidual) -> bool:
        """For as long as the wrong parts shrink. On a flat ray they do not."""
        assert kkt.excess is not None
        wrong = norm(self.point.dikin.reach * kkt.excess)
        self._patience -= 1 if wrong < self._wrong / 2 else 3
        self._wrong = wrong
        return self._patience > 0

    def _step(self, *, polish: bool) -> PathStep[Array]:
        program, point, multipliers = self._program, self.point, self._program.dual.multipliers
        if polish:  # the proximal term may be what has turned the signs, so it lets go
            self._anchor = point.x[: program.size]
        elif self._pulled_away():
            self._radius = PROXIMAL_RADIUS * self._backend.peak(self._offset())
        pairs, pull = Pairs(point.dikin, self._products), self._radius**-2
        system = self._systems.at(point, pairs, self._least_curvature(pairs, pull), exactly=polish)
        gradient = point.g + program.equalities.combine(multipliers)
        aim = self._aim(point.dikin, pairs, system, gradient, pull, self._least_mu(pull))

        kind: PathKind = "polish" if polish else "damped" if system.damped else "newton"
        merit = Merit(program, aim.mu, self._anchor, pull)
        d = self._representable(point.dikin, aim.primal * aim.direction.d)
        longest = min(aim.share * aim.direction.primal, LONGEST_DAMPED) if system.damped else 1.0
        try:
            step, self.point = self._search(merit, multipliers + aim.change, d, longest, kind)
        except SearchFailed:
            self._failed = True
            self._update_multipliers(pairs, aim, point.dikin)
            raise
        self._failed = False
        self._update_multipliers(pairs, aim, self.point.dikin)
        self._systems.learn(
            point, d, step.alpha, -dot(gradient + pairs.push(aim.mu), d) * aim.primal
        )
        if not self._task.checked:
            return step
        push = pairs.push(aim.direction.targets) + merit.proximal_gradient(point.x)
        if system.weights is None:
            return replace(step, solve=system.record(), push=push)
        return replace(step, newton=aim.direction.d, weights=system.weights, push=push)

    def _aim(
        self,
        dikin: DikinScaling,
        pairs: Pairs,
        system: System,
        gradient: Array,
        pull: float,
        least: float,
    ) -> Aim:
        """`gradient` is that of the Lagrangian, without the bounds. mu is at least `least`."""
        program, average = self._program, pairs.average or self.mu
        affine = pairs.direction(system.estimate(gradient), 0.0)
        reached = pairs.mean(pairs.after(affine, min(affine.primal, 1.0), min(affine.dual, 1.0)))
        mu = average * max(min(max(reached, 0.0) / average, 1.0) ** 3, FASTEST_FALL)
        if pairs.average:
            # The gain that a damped model promises is no measure of anything.
            rise = FASTEST_RISE if self._rises < MOST_RISES and not system.damped else 1.0
            dual_residual = gradient + pairs.push(pairs.products)
            cut_off = max(1.0 - affine.primal, 0.1)  # less, if the boundary is not in the way
            ahead = AHEAD * cut_off * abs(dot(dual_residual, affine.d)) / self._domain.degree
            mu = max(mu, min(ahead, average * rise))
        mu = max(mu, min(least, average), self._backend.tiny)
        self._rises += mu > 2 * average
        proximal = program.pad((mu * pull) * (dikin.z[: program.size] - self._anchor))
        if self._failed:  # a corrected direction may hardly descend, but Newton's own always does
            d, change = system.solve(gradient + proximal + pairs.push(mu))
            direction = pairs.direction(d, mu)
        else:
            direction, change = pairs.corrected(system, gradient + proximal, affine, mu)
        return Aim(
            direction, change, mu, max(FRACTION_TO_BOUNDARY, 1.0 - max(mu / average, FASTEST_FALL))
        )

    def _update_multipliers(self, pairs: Pairs, aim: Aim, after: DikinScaling) -> None:
        program, self.mu = self._program, aim.mu
        self._products = pairs.moved(aim.direction, aim.dual, after, aim.mu / WIDEST_SPREAD)
        program.dual = DualEstimate(program.dual.multipliers + aim.dual * aim.change)

    def _least_mu(self, pull: float) -> float:
        """At which the barrier and the proximal term leave a small share of the tolerance."""
        scale = min(self._first_mu, abs(self._first_value - self.point.f))
        if self._task.staged:  # such a tol is a guess, which a variable like a date inflates
            scale *= LOOSEST
        least, kkt = min(self._last_mu / 5, LOOSEST * scale, self._keeps_gain), self._kkt_residual()
        proximal = pull * norm(self.point.dikin.reach[: self._program.size] * self._offset())
        if self.mu <= 2 * least and self._task.tol < kkt.residual < 100 * self.mu * proximal:
            least = min(least, self._task.tol / (100 * proximal))
        return max(least, self._backend.eps**4 * min(1.0, self._task.tol or 1.0))

    def _least_curvature(self, pairs: Pairs, pull: float) -> Array:
        """Of the proximal term, and a little more for a flat direction of free variables.

        Along that the gradient is rounding alone, and without curvature would ask for any step.
        """
        program, backend = self._program, self._backend
        terms = abs(self.point.g) + program.equalities.terms(program.dual.multipliers)
        flat = backend.eps**FLAT * terms / self._radius + backend.tiny
        return program.pad((flat + (pairs.average or self.mu) * pull)[: program.size])

    def _representable(self, dikin: DikinScaling, d: Array) -> Array:
        """A variable stops a few roundings short of its bound, so that it holds up no other."""
        backend, margin = self._backend, 2 * self._backend.eps * abs(dikin.z)
        lowest, highest = (backend.positive(gap - margin) for gap in (dikin.below, dikin.above))
        d = backend.minimum(backend.maximum(d, -lowest), highest)
        equalities, z = self._program.equalities, dikin.z + d
        drift = backend.peak(equalities.primal_residual(z))
        rounding = backend.eps * math.sqrt(z.shape[0]) * max(norm(z), norm(dikin.z))
        if not drift <= max(DRIFT * rounding, backend.peak(equalities.primal_residual(dikin.z))):
            return 0.0 * d  # the system was too ill-conditioned to keep the equalities
        return d

    def _fitting_mu(self) -> float:
        """A share of the change in f along an axis of the ellipsoid. It sets y too."""
        slope, multipliers = self._systems.steepest(self.point)
        self._program.dual = DualEstimate(multipliers)
        return FIRST_SHARE * slope / math.sqrt(self._domain.degree)

    def _restart(self, mu: float) -> None:
        self.mu = mu
        self._products = mu

    def _shown_convex(self, eps: float, *, everywhere: bool) -> bool:
        return self._systems.shown_convex(self.point, eps, everywhere=everywhere)
