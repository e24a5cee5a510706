"""When the criterion is worth its cost, as judged from the steps that are taken anyway."""

import math

from refimpl.core.arrays import Array
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Task
from refimpl.stopping.model import variable_sizes
from refimpl.stopping.tolerances import EXPANSION, SMALL_SHARE
from spec.records import Point


class Schedule:
    """It watches max r_i d_i, the residual in the units of f.

    The first test is due when that is the share `first` of the secants' estimate of max (|H| d)_i
    d_i. A test that fails sets the `aim` for the next. The aim is dropped if the run goes down a
    steeper slope, as from a plateau into a well, since that test then says nothing.
    """

    def __init__(self, task: Task[Geometry], start: Point[Array], first: float) -> None:
        self._task, self._start, self._first = task, start, first
        self.aim: float | None = None
        self._tested = -math.inf, math.inf  # f and the residual at the last test
        self._variations = 0.0, 0.0  # by the last two secants
        self._markers, self._distance = (start.x, start.x), 0.0  # each twice as far out as the last

    def observe(self, point: Point[Array], step: Array, change: Array) -> None:
        """Take in a new iterate, with a step in the user's variables and the gradient's change."""
        backend, geometry = self._task.backend, self._task.geometry
        own = variable_sizes(self._task, geometry.without_slacks(point).x)
        self._sizes = geometry.spread(own)
        terms = geometry.gradient_terms(
            point, abs(change) / (backend.peak(step / own) or math.inf), self._sizes
        )
        variation = backend.largest(terms * self._sizes)
        self._variations = self._variations[1], variation if variation < math.inf else 0.0
        if (distance := backend.peak(point.x - self._start.x)) > 2 * self._distance:
            self._markers, self._distance = (self._markers[1], point.x), distance
        f, residual = self._tested
        if f - point.f > SMALL_SHARE * abs(self._start.f - f) and self.residual(point) > residual:
            self.aim = None

    def tighten(self, point: Point[Array], fall: float) -> float:
        """After a test at this point, aim at a residual that is less by the factor `fall`."""
        self._tested = point.f, self.residual(point)
        self.aim = self._tested[1] / fall
        return self.aim

    @property
    def variation(self) -> float:
        return max(self._variations)

    def residual(self, point: Point[Array]) -> float:
        residuals = self._task.geometry.residuals(point, self._sizes)
        return self._task.backend.largest(residuals * self._sizes)

    def share_left(self, point: Point[Array]) -> float:
        """The share of its residual that may remain at the next test. From 1 on, that is due."""
        residual = self.residual(point)
        return (self.aim or self._first * self.variation) / residual if residual else math.inf

    def straight_on(self, point: Point[Array]) -> Array:
        """So small a part of the last leg of the way that f rises along it, if x is a minimum."""
        return (point.x - self._markers[0]) / EXPANSION**2
