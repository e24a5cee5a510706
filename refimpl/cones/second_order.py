"""The second-order cone."""

import math

import numpy as np

from refimpl.core.arrays import Array, HostVector
from refimpl.core.arrays.linear import Linear, as_floats
from refimpl.core.conic.barrier import MARGIN, Axes, Barrier, dimension

HALF = math.sqrt(0.5)


class SecondOrder(Barrier):
    """The vectors (t, u) of n entries in all with |u| <= t. The barrier is -log(t^2 - |u|^2)."""

    kind = "second-order"
    degree = 2.0

    def __init__(self, n: int) -> None:
        self.size = dimension(n, "the size of SecondOrder", 2)

    def __repr__(self) -> str:
        return f"SecondOrder({self.size})"

    def interior_point(self) -> HostVector:
        return np.eye(1, self.size).ravel()

    def barrier(self, x: Array) -> float:
        linear, x = as_floats(x, "x")
        t, _, length = _measure(linear, x)
        inside = length * (1 + MARGIN * linear.backend.eps) < t < math.inf
        return -math.log(t + length) - math.log(t - length) if inside else math.inf

    def gradient(self, x: Array) -> Array:
        linear, x = as_floats(x, "x")
        t, _, length = _measure(linear, x)
        return linear.join([-x[:1], x[1:]]) / ((t + length) / 2) / (t - length)

    def axes(self, x: Array) -> Axes:
        """A reflection takes u to the first axis, and a second one mixes that axis with t."""
        linear, x = as_floats(x, "x")
        backend, part = linear.backend, linear.part
        t, first, length = _measure(linear, x)
        sign = math.copysign(1.0, first)  # so that nothing cancels in the mirror's normal
        normal = x[1:] / (length or 1.0)
        normal = linear.join([normal[:1] + sign, normal[1:]])
        weight = 2 / (2 + 2 * abs(first) / length if length else 1.0)

        def reflect(v: Array) -> Array:
            u = part(v, 1)
            return linear.join([part(v, 0, 1), u - linear.outer(weight * (u @ normal), normal)])

        def mix(v: Array) -> Array:
            a, b = part(v, 0, 1), part(v, 1, 2)
            return linear.join([HALF * (a + b), HALF * (a - b), part(v, 2)])

        ends = t - sign * length, t + sign * length
        across = backend.zeros(self.size - 2) + math.sqrt(ends[0]) * math.sqrt(ends[1])
        radii = HALF * linear.join([backend.adopt(ends, "the radii"), across])
        return Axes(radii, lambda v: mix(reflect(v)), lambda v: reflect(mix(v)))


def _measure(linear: Linear, x: Array) -> tuple[float, float, float]:
    """t, the first entry of u, and |u|."""
    t, first, square = linear.backend.floats(x[0], x[1], x[1:] @ x[1:])
    return t, first, math.sqrt(square)
