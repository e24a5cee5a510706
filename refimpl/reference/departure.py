"""One step of a candidate beside ours, and whether rounding explains the difference."""

import math
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Literal, NamedTuple

import numpy as np

from refimpl.core.arrays import HostVector
from refimpl.core.lazy import cached_property
from refimpl.reference.lost_orthogonality import is_another_exit
from refimpl.reference.runs import Outcome, Reference
from spec import optimality
from spec.lemmas.common.recompute import HORIZON
from spec.problem.bounded import Site
from spec.problem.rounding import norm
from spec.records import NewtonMRStep

# Perturbed runs, which are made only for a step that does not match at once: a few, then more, and
# many before a step is said to depart, since a small sample may miss an outcome that is right.
FEW, MORE, MANY = 4, 12, 60
SPREADS = 10  # by which the candidate may be off, since so few runs underestimate their spread
RANDOM = ("oracle", "escape")  # the kinds of step whose direction is drawn at random

Agreement = Literal["same", "ties", "unresolved", "random"]
Cause = Literal[
    "digits",
    "projection",
    "line search",
    "parameter",
    "order of tests",
    "active set",
    "Krylov solver",
    "stopping test",
]


class Finding(NamedTuple):
    cause: Cause
    advice: str


def is_power(size: float, factor: float) -> bool:
    """Whether a line search could give this step size, which is known to a few digits."""
    return math.isclose(size, factor ** round(math.log(size) / math.log(factor)), rel_tol=1e-3)


