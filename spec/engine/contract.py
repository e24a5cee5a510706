"""A contract, its verdict, and the registry.

A contract is a pure function of a `Case`, which is a record together with what can be recomputed
from it. It states its hypotheses with `require`, and yields the inequalities that it claims.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar, cast, get_origin

from spec.engine.ledger import Ledger

Outcome = Literal["held", "violated", "not applicable"]


class Entry(NamedTuple):
    """A wrong entry of the gradient or the Hessian. `at` counts in the flattened x."""

    at: tuple[int, ...]
    given: float
    estimated: float

    def __str__(self) -> str:
        name = f"{'gradient' if len(self.at) == 1 else 'Hessian'}{list(self.at)}"
        return f"{name}: given {self.given:.8g}, estimated {self.estimated:.8g}"


class Claim(NamedTuple):
    """lhs <= rhs, give or take `allowance` for rounding. `what` spells the two sides."""

    what: str
    lhs: float
    rhs: float
    allowance: float = 0.0
    entries: tuple[Entry, ...] = ()  # of a derivative, if the claim fails through them
    suspect: str | None = None  # who is at fault, if the claim knows better than its contract

    @property
    def margin(self) -> float:
        """The room left, relative to the smaller side. It is negative only if the claim fails."""
        lhs, rhs, allowance = float(self.lhs), float(self.rhs), float(self.allowance)
        if lhs == rhs and not allowance:
            return 0.0
        room = rhs - lhs + allowance
        if math.isnan(room):
            return -math.inf
        scale = max(min(abs(lhs), abs(rhs)), allowance) or max(abs(lhs), abs(rhs))
        return room / scale if math.isfinite(room) and scale else room


def close(what: str, value: float, expected: float, allowance: float) -> Claim:
    """The claim that two numbers are equal."""
    return Claim(f"{what}: the difference is 0", abs(value - expected), 0.0, allowance)


def fact(what: str, true: object) -> Claim:
    """A claim that has no magnitude, and so no margin."""
    return Claim(what, 0.0, math.inf) if true else Claim(what, 1.0, 0.0)


class NotApplicable(Exception):
    """Carries the hypothesis that is missing."""


def require(condition: object, hypothesis: str) -> None:
    if not condition:
        raise NotApplicable(hypothesis)


class Case:
    """What a family of contracts judges. It computes each quantity once, when first asked."""

    def parts(self) -> Iterable["Case"]:
        """The cases inside this one, such as its call of a Krylov method."""
        return ()

    def events(self) -> Iterable[str]:
        """The step types and exits that occur here. The fuzzer must reach them all."""
        return ()

    def enter(self, ledger: Ledger) -> None:
        """After judgement, note what the contracts on a whole run will need."""

    def walk(self) -> Iterator["Case"]:
        for part in self.parts():
            yield from part.walk()
        yield self


@dataclass(frozen=True)
class Verdict:
    """What one contract found in one case.

    Attributes
    ----------
    contract : str
        Its name in `spec.REGISTRY`.
    outcome : {"held", "violated", "not applicable"}
        It has held only if all its claims were evaluated.
    claim : Claim or None
        The one with the least room.
    missing : str or None
        The hypothesis that did not hold.
    partial : bool
        Whether the contract covers the case, but only some of its claims could be judged.

    Examples
    --------
    >>> from refimpl import minimize
    >>> report = minimize(lambda x: x @ x, [1.0], jac=lambda x: 3 * x, check="report").report
    >>> verdict = report.violations[0].verdict
    >>> verdict.outcome, verdict.margin < 0
    ('violated', True)
    """

    contract: str
    outcome: Outcome
    claim: Claim | None = None
    missing: str | None = None
    partial: bool = False

    @property
    def margin(self) -> float | None:
        return None if self.claim is None else self.claim.margin


@dataclass(frozen=True)
class Contract:
    name: str
    citation: str
    statement: str
    suspect: str  # who is most likely at fault when it fails
    subject: type[Case]
    claims: Callable[[Case], Iterable[Claim]]

    def judge(self, case: Case) -> Verdict:
        """One claim can violate a contract, but it has held only if all of them were evaluated."""
        worst, least, missing = None, math.inf, None
        try:
            for claim in self.claims(case):
                margin = claim.margin
                if worst is None or margin < least:
                    worst, least = claim, margin
        except NotApplicable as reason:
            missing = str(reason)
        if least < 0.0:
            return Verdict(self.name, "violated", worst)
        if worst is None or missing is not None:
            missing = missing or "something to judge"
            return Verdict(self.name, "not applicable", None, missing, partial=worst is not None)
        return Verdict(self.name, "held", worst)


REGISTRY: dict[str, Contract] = {}
_BY_SUBJECT: dict[type, list[Contract]] = {}

CaseT = TypeVar("CaseT", bound=Case)
Claims = Iterator[Claim]


def contract(
    name: str, citation: str, suspect: str = "the solver"
) -> Callable[[Callable[[CaseT], Claims]], Callable[[CaseT], Claims]]:
    """Register a contract on every case of the class that its parameter is annotated with."""

    def register(claims: Callable[[CaseT], Claims]) -> Callable[[CaseT], Claims]:
        annotation = next(iter(claims.__annotations__.values()))
        subject = get_origin(annotation) or annotation
        statement = " ".join((inspect.getdoc(claims) or "").split("\n\n")[0].split())
        function = cast(Callable[[Case], Claims], claims)
        REGISTRY[name] = Contract(name, citation, statement, suspect, subject, function)
        _BY_SUBJECT.setdefault(subject, []).append(REGISTRY[name])
        return claims

    return register


def judge(case: Case) -> list[Verdict]:
    """The verdicts on a case and its parts, innermost first, since a failure starts there."""
    return [
        rule.judge(part)
        for part in case.walk()
        for subject in reversed(type(part).__mro__)
        for rule in _BY_SUBJECT.get(subject, ())
    ]
