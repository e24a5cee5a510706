"""Wrote stored/. Those files stand for what users hold, so they are never written again.

It was run as a script, with a checkout of commit 89be366 first on PYTHONPATH.
"""

import gzip
import pickle
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from problems import BARRIER, BOUNDED, CLASSES, FAULTS, FEATURES, LABELS, QUARTIC, arguments

import refimpl
import spec
from refimpl import cones, models

STORED = Path(__file__).parent / "stored"


def store(name, content):
    (STORED / name).write_bytes(gzip.compress(content, mtime=0))


def store_objects(name, objects):
    """Each object is kept with the text that it printed."""
    table = {key: (value, str(value)) for key, value in objects.items()}
    store(f"{name}.pickle.gz", pickle.dumps(table, protocol=4))


def results():
    for check in (False, True):
        for method in ("face-newton", "projected-newton-cg", "path-newton"):
            yield f"{method}, check={check}", refimpl.minimize(**arguments(method), check=check)
    yield "no jac", refimpl.minimize(QUARTIC.fun, np.ones(3))
    yield "cone", refimpl.minimize(QUARTIC.fun, [2.0, 0, 0], cone=cones.SecondOrder(3))
    yield "maxiter", refimpl.minimize(**arguments("newton-mr"), options={"maxiter": 1})


def fits():
    yield "nmf", models.nmf(np.abs(FEATURES), 2)
    yield "nnls", models.nnls(FEATURES, FEATURES @ [1.0, -1.0, 2.0], check=True)
    yield "logistic", models.sparse_logistic(FEATURES, LABELS, 0.01)
    yield "multinomial", models.sparse_logistic(FEATURES, CLASSES, 0.01)


def run(method, **changes):
    """Three checked steps."""
    options = changes.pop("options", {}) | {"maxiter": 3}
    keywords = arguments(method) | changes
    return refimpl.minimize(**keywords, tol=1e-3, options=options, check="report").report


def reports():
    """The user's faults in real runs, and then a solver's: its third step is far too short."""
    for method in BOUNDED + BARRIER:
        for fault, changes in FAULTS.items():
            report = run(method, **changes)
            report.violations = list({v.contract: v for v in report.violations}.values())
            yield f"{method}, {fault}", report
        records = []
        wrong = run(method, options={"trace": records.append, "f_low": 1e9}).violations[0].problem
        problem, records = replace(wrong, f_low=None), [r for r in records if not hasattr(r, "x")]
        *before, step, _ = records
        x = step.before.x + 2.0**-20 * step.direction
        after = replace(step.after, x=x, f=problem.fun(x), g=problem.jac(x))
        checker = spec.Checker(problem, raising=False)
        for record in (*before, replace(step, alpha=2.0**-20, after=after)):
            checker.observe(record)
        yield f"{method}, solver", checker.report


def traces():
    """With tol=None. A wrapped f is saved by its evaluations, and a Quartic by its numbers."""
    wrapped = {"fun": lambda x: QUARTIC.fun(x)}
    for method in ("face-newton", "newton-mr", "projected-newton-cg", "fista", *BARRIER):
        yield method, arguments(method) | {"options": {"maxiter": 40}}
    for method in ("face-newton", "path-newton"):
        yield f"{method}-no-hessp", arguments(method) | wrapped | {"hessp": None}
        yield f"{method}-no-jac", arguments(method) | wrapped | {"jac": None, "hessp": None}


if __name__ == "__main__":
    for source in (results, fits, reports):
        store_objects(source.__name__, dict(source()))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.jsonl"
        for name, keywords in traces():
            options = keywords.pop("options", {}) | {"trace": path}
            refimpl.minimize(**keywords, options=options, check=True)
            assert refimpl.verify(path).ok
            store(f"{name}.jsonl.gz", path.read_bytes())
