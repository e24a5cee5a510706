"""A checked run saves a trace, and `verify` comes to the run's own verdicts."""

import json

import numpy as np
import pytest
from scipy import optimize

import refimpl
import spec
from refimpl import cones
from refimpl.reference import verify
from spec.conic_strategies import Polyhedral
from spec.strategies import Quartic
from spec.trace import TraceError

ROSENBROCK = {"jac": optimize.rosen_der, "hessp": optimize.rosen_hess_prod}
SIMPLEX = {"constraints": optimize.LinearConstraint(np.ones((1, 3)), 1, 2)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def run(path, x0=(0.5, 0.2, 0.3), check="report", fun=optimize.rosen, **keywords):
    options, bounds = {"trace": path, "maxiter": 6}, optimize.Bounds(0, 0.8)
    keywords = ROSENBROCK | {"tol": 1e-4, "bounds": bounds} | keywords
    return refimpl.minimize(fun, x0, options=options, check=check, **keywords)


def rewrite(path, change):
    lines = change([json.loads(line) for line in path.read_text().splitlines()])
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"tol": None},
        {"jac": None, "hessp": None},
        {"method": "newton-mr", "x0": np.linspace(0.1, 0.7, 30)},
        {"method": "projected-newton-cg", "x0": np.float32([0.5, 0.2, 0.3])},
        {"method": "fista"},
        {"method": "conic-barrier-newton-cg", **SIMPLEX},
        {"cone": cones.SecondOrder(3), **SIMPLEX},
    ],
    ids=lambda given: "-".join([given.get("method", ""), *given]),
)
def test_the_verdicts_are_those_of_the_run(path, keywords):
    report, again = run(path, **keywords).report, verify(path)
    assert again.tallies == report.tallies
    assert again.unrecorded == 0


def test_the_violation_that_ended_a_run_is_in_its_trace(path):
    with pytest.raises(spec.ContractViolation) as caught:
        run(path, check=True, hessp=lambda x, v: 1.1 * optimize.rosen_hess_prod(x, v))
    violation = verify(path).violations[0]
    assert (violation.verdict, violation.culprit) == (caught.value.verdict, caught.value.culprit)


def test_the_solvers_word_is_not_taken(path):
    run(path, method="newton-mr")

    def flatter(lines):
        next(line for line in lines if "after" in line)["after"]["f"] *= 0.999
        return lines

    rewrite(path, flatter)
    assert verify(path).violations[0].contract == "point.values"


def test_what_was_not_recorded_is_not_called_held(path):
    held = run(path, method="newton-mr").report.tallies["minres.exit"].held
    rewrite(
        path, lambda lines: [{k: v for k, v in e.items() if k not in ("v", "hv")} for e in lines]
    )
    report = verify(path)
    assert report.tallies["minres.exit"].not_applicable == held
    assert "evaluations are not in the trace" in str(report)

    rewrite(path, lambda lines: [line for line in lines if line["type"] != "Evaluation"])
    with pytest.raises(TraceError, match="no evaluation of f and g"):
        verify(path)
    box = {"lower": np.zeros(3), "upper": np.full(3, 0.8)}
    problem = spec.Problem(fun=optimize.rosen, **ROSENBROCK, **box)
    assert verify(path, problem).tallies["minres.exit"].held == held
    with pytest.raises(ValueError, match="has 3 variables, but problem has 2"):
        verify(path, spec.Problem(fun=sum, **ROSENBROCK, lower=np.zeros(2), upper=np.ones(2)))


def test_another_machines_last_bits_find_their_products(path):
    report = run(path, method="newton-mr").report
    rewrite(
        path,
        lambda lines: [
            e | {"v": np.nextafter(e["v"], 0).tolist()} if "v" in e else e for e in lines
        ],
    )
    assert verify(path).tallies["minres.exit"].held == report.tallies["minres.exit"].held


def test_a_quartic_is_saved_whole(path):
    turn = np.linalg.qr(np.vander([1.0, 2.0, 3.0]))[0]
    f = Quartic(np.diag([1.0, -1.0, 2.0]), np.ones(3), turn, np.zeros(3), 1.0, 5.0)
    run(path, fun=f.fun, jac=f.jac, hessp=f.hessp)
    assert "Evaluation" not in path.read_text()
    assert verify(path).ok


def test_a_run_that_dies_leaves_its_steps(path):
    with pytest.raises(ZeroDivisionError):
        run(path, callback=lambda x: 1 / 0)
    with pytest.raises(TraceError, match="truncated") as caught:
        verify(path)
    assert caught.value.report.tallies["step.arc"].held == 1


def test_what_cannot_be_saved_is_refused(path):
    with pytest.raises(ValueError, match="only a checked run"):
        run(path, check=False)
    with pytest.raises(TypeError, match="a path or a function"):
        run(5)
    with pytest.raises(ValueError, match="a cone of your own"):
        run(path, cone=Polyhedral(3), bounds=None)
    assert not path.exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"slacks": 9}, "more slacks than rows"),
        ({"slacks": 0}, "each row must have 3 entries"),
        ({"target": []}, "1 rows, but 0 targets"),
        ({"cones": [{"kind": "second-order", "size": 2}]}, "do not add up to 3"),
        ({"cones": [{"kind": "exponential", "size": 1}] * 3}, "no exponential cone has 1"),
    ],
)
def test_bad_constraints_are_named(path, change, cause):
    run(path, cone=cones.SecondOrder(3), bounds=None, **SIMPLEX)
    with pytest.raises(TraceError, match=r"use refimpl\.verify"):
        spec.trace.verify(path)
    rewrite(path, lambda lines: [lines[0] | {"constraints": lines[0]["constraints"] | change}])
    with pytest.raises(TraceError, match=cause):
        verify(path)
