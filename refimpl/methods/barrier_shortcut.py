"""An end for He-Lu's Algorithm 2 where its barrier function has no minimum.

Along a ray on which f is flat there is no centre, and the algorithm's own test is never met. With
tol=None a run also ends at any point where Definitions 2 and 3 can be shown to hold.
"""

import math
from collections.abc import Callable

from refimpl.core.arrays import Operator
from refimpl.core.geometry.kkt import he_lu
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.method import Curvature, Task
from refimpl.methods.negative_curvature import consult_oracle
from refimpl.methods.papers.barrier import BarrierOptions
from spec.records.barrier import BarrierParameters


class Shortcut:
    def __init__(self, task: Task[Program], options: BarrierOptions, p: BarrierParameters) -> None:
        self._task, self._options, self._p = task, options, p
        self._steps = self._due = 0  # after finding curvature, the oracle rests as long again
        self.curvature: Curvature | None = None

    def ends_at(self, point: Iterate, reduced: Callable[[float], Operator]) -> bool:
        """`reduced(mu)` is the scaled Hessian of f + mu B along the equalities."""
        task, delta, self._steps = self._task, self._options.delta, self._steps + 1
        if task.asked is not None or self._steps < self._due:
            return False
        kkt = he_lu(task.geometry, point)
        if not (kkt.signs_hold and kkt.residual <= task.tol / 2):
            return False
        if self._options.second_order is False:
            return True
        before = task.geometry.objective.nhev
        run = consult_oracle(task, reduced(0.0), point.x.shape[0], math.sqrt(self._p.eps), delta)
        task.overhead += task.geometry.objective.nhev - before
        self._due = 2 * self._steps
        self.curvature = Curvature(run.curvature * self._p.unit, delta, run)
        return run.vector is None
