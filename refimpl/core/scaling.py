"""The sizes of the variables: Dennis and Schnabel's typx, read from the start."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box

LEAST_SHARE = 1e-2  # of its start, that a variable keeps for a size as it passes through zero


def typical_start(value: Callable[[Array], float], box: Box, x0: Array, f: float) -> Array:
    """x0, with zeros for its tiny entries unless f changes smoothly and plainly with them.

    A tiny entry may be in a small unit. But a run that ends at zero returns something like 1e-17,
    and the next run may start there.
    """
    backend = box.backend
    share = backend.eps**0.25
    tiny = (abs(x0) < share) & (abs(x0) > 0.0)
    if not backend.any(tiny):
        return x0
    # A wavelength is tiny, and its line is narrower still: f is smooth only over the shorter step.
    for length in (30 * share, 30 * share**1.5):
        step = box.inward(x0, backend.where(tiny, length * x0, 0.0)) / 3
        f1, f2, f3 = (value(box.project(x0 + j * step)) - f for j in (1.0, 2.0, 3.0))
        noise = abs(f3 - 3 * f2 + 3 * f1) + backend.eps * abs(f)
        if abs(f3) > noise / math.sqrt(share):
            return x0
    return backend.where(tiny, 0.0, x0)


def sizes(box: Box, x: Array, typical: Array, unit: float = 1.0) -> Array:
    """|x|, but no less than a share of the start, or of `unit` for a start at zero."""
    backend, start = box.backend, abs(typical)
    return backend.maximum(abs(x), LEAST_SHARE * backend.where(start > 0.0, start, unit))
