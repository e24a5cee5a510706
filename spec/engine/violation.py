"""The exception that a broken contract raises."""

import numpy as np

import spec.lemmas  # noqa: F401  (a violation from a pickle needs the registry filled)
from spec.engine.context import Context, case_of
from spec.engine.contract import REGISTRY, Entry, Verdict, judge
from spec.engine.ledger import Ledger
from spec.problem.bounded import Problem


class ContractViolation(AssertionError):
    """A claim of a contract failed by more than its allowance for rounding.

    Attributes
    ----------
    contract, citation : str
        The contract's name, and the result that it comes from.
    culprit : str
        Who is most likely at fault.
    iteration : int or None
        The number of steps before this one.
    lhs, rhs, allowance : float
        The claim was lhs <= rhs + allowance.
    entries : tuple
        Some wrong entries of a derivative, each with `at`, `given` and `estimated`.
    record : object
        The vectors of the step, which `replay` judges again.

    Examples
    --------
    >>> from refimpl import minimize
    >>> try:
    ...     minimize(lambda x: x @ x, [1.0], jac=lambda x: 3 * x, check=True)
    ... except ContractViolation as violation:
    ...     print(violation.contract, "blames", violation.culprit)
    user.gradient blames your jac
    """

    entries: tuple[Entry, ...] = ()  # an old pickle has none

    def __init__(
        self,
        verdict: Verdict,
        culprit: str,
        *,
        iteration: int | None = None,
        record: object = None,
        problem: Problem | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        assert verdict.claim is not None
        rule, claim = REGISTRY[verdict.contract], verdict.claim
        self.verdict, self.culprit, self.iteration = verdict, culprit, iteration
        self.contract, self.citation = rule.name, rule.citation
        self.lhs, self.rhs, self.allowance = map(float, claim[1:4])
        self.entries = claim.entries
        self.record, self.problem, self._ledger = record, problem, ledger
        where = "" if iteration is None else f" at iteration {iteration}"
        entries = "".join(f"  {entry}\n" for entry in claim.entries)
        super().__init__(
            f"{rule.name} is violated{where} ({rule.citation})\n"
            f"  contract: {rule.statement}\n"
            f"  claim: {claim.what}\n"
            f"  left side {self.lhs:.9g} > right side {self.rhs:.9g}"
            f" + rounding allowance {self.allowance:.3g}\n"
            f"{entries}  likely culprit: {culprit}"
        )

    def replay(self, problem: Problem | None = None) -> Verdict:
        """Judge the record again, on the same problem or on a mended one."""
        problem = problem or self.problem
        if problem is None or self._ledger is None:
            raise ValueError("replay needs a spec.Problem: functions are not kept in a pickle")
        with np.errstate(all="ignore"):
            verdicts = judge(case_of(Context(problem, self._ledger, careful=True), self.record))
        mine = [verdict for verdict in verdicts if verdict.contract == self.contract]
        return min(mine, key=lambda verdict: verdict.outcome != "violated")

    def __reduce__(self) -> tuple[object, ...]:
        """The user's functions are often closures, which cannot be pickled."""
        state = vars(self) | {"problem": None, "args": self.args}
        return type(self), (self.verdict, self.culprit), state
