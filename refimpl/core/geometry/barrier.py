"""A cone as the solvers see it: a barrier, and the axes of its Dikin ellipsoid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral

from refimpl.core.arrays import Array, HostVector, Operator

# A point is inside a curved boundary only by more than this many roundings of its size. So it is
# inside by anyone's arithmetic.
MARGIN = 4


@dataclass(frozen=True)
class Axes:
    """The inverse Hessian of a barrier as U diag(radii)^2 U', with U orthogonal.

    `rotate` applies U' and `unrotate` applies U, to a vector or to a stack of them.
    """

    radii: Array
    rotate: Operator
    unrotate: Operator


class Barrier(ABC):
    """The base of the built-in cones. It adds `axes` to the protocol `refimpl.cones.Cone`."""

    kind: str | None = None  # tells spec which of its own formulas to judge this cone by
    size: int
    degree: float

    @abstractmethod
    def interior_point(self) -> HostVector: ...

    @abstractmethod
    def barrier(self, x: Array) -> float: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def axes(self, x: Array) -> Axes: ...

    def hessp(self, x: Array, v: Array) -> Array:
        axes = self.axes(x)
        return axes.unrotate(axes.rotate(v) / axes.radii / axes.radii)


def dimension(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return int(value)