class Step:
    """The candidate's step k + 1, from `before` to `after`. `exact` is ours."""

    def __init__(self, reference: Reference, k: int, before: HostVector, after: HostVector) -> None:
        self.reference, self.k, self.before, self.after = reference, k, before, after
        self.problem, self.moved = reference.problem, after - before
        self.exact = reference.step(k, before)
        self._outcomes = [self.exact]
        self._scatter = 0, 0.0  # with the number of steps that it was measured on

    def agreement(self) -> Agreement | None:
        """In what sense it agrees with the reference, or None if it departs."""
        if not np.isfinite(self.after).all():
            return None
        if self.matches(self.exact):
            return "same"
        for outcomes in self._samples():
            if agreement := self._near_one_of(outcomes):
                return agreement
            if len(outcomes) <= MORE:
                continue
            if self.reference.restarts and any(map(self._may_escape, outcomes)):
                return "random"
            if any(map(self._size_is_lost_in_rounding, outcomes)):
                return "ties"
            if self.scatter > HORIZON and self._descends():
                return "unresolved"
        return "unresolved" if self._is_another_exit() else None

    def _near_one_of(self, outcomes: list[Outcome]) -> Agreement | None:
        spreads = list(map(self._spread, outcomes))
        for spread, outcome in sorted(zip(spreads, outcomes, strict=True), key=itemgetter(0)):
            if self.matches(outcome, spread):
                if spread <= HORIZON * self._length(outcome):
                    return "ties"
                if not self.reference.restarts or self._descends():
                    return "unresolved"
        return None

    def may_stop(self) -> bool:
        """An oracle may also certify where ours finds curvature, unless that is below -eps."""
        if self.exact.converged or any(outcome.converged for outcome in self._sample(MORE)):
            return True
        if self.exact.kind not in RANDOM and not self.reference.has_barrier:
            residual = self.reference.certificate(self.before).residual
            return self.reference.tol < residual <= self.reference.tol + self._site.g_noise
        if self.exact.kind != "oracle":
            return False
        step, problem, x = vars(self.exact.step), self.problem, self.before
        eps = step["inner"].eps
        if step["inner"].curvature < -eps or "block" not in step:  # the second is a barrier's step
            return bool(step["inner"].curvature >= -eps)
        hessian, box = partial(problem.hessp, x), {"lower": problem.lower, "upper": problem.upper}
        return optimality.xie_wright_8(x, 0 * x, hessian, eps**2, 0.5, **box)

    def may_give_up(self) -> bool:
        """Whether a right run may end here, or gain no more than the rounding of f."""
        if self.exact.step is None:
            return True
        return any(
            outcome.step is None or abs(self._change(outcome.x)) <= self._site.f_noise
            for outcomes in self._samples()
            for outcome in outcomes
        )

    def matches(self, outcome: Outcome, spread: float = 0.0) -> bool:
        eps = self.reference.eps
        allowance = eps**0.5 * self._length(outcome) + 4 * eps * norm(outcome.x) + SPREADS * spread
        return outcome.step is not None and norm(self.after - outcome.x) <= allowance

    def size_along(self, direction: HostVector) -> float | None:
        """The step size that leads along `direction` to the candidate's iterate, if one does."""
        direction, moved, eps = direction[: self.after.size], self.moved, self.reference.eps
        sizes = np.where(moved != 0.0, moved / np.where(direction != 0.0, direction, np.inf), 0.0)
        # An entry that a bound has stopped shows too small a size, and a tiny one a noisy size.
        telling = np.abs(moved) >= 1e-3 * np.abs(moved).max()
        free = telling & (self.problem.lower < self.after) & (self.after < self.problem.upper)
        along = direction[free] @ direction[free]
        size = float(moved[free] @ direction[free] / along if along else sizes[telling].max())
        end = self.problem.advance(self.before, size, direction)
        allowance = SPREADS * (eps**0.5 + self.scatter) * norm(moved) + 4 * eps * norm(end)
        return size if size > 0.0 and norm(end - self.after) <= allowance else None

    @property
    def scatter(self) -> float:
        """The usual distance from a perturbed unit step to the nearest other, for its length.

        A tie splits them into tight groups, and leaves this small. Lost orthogonality does not.
        """
        steps = [outcome for outcome in self._outcomes if outcome.step is not None]
        if len(steps) < 3 or not self.reference.restarts:
            return 0.0
        if self._scatter[0] != len(steps):
            x, lower, upper = self.before, self.problem.lower, self.problem.upper
            units = [np.clip(o.direction[: x.size], lower - x, upper - x) for o in steps]
            nearest = [sorted(norm(u - v) for v in units)[1] / norm(u) for u in units]
            self._scatter = len(steps), float(np.median(nearest))
        return self._scatter[1]

    @property
    def feasible(self) -> bool:
        return bool(((self.problem.lower <= self.after) & (self.after <= self.problem.upper)).all())

    @property
    def raises_f(self) -> bool:
        return not self._change(self.after) <= self._site.f_noise

    @cached_property
    def _site(self) -> Site:
        return Site(self.problem, self.before, careful=True)

    def _change(self, x: HostVector) -> float:
        return self.problem.fun(x) - self._site.f

    def _length(self, outcome: Outcome) -> float:
        return norm(outcome.x - self.before)

    def _descends(self) -> bool:
        return self.feasible and (self.reference.has_barrier or not self.raises_f)

    def _sample(self, count: int) -> list[Outcome]:
        while len(self._outcomes) <= count:
            self._outcomes.append(self.reference.step(self.k, self.before, len(self._outcomes)))
        return self._outcomes

    def _samples(self) -> Iterator[list[Outcome]]:
        yield self._sample(FEW)
        yield self._sample(MORE)
        if self.reference.restarts:
            yield self._sample(MANY)

    def _spread(self, outcome: Outcome) -> float:
        alike = (o for o in self._outcomes if (o.kind, o.alpha) == (outcome.kind, outcome.alpha))
        return max(norm(o.x - outcome.x) for o in alike)

    def _size_is_lost_in_rounding(self, outcome: Outcome) -> bool:
        """Whether it has this direction, and f cannot tell the two step sizes apart."""
        if outcome.step is None or not self.feasible:
            return False
        changes = [0.0, self._change(self.after), self._change(outcome.x)]
        if not np.ptp(changes) <= self._site.f_noise:
            return False
        return self.size_along(outcome.direction) is not None

    def _is_another_exit(self) -> bool:
        """With our own direction, a step can differ only by its line search."""
        record = self.exact.step
        if not isinstance(record, NewtonMRStep) or self.size_along(record.direction) is not None:
            return False
        return self._descends() and is_another_exit(self._site, record, self.after)

    def _may_escape(self, outcome: Outcome) -> bool:
        """The oracle's direction is random, and between -eps and -eps/2 so is its answer."""
        certified = outcome.result is not None and outcome.result.certificate.curvature_bound
        if (outcome.kind not in RANDOM and not certified) or not self._descends():
            return False
        problem, x, y = self.problem, self.before, self.after
        projected = ((y != x) & ((y == problem.lower) | (y == problem.upper))).any()
        bends = (y - x) @ problem.hessp(x, y - x) < 0.0
        return bool(bends or (projected and not certified))
