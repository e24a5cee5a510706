"""Runs the contracts on a trace."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spec.engine.checker import Checker
from spec.engine.context import RecordCase
from spec.engine.contract import REGISTRY, Case, NotApplicable, Verdict
from spec.engine.report import Report
from spec.engine.request import Request
from spec.lemmas.common.answers import ClaimedSuccess
from spec.problem.bounded import Problem, Site
from spec.problem.rounding import Vector
from spec.records import Point, Start, Step
from spec.records.barrier import InteriorVisit
from spec.trace.conic import Builder
from spec.trace.entries import End, Header, Iterate
from spec.trace.lines import MAX_LINE, Fields, Source, TraceError, plain
from spec.trace.reader import Trace
from spec.trace.spelling import Malformed

# How the names of methods that never raise f begin. Others may, by momentum or for a barrier.
_MONOTONE = re.compile("face-?newton|newton-?mr|projected")


class TraceReport(Report):
    """`lines` has the line of each violation. `unrecorded` counts evaluations that were lacking.

    `notes` says what else was not judged, or may have misled the judges.
    """

    notes: Sequence[str] = ()  # of a report in an old pickle

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[int] = []
        self.unrecorded, self.notes = 0, []

    def note(self, text: str) -> None:
        self.notes = [*self.notes, text]

    def as_json(self) -> Fields:
        contracts = {
            name: vars(tally) | {"margin": plain(tally.margin), "citation": REGISTRY[name].citation}
            for name, tally in sorted(self.tallies.items())
        }
        violations = [
            {
                "contract": v.contract,
                "line": line,
                "iteration": v.iteration,
                "claim": v.verdict.claim and v.verdict.claim.what,
                **{name: plain(getattr(v, name)) for name in ("lhs", "rhs", "allowance")},
                "culprit": v.culprit,
            }
            for v, line in zip(self.violations, self.lines, strict=True)
        ]
        outcome = {"ok": self.ok, "unrecorded": self.unrecorded, "notes": self.notes}
        return {**outcome, "violations": violations, "contracts": contracts}

    def __repr__(self) -> str:
        note = (
            f"\n{self.unrecorded} evaluations are not in the trace, so some contracts did not apply"
        )
        return "\n".join([super().__repr__() + note * bool(self.unrecorded), *self.notes])


def verify(
    path: Source,
    problem: Problem | None = None,
    *,
    max_line: int = MAX_LINE,
    cones: Builder | None = None,
) -> TraceReport:
    """Run the contracts on a saved run. `refimpl.verify` does too, and knows the built-in cones.

    Parameters
    ----------
    path : str or path
        A trace: one run of a solver, as JSON Lines.
    problem : spec.Problem, optional
        It takes the place of the one in the trace's header.
    max_line : int
        The most characters in a line of the trace.
    cones : callable, optional
        It makes a cone from the kind and the size that a header gives.

    Returns
    -------
    TraceReport
        A `spec.Report`, whose `lines` has the line of each violation. None is raised.

    Raises
    ------
    spec.trace.TraceError
        If the trace is malformed.
    OSError
        If the file cannot be read.

    Examples
    --------
    >>> import json, pathlib
    >>> f = {"type": "Quartic", "A": [[2]], "b": [0], "z": [1], "q": 0, "c": 0, "R": 10}
    >>> header = {"version": 1, "method": "newton-mr", "tol": 1e-6, "x0": [3], "objective": f}
    >>> lines = [
    ...     {"type": "Header", **header},
    ...     {"type": "Iterate", "x": [3]},
    ...     {"type": "End", "success": True},  # but the minimum is at 1
    ... ]
    >>> _ = pathlib.Path("run.jsonl").write_text("\\n".join(map(json.dumps, lines)))
    >>> verify("run.jsonl").violations[0].contract
    'answer.first_order'
    """
    with Trace(path, max_line, cones) as trace:
        if problem is not None and problem.lower.size != (size := trace.problem.lower.size):
            raise ValueError(
                f"the trace has {size} variables, but problem has {problem.lower.size}"
            )
        replay = _Replay(trace, problem or trace.problem)
        try:
            for record in trace:
                replay.take(record)
        except TraceError as error:
            error.report = replay.report
            raise
    if not replay.report.ok and (advice := trace.digits.advice()):
        replay.report.note(f"possible cause: {advice}")
    return replay.report


@dataclass(frozen=True)
class _Success:
    """A success that an `End` claims, and no `Finish` has certified."""

    x: Vector
    header: Header[Vector]


class _SuccessCase(RecordCase[_Success], judges=_Success):
    def parts(self) -> Iterable[Case]:
        site, header = self.context.site(self.record.x), self.record.header
        yield ClaimedSuccess(site, header.tol or 0.0, True, header.method, header.options)


class _Replay(Checker):
    report: TraceReport

    def __init__(self, trace: Trace, problem: Problem) -> None:
        header = trace.header
        request = Request(header.method, header.x0, header.tol, header.options)
        super().__init__(problem, raising=False, request=request)
        self.report, self._trace, self._problem = TraceReport(), trace, problem
        self._last: Point[Vector] | None = None  # if the trace has bare iterates
        self._steps, self._certified = -1, False

    def take(self, record: object) -> None:
        trace, report = self._trace, self.report
        self._steps += trace.moved
        try:
            with np.errstate(all="ignore"):
                for full in self._completed(record):
                    self.observe(full)
        except (Malformed, MemoryError) as fault:
            raise trace.error(fault) from None
        except NotApplicable:
            cause = "the trace holds no evaluation of f and g at this iterate"
            raise TraceError(trace.line, f"{cause}. In Python, give verify the problem") from None
        except (ArithmeticError, AssertionError, IndexError, TypeError, ValueError) as error:
            cause = "its numbers are out of range or do not fit together"
            raise TraceError(trace.line, f"{cause} ({type(error).__name__}: {error})") from error
        if self._last is not None:
            self._keep_what_iterates_can_break()
        for violation in report.violations[len(report.lines) :]:
            violation.args = (f"line {trace.line}: {violation}",)
            report.lines.append(trace.line)
        report.unrecorded = trace.evaluations.misses

    def _completed(self, record: object) -> Iterator[object]:
        """The record for the contracts. Bare iterates get what they lack from the problem."""
        last = self._last
        if isinstance(record, Iterate) and self._trace.header.constraints is not None:
            yield InteriorVisit(record.x)  # without its slacks and multipliers, no more can be said
        elif isinstance(record, Iterate):
            site = Site(self._problem, record.x)
            self._last = point = Point(site.x, site.f, site.g)
            yield Start(point) if last is None else Step(last, point, point.x - last.x, 1.0)
        elif not isinstance(record, End):
            self._certified = bool(getattr(record, "success", False))
            yield record
        elif record.success and not self._certified:
            yield from self._uncertified_success()

    def _uncertified_success(self) -> Iterator[_Success]:
        header, x = self._trace.header, self._trace.x
        if header.constraints is not None:
            lacking = "an InteriorFinish with its multipliers"
        elif header.tol is None or x is None:
            lacking = "a Finish, or a tol in the Header"
        else:
            yield _Success(x, header)
            return
        if not self._steps:
            raise Malformed(f"it claims only a success at x0, and to judge that takes {lacking}")
        self.report.note(f"the success was not judged: that takes {lacking}")

    def _keep_what_iterates_can_break(self) -> None:
        """The other contracts would judge only what we filled in."""
        report, kept = self.report, {"box.feasible", "answer.first_order"}
        kept |= {"step.monotone"} if _MONOTONE.match(self._trace.header.method) else set()
        kept |= {name for name in report.tallies if name.startswith("user.")}
        report.tallies = {name: tally for name, tally in report.tallies.items() if name in kept}
        report.violations = [v for v in report.violations if v.contract in kept]

    def _second_look(self, record: object) -> tuple[Case, list[Verdict]] | None:
        """If the run itself had no cause for one, its evaluations are lacking."""
        known, before = self._trace.evaluations, self._trace.evaluations.misses
        try:
            look = super()._second_look(record)
        except NotApplicable:
            look = None
        lacking, known.misses = known.misses > before, before
        return None if lacking else look
