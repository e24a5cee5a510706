"""Measures changes in f, down to sizes that subtracting two values of f cannot resolve."""

import math
from collections.abc import Iterator

import numpy as np

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective, Sample
from spec.records import Point

# A change within this many roundings of f is taken from the gradients (docs/errata.md).
ROUNDINGS = 100
SINGLE_ROUNDINGS = 10  # the same, if f works in float32 and x does not

FARTHEST = 1e-3  # step in a measurement of noise, relative to the size of x or to 1


class NoiseEstimate:
    """Near a solution f(y) - f(x) is all rounding error, but the trapezoid rule is accurate."""

    def __init__(self, objective: Objective, box: Box) -> None:
        self._objective = objective
        self._box = box
        self._lowest = math.inf
        self._noise = 0.0
        self._measured_at: Array | None = None
        self._radius = 0.0  # within which that noise holds

    def level(self, point: Point[Array]) -> float:
        """The largest difference between two values near this point that may be rounding alone."""
        backend, origin = self._box.backend, self._measured_at
        if origin is not None and backend.largest(abs(point.x - origin)) > self._radius:
            self._noise, self._measured_at = 0.0, None
        eps = max(ROUNDINGS * backend.eps, SINGLE_ROUNDINGS * self._objective.precision.of_values)
        return max(eps * abs(point.f), self._noise)

    def change(self, point: Point[Array], trial: Sample) -> float:
        """f(trial) - f(point), or infinity if f(trial) is not finite."""
        if not math.isfinite(trial.f):
            return math.inf
        self._lowest = min(self._lowest, point.f)
        difference, noise_level = trial.f - point.f, self.level(point)
        # Measured from the lowest value, so that wrong gradients cannot walk f uphill.
        if difference < -noise_level or trial.f > self._lowest + noise_level:
            return difference
        estimate = dot(point.g + self._objective.point(trial).g, trial.x - point.x) / 2
        return estimate if abs(estimate - difference) <= noise_level else difference

    def widen(self, point: Point[Array], direction: Array) -> bool:
        """Measure the noise in f, and say whether its level had to grow to cover it.

        A small f that is the difference of large terms is far noisier than eps * |f|.
        """
        backend, noise_level = self._box.backend, self.level(point)
        unit = direction / backend.largest(abs(direction))
        if not backend.finite(unit):
            return False
        noise, end, length = self._measure(point.x, unit)
        if not noise_level < noise < math.inf:
            return False
        # Noise goes on beyond the first samples. A cliff, such as a penalty of 1e10, does not.
        if (beyond := self._measure(end, unit)[0]) < noise / 100:
            noise = beyond
        if not noise_level < noise:
            return False
        radius = max(backend.largest(abs(point.x)) / 10, length)
        self._noise, self._measured_at, self._radius = noise, point.x, radius
        return True

    def _measure(self, x: Array, unit: Array) -> tuple[float, Array, float]:
        """The noise along a short segment from x, with the segment's end and length.

        A sixth difference of closely spaced values cancels all that is smooth.
        """
        backend, box, size = self._box.backend, self._box, self._box.backend.largest(abs(x))
        # A step that suits the largest variable may be far too long for one with a small unit.
        own = backend.maximum(abs(x), abs(self._objective.typical_x))
        gap = backend.minimum(x - box.lower, box.upper - x) / backend.eps**0.5
        own = backend.where(gap > 0.0, backend.minimum(own, gap), own)  # f may be singular there
        excess = backend.largest(abs(unit) * size / backend.where(own > 0.0, own, size or 1.0))
        for count, length in enumerate(self._lengths((size or 1.0) / max(excess, 1.0), size)):
            end = x + (8.0 * length) * unit
            step = backend.where((end < box.lower) | (end > box.upper), 0.0, length * unit)
            values = [self._value(box.project(x + j * step)) for j in range(9)]
            # Points that are too close show no noise. Far apart, one stair is enough.
            if len(set(values)) > (4 if count < 2 else 1):
                break
        # The weights of a sixth difference have squares that sum to 924. Twenty deviations
        # cover a difference of two values although three samples estimate the deviation poorly.
        noise = 20 * float(np.max(np.abs(np.diff(values, 6)))) / math.sqrt(924)
        if 1 < len(levels := np.unique(values)) < len(values):  # stairs may fit a parabola
            noise = max(noise, 4 * float(np.diff(levels).min()))
        return noise, box.project(x + 8.0 * step), 8 * length

    def _value(self, x: Array) -> float:
        return self._objective.sample(x).f

    def _lengths(self, size: float, largest: float) -> Iterator[float]:
        """Near x = 0, a difference of large terms is level over many times the size of x."""
        eps = self._box.backend.eps
        yield from (eps ** (3 / 4) * size, eps ** (1 / 2) * size)
        length = eps ** (3 / 8) * size
        yield length
        while length < (farthest := FARTHEST * max(largest, 1.0)):
            yield (length := min(max(100 * length, eps), farthest))
