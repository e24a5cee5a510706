"""The noise in f and in its gradient, from tables of differences: Moré and Wild's ECnoise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from refimpl.core.arrays import Array, HostVector, dot
from refimpl.core.geometry.box import Box
from spec.records import Point

ROUNDINGS = 100  # of a computed quantity, within which it counts as rounding error
# Three samples estimate a deviation poorly. This many cover the difference of two values of f.
DEVIATIONS = 20
WIDEST_SPACING = 1e-3  # of a table, relative to the size of x or to 1
# A table's points, in sixteenths of its spacing. Rounding errors are often periodic, and evenly
# spaced points would often see them as a smooth curve.
PARTS = 16
NODES = (0, 19, 30, 53, 63, 76, 97, 114, 128)


def _divided_differences(order: int) -> HostVector:
    """A row of weights for each run of nodes. It has norm 1, so it keeps the size of noise."""
    rows = np.zeros((len(NODES) - order, len(NODES)))
    for first, row in enumerate(rows):
        run = NODES[first : first + order + 1]
        row[first : first + order + 1] = [1 / math.prod(a - b for b in run if b != a) for a in run]
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


THIRD_DIFFERENCES, SIXTH_DIFFERENCES = _divided_differences(3), _divided_differences(6)


@dataclass
class Sample:
    """A trial point. Its gradient is computed only if someone asks for it."""

    x: Array
    f: float
    g: Array | None


class _Objective(Protocol):
    @property
    def typical_x(self) -> Array: ...
    def sample(self, x: Array) -> Sample: ...
    def point(self, sample: Sample) -> Point[Array]: ...


class NoiseEstimate:
    """It takes f to be accurate to its last digits, until a measurement shows otherwise."""

    def __init__(self, objective: _Objective, box: Box) -> None:
        self._objective, self._box = objective, box
        self._lowest = math.inf
        self._noise = 0.0
        self._measured_at: Point[Array] | None = None
        self._radius = 0.0  # within which that noise holds
        self._power = 1.0  # of |f|, like which it falls

    def level(self, point: Point[Array]) -> float:
        """The largest difference between two values near this point that may be noise alone."""
        measured = self._noise if self._is_near(point) else 0.0
        return max(ROUNDINGS * self._box.backend.eps * abs(point.f), measured)

    def deviation(self, point: Point[Array]) -> float:
        """The likely error of one value. Noise that was measured elsewhere shrinks with f."""
        origin = self._measured_at
        share = min(1.0, abs(point.f / (origin.f or math.inf))) if origin else 0.0
        return max(self.level(point), self._noise * math.pow(share, self._power)) / DEVIATIONS

    def _is_near(self, point: Point[Array]) -> bool:
        """Noise depends on the slope and the size of f, so a long descent outdates it."""
        origin = self._measured_at
        if origin is None or not origin.f - point.f <= ROUNDINGS * self._noise:
            return False
        return self._box.backend.peak(point.x - origin.x) <= self._radius

    def change(self, point: Point[Array], trial: Sample) -> float:
        """f(trial) - f(point), or infinity if f(trial) is not finite.

        Near a solution that difference is all noise, but the trapezoid rule on the two gradients
        is accurate (docs/errata.md).
        """
        if not math.isfinite(trial.f):
            return math.inf
        self._lowest = min(self._lowest, point.f)
        difference, level = trial.f - point.f, self.level(point)
        # Measured from the lowest value, so that wrong gradients cannot walk f uphill.
        if difference < -level or trial.f > self._lowest + level:
            return difference
        estimate = dot(point.g + self._objective.point(trial).g, trial.x - point.x) / 2
        return estimate if abs(estimate - difference) <= level else difference

    def measure(self, point: Point[Array], direction: Array, box: Box | None = None) -> bool:
        """Measure the noise in f along a direction, and say whether its level has risen.

        A small f that is the difference of large terms is far noisier than eps * |f|.
        """
        box, backend, level = box or self._box, self._box.backend, self.level(point)
        unit = direction / backend.peak(direction)
        if self._is_near(point) or not backend.finite(unit):
            return False
        noise, step = self._of_values(box, point.x, self._spacings(box, point.x, unit))
        if level < noise < math.inf:
            # Noise goes on beyond the first table. A cliff, such as a penalty of 1e10, does not.
            end = box.project(point.x + 8.0 * step)
            longer = (
                s
                for s in self._spacings(box, end, unit)
                if not 0.0 < backend.peak(s) < backend.peak(step) / 2
            )
            beyond = self._of_values(box, end, longer)[0]
            noise = beyond if beyond < noise / 100 else noise
            # Nor does x log x beside a bound. A table of the same spacing shows that, unless f
            # changes so little that it may be level there.
            gap = backend.minimum(point.x - box.lower, box.upper - point.x)
            if abs(dot(point.g, step)) > noise and backend.any(gap < abs(step)):
                further = self._of_values(box, end, iter([step]))[0]
                noise = further if further < level else noise
        if not level < noise < math.inf:
            self._noise, self._measured_at = 0.0, None
            return False
        # A relative error falls like f, a sum of squares' like its root, and cancellation never.
        if (origin := self._measured_at) and 0.0 < abs(point.f) < abs(origin.f) / ROUNDINGS:
            power = math.log(noise / self._noise) / math.log(abs(point.f / origin.f))
            self._power = min(max(power, 0.0), 1.0)
        self._noise, self._measured_at = noise, point
        self._radius = max(backend.peak(point.x) / 10, 8 * backend.peak(step))
        return True

    def of_gradient(self, box: Box, x: Array, direction: Array) -> Array:
        """The deviation of each entry, from the largest of three third differences."""
        backend, objective = box.backend, self._objective
        for step in self._spacings(box, x, direction / backend.peak(direction)):
            noise, window, distinct = 0.0 * x, list[Array](), 0
            for j, node in enumerate(NODES[:6]):
                sample = objective.sample(box.project(x + (node / PARTS) * step))
                window = [*window[-3:], objective.point(sample).g]
                distinct += j > 0 and not backend.equal(window[-1], window[-2])
                if j >= 3:
                    a, b, c = THIRD_DIFFERENCES[j - 3, j - 2 : j + 1].tolist()
                    first, second, third = (g - window[0] for g in window[1:])
                    noise = backend.maximum(noise, abs(a * first + b * second + c * third))
            if distinct > 2:
                break
        return backend.where(noise < math.inf, noise, 0.0)

    def _of_values(self, box: Box, x: Array, spacings: Iterator[Array]) -> tuple[float, Array]:
        """The noise and the table's step. A sixth difference cancels all that is smooth."""
        for count, step in enumerate(spacings):
            values = [self._value(box.project(x + (node / PARTS) * step)) for node in NODES]
            # Equal values mean that the points are too close. Once they are far apart, a single
            # change between two levels shows how coarsely f is rounded.
            if len(set(values)) > (4 if count < 2 else 1):
                break
        rises = np.array(values) - values[0]
        noise = DEVIATIONS * float(np.max(np.abs(SIXTH_DIFFERENCES @ rises)))
        if 1 < len(levels := np.unique(values)) < len(values):  # such levels may fit a parabola
            noise = max(noise, 4 * float(np.diff(levels).min()))
        rounding = ROUNDINGS * box.backend.eps * max(map(abs, values))  # which `level` covers
        return (noise if noise > rounding else 0.0), step

    def _value(self, x: Array) -> float:
        return self._objective.sample(x).f

    def _spacings(self, box: Box, x: Array, unit: Array) -> Iterator[Array]:
        """Ever longer steps, eight of which stay in the box."""
        backend, eps, size = box.backend, box.backend.eps, box.backend.peak(x)
        # A step that suits the largest variable may be far too long for one with a small unit.
        own = backend.maximum(abs(x), abs(self._objective.typical_x))
        gap = backend.minimum(x - box.lower, box.upper - x) / eps**0.5
        own = backend.where(gap > 0.0, backend.minimum(own, gap), own)  # f may be singular there
        # Each variable has a step of its own, so that one beside its bound holds up no other.
        reach = backend.minimum(abs(unit) * (size or 1.0), backend.where(own > 0.0, own, math.inf))
        signs = 1.0 - 2.0 * backend.indicator(unit < 0.0)
        widest = WIDEST_SPACING * max(size, 1.0)

        def step(lengths: Array) -> Array:
            exact = PARTS * ((x + signs * lengths / PARTS) - x)  # so that no point is rounded
            end = x + 8.0 * exact
            return backend.where((end < box.lower) | (end > box.upper), 0.0, exact)

        for power in (3 / 4, 1 / 2, 3 / 8):
            yield step(lengths := eps**power * reach)
        # Near x = 0, a difference of large terms is level over many times the size of x.
        # So long a table may not fit on the side of a near bound, and then goes the other way.
        end = x + 8.0 * widest * unit
        signs = backend.where((end < box.lower) | (end > box.upper), -signs, signs)
        while backend.any(lengths < widest * abs(unit)):
            lengths = backend.maximum(100 * lengths, eps * abs(unit))
            yield step(lengths := backend.minimum(lengths, widest * abs(unit)))
