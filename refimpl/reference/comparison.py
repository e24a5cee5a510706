"""Finds the first step at which another implementation departs from ours."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from refimpl.core.arrays import HostVector, UserFunction, to_host
from refimpl.core.status import Status
from refimpl.reference.runs import Outcome, Reference
from refimpl.reference.traces import arguments_of, open_trace
from spec import optimality
from spec.problem.rounding import VALUE_ROUNDINGS, norm
from spec.trace.entries import End
from spec.trace.lines import MAX_LINE, Source

VARIANTS = 12  # perturbed runs, which are made only for a step that does not match at once
SAFETY = 10  # on their spread
RANDOM = ("oracle", "escape")  # the kinds of step whose direction is drawn at random


@dataclass
class Comparison:
    """Step k leads to iterate k. `step` is the first that departs, or None if none does.

    `ties` lists the steps that agreed only with a perturbed reference, and `random` those along a
    random direction, of which only the curvature and the decrease were judged.
    """

    steps: int = 0  # that agreed
    step: int | None = None
    line: int | None = None  # of the departing step in the trace
    reason: str = ""
    expected: HostVector | None = None
    ties: list[int] = field(default_factory=list)
    random: list[int] = field(default_factory=list)
    restarted: bool = True  # false for a method with memory, whose reference runs alongside

    @property
    def ok(self) -> bool:
        return self.step is None

    def __bool__(self) -> bool:
        return self.ok

    def as_json(self) -> dict[str, object]:
        expected = None if self.expected is None else self.expected.tolist()
        return {"ok": self.ok, **vars(self), "expected": expected}

    def __repr__(self) -> str:
        where = "" if self.line is None else f" (line {self.line})"
        verdict = f"step {self.step}{where} departs from the reference: {self.reason}"
        lines = [f"all {self.steps} steps agree with the reference" if self.ok else verdict]
        lines += [f"  decided by rounding: steps {self.ties}"] * bool(self.ties)
        lines += [f"  along a random direction: steps {self.random}"] * bool(self.random)
        lines += ["  this method has memory, so the reference was not restarted"] * (
            not self.restarted
        )
        return "\n".join(lines)


def compare(
    candidate: Source | Iterable[ArrayLike],
    fun: UserFunction | None = None,
    *,
    success: bool = False,
    max_line: int = MAX_LINE,
    **arguments: object,
) -> Comparison:
    """Compare a trace, or a sequence of iterates from x0 on, with the steps that we take.

    `fun` and the other `arguments` are those of `minimize`. A trace's header supplies the ones that
    are left out. For a sequence, `success` says that the candidate stopped there as converged.
    """
    if not isinstance(candidate, str | os.PathLike):
        iterates = [to_host(x) for x in candidate]
        if fun is None or not iterates:
            raise ValueError("compare needs fun, and at least one iterate")
        single = iterates[0].dtype == np.float32
        reference = _reference(fun, iterates[0], arguments, np.float32 if single else np.float64)
        return _follow(reference, ((x, None) for x in iterates), lambda: success)
    with open_trace(candidate, max_line) as trace:
        given = arguments_of(trace) | arguments
        fun, x0 = fun or cast(UserFunction | None, given.get("fun")), given.pop("x0")
        if fun is None:
            raise ValueError(
                "the trace holds only evaluations of its function, and the reference needs others."
                " In Python, give compare fun, jac and hessp"
            )
        ends: list[End] = []

        def iterates_of() -> Iterator[tuple[HostVector, int]]:
            for record in trace:
                ends.extend([record] if isinstance(record, End) else [])
                if trace.moved and trace.x is not None:
                    yield trace.x, trace.line

        given.pop("fun", None)
        reference = _reference(fun, x0, given, trace.problem.dtype)
        return _follow(reference, iterates_of(), lambda: ends[0].success)


def _reference(
    fun: UserFunction,
    x0: object,
    arguments: dict[str, object],
    dtype: type[np.float32 | np.float64],
) -> Reference:
    for name in ("method", "tol"):
        if arguments.get(name) is None:
            raise ValueError(f"compare needs {name}: the reference's steps depend on it")
    return Reference(fun, x0, arguments, dtype)


def _follow(
    reference: Reference,
    iterates: Iterator[tuple[HostVector, int | None]],
    success: Callable[[], bool],
) -> Comparison:
    found, before, line = Comparison(restarted=reference.restarts), None, None
    for given, line in iterates:
        x = given.astype(np.float64).ravel()
        if before is None:
            before = reference.start()
            if not norm(x - before) <= reference.eps**0.5 * norm(before):
                reason = "the first iterate must be the start, which is x0 made feasible"
                return _departure(found, 0, line, reason, before)
        else:
            if x.size != before.size:
                raise ValueError(
                    f"iterate {found.steps + 1} has {x.size} entries, not {before.size}"
                )
            step = _Step(reference, found.steps, before, x)
            if reason := step.fault(found):
                return _departure(found, found.steps + 1, line, reason, step.exact.x)
            found.steps += 1
        before = x
    if before is not None and success():
        step = _Step(reference, found.steps, before, before)
        if not step.may_stop():
            reason = f"it reports success, but the reference goes on with {_named(step.exact)}"
            return _departure(found, found.steps + 1, line, reason, step.exact.x)
    return found


def _departure(
    found: Comparison, step: int, line: int | None, reason: str, x: HostVector
) -> Comparison:
    found.step, found.line, found.reason, found.expected = step, line, reason, x
    return found


def _converged(outcome: Outcome) -> bool:
    return outcome.result is not None and bool(outcome.result.success)


def _named(outcome: Outcome) -> str:
    return f"a step of kind {outcome.kind!r} and size {outcome.alpha:.6g}"


class _Step:
    """The candidate's step k + 1, from `before` to `after`."""

    def __init__(self, reference: Reference, k: int, before: HostVector, after: HostVector) -> None:
        self._reference, self._k, self._before, self._after = reference, k, before, after
        self.exact = reference.step(k, before)

    def fault(self, found: Comparison) -> str:
        """What is wrong with the step, if anything. An excuse for it is noted in `found`."""
        if not np.isfinite(self._after).all():
            return "the iterate is not finite"
        if self._matches(self.exact, 0.0):
            return ""
        outcomes = self._outcomes()
        for outcome in outcomes:
            alike = (o for o in outcomes if (o.kind, o.alpha) == (outcome.kind, outcome.alpha))
            if self._matches(outcome, max(norm(o.x - outcome.x) for o in alike)):
                found.ties.append(self._k + 1)
                return ""
        if self._lost_in_rounding():
            found.ties.append(self._k + 1)
            return ""
        if self._reference.restarts and any(map(self._may_escape, outcomes)):
            found.random.append(self._k + 1)
            return ""
        return self._diagnosis()

    def may_stop(self) -> bool:
        """An oracle may also certify where ours finds curvature, unless that is below -eps."""
        if _converged(self.exact) or any(map(_converged, self._outcomes())):
            return True
        if self.exact.kind != "oracle":
            return False
        step, problem, x = vars(self.exact.step), self._reference.problem, self._before
        eps = step["inner"].eps
        if step["inner"].curvature < -eps or "block" not in step:  # the second is a barrier's step
            return bool(step["inner"].curvature >= -eps)
        hessian, box = partial(problem.hessp, x), {"lower": problem.lower, "upper": problem.upper}
        return optimality.xie_wright_8(x, 0 * x, hessian, eps**2, 0.5, **box)

    def _outcomes(self) -> list[Outcome]:
        others = (self._reference.step(self._k, self._before, v + 1) for v in range(VARIANTS))
        return [self.exact, *others]

    def _matches(self, outcome: Outcome, spread: float) -> bool:
        eps, length = self._reference.eps, norm(outcome.x - self._before)
        allowance = eps**0.5 * length + 4 * eps * norm(outcome.x) + SAFETY * spread
        return outcome.step is not None and norm(self._after - outcome.x) <= allowance

    def _lost_in_rounding(self) -> bool:
        """Whether it has our direction, and f cannot tell its step size from ours."""
        reference = self._reference
        if self.exact.step is None or self._size() is None:
            return False
        values = [reference.problem.fun(x) for x in (self._before, self._after, self.exact.x)]
        return bool(np.ptp(values) <= self._noise(values[0]))

    def _may_escape(self, outcome: Outcome) -> bool:
        """The oracle's direction is random, and between -eps and -eps/2 so is its answer."""
        certified = outcome.result is not None and outcome.result.certificate.curvature_bound
        if outcome.kind not in RANDOM and not certified:
            return False
        problem, x, y = self._reference.problem, self._before, self._after
        if not ((problem.lower <= y) & (y <= problem.upper)).all():
            return False
        projected = ((y != x) & ((y == problem.lower) | (y == problem.upper))).any()
        f = problem.fun(x)
        falls = self._reference.has_barrier or problem.fun(y) - f <= self._noise(f)
        bends = (y - x) @ problem.hessp(x, y - x) < 0.0
        return bool(falls and (bends or (projected and not certified)))

    def _noise(self, f: float) -> float:
        return VALUE_ROUNDINGS * self._reference.eps * abs(f)

    def _size(self) -> float | None:
        """The step size that leads along our direction to the candidate's iterate, if one does."""
        direction = vars(self.exact.step)["direction"][: self._after.size]
        moved, eps = self._after - self._before, self._reference.eps
        sizes = np.where(moved != 0.0, moved / np.where(direction != 0.0, direction, np.inf), 0.0)
        # An entry that a bound has stopped shows too small a size, and a tiny one a noisy size.
        telling = np.abs(moved) >= 1e-3 * np.abs(moved).max()
        size = float(sizes[telling].max())
        end = self._reference.problem.advance(self._before, size, direction)
        near = norm(end - self._after) <= 100 * eps**0.5 * norm(moved) + 4 * eps * norm(end)
        return size if near and size > 0.0 else None

    def _diagnosis(self) -> str:
        exact = self.exact
        if exact.result is not None:
            return f"it goes on, but the reference stops here ({Status(exact.result.status).name})"
        i = int(np.argmax(np.abs(self._after - exact.x)))
        size = self._size()
        ours = f"the reference takes {_named(exact)}"
        theirs = "another direction" if size is None else f"the same direction, but size {size:.6g}"
        entry = f"x[{i}] is {self._after[i]:.17g}, not {exact.x[i]:.17g}"
        return f"{ours}. The candidate has {theirs}: {entry}"
