"""Notices functions that work in float32, though x is float64."""

import numpy as np

from refimpl.core.arrays import Array, to_host

SINGLE = float(np.finfo(np.float32).eps)
WITNESSES = 3  # values, none of them a round number, that settle it
LOOKED_AT = 8  # entries of a gradient


def fits_single(value: float) -> bool:
    return float(np.float32(value)) == value


class Precision:
    """The relative rounding of f and of its gradient. One float64 result ends the suspicion."""

    def __init__(self, eps: float) -> None:
        self._eps = eps
        self.suspect = self._suspect_gradient = eps < SINGLE
        self._witnesses: set[float] = set()
        self.of_values = eps

    @property
    def of_gradients(self) -> float:
        return self.of_values if self._suspect_gradient else self._eps

    def observe(self, f: float) -> None:
        if not np.isfinite(f):
            return
        if not fits_single(f):
            self.suspect, self.of_values = False, self._eps
        elif len(self._witnesses) < WITNESSES and np.float32(f).view(np.uint32) % 2**10:
            self._witnesses.add(f)
            self.of_values = SINGLE if len(self._witnesses) == WITNESSES else self._eps

    def observe_gradient(self, g: Array) -> None:
        if self._suspect_gradient:
            head = to_host(g[: min(LOOKED_AT, g.shape[0])])
            self._suspect_gradient = all(map(fits_single, head[np.isfinite(head)].tolist()))
