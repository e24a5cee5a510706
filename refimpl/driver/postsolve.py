"""From the last iterate on a face, back to the user's own gradient and multipliers."""

import contextlib

import numpy as np
from scipy.sparse.linalg import lsqr

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.core.differences.fence import Fenced
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.program import Program
from refimpl.core.status import Stop
from refimpl.driver.feasible_start import FeasibleStart
from refimpl.driver.formulation import Answer
from refimpl.driver.linear_set import LinearSet
from spec.records import Point


class Postsolver:
    """`functions` are the user's own, and the program's are those inside the fence."""

    def __init__(
        self, given: LinearSet, found: FeasibleStart, functions: Functions, program: Program
    ) -> None:
        self._given, self._found, self._functions, self._program = given, found, functions, program

    def answer(self, point: Point[Array], *, complete: bool) -> Answer:
        """To be `complete`, it may call f for the parts of the gradient that no step needed."""
        given, found, program, backend = (
            self._given,
            self._found,
            self._program,
            self._program.backend,
        )
        user = program.without_slacks(point)
        untouched = found.obstacle is None and not (found.form.dropped.any() or self._altered)
        if untouched and not backend.on_host and found.form.face.same_limits(given.polyhedron):
            return self._on_the_device(point)
        gradient = user.g
        if complete:
            with contextlib.suppress(Stop):  # a budget
                gradient = self._whole_gradient(user)
        g = to_host(gradient).astype(np.float64)
        multipliers = found.form.of_all_rows(to_host(program.dual.multipliers))
        if "projected" in self._altered:
            multipliers = multipliers + self._against(g - to_host(user.g))
        multipliers = given.signed(g, multipliers, found.reductions)
        of_bounds, of_constraints = given.for_the_user(g, multipliers)
        return Answer(
            gradient,
            backend.array(of_bounds),
            tuple(map(backend.array, of_constraints)),
            given.violation(to_host(user.x)),
            multipliers / given.lengths,
        )

    def _on_the_device(self, point: Point[Array]) -> Answer:
        """Only vectors of rows are read. Each slack is within its limits."""
        given, form, program = self._given, self._found.form, self._program
        backend, ours = program.backend, program.dual.multipliers
        # The rows that stand for bounds on a cone's variables stay on the other side.
        theirs = ours * backend.array(form.kept < given.rows.lower.size)
        reduced = (point.g + program.equalities.combine(theirs))[: given.size]
        parts = given.by_constraint(form.of_all_rows(to_host(ours)))
        residual = to_host(program.equalities.primal_residual(point.x))
        violation = form.largest_violation(residual, given.lengths)
        return Answer(point.g[: given.size], reduced, tuple(map(backend.array, parts)), violation)

    @property
    def _altered(self) -> set[str]:
        functions = self._program.objective.functions
        return functions.altered if isinstance(functions, Fenced) else set()

    def _whole_gradient(self, point: Point[Array]) -> Array:
        objective, given, backend = self._program.objective, self._given, self._program.backend
        if self._functions.has_gradient:
            if not self._altered:
                return point.g
            objective.further_call(self._functions.joint)
            return self._functions.gradient(point.x)
        face, n = self._found.form.face, given.size
        forced = (face.lower == face.upper)[:n] & (given.lower < given.upper)
        if not forced.any() or given.rows.keep_feasible.any():
            return point.g
        x = to_host(point.x)
        box = Box(backend, np.where(forced, given.lower, x), np.where(forced, given.upper, x))
        return backend.where(box.lower < box.upper, objective.slopes_in(box, point), point.g)

    def _against(self, normal: HostVector) -> HostVector:
        """Multipliers of the equalities that cancel this part of the gradient."""
        form, n = self._found.form, self._given.size
        count, moving = form.kept.size - (form.lower.size - n), to_host(form.own.movable) > 0.0
        columns = form.matrix[:count, :n].T.tocsr()[moving]
        multipliers = np.zeros(form.kept.size)
        multipliers[:count] = lsqr(columns, -normal[moving], atol=0.0, btol=0.0, conlim=0.0)[0]
        return form.of_all_rows(multipliers)
