"""Gradients by finite differences that never leave the box, with an estimate of their error."""

import math
from collections.abc import Callable

import numpy as np

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.core.box import Box

RESOLVED = 1000  # roundings of f that a step must change it by
GROWTH = 16  # of a step that does not
LONGEST = 0.05  # step, relative to the variable's size or to 1
_SINGLE = float(np.finfo(np.float32).eps)


def difference_gradient(
    value: Callable[[Array], float], box: Box, x: Array, f: float, start: Array
) -> Array:
    """`start` is x0, whose entries hint at the units of the variables."""
    stencil = _Stencil(value, box, x, f, start)
    return box.backend.adopt([stencil.slope(i)[0] for i in range(x.shape[0])], "the gradient")


def difference_error(
    value: Callable[[Array], float], box: Box, x: Array, f: float, start: Array
) -> Array:
    """The rounding error of each slope, plus how much it changes when its step is halved."""
    stencil, errors = _Stencil(value, box, x, f, start), []
    for i in range(x.shape[0]):
        slope, h, noise = stencil.slope(i)
        errors.append(abs(slope - stencil.parabola(i, h / 2)[0]) + noise / h if h else 0.0)
    return box.backend.adopt(errors, "the gradient's error")


class _Stencil:
    def __init__(
        self, value: Callable[[Array], float], box: Box, x: Array, f: float, start: Array
    ) -> None:
        self._value, self._backend, self._f = value, box.backend, f
        self._x, self._lower, self._upper = to_host(x), to_host(box.lower), to_host(box.upper)
        size, first, eps = np.abs(self._x), np.abs(to_host(start)), box.backend.eps
        # The usual floor of 1 is for a variable that passes through zero. A far smaller start or
        # box says that its unit is smaller.
        unit = np.where(first > 0.0, np.minimum(100 * first, 1.0), 1.0)
        scale = np.minimum(np.maximum(size, unit), 100 * (self._upper - self._lower))
        room = np.maximum(self._x - self._lower, self._upper - self._x)
        room = np.where(room > 64 * eps * size, room, 0.0)  # any less, and x is as good as fixed
        self._longest: HostVector = np.minimum(LONGEST * np.maximum(size, 1.0), room / 2)
        self._first: HostVector = np.maximum(eps ** (1 / 3) * scale, 64 * eps * size)

    def slope(self, i: int) -> tuple[float, float, float]:
        """The slope along axis i, the step that gave it, and the rounding error of f."""
        longest = float(self._longest[i])
        h = min(float(self._first[i]), longest)
        if h == 0.0:  # a fixed variable
            return 0.0, 0.0, 0.0
        found = None
        while True:
            slope, values = self.parabola(i, h)
            if not math.isfinite(slope):
                return found or (slope, h, 0.0)
            # Values that all fit float32 were probably computed in it.
            single = all(float(np.float32(v)) == v for v in (self._f, *values))
            noise = (_SINGLE if single else self._backend.eps) * abs(self._f)
            found = slope, h, noise
            if h >= longest or max(abs(v - self._f) for v in values) > RESOLVED * noise:
                return found
            h = min(GROWTH * h, longest)

    def parabola(self, i: int, h: float) -> tuple[float, tuple[float, float]]:
        """The slope of a parabola through three points: central, or else to one side.

        A side is ruled out by the box, or by a value that is not finite.
        """
        centre = float(self._x[i])
        below, above = centre - float(self._lower[i]), float(self._upper[i]) - centre
        inward = h if above >= below else -h
        stencils = [(h, -h)] if min(below, above) >= h else []
        stencils.append((inward, 2 * inward))
        if min(below, above) >= 2 * h:
            stencils.append((-inward, -2 * inward))
        for offsets in stencils:
            (a, fa), (b, fb) = (self._sample(i, offset) for offset in offsets)
            slope = (b * (fa - self._f) / a - a * (fb - self._f) / b) / (b - a)
            if math.isfinite(slope):
                break
        return slope, (fa, fb)

    def _sample(self, i: int, offset: float) -> tuple[float, float]:
        """The offset as it was rounded, and f there."""
        moved = self._x.copy()
        moved[i] = min(max(moved[i] + offset, self._lower[i]), self._upper[i])
        return float(moved[i]) - float(self._x[i]), self._value(self._backend.adopt(moved, "x"))
