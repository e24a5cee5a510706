"""Judges the records of one run, in order."""

import copy

import numpy as np

from spec.engine.context import Context, case_of
from spec.engine.contract import REGISTRY, Case, Verdict, judge
from spec.engine.ledger import Ledger
from spec.engine.report import Report
from spec.engine.request import Request
from spec.engine.violation import ContractViolation
from spec.lemmas.common.derivatives import DerivativeCase
from spec.problem.bounded import Problem


def _suspect(verdict: Verdict) -> str:
    return (verdict.claim and verdict.claim.suspect) or REGISTRY[verdict.contract].suspect


class Checker:
    """Give `observe` each record of a run. Verdicts gather in `report`.

    If `raising`, the first violation is raised as well. `request` is what the solver was asked.
    Without it, a run is judged only against the tolerance and parameters that its records state.
    """

    def __init__(
        self, problem: Problem, *, raising: bool = True, request: Request | None = None
    ) -> None:
        self.report = Report()
        self._raising = raising
        self._context = Context(problem, Ledger(request))

    def observe(self, record: object) -> None:
        problem, ledger = self._context.problem, self._context.ledger
        with np.errstate(all="ignore"):
            case = case_of(self._context, record)
            verdicts = judge(case)
            if any(verdict.outcome == "violated" for verdict in verdicts):
                case, verdicts = self._second_look(record) or (case, verdicts)
            violations = [
                ContractViolation(
                    verdict,
                    self._culprit(case, verdict),
                    iteration=ledger.iteration,
                    record=record,
                    problem=problem,
                    ledger=copy.deepcopy(ledger),
                )
                for verdict in verdicts
                if verdict.outcome == "violated" and self.report.has_room(verdict)
            ]
            self.report.add(
                verdicts, violations, (e for part in case.walk() for e in part.events())
            )
            for part in case.walk():
                part.enter(ledger)
        if violations and self._raising:
            raise violations[0]

    def _second_look(self, record: object) -> tuple[Case, list[Verdict]] | None:
        """The verdicts with the noise measured, or None if it cannot be."""
        case = case_of(Context(self._context.problem, self._context.ledger, careful=True), record)
        return case, judge(case)

    def _culprit(self, case: Case, verdict: Verdict) -> str:
        """A lemma's hypotheses include right derivatives, so test those before blaming a solver."""
        suspect = _suspect(verdict)
        site = getattr(case, "site", None)
        if suspect != "the solver" or site is None:
            return suspect
        for test in judge(DerivativeCase(site, seed=0)):
            if test.outcome == "violated":
                return f"{_suspect(test)}, since {test.contract} fails here too"
        return "the solver, since no test of your derivatives fails at this point"
