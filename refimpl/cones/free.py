"""Variables that no cone holds."""

import numpy as np

from refimpl.core.arrays import Array, HostVector, as_floats
from refimpl.core.geometry.barrier import Axes, Barrier, dimension


class Free(Barrier):
    """Any vector of n entries: the part of a `Product` for variables that lie in no cone.

    They may still have `bounds` and take part in `constraints`. The barrier is 0, of degree 0.

    Parameters
    ----------
    n : int
        The number of entries.

    Raises
    ------
    TypeError, ValueError
        If `n` is not a whole number, or is below 1.

    Examples
    --------
    >>> from refimpl import cones
    >>> cones.Product(cones.Free(2), cones.SecondOrder(3)).size
    5
    """

    kind = "free"
    degree = 0.0

    def __init__(self, n: int) -> None:
        self.size = dimension(n, "the size of Free", 1)

    def __repr__(self) -> str:
        return f"Free({self.size})"

    def interior_point(self) -> HostVector:
        return np.zeros(self.size)

    def barrier(self, x: Array) -> float:
        return 0.0

    def gradient(self, x: Array) -> Array:
        return as_floats(x, "x")[0].zeros(self.size)

    def axes(self, x: Array) -> Axes:
        return Axes(self.gradient(x) + np.inf, lambda v: v, lambda v: v)
