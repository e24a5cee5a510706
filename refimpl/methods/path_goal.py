"""When path-newton has gone far enough along the path."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.method import Task
from refimpl.methods.barrier_curvature import size_of_f
from refimpl.methods.barrier_settled import has_settled

# Without a tol, these powers of eps decide. They are relative to the size of x or of f.
STILL = 0.45  # x has settled when the rest of the path is this short
SMALL = 0.5  # and then a residual this small will do
NEAR = 0.25  # if the rest is only this short
FLOOR = 0.75  # a residual this small will do
DEEPEST = 1.25  # and this one in any case
DEEPEST_IN_A_CONE = 0.85  # whose boundary is blurred by the rounding of all of x
ACCEPTABLE = 0.375  # and so will this one, if rounding stops the run
CURVATURE = 0.25


class Goal:
    """`tol` is the user's. Without one it is None until the path shows what it should be."""

    def __init__(self, task: Task[Program], start: Iterate, size: float) -> None:
        self._task, self._backend, self._size = task, task.geometry.backend, size
        self._root = math.sqrt(task.geometry.domain.degree)
        self._first, self._start = 0.0, start
        if task.asked is None:
            self._first = size_of_f(task, start, size) or 1.0
            task.tol = self._backend.eps**SMALL * self._first
            task.curvature_tol = self._backend.eps**CURVATURE * self._first
        self.restart()

    def restart(self) -> None:
        self.tol = self._task.asked

    @property
    def mu(self) -> float:
        """On the path the residual is at most mu sqrt(degree)."""
        return (self.tol or 0.0) / (2 * self._root)

    def centred(
        self, point: Iterate, mu: float, remainder: Callable[[], Array], *, even: bool
    ) -> None:
        """Make this stage the last, if the next would bring nothing that a user would notice.

        Unless the variables' units are `even`, the scale of f is that of the stiffest alone.
        """
        if self.tol is not None:
            return
        eps, tol, scale = self._backend.eps, 2 * self._root * mu, self.scale(point)
        if scale == 0.0:  # f is constant around here
            self.tol = self._task.tol
        elif tol <= max(eps**SMALL * max(scale, self._first), self._rounding(point)):
            rest = self._relative(point, remainder())
            deepest = DEEPEST_IN_A_CONE if self._task.geometry.domain.blocks else DEEPEST
            floor = eps ** (FLOOR if even and rest <= eps**NEAR else deepest) * scale
            floor = max(floor, self._rounding(point))
            if (rest <= eps**STILL or tol <= floor) and self._has_settled(point):
                self.tol = self._task.tol = tol

    def relax(self, point: Iterate, mu: float) -> None:
        """After a stall, raise a tolerance of our own to what is acceptable."""
        if self._task.asked is not None:
            return
        if not self._has_settled(point):
            self._task.tol = self.tol or 0.0
            return
        acceptable = self._backend.eps**ACCEPTABLE * self.scale(point)
        if 2 * self._root * mu <= acceptable:
            # The residual weighs each error in the gradient by the room to move, or by 1.
            sizes = self._sizes(point)
            acceptable *= max(self._backend.largest(point.dikin.reach / sizes), 1.0)
        acceptable += self._rounding(point)
        self.tol = self._task.tol = max(acceptable, self.tol or 0.0)

    def curvature_tol(self, point: Iterate, mu: float, stretch: float) -> float:
        """He-Lu's sqrt(tol) would pass the centre of a simplex of 100 variables as a minimum.

        Below 4 mu, the barrier's own curvature would outweigh that of f.
        """
        eps, asked = self._backend.eps, self._task.asked
        if asked is None:
            rounding = 100 * eps * stretch
            return max(4 * mu, rounding, eps**CURVATURE * min(stretch, self.scale(point)))
        return max(4 * mu, min(math.sqrt(asked), max(1e-3, eps**CURVATURE) * stretch))

    def scale(self, point: Iterate) -> float:
        return size_of_f(self._task, point, self._length(point))

    def _rounding(self, point: Iterate) -> float:
        """The residual at which a variable comes within a few roundings of its bound."""
        pressure = abs(point.g * point.x) * self._task.geometry.domain.movable
        return 100 * self._root * self._backend.eps * self._backend.largest(pressure)

    def _has_settled(self, point: Iterate) -> bool:
        accuracy = self._task.geometry.objective.precision.of_values**NEAR
        return has_settled(self._task, point, self._start, accuracy)

    def _relative(self, point: Iterate, step: Array) -> float:
        """The largest relative change."""
        return self._backend.largest((abs(step) / self._sizes(point))[: self._task.geometry.size])

    def _sizes(self, point: Iterate) -> Array:
        """A variable that started small has a small unit."""
        backend, program, length = self._backend, self._task.geometry, self._length(point)
        typical_x = abs(program.pad(program.objective.typical_x))
        own = backend.minimum(backend.maximum(abs(point.x), typical_x), length)
        return backend.where(program.domain.conic | ~(typical_x > 0.0), length, own)

    def _length(self, point: Iterate) -> float:
        """The size of x. One that tends to zero keeps a trace of its start's."""
        return max(
            self._backend.largest(abs(point.x[: self._task.geometry.size])), self._size / 1e3
        )
