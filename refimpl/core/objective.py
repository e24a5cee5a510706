"""The objective as the methods see it: counted, within budget, and with every derivative."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from refimpl.core.arrays import Array, Operator
from refimpl.core.box import Box
from refimpl.core.difference_gradient import difference_gradient
from refimpl.core.differences import difference_hessian
from refimpl.core.functions import Functions
from refimpl.core.status import Status, Stop
from spec.records import Point


@dataclass
class Sample:
    """A trial point. Its gradient is computed only if someone asks for it."""

    x: Array
    f: float
    g: Array | None


class Objective:
    """Counts evaluations, and raises `Stop` in place of the one that would exceed a budget."""

    def __init__(
        self, functions: Functions, box: Box, watch: Callable[[Array], None] | None = None
    ) -> None:
        self.functions = functions
        self._watch = watch  # sees each point before the user's function does
        self._box = box
        self.nfev = self.njev = self.nhev = 0
        self._maxfev = self._deadline = math.inf

    def limit(self, maxfev: float, deadline: float) -> None:
        """Set the budgets. `deadline` is on the clock of `time.monotonic`."""
        self._maxfev, self._deadline = maxfev, deadline

    def sample(self, x: Array) -> Sample:
        self._spend(values=1)
        if self._watch is not None:
            self._watch(x)
        self.njev += self.functions.joint
        return Sample(x, *self.functions.value(x))

    def point(self, sample: Sample) -> Point[Array]:
        if sample.g is None:
            sample.g = self._gradient(sample.x, sample.f)
        return Point(sample.x, sample.f, sample.g)

    def hessian(self, point: Point[Array]) -> Operator:
        """Products with the Hessian at a point. Work that they share is done once, here."""
        if self.functions.has_hessian:
            product = self.functions.hessian(point.x)
        else:
            noise = self._box.backend.eps ** (1 if self.functions.has_gradient else 2 / 3)
            product = difference_hessian(
                self._gradient, self._box, point.x, point.g, noise, self.functions.start
            )

        def counted(v: Array) -> Array:
            self._spend(values=0)
            self.nhev += 1
            return product(v)

        return counted

    def _gradient(self, x: Array, f: float | None = None) -> Array:
        self._spend(values=self.functions.joint)
        self.njev += 1
        if self.functions.has_gradient:
            return self.functions.gradient(x)
        f = self.sample(x).f if f is None else f
        return difference_gradient(
            lambda y: self.sample(y).f, self._box, x, f, self.functions.start
        )

    def _spend(self, values: int) -> None:
        if values and self.nfev >= self._maxfev:
            raise Stop(Status.MAXFEV)
        if time.monotonic() > self._deadline:
            raise Stop(Status.MAXTIME)
        self.nfev += values
