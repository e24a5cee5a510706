"""The face of the user's set that has an interior and a point in it, or why there is none.

The cheap steps come first. HiGHS is asked only if they leave a doubt.
"""

from dataclasses import dataclass, replace

import numpy as np

from refimpl.core.arrays import Array, Backend, HostVector, to_host
from refimpl.core.status import Status, Stop
from refimpl.driver.interior_start import interior_start
from refimpl.driver.linear_set import LinearSet
from refimpl.driver.standard_form import StandardForm
from refimpl.presolve.conflict import Conflict
from refimpl.presolve.feasibility import mend_or_refute
from refimpl.presolve.forcing import close_slivers, forcing_rows, minimal_face
from refimpl.presolve.polyhedron import Polyhedron, Reduction, Tolerance

VISIBLE = 1e3  # roundings of its rows that a gap must exceed, to show that there is an interior


@dataclass(frozen=True)
class FeasibleStart:
    """`mended` is the user's polyhedron, with rows moved as far as their rounding called for."""

    mended: Polyhedron
    reductions: list[Reduction]  # which lead from it to the face of `form`
    form: StandardForm
    z: Array
    obstacle: Status | None
    conflict: Conflict | None = None
    refutation: HostVector | None = None  # the weights that prove a conflict of rows and bounds


class StartFinder:
    """A start that is `as_given` needs no margin from the boundary."""

    def __init__(
        self,
        given: LinearSet,
        tolerance: Tolerance,
        backend: Backend,
        deadline: float,
        *,
        as_given: bool,
    ) -> None:
        self._given, self._tolerance, self._backend = given, tolerance, backend
        self._deadline, self._as_given = deadline, as_given

    def find(self, x0: Array) -> FeasibleStart:
        whole = close_slivers(self._given.polyhedron, self._backend.eps)
        first = self._on(whole, *forcing_rows(whole, self._backend.eps), x0)
        if self._given.crossed is not None:
            return replace(first, obstacle=Status.INFEASIBLE, conflict=self._given.crossed)
        if first.obstacle is Status.MAXTIME or self._beyond_doubt(first):
            return first
        try:
            return self._by_linear_programmes(first, x0)
        except Stop as stop:
            return replace(first, obstacle=stop.status)

    def _by_linear_programmes(self, first: FeasibleStart, x0: Array) -> FeasibleStart:
        tolerance, deadline, n = self._tolerance, self._deadline, self._given.size
        outcome = mend_or_refute(first.mended, tolerance, deadline)
        if outcome is None:
            return first if self._holds(first) else replace(first, obstacle=Status.NO_INTERIOR)
        if isinstance(outcome, np.ndarray):
            conflict = self._given.conflict(outcome)
            return replace(first, obstacle=Status.INFEASIBLE, conflict=conflict, refutation=outcome)
        mended, x = outcome
        face, reductions = forcing_rows(mended, tolerance.eps)
        x = np.clip(x, face.lower[:n], face.upper[:n])
        face, last, inside = minimal_face(face, x, tolerance, deadline)
        second = first
        if not (self._holds(first) and face.same_limits(first.form.face)):
            second = self._on(mended, face, reductions + last, x0)
        if second.obstacle in (None, Status.MAXTIME) or self._given.blocks:
            return second
        z, obstacle, _ = interior_start(
            self._backend.array(inside), second.form, deadline, as_given=True
        )
        return replace(second, z=z, obstacle=obstacle and Status.NO_INTERIOR, conflict=None)

    def _on(
        self, mended: Polyhedron, face: Polyhedron, reductions: list[Reduction], x0: Array
    ) -> FeasibleStart:
        form, conflict = StandardForm(self._given, face, self._backend), None
        z, obstacle, weights = interior_start(x0, form, self._deadline, as_given=self._as_given)
        if obstacle is Status.INFEASIBLE and weights is not None:
            found = form.of_all_rows(to_host(weights)), to_host(z[: form.size])
            conflict = self._given.conflict_with_the_cone(*found)
        return FeasibleStart(mended, reductions, form, z, obstacle, conflict)

    def _holds(self, start: FeasibleStart) -> bool:
        """Whether the point meets the rows that were dropped as well."""
        form = start.form
        if start.obstacle is not None or not form.dropped.any():
            return start.obstacle is None
        violations = self._given.polyhedron.violations(to_host(start.z[: form.size]))
        return bool((violations <= self._tolerance.of_rows)[form.dropped].all())

    def _beyond_doubt(self, start: FeasibleStart) -> bool:
        """A gap that is lost in the rounding of its rows may be one that can only be zero."""
        if not self._holds(start):
            return False
        backend, domain, z = self._backend, start.form.domain, start.z
        gaps = backend.minimum(z - domain.lower, domain.upper - z)
        visible = VISIBLE if backend.host_dtype is np.float64 else VISIBLE / 100
        return not backend.any(gaps <= visible * start.form.equalities.blur(z))
