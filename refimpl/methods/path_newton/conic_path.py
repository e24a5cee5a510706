"""path-newton with a curved cone: mu falls in stages, each of which ends near the central path."""

import math
from dataclasses import replace

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.program import TOWARD_BOUNDARY, DualEstimate, Iterate, Program
from refimpl.core.line_search import SearchFailed
from refimpl.core.merit import Merit
from refimpl.core.method import Task
from refimpl.core.status import Status
from refimpl.methods.path_newton.barrier_update import fitting_mu, size_of_f
from refimpl.methods.path_newton.model import Model
from refimpl.methods.path_newton.newton_system import NewtonSystem
from refimpl.methods.path_newton.path import LONGEST_DAMPED, PROXIMAL_RADIUS, REDUCTION, Moves, Path
from spec.records.barrier import PathKind, PathStep

# Newton decrements of the barrier function over mu. Ours is an estimate, from the preconditioner.
ON_THE_PATH = 0.01  # is near enough, however rough the estimate
NEAR_THE_PATH = 0.7  # is below 1, inside the region where full Newton steps stay feasible
SMALL_GAIN = 0.3  # of a Newton step, over mu. That is the square of its true decrement
NEARLY_FULL = 0.4  # share of the Newton step from which a step counts as a full one

LOST_STEPS = 5  # steps lost in rounding that make a stall
STALLS = 3  # stages in a row that may stall
JAMMED = 12  # steps in one stage
RAISES = 20  # times that mu may rise for a jam
GRACE = 4  # steps beyond the tolerance, for multipliers that miss the dual cone
POLISHES = 4  # and further ones without the proximal term


