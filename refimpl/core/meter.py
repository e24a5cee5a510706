"""Measures changes in f, down to sizes that subtracting two values of f cannot resolve."""

import math

import numpy as np

from refimpl.core.arrays import Array, dot
from refimpl.core.box import Box
from refimpl.core.objective import Objective, Sample
from spec.records import Point

# A change within this many roundings of f is taken from the gradients (docs/errata.md).
ROUNDINGS = 100


class Meter:
    """Near a solution f(y) - f(x) is all rounding error, but the trapezoid rule is accurate."""

    def __init__(self, objective: Objective, box: Box) -> None:
        self._objective = objective
        self._box = box
        self._lowest = math.inf
        self._noise = 0.0
        self._measured_at: Array | None = None

    def band(self, point: Point[Array]) -> float:
        """The largest difference between two values near this point that may be rounding alone."""
        backend, origin = self._box.backend, self._measured_at
        if origin is not None and (
            backend.largest(abs(point.x - origin)) > backend.largest(abs(origin)) / 10
        ):
            self._noise, self._measured_at = 0.0, None  # noise measured far away says little
        return max(ROUNDINGS * backend.eps * abs(point.f), self._noise)

    def change(self, point: Point[Array], trial: Sample) -> float:
        """f(trial) - f(point), or infinity if f(trial) is not finite."""
        if not math.isfinite(trial.f):
            return math.inf
        self._lowest = min(self._lowest, point.f)
        difference, band = trial.f - point.f, self.band(point)
        # Measured from the lowest value, so that wrong gradients cannot walk f uphill.
        if difference < -band or trial.f > self._lowest + band:
            return difference
        estimate = dot(point.g + self._objective.point(trial).g, trial.x - point.x) / 2
        return estimate if abs(estimate - difference) <= band else difference

    def widen(self, point: Point[Array], direction: Array) -> bool:
        """Measure the noise in f, and say whether the band had to grow to cover it.

        A small f that is the difference of large terms is far noisier than eps * |f|. A sixth
        difference of closely spaced values cancels all that is smooth, and leaves that noise.
        """
        backend, x = self._box.backend, point.x
        unit = direction / backend.largest(abs(direction)) * (backend.largest(abs(x)) or 1.0)
        for power in (3 / 4, 1 / 2, 3 / 8):
            step = backend.eps**power * unit
            end = x + 8.0 * step
            step = backend.where((end < self._box.lower) | (end > self._box.upper), 0.0, step)
            values = [self._objective.sample(self._box.project(x + j * step)).f for j in range(9)]
            if len(set(values)) > 4:  # or else the points are too close to show any noise
                break
        # The weights of a sixth difference have squares that sum to 924. Twenty deviations
        # cover a difference of two values although three samples estimate the deviation poorly.
        noise = 20 * float(np.max(np.abs(np.diff(values, 6)))) / math.sqrt(924)
        if not self.band(point) < noise < math.inf:
            return False
        self._noise, self._measured_at = noise, x
        return True
