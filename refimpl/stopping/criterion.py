"""How small a gradient counts as zero, whatever the units of f and of each variable.

A point passes if each entry of its projected gradient is one that a relative change of `accuracy`
in x could explain: |g_i| <= accuracy * (|H| d)_i, where d holds the sizes of the variables. The
Newton step must be short as well.
"""

import math

from refimpl.core.arrays import Array, norm
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.method import Task
from refimpl.core.scaling import borrowed_unit
from refimpl.stopping.descent_probe import descend, newton_step
from refimpl.stopping.probes import Probes
from spec.records import FaceStep, Point

# A variable that has hardly moved is measured against this share of itself. So an offset in x,
# as in a timestamp, costs at most this factor more than the rounding of x does.
SETTLED = 1e-3


class Criterion:
    """`power` of the gradient's precision is the accuracy."""

    def __init__(self, task: Task[Box], power: float) -> None:
        self._task, self._origin, self._power = task, task.objective.typical_x, power
        self._exact = task.objective.functions.has_gradient
        self._probes, self._largest = Probes(task), abs(self._origin)
        self._settled, self._borrow = SETTLED, not self._exact  # as differences do
        self.scale = 0.0 * self._origin  # (|H| d)_i, as last measured
        self._measured_at: Point[Array] | None = None
        self._proved: Point[Array] | None = None  # to have a short Newton step

    @property
    def _eps(self) -> float:
        return self._task.objective.precision.of_gradients

    @property
    def accuracy(self) -> float:
        return float(self._eps**self._power)

    def follow(self, point: Point[Array]) -> None:
        self._largest = self._task.backend.maximum(self._largest, abs(point.x))

    def _peak(self, *, borrow: bool) -> Array:
        """The largest size of each variable. One that started at zero may `borrow` the unit 1.

        It may be zero but for rounding. If all the others started smaller, it takes their size.
        """
        backend, box, peak = self._task.backend, self._task.box, self._largest
        if borrow:
            unit = borrowed_unit(backend, self._origin)
            borrowed = backend.maximum(peak, backend.minimum(box.upper - box.lower, unit))
            peak = backend.where(abs(self._origin) > 0.0, peak, borrowed)
        return self._capped(peak)

    def _capped(self, sizes: Array) -> Array:
        lengths = self._task.objective.lengths
        return sizes if lengths is None else self._task.backend.minimum(sizes, lengths)

    def measure(self, point: Point[Array]) -> None:
        if point is not self._measured_at:
            self._measured_at, self.scale = point, self._probes.tangent(point, self._sizes(point))

    def excess(self, point: Point[Array], allowed: Array | None = None) -> Array:
        """The entries of the projected gradient that are too large, and zero elsewhere."""
        size = abs(self._task.box.projected_gradient(point))
        allowed = self.accuracy * self.scale if allowed is None else allowed
        return self._task.backend.where(size <= allowed, 0.0, size)

    def within(self, point: Point[Array], allowed: Array | None = None) -> bool:
        return self._task.backend.largest(self.excess(point, allowed)) == 0.0

    def passes(self, point: Point[Array], *, stalled: bool = False, flat: bool = False) -> bool:
        """The full test. A `stalled` method may miss narrowly.

        At a `flat` minimum, such as that of x^4, H vanishes. Then the change in the gradient over
        a small share of the way that x has come stands in for it.
        """
        backend = self._task.backend
        accuracy = max(self.accuracy, self._eps**0.4) if stalled else self.accuracy
        self.measure(point)
        if self._exact and self._task.box.residual(point) == 0.0:
            self._proved = point
            return True
        if self.within(point, accuracy * self.scale):
            # A wrong hessp, or noise under a short difference, may have inflated the scale.
            self.scale = backend.minimum(
                self.scale, 10.0 * self._probes.secant(point, self._sizes(point))
            )
        scale, sizes = self.scale, self._sizes(point)
        if flat:
            way = abs(point.x - self._origin) / 10
            scale = backend.maximum(scale, self._probes.secant(point, way))
            sizes = backend.maximum(sizes, way)
        # A zero among finite differences may be an artefact, so their error is always looked at.
        if self._exact and self.within(point, accuracy * scale):
            step, _ = newton_step(self._task, point, self.scale, sizes)
            self._proved = None if stalled else point
            return self._is_short(point, step, sizes, self._eps**0.25)
        least_scale = backend.largest(scale) if flat else 0.0
        return self._lost_in_noise(point, accuracy * scale, least_scale, stalled=stalled)

    def passes_at_a_stall(self, point: Point[Array]) -> bool:
        """A restart has not moved, and a start at zero has no size. So try larger sizes too."""
        if self.passes(point, stalled=True, flat=True):
            return True
        self._settled, self._borrow, self._measured_at = 1.0, True, None
        return self.passes(point, stalled=True, flat=True)

    def curvature(self, point: Point[Array]) -> float:
        """A typical size of the Hessian, on the variables that no gradient holds on a bound."""
        task = self._task
        face = Face(task.backend, task.box.interior(point.x) | (abs(point.g) <= task.tol))
        if face.size == 0:
            return 0.0
        v = face.restrict(self._probes.random(-1.0))
        return norm(face.operator(task.objective.hessian(point))(v)) / norm(v)

    def _sizes(self, point: Point[Array], *, borrow: bool = False) -> Array:
        """A variable that tends to zero keeps a little of the largest size that it has had."""
        backend, size = self._task.backend, abs(point.x)
        moved = backend.maximum(abs(point.x - self._origin), self._settled * size)
        little = self._eps ** (1 / 3 if self._exact else 1 / 6)
        least = little * self._peak(borrow=borrow or self._borrow)
        return backend.maximum(self._capped(backend.minimum(size, moved)), least)

    def way_on(self, point: Point[Array], least_gain: float) -> FaceStep[Array] | None:
        """A long step that lowers f from a point that has passed on account of noise."""
        if point is self._proved:
            return None
        backend, sizes = self._task.backend, self._sizes(point)
        step, flat = newton_step(self._task, point, self.scale, sizes)
        if (length := backend.largest(abs(flat) / backend.where(sizes > 0.0, sizes, 1.0))) > 0.0:
            found = descend(self._task, point, step + flat / (100 * length), least_gain)
            if found is not None:
                return found
        short = self._is_short(point, step, sizes, self._eps**0.4)
        return None if short else descend(self._task, point, step, least_gain)

    def _is_short(self, point: Point[Array], step: Array, sizes: Array, share: float) -> bool:
        moved = self._task.box.project(point.x + step) - point.x
        return not self._task.backend.any(abs(moved) > share * sizes)

    def _lost_in_noise(
        self, point: Point[Array], allowed: Array, least_scale: float, *, stalled: bool
    ) -> bool:
        """Whether what fails is within the gradient's own noise, and that noise is small."""
        task, backend = self._task, self._task.backend
        small = self._eps ** (1 / 3 if self._exact else 1 / 4)
        residual, scale, peak = task.box.residual(point), math.inf, self._peak(borrow=True)
        least_scale = max(least_scale, backend.largest(abs(point.g)))  # of a linear f at a vertex
        # The tangent is a cheap first test, but it is zero inside a region where f is level.
        for estimate in (
            (self._probes.secant,) if stalled else (self._probes.tangent, self._probes.secant)
        ):
            scale = min(scale, backend.largest(estimate(point, peak, held=not self._exact)))
            if residual > small * max(scale, least_scale):
                return False
        noise = self._probes.noise(point, self._sizes(point, borrow=True))
        quiet = backend.largest(noise) <= small * max(scale, least_scale)
        return quiet and self.within(point, backend.maximum(allowed, 10.0 * noise))
