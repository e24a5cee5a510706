"""The objective as the methods see it: counted, within budget, and with every derivative."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from refimpl.core import scaling
from refimpl.core.arrays import Array, Operator
from refimpl.core.differences.gradient import Differences
from refimpl.core.differences.hessian import difference_hessian, hessian_from_values
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.lazy import cached_property
from refimpl.core.noise import NoiseEstimate, Sample
from refimpl.core.status import Status, Stop
from spec.records import Point

__all__ = ["Objective", "Sample"]

PRODUCTS, PRODUCTS_PER_VARIABLE = 400, 50  # by differences, at one point
COARSEST = 1e-5  # an interval that holds fewer than 1 / COARSEST numbers is as good as a point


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
        self.noise = NoiseEstimate(self, box)
        self.measured_gradient_noise = 0.0  # relative to the gradient's change over `sizes`
        self.lowest: Point[Array] | None = None  # of all points whose gradient is known
        self._known: tuple[Array, Operator] | None = None

    @cached_property
    def start(self) -> Sample:
        return self.sample(self._box.project(self.functions.start))

    @cached_property
    def typical_x(self) -> Array:
        """The start, with zeros for the entries that say nothing of their variables' units."""
        start = self.start
        return scaling.typical_start(self._value, self._around_start(), start.x, start.f)

    @cached_property
    def differences(self) -> Differences:
        return Differences(self._value, self._box, self.start.f)

    def limit(self, maxfev: float, deadline: float) -> None:
        """Set the budgets. `deadline` is on the clock of `time.monotonic`."""
        self._maxfev, self._deadline = maxfev, deadline

    def release(self) -> None:
        """The run is over. Later calls have no budget, and are no part of its record."""
        self.limit(math.inf, math.inf)
        self._watch = self.lowest = None

    def sample(self, x: Array) -> Sample:
        """A trial point. It is refused unless the budget could pay for its gradient too."""
        if (
            self._maxfev < math.inf
            and not self.functions.has_gradient
            and self.nfev + self.differences.order * x.shape[0] >= self._maxfev
        ):
            raise Stop(Status.MAXFEV)
        sample = self._evaluate(x)
        if sample.g is not None:
            self.point(sample)
        return sample

    def point(self, sample: Sample) -> Point[Array]:
        if sample.g is None:
            sample.g = self._gradient(sample.x, sample.f)
        point = Point(sample.x, sample.f, sample.g)
        if self.lowest is None or -math.inf < point.f < self.lowest.f:
            self.lowest = point
        return point

    def hessian(self, point: Point[Array]) -> Operator:
        """Products with the Hessian at a point. Work that they share is done once, here."""
        if self._known is not None and self._box.backend.equal(self._known[0], point.x):
            return self._known[1]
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

    def hessian_matrix(self, point: Point[Array], face: Face) -> Array:
        """The Hessian on a face, from a product for each variable or else from values of f."""
        backend, functions = self._box.backend, self.functions
        if not (functions.has_gradient or functions.has_hessian):
            self.nhev += face.size
            self.differences.order = max(self.differences.order, 2)  # it costs little beside this
            x, box = self.surroundings(point.x)
            f = point.f if x is point.x else self._value(x)
            return hessian_from_values(self._value, box, x, f, face, self.differences.steps)
        product, axes = face.operator(self.hessian(point)), backend.eye(face.size)
        matrix = backend.stack([product(axes[i, :]) for i in range(face.size)])
        return (matrix + matrix.T) / 2

    @contextmanager
    def knowing(self, x: Array, hessian: Operator | None) -> Iterator[None]:
        """Meanwhile, products at x come from this operator and cost no call."""
        self._known = None if hessian is None else (x, hessian)
        try:
            yield
        finally:
            self._known = None

    def surroundings(self, x: Array) -> tuple[Array, Box]:
        """A point at or near x, in a box in which f may be called."""
        return x, self._box

    def sizes(self, x: Array) -> Array:
        """The distances over which the gradient is taken to change."""
        backend, typical = self._box.backend, self.typical_x
        sizes = scaling.sizes(self._box, x, typical)
        if not self.functions.has_gradient:
            return self.differences.lengths(sizes)
        # A product moves all variables at once, so one that is small by chance would shorten the
        # step for all, and leave only rounding.
        generous = backend.where(abs(typical) > 0.0, backend.eps ** (-1 / 8) * abs(typical), 1.0)
        generous = backend.minimum(generous, 1.0)
        return backend.maximum(sizes, backend.maximum(generous, 1e-4 * backend.largest(generous)))

    def resolves(self, x: Array, step: Array) -> bool:
        """False for a step far below what a gradient by differences can tell apart."""
        if self.functions.has_gradient:
            return True
        backend, box = self._box.backend, self._box
        sizes = backend.minimum(self.sizes(x), box.upper - box.lower)
        return backend.any(
            abs(step) > backend.eps ** (0.55 if self.differences.order == 1 else 0.8) * sizes
        )

    @property
    def gradient_noise(self) -> float:
        """The relative error of a gradient."""
        power = (
            1.0 if self.functions.has_gradient else 1 / 2 if self.differences.order == 1 else 2 / 3
        )
        return float(max(self._box.backend.eps**power, self._grain, self.measured_gradient_noise))

    @cached_property
    def _grain(self) -> float:
        """The rounding of x, as a share of the narrowest interval in which x can still move."""
        box, backend = self._box, self._box.backend
        widths = box.upper - box.lower
        grain = backend.eps * abs(self.start.x) / backend.where(widths > 0.0, widths, 1.0)
        return backend.largest(backend.where((widths > 0.0) & (grain < COARSEST), grain, 0.0))

    def _difference_hessian(self, point: Point[Array]) -> Operator:
        x, sizes = point.x, self.sizes(point.x)
        return difference_hessian(self._gradient, self._box, x, point.g, self.gradient_noise, sizes)

    def _around_start(self) -> Box:
        return self._box

    def _evaluate(self, x: Array) -> Sample:
        self._spend(values=1)
        if self._watch is not None:
            self._watch(x)
        self.njev += self.functions.joint
        return Sample(x, *self.functions.value(x))

    def _value(self, x: Array) -> float:
        return self._evaluate(x).f

    def _gradient(self, x: Array, f: float | None = None) -> Array:
        self._spend(values=self.functions.joint)
        self.njev += 1
        if self.functions.has_gradient:
            return self.functions.gradient(x)
        # A gradient without its value serves a Hessian product, which has errors of its own.
        order = min(self.differences.order, 2) if f is None else self.differences.order
        f, sizes = self._value(x) if f is None else f, scaling.sizes(self._box, x, self.typical_x)
        if self.njev == 1:  # the steps must suit the noise from the first
            y, box = self.surroundings(x)
            draw = self._box.backend.random_unit(np.random.default_rng(0), x.shape[0])
            self.noise.measure(Point(y, f, y), sizes * draw, box)
        noise = self.noise.deviation(Point(x, f, x))
        return self.differences.gradient(self._box, x, f, sizes, noise, order)

    def _spend(self, values: int) -> None:
        if values and self.nfev >= self._maxfev:
            raise Stop(Status.MAXFEV)
        if time.monotonic() > self._deadline:
            raise Stop(Status.MAXTIME)
        self.nfev += values
