"""The objective as the methods see it: counted, within budget, and with every derivative."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from refimpl.core.arrays import Array, Operator
from refimpl.core.differences.gradient import Stencil
from refimpl.core.differences.hessian import difference_hessian
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.lazy import cached_property
from refimpl.core.precision import Precision
from refimpl.core.scaling import least_sizes, telling_entries
from refimpl.core.status import Status, Stop
from spec.records import Point

PRODUCTS, PRODUCTS_PER_VARIABLE = 400, 50  # by differences, at one point
COARSEST = 1e-5  # beyond this grain, a variable is as good as fixed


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
        self.precision = Precision(box.backend.eps)
        self.lengths: Array | None = None  # over which f changes, as the last differences saw them

    @cached_property
    def start(self) -> Sample:
        return self.sample(self._box.project(self.functions.start))

    @cached_property
    def typical_x(self) -> Array:
        """The start, with zeros for the entries that say nothing of their variables' units."""
        start = self.start
        return telling_entries(self._value, self._around_start(), start.x, start.f)

    def limit(self, maxfev: float, deadline: float) -> None:
        """Set the budgets. `deadline` is on the clock of `time.monotonic`."""
        self._maxfev, self._deadline = maxfev, deadline

    def sample(self, x: Array) -> Sample:
        self._spend(values=1)
        if self._watch is not None:
            self._watch(x)
        self.njev += self.functions.joint
        f, g = self.functions.value(x)
        if self.precision.suspect:
            self.precision.observe(f)
        return Sample(x, f, g)

    def point(self, sample: Sample) -> Point[Array]:
        if sample.g is None:
            sample.g = self._gradient(sample.x, sample.f)
        if self.precision.suspect and self.functions.has_gradient:
            self.precision.observe_gradient(sample.g)
        return Point(sample.x, sample.f, sample.g)

    def hessian(self, point: Point[Array]) -> Operator:
        """Products with the Hessian at a point. Work that they share is done once, here."""
        exact = self.functions.has_hessian
        product = self.functions.hessian(point.x) if exact else self._difference_hessian(point)
        # Differences are not symmetric, so a Krylov method may never finish with them.
        left = math.inf if exact else PRODUCTS + PRODUCTS_PER_VARIABLE * point.x.shape[0]

        def counted(v: Array) -> Array:
            nonlocal left
            if (left := left - 1) < 0:
                raise Stop(Status.BAD_HESSIAN)
            self._spend(values=0)
            self.nhev += 1
            return product(v)

        return counted

    def resolves(self, x: Array, step: Array) -> bool:
        """False for a step far below what a gradient by differences can tell apart."""
        if self.functions.has_gradient:
            return True
        backend, box = self._box.backend, self._box
        sizes = backend.minimum(self.sizes(x), box.upper - box.lower)
        return backend.any(abs(step) > backend.eps**0.8 * sizes)

    def stencil(self, x: Array, f: float, box: Box) -> Stencil:
        return Stencil(self._value, box, x, f, self.typical_x, self.start.f)

    @property
    def _gradient_noise(self) -> float:
        own = self.precision.of_gradients ** (1 if self.functions.has_gradient else 2 / 3)
        return float(max(own, self._grain))

    @cached_property
    def _grain(self) -> float:
        """The rounding of x, as a share of the narrowest interval in which x can still move."""
        box, backend = self._box, self._box.backend
        widths = box.upper - box.lower
        grain = backend.eps * abs(self.start.x) / backend.where(widths > 0.0, widths, 1.0)
        return backend.largest(backend.where((widths > 0.0) & (grain < COARSEST), grain, 0.0))

    def _difference_hessian(self, point: Point[Array]) -> Operator:
        x, sizes = point.x, self.sizes(point.x)
        return difference_hessian(
            self._gradient, self._box, x, point.g, self._gradient_noise, sizes
        )

    def sizes(self, x: Array) -> Array:
        """The distances over which the gradient is taken to change."""
        backend, typical_x = self._box.backend, self.typical_x
        least = least_sizes(backend, typical_x)
        if self.functions.has_gradient:  # one start that is far below the others may be chance
            least = backend.maximum(least, 1e-4 * backend.largest(least))
        sizes = backend.maximum(abs(x), backend.maximum(least, abs(typical_x) / 100))
        return sizes if self.lengths is None else backend.minimum(sizes, self.lengths)

    def _around_start(self) -> Box:
        return self._box

    def _value(self, x: Array) -> float:
        return self.sample(x).f

    def _gradient(self, x: Array, f: float | None = None) -> Array:
        self._spend(values=self.functions.joint)
        self.njev += 1
        if self.functions.has_gradient:
            return self.functions.gradient(x)
        stencil = self.stencil(x, self._value(x) if f is None else f, self._box)
        gradient = stencil.gradient()
        self.lengths = stencil.lengths()
        return gradient

    def _spend(self, values: int) -> None:
        if values and self.nfev >= self._maxfev:
            raise Stop(Status.MAXFEV)
        if time.monotonic() > self._deadline:
            raise Stop(Status.MAXTIME)
        self.nfev += values
