"""Gradients by finite differences that never leave the box, with an estimate of their error.

Each variable has a step, which is fitted to f as in Gill, Murray, Saunders and Wright: long enough
for the change in f to stand above its noise, and short enough for f to be a parabola over it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.core.geometry.box import Box

LONGEST_STEP = 0.05  # relative to the variable's size or to 1
LEAST_SIGNAL = 1e4  # the change in f over a step, in units of its noise
ROUGH = 30  # a truncation error this many times the rounding error is not noise
REFITS = 6  # of one step, each by a factor of at most 100


class _Fit(NamedTuple):
    """The polynomial through the values of f along one axis. `h` is the step between them."""

    h: float
    slope: float
    bend: float  # the second difference
    truncation: float  # the error that the slope would have if only two values had been used
    rounding: float  # the slope's error from the noise in f

    @property
    def signal(self) -> float:
        return abs(self.slope) * self.h + abs(self.bend)


class Differences:
    """`order` values a variable give a gradient of that order: forward, central or Richardson's."""

    def __init__(self, value: Callable[[Array], float], box: Box, f0: float) -> None:
        self._value, self._backend, self._f0 = value, box.backend, f0
        self.order = 2
        size = box.lower.shape[0]
        self._shrink, self._floor = np.ones(size), np.zeros(size)  # what fitting did to each step
        self.curvature: HostVector = np.zeros(size)  # |H_ii|, as last seen
        self.steps: HostVector = np.zeros(size)
        self.error = self.truncation = np.zeros(size)  # of the last gradient of order 4

    def lengths(self, sizes: Array) -> Array:
        """The distances over which f changes. For a date or a wavelength that is far below |x|."""
        return sizes * self._backend.array(np.minimum(100 * self._shrink, 1.0))

    def gradient(
        self, box: Box, x: Array, f: float, sizes: Array, noise: float, order: int
    ) -> Array:
        """`noise` is the deviation of f."""
        eps, line = self._backend.eps, _Axes(self._value, box, x, f, noise)
        size, width = np.abs(line.x), line.upper - line.lower
        usual = math.cbrt(eps) * np.minimum(to_host(sizes), 100 * width)
        room = np.maximum(line.x - line.lower, line.upper - line.x)
        room = np.where(room > 64 * eps * size, room, 0.0)  # any less, and x is as good as fixed
        longest = np.minimum(LONGEST_STEP * np.maximum(size, 1.0), room / 4)
        shortest = np.minimum(max(eps**0.8, 64 * eps) * size, longest)
        floor = np.fmin(self._floor, 2 * np.sqrt(LEAST_SIGNAL * noise / self.curvature))
        self.steps = np.clip(np.maximum(self._shrink * usual, floor), shortest, longest)
        fits = []
        for i, first in enumerate(self.steps.tolist()):
            if order == 1 or first == 0.0:
                best = 2 * math.sqrt(noise / (self.curvature[i] or math.inf))
                h = min(max(best, eps ** (1 / 6) * first, shortest[i]), first)
                fits.append(line.fit(i, float(h), 1))
                continue
            fit = self._refit(line, order, i, first, float(shortest[i]), float(longest[i]))
            fits.append(fit)
            if fit.h != first and fit.signal > 0.0:
                self.steps[i], self._shrink[i] = fit.h, min(fit.h / usual[i], 1.0)
                self._floor[i] = fit.h if fit.h > usual[i] else 0.0
            self.curvature[i] = abs(fit.bend) / fit.h / fit.h if math.isfinite(fit.bend) else 0.0
        if order == 4:
            self.truncation = np.array([fit.truncation for fit in fits])
            # Richardson's rule leaves about the square of the central rule's relative error.
            left = [min(10 * f.truncation * f.h / (f.signal or 1.0), 1.0) for f in fits]
            self.error = self.truncation * left + [fit.rounding for fit in fits]
        return self._backend.adopt([fit.slope for fit in fits])

    def _refit(
        self, line: "_Axes", order: int, i: int, h: float, shortest: float, longest: float
    ) -> _Fit:
        eps, fit = self._backend.eps, line.fit(i, h, order)
        least, shrunk = LEAST_SIGNAL * line.noise, False
        size = max(abs(line.f), abs(self._f0))
        most, slight = max(eps**0.4 * size, LEAST_SIGNAL * least), math.sqrt(eps) * abs(line.f)
        for _ in range(REFITS):
            rough = (fit.truncation - ROUGH * fit.rounding) * h / (fit.signal or 1.0) / eps**0.25
            # f may be near zero by chance. A bend that is slight beside the slope is no fault.
            allowed = most and max(most, eps**0.25 * abs(fit.slope) * h)
            excess = max(math.sqrt(abs(fit.bend) / allowed) if allowed else 0.0, rough)
            if not (math.isfinite(fit.slope) and excess <= 1.0):
                factor = 1 / min(4 * excess, 100.0) if excess > 1.0 else 0.01
                shrunk = True
            elif fit.signal < least and not shrunk:
                factor = min(2 * math.sqrt(least / fit.signal), 100.0) if fit.signal else 100.0
            else:
                break
            if 0.7 * h < (h := max(min(factor * h, longest), shortest)) < 1.5 * fit.h:
                break
            other = line.fit(i, h, order)
            # A shorter step confirms the slope of a smooth f. If it does not, and the roughness is
            # slight, that is noise which the table was too fine to see.
            doubt = abs(other.slope - fit.slope) + other.truncation
            if shrunk and doubt > fit.truncation and 0.0 < fit.truncation * fit.h < slight:
                return fit._replace(rounding=max(fit.rounding, fit.truncation))
            fit = other if math.isfinite(other.slope) or not math.isfinite(fit.slope) else fit
            if fit is not other:
                break
        # A jump in f is as high at any step, and no polynomial fits it. Where the step can shrink
        # no further, any roughness that would shrink it counts as one.
        high = (ROUGH if fit.h <= shortest else LEAST_SIGNAL) * max(line.noise, eps * size)
        return (
            fit._replace(rounding=math.inf)
            if shrunk and 0.0 < high < fit.truncation * fit.h > fit.signal / 10
            else fit
        )


