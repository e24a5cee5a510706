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
    """Judges a run as it goes. Give `observe` each of its records, from `spec.records`.

    Parameters
    ----------
    problem : Problem
        What is being solved.
    raising : bool
        Whether `observe` raises the first `ContractViolation`, besides reporting it.
    request : Request, optional
        What the solver was asked. Without it, a run is judged only against the tolerance and
        parameters that its records state.

    Attributes
    ----------
    report : Report
        The verdicts so far.

    Examples
    --------
    >>> import numpy as np
    >>> problem = Problem(
    ...     fun=lambda x: x @ x,
    ...     jac=lambda x: 2 * x,
    ...     hessp=lambda x, v: 2 * v,
    ...     lower=np.zeros(2),
    ...     upper=np.full(2, np.inf),
    ... )
    >>> from refimpl import minimize
    >>> checker = Checker(problem)
    >>> given = {"jac": problem.jac, "hessp": problem.hessp, "bounds": [(0, None)] * 2, "tol": 1e-6}
    >>> _ = minimize(problem.fun, [1.0, 2.0], options={"trace": checker.observe}, **given)
    >>> checker.report.ok, checker.report.tallies["step.monotone"].held > 0
    (True, True)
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
