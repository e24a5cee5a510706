"""Gradients by finite differences that never leave the box, with an estimate of their error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.core.geometry.box import Box
from refimpl.core.precision import SINGLE, fits_single
from refimpl.core.scaling import least_sizes

RESOLVED = 0.8  # a step must change f by this power of eps, relative to f
GROWTH = 16  # at most, of a step that does not
LONGEST = 0.05  # step, relative to the variable's size or to 1
WALL = 1e4  # a rise on one side that is this many times the change on the other
SHRINK = 8  # of a step over which f bends too far
RUNGS = 16  # times that it may shrink


class _Parabola(NamedTuple):
    """Through three values of f along an axis, at steps of h."""

    h: float
    slope: float
    bend: float  # the second difference
    values: tuple[float, float]
    eps: float  # the relative rounding error of f


class Stencil:
    """Differences at x. The steps depend on nothing but x and the run's start, x0 with value f0."""

    def __init__(
        self, value: Callable[[Array], float], box: Box, x: Array, f: float, x0: Array, f0: float
    ) -> None:
        self._value, self._backend, self._f, self._f0 = value, box.backend, f, f0
        self._x, self._lower, self._upper = to_host(x), to_host(box.lower), to_host(box.upper)
        size, eps = np.abs(self._x), box.backend.eps
        scale = np.maximum(size, to_host(least_sizes(box.backend, x0)))
        scale = np.minimum(scale, 100 * (self._upper - self._lower))
        room = np.maximum(self._x - self._lower, self._upper - self._x)
        room = np.where(room > 64 * eps * size, room, 0.0)  # any less, and x is as good as fixed
        self._longest: HostVector = np.minimum(LONGEST * np.maximum(size, 1.0), room / 2)
        self._shortest: HostVector = max(eps**0.8, 64 * eps) * size
        self._first: HostVector = np.maximum(eps ** (1 / 3) * scale, 64 * eps * size)
        self._sharp = eps**0.4 * max(abs(f), abs(f0))
        self._lengths = np.full(size.shape, np.inf)

    def gradient(self) -> Array:
        return self._backend.adopt([self._fit(i).slope for i in range(self._x.size)], "jac")

    def lengths(self) -> Array | None:
        """After `gradient`: the distances over which f changes, where they are far below |x|."""
        found = np.isfinite(self._lengths).any()
        return self._backend.adopt(self._lengths, "the lengths") if found else None

    def error(self) -> Array:
        """The rounding error of each slope, plus how much it changes when its step is halved."""
        errors = []
        for i in range(self._x.size):
            fit = self._fit(i)
            change = abs(fit.slope - self._parabola(i, fit.h / 2).slope) if fit.h else 0.0
            errors.append(change + fit.eps * abs(self._f) / (fit.h or 1.0))
        return self._backend.adopt(errors, "the gradient's error")

    def _fit(self, i: int) -> _Parabola:
        longest = float(self._longest[i])
        h = min(float(self._first[i]), longest)
        if h == 0.0:  # a fixed variable
            return _Parabola(0.0, 0.0, 0.0, (self._f, self._f), 0.0)
        fit = self._parabola(i, h)
        if not abs(fit.bend) <= self._sharp and (shorter := self._shorten(i, fit)) is not fit:
            self._lengths[i] = shorter.h / math.cbrt(self._backend.eps)
            return shorter
        while math.isfinite(fit.slope) and fit.h < longest:
            change, needed = (
                max(abs(v - self._f) for v in fit.values),
                fit.eps**RESOLVED * abs(self._f),
            )
            if change > needed:
                break
            growth = min(2 * math.sqrt(needed / change), GROWTH) if change else GROWTH
            longer = self._parabola(i, min(growth * fit.h, longest))
            # A loss that has reached zero is level, not coarse.
            level = self._f == change == 0.0 and min(longer.values) >= 0.0 and any(longer.values)
            if level or not math.isfinite(longer.slope):
                break
            fit = longer
        return fit

    def _shorten(self, i: int, first: _Parabola) -> _Parabola:
        """The size of a date or a wavelength says nothing of how fast f changes with it.

        Go down until f hardly bends, and take the shortest step that agrees with the one before.
        Steps that are too long disagree, and so do those that are lost in noise.
        """
        fit = first
        fits: list[tuple[float, _Parabola]] = []
        while len(fits) < RUNGS and not abs(fit.bend) <= self._sharp:
            h = max(fit.h / SHRINK, float(self._shortest[i]))
            if h > fit.h / 2:
                break
            longer, fit = fit, self._parabola(i, h)
            doubt = abs(fit.slope - longer.slope) * h
            doubt += abs(fit.bend - longer.bend * (h / longer.h) ** 2)
            signal = abs(fit.bend) + abs(fit.slope) * h
            fits.append((doubt / signal if signal > 0.0 and doubt >= 0.0 else math.inf, fit))
            if self._f0 == 0.0 and fits[-1][0] <= self._backend.eps**0.25:
                return longer  # such a start says nothing of the scale of f, so all would be sharp
        least = min((doubt for doubt, _ in fits), default=math.inf)
        if not least < 0.5:
            return first
        enough = max(self._backend.eps**0.25, 2 * least)
        return next(fit for doubt, fit in reversed(fits) if doubt <= enough)

    def _parabola(self, i: int, h: float) -> _Parabola:
        """Central, unless the box, a wall or a value that is not finite rules out one side."""
        centre = float(self._x[i])
        below, above = centre - float(self._lower[i]), float(self._upper[i]) - centre
        inward = h if above >= below else -h
        sides = [inward, -inward] if min(below, above) >= 2 * h else [inward]
        fit = self._through(i, h, -h) if min(below, above) >= h else None
        if fit is not None and math.isfinite(fit.slope):
            ahead, behind = (value - self._f for value in fit.values)
            side = h if ahead < behind else -h
            blur = max(abs(min(ahead, behind)), fit.eps * abs(self._f))
            if side not in sides or not max(ahead, behind) > WALL * blur:
                return fit
            sides = [side]
        for side in sides:
            if math.isfinite((other := self._through(i, side, 2 * side)).slope):
                return other
        return fit or other

    def _through(self, i: int, *offsets: float) -> _Parabola:
        (a, fa), (b, fb) = (self._sample(i, offset) for offset in offsets)
        h, to_a, to_b = abs(offsets[0]), (fa - self._f) / a, (fb - self._f) / b
        slope = (b * to_a - a * to_b) / (b - a)
        # Values that all fit float32 were probably computed in it.
        eps = SINGLE if all(map(fits_single, (self._f, fa, fb))) else self._backend.eps
        bend = 2 * h * (h / (b - a)) * (to_b - to_a)
        return _Parabola(h, slope, bend, (fa, fb), eps)

    def _sample(self, i: int, offset: float) -> tuple[float, float]:
        """The offset as it was rounded, and f there."""
        moved = self._x.copy()
        moved[i] = min(max(moved[i] + offset, self._lower[i]), self._upper[i])
        return float(moved[i]) - float(self._x[i]), self._value(self._backend.adopt(moved, "x"))
