"""A pytest plugin: with `--claims`, a run of the tests fails if it never violated some claim.

A claim is a `yield` in a function of spec.lemmas that returns `Claims`. A violation counts once it
reaches a report or an exception, so after the second look, and not if a NaN caused it.
"""

import ast
import math
from pathlib import Path
from types import SimpleNamespace

import pytest

import spec
from spec.engine import contract

LEMMAS = Path(spec.__file__).parent / "lemmas"
VIOLATED = set()  # the files and lines of claims
_failing = {}  # for each verdict that has not reached a report: the verdict, and its failed claims


def claims():
    """The file, first line and last line of each claim."""
    for path in sorted(LEMMAS.rglob("*.py")):
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if getattr(getattr(function, "returns", None), "id", None) == "Claims":
                for node in ast.walk(function):
                    if isinstance(node, ast.Yield | ast.YieldFrom):
                        yield str(path), node.lineno, node.end_lineno


def never_violated(violated):
    return [
        f"{Path(path).relative_to(LEMMAS.parents[1])}:{first}"
        for path, first, last in claims()
        if not any((path, line) in violated for line in range(first, last + 1))
    ]


def _places(generator):
    """Where a generator stands, and each one that it is yielding from."""
    while getattr(generator, "gi_frame", None) is not None:
        yield generator.gi_code.co_filename, generator.gi_frame.f_lineno
        generator = generator.gi_yieldfrom


def failed_in(verdicts):
    """The claims that have failed in these verdicts, which must be the latest."""
    failed = {place for v in verdicts if id(v) in _failing for place in _failing[id(v)][1]}
    _failing.clear()
    return failed


def watch():
    """Have every verdict note which of its claims failed."""
    judge, add, make = contract.Contract.judge, spec.Report.add, spec.ContractViolation.__init__

    def judged(rule, case):
        failed = set()

        def noted(case):
            for claim in (generator := rule.claims(case)):
                if claim.margin < 0.0 and not math.isnan(claim.lhs - claim.rhs + claim.allowance):
                    failed.update(_places(generator))
                yield claim

        verdict = judge(SimpleNamespace(name=rule.name, claims=noted), case)
        if failed:
            _failing[id(verdict)] = verdict, failed
        return verdict

    def added(report, verdicts, *rest, **named):
        verdicts = list(verdicts)
        VIOLATED.update(failed_in(verdicts))
        add(report, verdicts, *rest, **named)

    def raised(violation, verdict, *rest, **named):
        VIOLATED.update(_failing.get(id(verdict), (None, ()))[1])
        make(violation, verdict, *rest, **named)

    contract.Contract.judge, spec.Report.add, spec.ContractViolation.__init__ = (
        judged,
        added,
        raised,
    )


def pytest_configure(config):
    watch()


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node, error):
    if error is None:
        VIOLATED.update(map(tuple, node.workeroutput["claims"]))


def _gaps(config):
    return never_violated(VIOLATED) if config.getoption("--claims") else []


def pytest_sessionfinish(session):
    if hasattr(session.config, "workeroutput"):
        session.config.workeroutput["claims"] = sorted(VIOLATED)
    elif _gaps(session.config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    for gap in _gaps(config):
        terminalreporter.line(f"FAILED: no test violates the claim at {gap}", red=True)
