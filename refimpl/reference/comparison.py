"""Finds the first step at which another implementation departs from ours."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from refimpl.core.arrays import HostVector, UserFunction, to_host
from refimpl.reference.departure import Cause, Finding, Step
from refimpl.reference.diagnosis import diagnose, difference, early_stop, named, too_few_digits
from refimpl.reference.runs import Reference
from refimpl.reference.traces import arguments_of, open_trace
from spec.problem.rounding import norm
from spec.trace.entries import End
from spec.trace.lines import MAX_LINE, Source


@dataclass
class Comparison:
    """Step k leads to iterate k. `step` is the first that departs, or None if none does.

    `ties` lists the steps that agreed only with a perturbed reference, and `random` those along a
    random direction, of which only the curvature and the decrease were judged. `unresolved` lists
    those that rounding changes so much that only feasibility and the decrease were judged.
    `cause` names the likely mistake if one fits, and `advice` says more.
    """

    steps: int = 0  # that agreed
    step: int | None = None
    line: int | None = None  # of the departing step in the trace
    reason: str = ""
    expected: HostVector | None = None
    ties: list[int] = field(default_factory=list)
    random: list[int] = field(default_factory=list)
    restarted: bool = True  # false for a method with memory, whose reference runs alongside
    unresolved: list[int] = field(default_factory=list)
    cause: Cause | None = None
    advice: str = ""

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
        lines += [f"  likely cause ({self.cause}): {self.advice}"] * bool(self.cause)
        lines += [f"  decided by rounding: steps {self.ties}"] * bool(self.ties)
        lines += [f"  too sensitive to rounding to compare: steps {self.unresolved}"] * bool(
            self.unresolved
        )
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
    """Find the first step at which another solver departs from ours.

    Parameters
    ----------
    candidate : str, path or sequence of arrays
        A trace, or the iterates from x0 on.
    fun : callable, optional
        The objective. A trace needs none if its header holds the function.
    success : bool
        For iterates: whether the candidate stopped at the last as converged.
    max_line : int
        The most characters in a line of the trace.
    **arguments
        Those of `minimize`. A trace's header supplies the ones that are left out.

    Returns
    -------
    Comparison
        It has `ok`, the first `step` that departs, its `line` in a trace, the iterate that we
        `expected`, and the likely `cause`. Print it for advice.

    Raises
    ------
    ValueError
        If there is no function, or no iterate.
    spec.trace.TraceError
        If the trace is malformed.
    OSError
        If the file cannot be read.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess_prod
    >>> from refimpl import minimize
    >>> given = {"method": "newton-mr", "jac": rosen_der, "hessp": rosen_hess_prod, "tol": 1e-6}
    >>> iterates = [[0.9, 0.9]]
    >>> _ = minimize(rosen, iterates[0], callback=iterates.append, **given)
    >>> iterates[2] += 1e-3
    >>> compare(iterates, rosen, **given).step
    2
    """
    if not isinstance(candidate, str | os.PathLike):
        iterates = [to_host(x) for x in candidate]
        if fun is None or not iterates:
            raise ValueError("compare needs fun, and at least one iterate")
        single = iterates[0].dtype == np.float32
        reference = _reference(fun, iterates[0], arguments, np.float32 if single else np.float64)
        return _follow(reference, ((x, None) for x in iterates), lambda: success, whole=False)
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
        return _follow(reference, iterates_of(), lambda: ends[0].success, whole=True)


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


@np.errstate(all="ignore")
def _follow(
    reference: Reference,
    iterates: Iterator[tuple[HostVector, int | None]],
    success: Callable[[], bool],
    whole: bool,
) -> Comparison:
    """If `whole`, the iterates are all that the run took. Otherwise they may be its beginning."""
    found, before = Comparison(restarted=reference.restarts), None
    for given, line in iterates:
        x, found.line = given.astype(np.float64).ravel(), line
        if before is None:
            start = reference.start()
            if not norm(x - start) <= reference.eps**0.5 * norm(start):
                reason = "the first iterate must be the start, which is x0 made feasible"
                return _departs(found, 0, reason, start, too_few_digits(x, start, reference.dtype))
        elif x.size != before.size:
            raise ValueError(f"iterate {found.steps + 1} has {x.size} entries, not {before.size}")
        else:
            step, k = Step(reference, found.steps, before, x), found.steps + 1
            if (agreement := step.agreement()) is None:
                return _departs(found, k, difference(step), step.exact.x, diagnose(step))
            if agreement != "same":
                getattr(found, agreement).append(k)
            found.steps = k
        before = x
    assert before is not None
    if success() or ((whole or not found.steps) and not reference.out_of_budget(found.steps)):
        step, k = Step(reference, found.steps, before, before), found.steps + 1
        onward = f"but the reference goes on with {named(step.exact)}"
        if success() and not step.may_stop():
            return _departs(
                found, k, f"it reports success, {onward}", step.exact.x, early_stop(step)
            )
        if not success() and not step.may_give_up():
            advice = "its line search fails, or it has a budget that is not given as maxiter"
            finding = Finding("line search", advice)
            return _departs(found, k, f"it gives up, {onward}", step.exact.x, finding)
    found.line = None
    return found


def _departs(
    found: Comparison, step: int, reason: str, expected: HostVector, finding: Finding | None
) -> Comparison:
    found.step, found.reason, found.expected = step, reason, expected
    found.cause, found.advice = finding or (None, "")
    return found
