"""What the driver and the stopping rule need of a feasible set, whatever its shape."""

from typing import Protocol

from refimpl.core.arrays import Array, Backend
from refimpl.core.geometry.box import Box
from spec.records import Point


class Geometry(Protocol):
    backend: Backend

    @property
    def box(self) -> Box:
        """The bounds on the user's variables."""

    def without_slacks(self, point: Point[Array]) -> Point[Array]:
        """An iterate in the user's variables."""
