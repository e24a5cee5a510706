"""The nonnegative orthant."""

import math

import numpy as np

from refimpl.core.arrays import Array, HostVector, as_floats
from refimpl.core.geometry.barrier import Axes, Barrier, dimension


class Nonnegative(Barrier):
    """The vectors with x >= 0. The barrier is `-sum(log x)`.

    Parameters
    ----------
    n : int
        The number of entries.

    Raises
    ------
    TypeError, ValueError
        If `n` is not a whole number of at least 1.

    Examples
    --------
    The point of the cone that is nearest to a target:

    >>> import numpy as np
    >>> from refimpl import minimize
    >>> target = np.array([2.0, -1.0])
    >>> minimize(lambda x: np.sum((x - target) ** 2), target, cone=Nonnegative(2)).x.round(3)
    array([2., 0.])
    """

    kind = "nonnegative"

    def __init__(self, n: int) -> None:
        self.size = dimension(n, "the size of Nonnegative", 1)
        self.degree = float(self.size)

    def __repr__(self) -> str:
        return f"Nonnegative({self.size})"

    def interior_point(self) -> HostVector:
        return np.ones(self.size)

    def barrier(self, x: Array) -> float:
        backend, x = as_floats(x, "x")
        return -backend.total(backend.log(x)) if backend.smallest(x) > 0.0 else math.inf

    def gradient(self, x: Array) -> Array:
        backend, x = as_floats(x, "x")
        return (backend.zeros(self.size) - 1.0) / x

    def axes(self, x: Array) -> Axes:
        return Axes(as_floats(x, "x")[1], lambda v: v, lambda v: v)
