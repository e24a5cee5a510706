"""What the driver and the stopping rule need of a feasible set, whatever its shape.

An iterate's vector may have slacks after the user's variables. `sizes` is d of docs/api.md.
"""

from typing import Protocol

from refimpl.core.arrays import Array, Backend
from refimpl.core.geometry.box import Box
from spec.records import Point, Step
from spec.records.barrier import InteriorStep


class Geometry(Protocol):
    backend: Backend

    @property
    def box(self) -> Box:
        """The bounds on the user's variables."""

    def without_slacks(self, point: Point[Array]) -> Point[Array]:
        """An iterate in the user's variables."""

    def iterate_at(self, x: Array, point: Point[Array]) -> Point[Array]:
        """The reverse: the iterate at x, whose part in the user's variables is `point`."""

    def pad(self, v: Array) -> Array:
        """A vector of the user's variables, with zeros for the slacks."""

    def spread(self, v: Array) -> Array:
        """Magnitudes of the user's variables, extended to slacks and shared within each cone."""

    def residuals(self, point: Point[Array], sizes: Array) -> Array:
        """The KKT residual of each variable, in the units of its entry of the gradient."""

    def residual_errors(self, point: Point[Array], error: Array, sizes: Array) -> Array:
        """What an error in the gradient adds to them. Zero where a bound plainly holds."""

    def gradient_terms(self, point: Point[Array], response: Array, sizes: Array) -> Array:
        """The size of what cancels in each residual. `response` is |H| d."""

    def norm(self, point: Point[Array], residuals: Array, sizes: Array) -> float:
        """The most that the certificate's residual can be, if no entry exceeds these."""

    def cone_gap(self, point: Point[Array]) -> float:
        """How far the cones' barriers keep f above its value on their boundary."""

    def feasible_step(self, point: Point[Array], direction: Array) -> Array:
        """A feasible x at or near point.x + direction, for a direction that is tangent."""

    def record(
        self, before: Point[Array], after: Point[Array]
    ) -> Step[Array] | InteriorStep[Array]:
        """A step that claims nothing but to lower f."""
