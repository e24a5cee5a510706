"""Cones side by side."""

import math
from itertools import accumulate

import numpy as np

from refimpl.cones.custom import Cone, as_barrier
from refimpl.core.arrays import Array, HostVector, Operator, as_floats
from refimpl.core.geometry.barrier import Axes, Barrier


class Product(Barrier):
    """The vectors whose consecutive parts lie in the given cones. The barriers add up.

    Parameters
    ----------
    *cones : Cone
        Built-in cones or your own, in the order of their parts.

    Raises
    ------
    TypeError
        If an argument is not a cone.
    ValueError
        If there is none.

    Examples
    --------
    >>> from refimpl.cones import Nonnegative, SecondOrder
    >>> Product(Nonnegative(2), SecondOrder(3)).size
    5
    """

    def __init__(self, *cones: Cone) -> None:
        if not cones:
            raise ValueError("Product needs at least one cone")
        self.cones: tuple[Barrier, ...] = tuple(
            factor for cone in cones for factor in factors(as_barrier(cone))
        )
        self._ends = list(accumulate((cone.size for cone in self.cones), initial=0))
        self.size = self._ends[-1]
        self.degree = sum(cone.degree for cone in self.cones)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.cones))})"

    def interior_point(self) -> HostVector:
        return np.concatenate([cone.interior_point() for cone in self.cones])

    def barrier(self, x: Array) -> float:
        return math.fsum(cone.barrier(part) for cone, part in self._split(x))

    def gradient(self, x: Array) -> Array:
        return as_floats(x, "x")[0].concat(*[cone.gradient(part) for cone, part in self._split(x)])

    def axes(self, x: Array) -> Axes:
        backend = as_floats(x, "x")[0]
        each = [cone.axes(part) for cone, part in self._split(x)]

        def blockwise(operators: list[Operator]) -> Operator:
            return lambda v: backend.concat(
                *[apply(part) for apply, (_, part) in zip(operators, self._split(v), strict=True)]
            )

        return Axes(
            backend.concat(*[axes.radii for axes in each]),
            blockwise([axes.rotate for axes in each]),
            blockwise([axes.unrotate for axes in each]),
        )

    def _split(self, v: Array) -> list[tuple[Barrier, Array]]:
        _, v = as_floats(v, "x")
        spans = zip(self.cones, self._ends, self._ends[1:], strict=False)
        return [(cone, v[..., start:stop]) for cone, start, stop in spans]


def factors(cone: Barrier) -> tuple[Barrier, ...]:
    return cone.cones if isinstance(cone, Product) else (cone,)
