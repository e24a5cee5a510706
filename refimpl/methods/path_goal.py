"""When path-newton has gone far enough along the path."""

import math

from refimpl.core.arrays import Array
from refimpl.core.conic.merit import Iterate
from refimpl.core.conic.task import ConicTask
from refimpl.methods.barrier_curvature import size_of_f

# Without a tol, these powers of eps decide. They are relative to the size of x or of f.
STILL = 0.45  # a step this short shows that x has settled
SMALL = 0.5  # and then a residual this small will do
FLOOR = 0.75  # a residual this small will do in any case
ACCEPTABLE = 0.375  # and so will this one, if rounding stops the run
CURVATURE = 0.25


class Goal:
    """`tol` is the user's. Without one it is None until the path shows what it should be."""

    def __init__(self, task: ConicTask, start: Iterate, size: float) -> None:
        self._task, self._backend, self._size = task, task.program.backend, size
        self._root = math.sqrt(task.program.domain.degree)
        self._first = 0.0
        if task.asked is None:
            self._first = size_of_f(task, start, size) or 1.0
            task.tol = self._backend.eps**SMALL * self._first
            task.curvature_tol = self._backend.eps**CURVATURE * self._first
        self.restart()

    def restart(self) -> None:
        self.tol, self._last_step = self._task.asked, math.inf

    @property
    def mu(self) -> float:
        """On the path the residual is at most mu sqrt(degree)."""
        return (self.tol or 0.0) / (2 * self._root)

    def stepped(self, moved: Array) -> None:
        self._last_step = self._backend.largest(abs(moved[: self._task.program.size]))

    def centred(self, point: Iterate, mu: float) -> None:
        """Make this stage the last, if the next would bring nothing that a user would notice."""
        if self.tol is not None:
            return
        eps, tol = self._backend.eps, 2 * self._root * mu
        scale = self.scale(point)
        still = self._last_step <= eps**STILL * self._length(point)
        if (still and tol <= eps**SMALL * max(scale, self._first)) or tol <= eps**FLOOR * scale:
            self.tol = self._task.tol = tol
        elif scale == 0.0:  # f is constant around here
            self.tol = self._task.tol

    def relax(self, point: Iterate) -> bool:
        """After a stall, raise a tolerance of our own to what is acceptable."""
        if self._task.asked is not None:
            return False
        acceptable = self._backend.eps**ACCEPTABLE * self.scale(point)
        self.tol = self._task.tol = max(acceptable, self.tol or 0.0)
        return True

    def curvature_tol(self, point: Iterate, mu: float, stretch: float) -> float:
        """He-Lu's sqrt(tol) would pass the centre of a simplex of 50 variables as a minimum.

        Below 4 mu, the barrier's own curvature would outweigh that of f.
        """
        eps, asked = self._backend.eps, self._task.asked
        if asked is None:
            return max(4 * mu, eps**CURVATURE * min(stretch, self.scale(point)))
        return max(4 * mu, min(math.sqrt(asked), max(1e-3, eps**CURVATURE) * stretch))

    def scale(self, point: Iterate) -> float:
        return size_of_f(self._task, point, self._length(point))

    def _length(self, point: Iterate) -> float:
        """The size of x. One that tends to zero keeps a trace of its start's."""
        return max(self._backend.largest(abs(point.x[: self._task.program.size])), self._size / 1e3)
