"""Searches along the projected arc P(x + alpha p): Smee-Roosta Algorithms 5 and 6."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective, Sample
from refimpl.core.status import Status, Stop
from spec.records import FailedSearch, NewtonCGStep, NewtonMRStep, Point

# Whether a step size, its displacement and its change in f are acceptable.
Criterion = Callable[[float, Array, float], bool]

# A paper's record of its step, from the step size and the end.
Attempt = Callable[[float, Point[Array]], NewtonMRStep[Array] | NewtonCGStep[Array]]

ARMIJO = 1e-4  # the share of the predicted decrease that the default methods ask for

# Searches in a row that f and its gradient may disagree about. One might have met a narrow ridge.
CONTRADICTIONS = 3

# A wrong gradient leaves a rise in proportion to the step. One that keeps more than this share of
# itself when the step shrinks by the share's square is a jump in f, and no fault of the gradient.
JUMP = 1 / 8


@dataclass(frozen=True)
class Trial:
    alpha: float
    sample: Sample
    change: float
    accepted: bool


class SearchFailed(Stop):
    """No step size is acceptable. A method with another direction to try may catch this."""


class LineSearch:
    """The searches of one run. A trial point where f or g is not finite is rejected.

    `witness` is given a record of each search that gives up.
    """

    def __init__(
        self, objective: Objective, box: Box, witness: Callable[[object], None] | None = None
    ) -> None:
        self._witness = witness
        self._objective = objective
        self._box = box
        self.noise = objective.noise
        self._contradictions = 0

    def backward(
        self,
        point: Point[Array],
        direction: Array,
        criterion: Criterion,
        shrink: float,
        attempt: Attempt | None = None,
    ) -> tuple[float, Point[Array]]:
        """Algorithm 5: the first of 1, shrink, shrink^2, ... that meets the criterion."""
        trial = self._backtrack(point, direction, criterion, shrink, attempt, forward=False)
        return trial.alpha, self._objective.point(trial.sample)

    def forward(
        self,
        point: Point[Array],
        direction: Array,
        criterion: Criterion,
        shrink: float,
        attempt: Attempt | None = None,
        *,
        while_falling: bool = False,
    ) -> tuple[float, Point[Array]]:
        """Algorithm 6: if the unit step is acceptable, lengthen it for as long as it stays so.

        `while_falling` also stops as soon as a longer step is no lower.
        """
        trial = self._backtrack(point, direction, criterion, shrink, attempt, forward=True)
        while 1.0 <= trial.alpha < 1.0 / self._box.backend.eps:  # f may be unbounded below
            ceiling = trial.change if while_falling else math.inf
            longer = self._try(point, direction, criterion, trial.alpha / shrink, ceiling)
            if longer is None or not longer.accepted:
                break
            trial = longer
        return trial.alpha, self._objective.point(trial.sample)

    def _backtrack(
        self,
        point: Point[Array],
        direction: Array,
        criterion: Criterion,
        shrink: float,
        attempt: Attempt | None,
        forward: bool,
    ) -> Trial:
        accepted, uphill = self._shorten(point, direction, criterion, shrink)
        noise_level = self.noise.level(point)
        if accepted is not None and (accepted.alpha == 1.0 or abs(accepted.change) > noise_level):
            self._contradictions = 0
            return accepted
        # The search failed, or ran down into the rounding of f. Is f noisier than it looks?
        if self._box.backend.largest(abs(direction)) > 0.0 and self.noise.measure(point, direction):
            accepted, uphill = self._shorten(point, direction, criterion, shrink)
        contradicted = uphill is not None and self._slopes_down(point, uphill)
        self._contradictions = self._contradictions + 1 if contradicted else 0
        if accepted is None or self._contradictions >= CONTRADICTIONS:
            blames = contradicted and self._objective.functions.has_gradient
            if self._witness is not None:
                step = None if attempt is None else attempt(0.0, point)
                self._witness(FailedSearch(point, direction, shrink, blames, forward, step))
            raise SearchFailed(Status.INCONSISTENT if blames else Status.STALLED)
        return accepted

    def _shorten(
        self, point: Point[Array], direction: Array, criterion: Criterion, shrink: float
    ) -> tuple[Trial | None, Sample | None]:
        """The accepted trial, and the shortest one at which f clearly rose, unless by a jump."""
        alpha, uphill, rises = 1.0, None, dict[float, float]()
        while alpha >= self._box.backend.eps**2:
            trial = self._try(point, direction, criterion, alpha)
            if trial is None or trial.accepted:
                return trial, uphill
            if self.noise.level(point) < trial.change < math.inf:
                longer = [rise for size, rise in rises.items() if JUMP**2 * size >= alpha]
                uphill = None if longer and trial.change > JUMP * longer[-1] else trial.sample
                rises[alpha] = trial.change
            alpha *= shrink
        return None, uphill

    def _try(
        self,
        point: Point[Array],
        direction: Array,
        criterion: Criterion,
        alpha: float,
        ceiling: float = math.inf,
    ) -> Trial | None:
        """The trial at alpha, or None if that step is too short to move x."""
        backend = self._box.backend
        x = self._box.project(point.x + alpha * direction)
        displacement = x - point.x
        length = backend.largest(abs(displacement))
        if length == 0.0 or (alpha < 1.0 and not self._objective.resolves(point.x, displacement)):
            return None
        sample = self._objective.sample(x) if length < math.inf else Sample(x, math.inf, None)
        change = self.noise.change(point, sample)
        accepted = (
            change < ceiling
            and criterion(alpha, displacement, change)
            and backend.finite(self._objective.point(sample).g)
        )
        return Trial(alpha, sample, change, accepted)

    def _slopes_down(self, point: Point[Array], trial: Sample) -> bool:
        """Whether the gradient says that f falls at both ends of the way to `trial`."""
        displacement = trial.x - point.x
        ends = (point.g, self._objective.point(trial).g)
        return all(dot(g, displacement) < 0.0 for g in ends)
