"""The second-order cone."""

import math

import numpy as np

from refimpl.core.arrays import Array, Backend, HostVector, as_floats
from refimpl.core.geometry.barrier import MARGIN, Axes, Barrier, dimension

HALF = math.sqrt(0.5)


class SecondOrder(Barrier):
    """The vectors (t, u) with `|u| <= t`. The barrier is `-log(t^2 - |u|^2)`.

    Parameters
    ----------
    n : int
        The number of entries, t included.

    Raises
    ------
    TypeError, ValueError
        If `n` is not a whole number of at least 2.

    Examples
    --------
    The point of the cone that is nearest to a target:

    >>> import numpy as np
    >>> from refimpl import minimize
    >>> target = np.array([0.0, 3.0, 4.0])
    >>> minimize(lambda x: np.sum((x - target) ** 2), target, cone=SecondOrder(3)).x.round(3)
    array([2.5, 1.5, 2. ])
    """

    kind = "second-order"
    degree = 2.0

    def __init__(self, n: int) -> None:
        self.size = dimension(n, "the size of SecondOrder", 2)

    def __repr__(self) -> str:
        return f"SecondOrder({self.size})"

    def interior_point(self) -> HostVector:
        return np.eye(1, self.size).ravel()

    def barrier(self, x: Array) -> float:
        backend, x = as_floats(x, "x")
        t, _, length = _measure(backend, x)
        inside = length * (1 + MARGIN * backend.eps) < t < math.inf
        return -math.log(t + length) - math.log(t - length) if inside else math.inf

    def gradient(self, x: Array) -> Array:
        backend, x = as_floats(x, "x")
        t, _, length = _measure(backend, x)
        return backend.concat(-x[:1], x[1:]) / ((t + length) / 2) / (t - length)

    def axes(self, x: Array) -> Axes:
        """A reflection takes u to the first axis, and a second one mixes that axis with t."""
        backend, x = as_floats(x, "x")
        t, first, length = _measure(backend, x)
        sign = math.copysign(1.0, first)  # so that nothing cancels in the mirror's normal
        normal = x[1:] / (length or 1.0)
        normal = backend.concat(normal[:1] + sign, normal[1:])
        weight = 2 / (2 + 2 * abs(first) / length if length else 1.0)

        def reflect(v: Array) -> Array:
            u = v[..., 1:]
            return backend.concat(v[..., :1], u - backend.outer(weight * (u @ normal), normal))

        def mix(v: Array) -> Array:
            a, b = v[..., :1], v[..., 1:2]
            return backend.concat(HALF * (a + b), HALF * (a - b), v[..., 2:])

        ends = t - sign * length, t + sign * length
        across = backend.zeros(self.size - 2) + math.sqrt(ends[0]) * math.sqrt(ends[1])
        radii = HALF * backend.concat(backend.adopt(ends, "the radii"), across)
        return Axes(radii, lambda v: mix(reflect(v)), lambda v: reflect(mix(v)))


def _measure(backend: Backend, x: Array) -> tuple[float, float, float]:
    """t, the first entry of u, and |u|."""
    t, first, square = backend.floats(x[0], x[1], x[1:] @ x[1:])
    return t, first, math.sqrt(square)
