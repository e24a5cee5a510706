"""What the four checks share: the search for a failing input, and how it is told."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeAlias, TypedDict

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, given, seed, settings
from hypothesis import strategies as st
from numpy.typing import DTypeLike

from spec.engine.contract import REGISTRY, Case, judge
from spec.engine.report import Report
from spec.engine.violation import ContractViolation
from spec.examples import Float
from spec.lemmas.common.answers import FormCase
from spec.problem.rounding import Vector

SHRINK_SECONDS = 20.0

Example: TypeAlias = Mapping[str, object]


class Settings(TypedDict, total=False):
    """The keywords that every check takes, besides `dtype`."""

    examples: int  # how many inputs to draw
    seed: int
    example: Example  # judge this input alone
    ignore: Collection[str]  # contracts that the candidate does not promise
    raising: bool  # if false, go on after a violation, and return them in the report


class Malformed(Exception):
    """Carries what should have been true of the candidate's answer."""


class _Enough(BaseException):
    """Ends the shrinking. Hypothesis would take an `Exception` for another failure."""


class Budget:
    """Counts the candidate's calls, so that one that never stops is a failure and not a hang."""

    def __init__(self, limit: int) -> None:
        self.limit, self.calls = limit, 0

    def spend(self) -> None:
        self.calls += 1
        if self.calls > self.limit:
            raise Malformed(f"the candidate returns within {self.limit} calls")


def parse_dtype(dtype: DTypeLike) -> Float:
    kind = np.dtype(dtype).type
    if kind is not np.float32 and kind is not np.float64:
        raise ValueError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
    return np.float32 if kind is np.float32 else np.float64


def vector(value: object, size: int, name: str) -> Vector:
    """A vector that the candidate returned."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise Malformed(f"{name} holds real numbers, but it is {value!r}") from None
    if array.size != size:
        raise Malformed(f"{name} has {size} entries, but its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise Malformed(f"{name} is finite, but it is {array}")
    return array.ravel()


def run_check(
    call: str,
    cases: Callable[..., Iterable[Case]],
    inputs: st.SearchStrategy[Example],
    known: Sequence[Example],
    chosen: Settings,
) -> Report:
    """Judge `cases(**example)` for drawn examples, and then for the `known` hard ones.

    `call` is the code that repeats the check, with {} in place of the example.
    """
    _vet(chosen)
    report, ignored = Report(), chosen.get("ignore", ())

    def attempt(example: Example) -> None:
        paste = (
            "  To repeat it:\n"
            "    from spec.conformance import *\n"
            "    from spec.strategies import BoxProblem, LinearSystem, Quartic\n"
            f"    {call.format(dict(example))}"
        )
        try:
            found = [*cases(**example), FormCase({"the answer has the right form": True})]
        except Malformed as fault:
            found = [FormCase({str(fault): False})]
        except Exception as error:
            error.add_note(paste)
            raise
        with np.errstate(all="ignore"):
            verdicts = [v for case in found for v in judge(case) if v.contract not in ignored]
        violations = []
        for verdict in verdicts:
            if verdict.outcome == "violated" and report.has_room(verdict):
                violation = ContractViolation(verdict, "the candidate", record=example)
                violation.args = (f"{violation}\n{paste}",)
                if chosen.get("raising", True):
                    raise violation
                violations.append(violation)
        report.add(verdicts, violations, (event for case in found for event in case.events()))

    if "example" in chosen:
        attempt(chosen["example"])
        return report
    _search(attempt, inputs, chosen.get("examples", 200), chosen.get("seed", 0))
    for example in known:
        attempt(example)
    return report


def _vet(chosen: Settings) -> None:
    for name in chosen.keys() - Settings.__annotations__.keys():
        known = ", ".join(["dtype", *Settings.__annotations__])
        raise TypeError(f"unknown keyword {name!r}. The keywords are {known}")
    if isinstance(chosen.get("ignore"), str):
        raise TypeError("ignore takes a list of names, not one name")
    for name in set(chosen.get("ignore", ())) - REGISTRY.keys():
        raise ValueError(f"ignore: there is no contract {name!r}. See docs/contracts.md")
    if chosen.get("examples", 1) < 1:
        raise ValueError(f"examples must be at least 1, not {chosen['examples']}")


def _search(
    attempt: Callable[[Example], None], inputs: st.SearchStrategy[Example], count: int, start: int
) -> None:
    """Raise the last failure that shrinking met, also if the candidate does not repeat it."""
    failures: list[Exception] = []
    deadline = float("inf")

    @seed(start)
    @settings(
        max_examples=count,
        database=None,
        deadline=None,
        phases=(Phase.generate, Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    @given(inputs)
    def conforms(example: Example) -> None:
        nonlocal deadline
        if time.monotonic() > deadline:
            raise _Enough
        try:
            attempt(example)
        except Exception as failure:
            failures[:] = [failure]
            deadline = min(deadline, time.monotonic() + SHRINK_SECONDS)
            raise AssertionError from None

    try:
        conforms()
    except (Exception, _Enough):
        if not failures:
            raise
    if failures:
        raise failures[0]
