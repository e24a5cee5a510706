"""The directions that the usual mistakes in Newton-MR lead to."""

from collections.abc import Iterator
from itertools import islice
from typing import cast

import numpy as np
from numpy.typing import NDArray

from refimpl.core.arrays import HostVector
from refimpl.reference.departure import Finding, Step, is_power
from spec.lemmas.smee_roosta.short_recurrence import plain_minres
from spec.problem.bounded import Site
from spec.problem.rounding import norm
from spec.records import Block, MinresIterate, NewtonMRStep

Mask = NDArray[np.bool_]
RADII = 4  # other radii of the active set that are tried, on each side of the right one


def mistakes(step: Step) -> Iterator[Finding]:
    """Those that lead along the candidate's direction, the likeliest first."""
    ours = _Directions(step)
    active, run = ours.active, ours.record.minres
    if run is not None and ours.fits(active, swapped=True):
        first = "(9) before (10)" if run.curvature_first else "(10) before (9)"
        advice = f"(9) and (10) hold at the same iteration of MINRES, and this method tests {first}"
        yield Finding("order of tests", advice)
    if ours.fits(active, type_1=not ours.type_1):
        part = "-g, as in a Type I step" if ours.type_1 else "0, as in a Type II step"
        yield Finding("active set", f"on the active variables the direction must be {part}")
    for other, rule in ours.other_sets():
        if (other != active).any() and (ours.fits(other, True) or ours.fits(other, False)):
            i = int(np.argmax(other != active))
            side = "active" if other[i] else "inactive"
            yield Finding("active set", f"it takes x[{i}] to be {side}, as if {rule}")
    yield from ours.other_exits()


class _Directions:
    def __init__(self, step: Step) -> None:
        self._step, self._site = step, Site(step.problem, step.before)
        self.record = cast(NewtonMRStep[HostVector], step.exact.step)
        self.type_1 = self.record.flag == "I"
        self.active = ~np.isin(np.arange(step.before.size), self.record.inactive.indices)
        given, n = self.record.parameters, step.before.size
        self._eta = self.record.minres.eta if self.record.minres else given.eta or given.eps
        self._npc_tol = (n + 1) * given.varsigma

    def fits(self, active: Mask, type_1: bool | None = None, swapped: bool = False) -> bool:
        curvature_first = (self.record.parameters.algorithm != 1) != swapped
        part = np.zeros(np.count_nonzero(~active))
        for it in self._iterates(active):
            npc, solved, part = it.r_curvature <= self._npc_tol, self._ratio(it) <= self._eta, it.s
            if npc and (curvature_first or not solved):
                part = it.r
            if npc or solved:
                break
        return self._leads_there(active, part, self.type_1 if type_1 is None else type_1)

    def other_sets(self) -> Iterator[tuple[Mask, str]]:
        problem, x, g = self._step.problem, self._step.before, self._site.g
        below, above = x - problem.lower, problem.upper - x
        distance, delta = np.minimum(below, above), self.record.parameters.delta
        yield below <= delta, "upper bounds did not count"
        pushed = np.where(below <= above, g, -g) > 0.0
        yield self.active & pushed, "the sign of the gradient counted, which in (2) it does not"
        radii = np.unique(np.append(distance[np.isfinite(distance)], -1.0))
        place = int(np.searchsorted(radii, delta, side="right"))
        for radius in (*radii[max(place - RADII - 1, 0) : place + RADII], 0.0):
            side = "larger" if radius > delta else "smaller"
            yield distance <= radius, f"the radius were {side} than delta = {delta:g}"

    def other_exits(self) -> Iterator[Finding]:
        """MINRES is right, but ends at another iteration or returns its other vector."""
        due, fitting = None, []
        for t, it in enumerate(self._iterates(self.active)):
            if due is None and (it.r_curvature <= self._npc_tol or self._ratio(it) <= self._eta):
                due = t
            for name, part in (("s", it.s), ("r", it.r)):
                if self._leads_there(self.active, part, self.type_1):
                    fitting.append((t, name, it))
            if fitting and due is not None:
                break
        for t, name, it in fitting[:1]:
            when = "then too" if due in (t, None) else f"at iteration {due}"
            what = f"MINRES returns {name} at iteration {t}, and ours stops {when}"
            curvature = f"r'Hr / r'r is {it.r_curvature:.3g} there, and npc_tol {self._npc_tol:g}"
            ratio = f"|Hr| / |Hs| is {self._ratio(it):.3g} there, and eta {self._eta:g}"
            if due == t:
                yield Finding("Krylov solver", f"{what}. It must return r for (9), and s for (10)")
            elif name == "r" or (self._step.exact.kind == "NPC" and t > (due or 0)):
                yield Finding("Krylov solver", f"{what}. {curvature}. Check test (9)")
            else:
                cap = ", and any cap on the iterations" * (due is None or t < due)
                yield Finding("parameter", f"{what}. {ratio}. Check eta, test (10){cap}")

    def _iterates(self, active: Mask) -> Iterator[MinresIterate[HostVector]]:
        indices = cast(HostVector, np.flatnonzero(~active))
        g, matrix = self._site.g[~active], self._site.block(Block(indices))
        steps = plain_minres(matrix.__matmul__, g, matrix.eps) if norm(g) else iter(())
        return islice(steps, 100 + 20 * g.size)  # by then rounding has the last word

    def _ratio(self, it: MinresIterate[HostVector]) -> float:
        return it.hr_norm / it.hs_norm if it.hs_norm else np.inf

    def _leads_there(self, active: Mask, part: HostVector, type_1: bool) -> bool:
        direction = -self._site.g * (active & type_1)
        direction[~active] = part
        size = self._step.size_along(direction)
        return size is not None and is_power(size, self.record.parameters.zeta)
