"""Each claim about presolve and steps on a polyhedron catches a planted fault."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import LinearConstraint as Rows

import refimpl
from spec import Checker
from spec.engine.context import Context, case_of
from spec.engine.contract import REGISTRY
from spec.engine.ledger import Ledger
from spec.records.barrier import InteriorFinish, PathStep
from spec.records.presolve import Postsolve, Presolve, SparseVector
from tests.conic_problems import on_simplex, unit_sum

RUNS = {
    "capped": {"constraints": [unit_sum(3), Rows([0, 1, 0], ub=0)]},
    "empty": {"constraints": [unit_sum(3), unit_sum(3, 2)]},
    "no derivatives": {"jac": None, "hessp": None},
    "concave": {"fun": lambda x: -x @ x, "jac": lambda x: -2 * x, "hessp": lambda x, v: -2 * v},
}


@cache
def honest(run, kind):
    """The problem, and the first record of this kind."""
    seen, observe = [], Checker.observe

    def spy(checker, record):
        seen.append((checker._context.problem, record))
        observe(checker, record)

    with mock.patch.object(Checker, "observe", spy):
        on_simplex([0.5, 0.3, 0.2], tol=1e-2, check=True, **RUNS[run])
    return next(pair for pair in seen if isinstance(pair[1], kind))


def times(name, factor):
    return lambda record: replace(record, **{name: factor * np.array(getattr(record, name))})


def having(**fields):
    return lambda record: replace(record, **fields)


def with_cap(cap):
    return lambda record: replace(record, upper=(*record.upper[:-1], cap))


FAULTS = [
    ("presolve.forced", "the room", "capped", Presolve, with_cap(1e-6)),
    ("presolve.forced", "each pinned", "capped", Presolve, having(proofs=())),
    (
        "presolve.forced",
        "each pinned",
        "capped",
        Presolve,
        having(pinned=SparseVector((0,), (0.0,))),
    ),
    (
        "presolve.conflict",
        "negative room",
        "empty",
        Presolve,
        having(refutation=SparseVector((0,), (1.0,))),
    ),
    ("presolve.conflict", "the tolerance", "empty", Presolve, having(tolerance=0.5)),
    ("presolve.conflict", "the size", "empty", Presolve, times("conflict", 1.01)),
    ("postsolve.feasible", "each row", "capped", Postsolve, times("x", 1 + 1e-6)),
    ("postsolve.feasible", "reported violation", "capped", Postsolve, having(violation=1e-9)),
    ("postsolve.multipliers", "on its bound", "capped", Postsolve, having(x=(1.0, 1e-300, 0.0))),
    ("postsolve.multipliers", "the sign", "capped", Postsolve, times("row_multipliers", [1, 0.9])),
    ("path_newton.newton_equation", "positive", "capped", PathStep, times("weights", -1.0)),
    ("path_newton.newton_equation", "(H + W) d", "capped", PathStep, times("newton", 1.01)),
    (
        "path_newton.newton_equation",
        "along d",
        "capped",
        PathStep,
        times("direction", [1, 1, 0.99]),
    ),
    (
        "path_newton.model_decrease",
        "d'Bd",
        "no derivatives",
        PathStep,
        times("model_product", -1.0),
    ),
    (
        "path_newton.model_decrease",
        "change",
        "no derivatives",
        PathStep,
        times("model_product", 100.0),
    ),
    ("interior.inertia", "least eigenvalue", "concave", InteriorFinish, having(curvature=0.0)),
]


@pytest.mark.parametrize(("name", "claim", "run", "kind", "fault"), FAULTS)
def test_a_planted_fault_violates_its_claim(name, claim, run, kind, fault):
    problem, record = honest(run, kind)

    def broken(record):
        """What the checker reports, and then every claim that fails, since it names the worst."""
        checker = Checker(problem, raising=False)
        checker.observe(record)
        if not checker.report.tallies[name].violated:
            return []
        with np.errstate(all="ignore"):
            claims = REGISTRY[name].claims(case_of(Context(problem, Ledger()), record))
            return [found.what for found in claims if found.margin < 0.0]

    assert not broken(record)
    assert any(claim in what for what in broken(fault(record)))


def test_a_forced_variable_is_judged_where_there_are_no_rows():
    """Its bounds are neighbouring numbers, so there is no interior between them."""
    bounds = [(1.0, np.nextafter(1.0, 2.0)), (0.0, None)]
    asked = {"jac": lambda x: 2 * x, "bounds": bounds, "method": "path-newton", "tol": 1e-6}
    report = refimpl.minimize(lambda x: x @ x, [1.0, 1.0], **asked, check=True).report
    assert report.tallies["postsolve.multipliers"].held
