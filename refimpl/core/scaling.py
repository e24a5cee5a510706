"""What x0 says about the units of the variables."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, Backend
from refimpl.core.geometry.box import Box
from refimpl.core.precision import SINGLE, fits_single

# Powers of eps.
TINY = 1 / 4  # an entry of x0 below this is either in a small unit, or a zero with an error
FAINT = 5 / 8  # entries that move f by less than this share of it have no size that it resolves


def telling_entries(value: Callable[[Array], float], box: Box, x0: Array, f: float) -> Array:
    """x0, but with zeros for its tiny entries if f can hardly tell them from zero.

    A run that ends at zero returns something like 1e-17, and the next run may start there.
    """
    backend = box.backend
    tiny = (abs(x0) < backend.eps**TINY) & (abs(x0) > 0.0)
    if not backend.any(tiny):
        return x0
    # A round factor could give a round value, which would pass for a cancelled one.
    moved = box.project(x0 + box.inward(x0, backend.where(tiny, math.pi * x0, 0.0)))
    other = value(moved)
    eps = SINGLE if fits_single(f) and fits_single(other) else backend.eps
    faint = abs(other - f) <= eps**FAINT * abs(f) or _cancelled(f, other, backend.eps)
    return backend.where(tiny, 0.0, x0) if faint else x0


def _cancelled(f: float, other: float, eps: float) -> bool:
    """Whether both values have so few digits that they are what a subtraction left."""
    grid = math.ldexp(1.0, math.frexp(max(abs(f), abs(other)))[1] + round(math.log2(eps) * 3 / 8))
    return math.isfinite(other) and grid > 0.0 and f % grid == 0.0 and other % grid == 0.0


def borrowed_unit(backend: Backend, typical_x: Array) -> float:
    """Of a variable that started at zero: 1, or the largest start if that is less."""
    return min(backend.largest(abs(typical_x)), 1.0) or 1.0


def least_sizes(backend: Backend, x0: Array) -> Array:
    """The size that a variable keeps as it passes through zero: 1, unless it starts far below."""
    hinted = backend.minimum(backend.eps ** (-1 / 8) * abs(x0), 1.0)
    return backend.where(abs(x0) > 0.0, hinted, 1.0)