class ConicPath(Path):
    """Off the path, steps along a curved boundary are short. So it keeps near the path."""

    def __init__(self, task: Task[Program], start: Iterate) -> None:
        super().__init__(task, start)
        self._gain = math.inf  # of the last step, in units of mu
        self._grace, self._raises = GRACE, RAISES
        self._model = Model(task.geometry, start, task.rng)
        length = max(self._backend.peak(self._anchor), self._size / 1e3)
        mu = self._fitting_mu() or 1e-6 * size_of_f(task, start, length) or 1.0
        self._restart(
            mu if task.staged else max(mu, self._last_mu)
        )  # a first stage may be far too loose
        self._model.hasten(start, self.mu)

    def follow(self) -> Moves:
        yield from self._stages()
        yield from self._polish()

    def _stages(self) -> Moves:
        full, stalls, lost, least = False, 0, 0, math.inf
        while True:
            system = self._system()
            while True:
                gradient, decrement = self._survey(system, self._merit)
                if self._arrived(decrement):
                    return
                if not (self._centred(decrement, after_a_full_step=full) and self._next_stage()):
                    break
                full, least = False, math.inf
            before = self.point
            try:
                if lost >= LOST_STEPS or decrement == 0.0:
                    raise SearchFailed(Status.STALLED)
                step, full = self._newton_step(system, self._merit, gradient)
            except SearchFailed:
                stalls, lost, least = stalls + 1, 0, math.inf
                self._survey(system, self._merit)
                if self._kkt_residual().residual <= self._task.tol:
                    return
                if stalls >= STALLS:
                    raise
                self._next_stage()
                self._model.reset(self.mu)
                continue
            moved = self.point.x - before.x
            in_radii = before.dikin.rotate(moved) * self._model.inverse_radii(before)
            tiny = self._backend.peak(in_radii) <= self._backend.eps ** (1 / 3)
            lost = lost + 1 if tiny and decrement > least / 2 else 0
            stalls, least = stalls if tiny else 0, min(least, decrement)
            self._gain = -dot(gradient, moved) / self.mu
            yield step
            self._weaken_proximal_term()
            self._unjam(full)

    def _polish(self) -> Moves:
        """A few steps without the proximal term, to bring the multipliers into the dual cone."""
        program, merit = self._program, Merit(self._program, self.mu, self._anchor)
        for _ in range(POLISHES):
            if self._kkt_residual().signs_hold:
                return
            kept, better = (self.point, program.dual), False
            try:
                system = self._system()
                step, _ = self._newton_step(system, merit, self._survey(system, merit)[0], "polish")
                self._survey(self._system(), merit)
                better = self._kkt_residual().residual <= self._task.tol
            except SearchFailed:
                pass
            finally:
                if not better:
                    self.point, program.dual = kept
            if not better:
                return
            yield step

    def _fitting_mu(self) -> float:
        return fitting_mu(self._program, self._model, self.point, self._size)

    def _restart(self, mu: float) -> None:
        self._begin(mu)
        self._model.reset(mu)

    def _begin(self, mu: float) -> None:
        self.mu, self._merit = mu, Merit(self._program, mu, self._anchor, self._radius**-2)
        self._age = 0  # steps in this stage

    def _system(self) -> NewtonSystem:
        return NewtonSystem(self._program, self.point, self._model, self.mu * self._merit.pull)

    def _survey(self, system: NewtonSystem, merit: Merit) -> tuple[Array, float]:
        """Update the multipliers. Return the merit's gradient, and about its Newton decrement."""
        backend, point, dikin = self._backend, self.point, self.point.dikin
        multipliers, gradient, slope = system.slope(merit)
        # A cone's multiplier may shed its error along the long axes.
        error = dikin.rotate(gradient - merit.proximal_gradient(point.x))
        long = dikin.radii > backend.eps**0.25 * backend.peak(point.x)
        masks = abs(error) * dikin.reach <= self._task.tol, long
        spare = tuple(dikin.unrotate(backend.where(mask, error, 0.0)) for mask in masks)
        self._program.dual = DualEstimate(multipliers, spare)
        return gradient, norm(slope) / math.sqrt(merit.mu)

    @property
    def _in_last_stage(self) -> bool:
        return self.mu <= 1.001 * self._last_mu

    def _arrived(self, decrement: float) -> bool:
        """Multipliers that miss the dual cone get a few more steps, while those can help."""
        if not self._in_last_stage:
            self._grace = GRACE
            return False
        kkt = self._kkt_residual()
        if not kkt.residual <= self._task.tol:
            return False
        self._grace -= 1
        return kkt.signs_hold or self._grace < 0 or decrement <= self._backend.eps**0.5

    def _centred(self, decrement: float, *, after_a_full_step: bool) -> bool:
        """Whether mu may fall."""
        on_the_path = decrement <= ON_THE_PATH
        if self._in_last_stage:  # only the proximal term's share of the residual calls for more
            proximal = self.point.dikin.reach * self._merit.proximal_gradient(self.point.x)
            return on_the_path and norm(proximal) > self._task.tol / 4
        # After a full Newton step that was hardly damped, the estimate can be trusted further.
        trusted = after_a_full_step and self._gain < math.inf and self._model.damping <= self.mu
        near = decrement <= NEAR_THE_PATH or self._gain <= SMALL_GAIN
        return on_the_path or (trusted and near)

    def _next_stage(self) -> bool:
        """Lower mu. False if it can fall no further."""
        mu, last = self.mu, self._last_mu
        if mu < self._backend.eps**4 * min(1.0, self._task.tol or 1.0):
            return False
        within_reach = not self._in_last_stage and mu < 2 * REDUCTION * last
        self._begin(last if within_reach else mu / REDUCTION)
        return True

    def _newton_step(
        self, system: NewtonSystem, merit: Merit, gradient: Array, kind: PathKind | None = None
    ) -> tuple[PathStep[Array], bool]:
        """Move. Return the step, and whether it was about the full Newton step."""
        point, model = self.point, self._model
        d = system.solve(gradient)
        solve = system.record(d) if self._task.checked else None
        d, damped = system.restored(d), model.damping > 0.0
        most = LONGEST_DAMPED if damped else 1.0
        room = TOWARD_BOUNDARY * self._domain.longest_step(point.x, d, most / TOWARD_BOUNDARY)
        first = 1.0 if room > 0.999 else room
        kind = kind or ("damped" if damped else "newton")
        step, self.point = self._search(
            merit, self._program.dual.multipliers, first * d, room, kind
        )
        model.update(point, self.point, d, step.alpha * first, merit.mu)
        return replace(step, solve=solve), step.alpha * first > NEARLY_FULL

    def _weaken_proximal_term(self) -> None:
        if not self._pulled_away():
            return
        program, offset = self._program, self._offset()
        far = program.pad(self._backend.where(abs(offset) > self._radius / 2, offset, 0.0))
        normal = program.equalities.combine(program.dual.multipliers)
        if dot(self.point.g + normal, far) < -self.mu:  # or else the step only overshot
            self._radius = PROXIMAL_RADIUS * self._backend.peak(offset)
            self._begin(max(self.mu, self._fitting_mu()))

    def _unjam(self, full: bool) -> None:
        """Steps along a curved boundary are short. If there is far to go, a larger mu is faster."""
        self._age += 1
        excess = self._gain / self._domain.degree  # the mu at which such a gain would be usual
        if not full and excess > 10 * REDUCTION:
            factor = excess
        elif self._age >= JAMMED and self._gain > 1.0:
            factor = REDUCTION
        else:
            return
        if self._raises:
            self._raises, self._gain = self._raises - 1, math.inf
            self._restart(factor * self.mu)
