"""The verdicts of a run, gathered by contract."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from spec.engine.contract import REGISTRY, Verdict
from spec.engine.violation import ContractViolation

# Violations of one contract that are kept whole. Each holds vectors, and the rest are counted.
KEPT = 10


@dataclass
class Tally:
    """Not applicable never counts as held. `missing` is the hypothesis that last was.

    Of those cases, `undecided` counts by their reason the ones that could be judged only in part.
    """

    held: int = 0
    violated: int = 0
    not_applicable: int = 0
    margin: float = math.inf  # the smallest
    missing: str | None = None
    undecided: tuple[tuple[str, int], ...] = ()

    def add_undecided(self, counts: Iterable[tuple[str, int]]) -> None:
        self.undecided = tuple((Counter(dict(self.undecided)) + Counter(dict(counts))).items())


class Report:
    """The verdicts of a checked run. Print it for a table of the contracts that applied.

    Attributes
    ----------
    tallies : dict
        For each contract that was tried, its counts `held`, `violated` and `not_applicable`, and
        its least `margin`.
    violations : list of ContractViolation
        The first ten of each contract.
    events : collections.Counter
        The kinds of step and the exits that occurred.

    Examples
    --------
    >>> from refimpl import minimize
    >>> report = minimize(lambda x: x @ x, [1.0], jac=lambda x: 3 * x, check="report").report
    >>> report.ok, report.violations[0].contract
    (False, 'user.gradient')
    """

    def __init__(self) -> None:
        self.tallies: dict[str, Tally] = {}
        self.violations: list[ContractViolation] = []
        self.events: Counter[str] = Counter()  # step types and exits

    @classmethod
    def of(cls, verdicts: Sequence[Verdict], events: Iterable[str], record: object) -> "Report":
        """The report on one call that is not part of a run."""
        report, failed = cls(), [v for v in verdicts if v.outcome == "violated"]
        violations = [ContractViolation(v, "the solver", record=record) for v in failed]
        report.add(verdicts, violations, events)
        return report

    @property
    def ok(self) -> bool:
        return not any(tally.violated for tally in self.tallies.values())

    def has_room(self, verdict: Verdict) -> bool:
        return self.tallies.get(verdict.contract, Tally()).violated < KEPT

    def add(
        self,
        verdicts: Iterable[Verdict],
        violations: Iterable[ContractViolation] = (),
        events: Iterable[str] = (),
    ) -> None:
        for verdict in verdicts:
            tally = self._tally(verdict.contract)
            if verdict.claim is None:
                tally.not_applicable += 1
                tally.missing = verdict.missing
                if verdict.partial:
                    tally.add_undecided([(verdict.missing or "", 1)])
            else:
                tally.held += verdict.outcome == "held"
                tally.violated += verdict.outcome == "violated"
                tally.margin = min(tally.margin, verdict.claim.margin)
        self.violations += violations
        self.events.update(events)

    def merge(self, other: "Report") -> None:
        """Add the verdicts of another run."""
        for name, theirs in other.tallies.items():
            tally = self._tally(name)
            tally.held += theirs.held
            tally.violated += theirs.violated
            tally.not_applicable += theirs.not_applicable
            tally.margin = min(tally.margin, theirs.margin)
            tally.missing = theirs.missing or tally.missing
            tally.add_undecided(theirs.undecided)
        self.violations += other.violations
        self.events += other.events

    def summary(self) -> str:
        tallies = self.tallies.values()
        violated = sum(tally.violated > 0 for tally in tallies)
        held = sum(tally.held > 0 and not tally.violated for tally in tallies)
        rest = len(tallies) - held - violated
        summary = f"{held} contracts held, {violated} violated, {rest} never applicable"
        undecided = sum(count for tally in tallies for _, count in tally.undecided)
        return summary + (f"; undecided cases: {undecided}" if undecided else "")

    def __repr__(self) -> str:
        rows = [("contract", "citation", "held", "violated", "n/a", "least margin")]
        for name, tally in sorted(self.tallies.items()):
            if not tally.held + tally.violated:
                continue
            margin = "-" if tally.margin == math.inf else f"{tally.margin:.2g}"
            counts = (str(tally.held), str(tally.violated), str(tally.not_applicable))
            rows.append((name, REGISTRY[name].citation, *counts, margin))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if i < 2 else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        lines += [
            f"{name} was left undecided in {count} of its cases, for want of {reason}"
            for name, tally in sorted(self.tallies.items())
            for reason, count in tally.undecided
        ]
        return "\n".join([*lines, self.summary(), *map(str, self.violations[:1])])

    def _tally(self, name: str) -> Tally:
        if name not in self.tallies:
            self.tallies[name] = Tally()
        return self.tallies[name]
