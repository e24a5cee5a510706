"""The check of a whole solver for bounds."""

from collections.abc import Callable, Iterator, Mapping
from typing import Unpack

import numpy as np
from hypothesis import strategies as st
from numpy.typing import DTypeLike
from scipy.optimize import Bounds

from spec.conformance.engine import (
    Budget,
    Example,
    Malformed,
    Settings,
    parse_dtype,
    run_check,
    vector,
)
from spec.engine.context import Context
from spec.engine.contract import Case
from spec.engine.ledger import Ledger
from spec.engine.report import Report
from spec.examples import BoxProblem, Quartic, rounded
from spec.lemmas.common.answers import MinimizerAnswer
from spec.lemmas.common.steps import PointCase, VisitCase
from spec.problem.bounded import Problem, Site
from spec.problem.rounding import Vector
from spec.records import Point, Visit
from spec.strategies import box_problems, powers_of_ten

CALLS = 1_000_000


def check_minimizer(
    candidate: Callable[..., object],
    *,
    second_order: bool = False,
    dtype: DTypeLike = "float64",
    **settings: Unpack[Settings],
) -> Report:
    """Look for a problem on which a solver for bounds is wrong. It may take any path within them.

    Parameters
    ----------
    candidate : callable
        `candidate(fun, x0, jac=, hessp=, bounds=, tol=)` returns an `OptimizeResult`.
    second_order : bool
        If true, a success may not be a saddle.
    dtype : {"float64", "float32"}
        Of the inputs. The allowances for rounding follow it.
    **settings
        `examples` and `seed` say how many inputs to draw, and which. `example` is one input to
        judge alone. `ignore` names contracts that the candidate does not promise. With
        `raising=False`, violations are returned in the report.

    Returns
    -------
    spec.Report
        The verdicts on all the inputs.

    Raises
    ------
    spec.ContractViolation
        With a small input on which the candidate is wrong.

    Examples
    --------
    >>> from scipy.optimize import OptimizeResult
    >>> def idle(fun, x0, jac, hessp, bounds, tol):
    ...     x = x0.clip(bounds.lb, bounds.ub)
    ...     return OptimizeResult(x=x, fun=fun(x), jac=jac(x), success=True)
    >>> check_minimizer(idle, examples=5, raising=False).ok
    False
    """
    kind = parse_dtype(dtype)

    def cases(problem: BoxProblem, tol: float) -> Iterator[Case]:
        x0, lower, upper = (rounded(v, kind) for v in (problem.x0, problem.lower, problem.upper))
        exact = problem.objective.problem(lower, upper, kind)
        watch = _Watch(exact)
        result = candidate(
            watch.fun,
            x0.astype(kind),
            jac=watch.jac,
            hessp=watch.hessp,
            bounds=Bounds(lower.astype(kind), upper.astype(kind)),
            tol=tol,
        )
        context = Context(exact, Ledger(), careful=True)
        site = context.site(vector(_field(result, "x"), x0.size, "result.x"))
        f = float(vector(_field(result, "fun"), 1, "result.fun")[0])
        told = _field(result, "jac", needed=False)
        g = site.g if told is None else vector(told, x0.size, "result.jac")
        success = bool(_field(result, "success"))
        yield VisitCase(context, Visit(x0 if watch.outside is None else watch.outside))
        yield PointCase(context, Point(site.x, f, g), seed=None)
        yield MinimizerAnswer(site, tol, success, problem, Site(exact, x0, True), second_order)

    single = kind is np.float32
    inputs: st.SearchStrategy[Example] = st.fixed_dictionaries(
        {
            "problem": box_problems(max_condition=1e2 if single else 1e4),
            "tol": powers_of_ten(-3 if single else -7, -1),
        }
    )
    told = ', dtype="float32"' * single + ", second_order=True" * second_order
    call = f"check_minimizer(candidate{told}, example={{}})"
    return run_check(call, cases, inputs, _easy_examples(0.3 if single else 1e-4), settings)


def _easy_examples(tol: float) -> list[Example]:
    """Few draws are so easy that every solver must succeed. The second has an active bound."""
    A, zero = np.array([[2.0, 1.0], [1.0, 2.0]]), np.zeros(2)
    f = Quartic(A, np.array([-3.0, -3.0]), np.eye(2), zero, q=0.01, c=0.0)
    uppers = np.array([[np.inf, np.inf], [0.5, np.inf]])
    return [{"problem": BoxProblem(f, zero, zero, upper), "tol": tol} for upper in uppers]


class _Watch:
    """The functions that the candidate gets. They note the first call outside the box."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._budget = problem, Budget(CALLS)
        self.outside: Vector | None = None

    def fun(self, x: object) -> float:
        return self._problem.fun(self._visit(x))

    def jac(self, x: object) -> object:
        return self._problem.jac(self._visit(x)).astype(self._problem.dtype)

    def hessp(self, x: object, v: object) -> object:
        product = self._problem.hessp(self._visit(x), np.asarray(v, dtype=np.float64))
        return product.astype(self._problem.dtype)

    def _visit(self, value: object) -> Vector:
        self._budget.spend()
        x, problem = np.array(value, dtype=np.float64), self._problem
        if self.outside is None and not ((problem.lower <= x) & (x <= problem.upper)).all():
            self.outside = x
        return x


def _field(result: object, name: str, needed: bool = True) -> object:
    value = result.get(name) if isinstance(result, Mapping) else getattr(result, name, None)
    if value is None and needed:
        raise Malformed(f"the result has {name!r}")
    return value
