"""Runs of the real solvers, and ways to plant a fault in their records."""

from dataclasses import replace
from unittest import mock

import refimpl
from spec import Checker
from spec.records import Point, Visit
from spec.records.barrier import InteriorVisit


def recorded(**arguments):
    """The problem, the request and the records of a checked run, without its visits."""
    seen, observe = [], Checker.observe

    def spy(checker, record):
        seen.append((checker._context, record))
        observe(checker, record)

    with mock.patch.object(Checker, "observe", spy):
        refimpl.minimize(**arguments, check=True)
    records = [record for _, record in seen if not isinstance(record, Visit | InteriorVisit)]
    return seen[0][0].problem, seen[0][0].request, records


def judged(problem, records, request=None):
    checker = Checker(problem, raising=False, request=request)
    for record in records:
        checker.observe(record)
    return checker.report


def violated(report):
    return {name for name, tally in report.tallies.items() if tally.violated}


def changed(record, path, change):
    name, _, rest = path.partition(".")
    old = getattr(record, name)
    return replace(record, **{name: changed(old, rest, change) if rest else change(old)})


def at(problem, x):
    return Point(x, problem.fun(x), problem.jac(x))


def resized(problem, step, alpha):
    """The step with another size, and the end that belongs to it."""
    x = problem.advance(step.before.x, alpha, step.direction)
    return replace(step, alpha=alpha, after=at(problem, x))
