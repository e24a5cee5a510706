"""Every field of every kind of record is falsified in turn, so that every claim gets to fail.

tests/claims.py names the claims that no test has violated.
"""

import copy
import dataclasses
import re
from dataclasses import replace

import numpy as np
import pytest

from refimpl.methods.face_newton import step_choice, trust_region
from spec import Checker
from spec.engine.context import Context, case_of
from spec.engine.contract import judge
from spec.records import OracleRun, Point
from tests import claims
from tests.spec.faults import at, recorded
from tests.spec.runs import RUNS

WORDS = [("SOL", "NC", "oracle", "gradient"), ("I", "II"), ("npc", "inexact", "exact")]
WORDS += [
    ("solved", "direction"),
    ("exhausted", "certified", "budget"),
    ("newton", "escape"),
    ("He-Lu Definition 2", "relaxed"),
]


def falsified(value):
    """Wrong values for a field, and for each field inside it."""
    if isinstance(value, bool | np.bool_):
        yield not value
    elif isinstance(value, float | int):
        kind = int if isinstance(value, int) else np.float64  # as a trace is read
        yield from (kind(wrong) for wrong in (1e-6 * value, -value, 1e6 * (value or 1)))
    elif isinstance(value, str):
        yield from (word for words in WORDS if value in words for word in words if word != value)
    elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield from (0 * value, 1e-3 * value, -value, 30 * value, value[::-1] + 0.1)
    elif isinstance(value, np.ndarray):
        yield value[::-1]
    elif isinstance(value, tuple):
        for i in {0, len(value) - 1} if value else ():
            yield from ((*value[:i], wrong, *value[i + 1 :]) for wrong in falsified(value[i]))
    elif dataclasses.is_dataclass(value):
        if isinstance(value, OracleRun):  # the other outcome
            yield from (replace(value, vector=v) for v in (None, *map(np.ones, (2, 3))))
        for name, item in vars(value).items():
            if name in ("minres", "probe") and item is not None:
                yield replace(value, **{name: None})
            if name != "before":
                yield from (replace(value, **{name: wrong}) for wrong in falsified(item))


def moved(problem, step):
    """Wrong steps that are true to their own direction and size."""
    for stretch, alpha in (
        (1, 2.0**-12),
        (1, 2.0**-40),
        (1, 16.0),
        (1e-4, 1.0),
        (-0.1, 1.0),
        (0.5, 1.0),
    ):
        vectors = {k: stretch * v for k, v in vars(step).items() if k in ("d", "direction")}
        x = problem.advance(step.before.x, alpha, vectors["direction"])
        yield replace(step, **vectors, alpha=alpha, after=at(problem, x))


def other_functions(problem, step):
    """f is higher at the end of the step than the solver found, or the gradient there is."""
    end, fall = step.after.x, abs(step.before.f - step.after.f)
    yield replace(problem, fun=lambda x: problem.fun(x) + (1 + 2 * fall) * (x == end).all())
    yield replace(problem, jac=lambda x: problem.jac(x) + 1e3 * (x == end).all())
    for factor in (-1.0, 100.0):
        yield replace(problem, hessp=lambda x, v, factor=factor: factor * problem.hessp(x, v))
    yield replace(problem, L_H=1e-6)


def faults(problem, record):
    yield from ((problem, wrong) for wrong in falsified(record))
    if isinstance(getattr(record, "after", None), Point):
        yield from ((problem, wrong) for wrong in moved(problem, record))
        yield from ((wrong, record) for wrong in other_functions(problem, record))


def first_look(problem, ledger, record):
    """It is far cheaper than the checker's two looks."""
    try:
        return judge(case_of(Context(problem, ledger), record))
    except (ArithmeticError, AssertionError, ValueError):  # the fields no longer fit
        return []


def named(verdicts, outcome):
    return {verdict.contract for verdict in verdicts if verdict.outcome == outcome}


# No false number in one record breaks these on every problem.
OUT_OF_REACH = re.compile(
    r"user\.|barrier\.|.*iterations|face_newton.guarantee|request.method|box.feasible"
)


@pytest.mark.parametrize("name", RUNS)
def test_each_contract_that_held_on_a_record_fails_on_a_false_one(name, monkeypatch):
    arguments, indices = RUNS[name]
    if "dense" in name:
        monkeypatch.setattr(step_choice, "MOST_PATIENCE", 0)
        monkeypatch.setattr(trust_region, "CORRECTIONS", 0)
    problem, request, records = recorded(**arguments)
    held, refuted = set(), set()
    for index in indices(records) if callable(indices) else indices:
        history = Checker(problem, request=request)
        for record in records[:index]:
            history.observe(record)
        ledger = history._context.ledger
        with np.errstate(all="ignore"):
            held |= named(first_look(problem, ledger, records[index]), "held")
            for wrong_problem, wrong in faults(problem, records[index]):
                verdicts = first_look(wrong_problem, ledger, wrong)
                refuted |= named(verdicts, "violated")
                if not claims.failed_in(verdicts) <= claims.VIOLATED:
                    checker = Checker(wrong_problem, raising=False)
                    checker._context = Context(wrong_problem, copy.deepcopy(ledger))
                    checker.observe(wrong)
    assert len(held) >= 8
    assert [name for name in held - refuted if not OUT_OF_REACH.match(name)] == []