class _Axes:
    """f along the axes through x."""

    def __init__(
        self, value: Callable[[Array], float], box: Box, x: Array, f: float, noise: float
    ) -> None:
        self._value, self._backend, self.f, self.noise = value, box.backend, f, noise
        self.x, self.lower, self.upper = to_host(x), to_host(box.lower), to_host(box.upper)

    def fit(self, i: int, h: float, order: int) -> _Fit:
        """Central, unless the box or a value that is not finite rules out one side."""
        if h == 0.0:
            return _Fit(0.0, 0.0, 0.0, 0.0, 0.0)
        below, above = float(self.x[i] - self.lower[i]), float(self.upper[i] - self.x[i])
        inward = h if above >= below else -h
        one_sided = [j * inward for j in range(1, order + 1)]
        stencils = [one_sided, [-t for t in one_sided]]
        if order > 1:
            stencils.insert(0, [h, -h, 2 * h, -2 * h][:order])
        fit = _Fit(h, math.nan, math.nan, math.nan, math.nan)
        for offsets in stencils:
            if offsets is one_sided or -below <= min(offsets) <= max(offsets) <= above:
                fit = self._through(i, offsets)
                if math.isfinite(fit.slope):
                    break
        return fit

    def _through(self, i: int, offsets: list[float]) -> _Fit:
        """Newton's divided differences, on the offsets as they were rounded."""
        centre, h, eps = float(self.x[i]), abs(offsets[0]), self._backend.eps
        nodes, table = [0.0], [0.0]
        for offset in offsets:
            moved = self.x.copy()
            moved[i] = min(max(centre + offset, self.lower[i]), self.upper[i])
            nodes.append(float(moved[i]) - centre)
            table.append(self._value(self._backend.array(moved)) - self.f)
        rise = max(map(abs, table))
        terms, product = [], 1.0
        for k in range(1, len(nodes)):
            spans = (nodes[j + k] - nodes[j] for j in range(len(nodes) - k))
            table = [
                (b - a) / (span or math.nan)
                for a, b, span in zip(table, table[1:], spans, strict=False)
            ]
            terms.append(table[0] * product)
            product *= -nodes[k]
        bend = -2 * terms[1] * nodes[1] if len(terms) > 1 else 0.0
        # Inside f, x is rounded too. One-sided weights are the larger.
        noise = self.noise + eps * rise * (1.0 + abs(centre) / h)
        rounding = noise / h * (1.0 if min(offsets) < 0.0 < max(offsets) else 5.0)
        return _Fit(h, sum(terms), bend, sum(map(abs, terms[2:])), rounding)
