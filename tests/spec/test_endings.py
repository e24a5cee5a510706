"""A run that gives up without cause, or blames what is right, violates a contract."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds

import refimpl
from refimpl import Status
from refimpl.core.geometry.program import DualEstimate
from refimpl.core.line_search import LineSearch
from refimpl.core.noise import NoiseEstimate
from refimpl.core.status import Stop
from refimpl.methods.papers import he_lu
from refimpl.stopping.progress import StallDetector
from spec import ContractViolation
from spec.examples import Quartic
from spec.records import FailedSearch
from tests.conic_problems import on_simplex
from tests.spec.faults import changed, judged, recorded, violated

F = Quartic(np.array([[3.0, 1.0], [1.0, 9.0]]), np.zeros(2), np.eye(2), np.ones(2), 1.0, 5.0)
X0 = np.array([2.0, 3.0])
BOWL = {"fun": F.fun, "jac": F.jac, "hessp": F.hessp, "x0": X0, "tol": 1e-6, "bounds": Bounds(0, 9)}
EDGE = BOWL | {"fun": lambda x: F.fun(x) if F.fun(x) >= F.fun(X0) else np.nan}
UPHILL = BOWL | {"jac": lambda x: -F.jac(x)}
CG = "projected-newton-cg"


def solve(problem=BOWL, **more):
    return refimpl.minimize(**problem | more, check="report")


def claims(report, name):
    return " | ".join(v.verdict.claim.what for v in report.violations if v.contract == name)


def ending_with(status, monkeypatch):
    """Every run now ends so, after its first step."""

    def observe(*_):
        raise Stop(status)

    monkeypatch.setattr(StallDetector, "observe", observe)


@pytest.mark.parametrize(
    ("status", "method", "more", "claim"),
    [
        ("INCONSISTENT", "newton-mr", {}, "f departs from the integral"),
        ("INCONSISTENT", "path-newton", {}, "f departs from the integral"),
        ("INCONSISTENT", "newton-mr", {"jac": None}, "the gradient is the user's"),
        ("BAD_HESSIAN", CG, {}, "not finite, symmetric and linear"),
        ("SADDLE", CG, {}, "the least eigenvalue"),
        ("SADDLE", "log-barrier-newton-cg", {}, "the least eigenvalue"),
        ("SADDLE", "projected-gradient", {"bounds": Bounds(2, 9)}, "off its bounds"),
        ("UNBOUNDED", "newton-mr", {}, "lacks a bound"),
        ("STALLED", "newton-mr", {}, "with no failed search"),
        ("STALLED", "face-newton", {"x0": [1.5, 9.0]}, "the gain of a gradient step"),
    ],
)
def test_a_false_status(status, method, more, claim, monkeypatch):
    ending_with(Status[status], monkeypatch)
    result, name = solve(method=method, **more), f"status.{status.lower()}"
    assert violated(result.report) == {name}
    assert claim in claims(result.report, name)


@pytest.mark.parametrize(
    ("status", "problem"),
    [
        ("INCONSISTENT", UPHILL),
        ("BAD_HESSIAN", BOWL | {"hessp": lambda x, v: np.nan * v}),
        ("SADDLE", BOWL | {"x0": F.z, "hessp": lambda x, v: -v, "tol": 1e-2}),
        ("STALLED", EDGE),
    ],
)
def test_a_true_status(status, problem):
    result = solve(problem, method=CG)
    assert result.status.name == status
    assert result.report.tallies[f"status.{status.lower()}"].held == 1


def test_a_status_that_cannot_be_decided_is_said_to_be_so(monkeypatch):
    ending_with(Status.UNBOUNDED, monkeypatch)
    report = solve(method="newton-mr", bounds=None).report
    assert report.ok
    assert "status.unbounded was left undecided" in str(report)


def test_a_status_that_does_not_fit_the_run():
    problem, request, (start, step, end) = recorded(**BOWL, method=CG, options={"maxiter": 1})
    assert "maxiter <= steps" in claims(judged(problem, [start, end], request), "status.outcome")
    report = judged(problem, [start, step, replace(end, status="CONVERGED")], request)
    assert violated(report) == {"status.outcome"}
    climb = [replace(start, point=step.after), replace(end, point=start.point, status="UNBOUNDED")]
    report = judged(replace(problem, upper=np.full(2, np.inf)), climb)
    assert "f(x) <= f(x0)" in claims(report, "status.unbounded")


@pytest.mark.parametrize("method", ["newton-mr", CG, "projected-gradient"])
def test_a_search_that_gives_up_too_soon(method, monkeypatch):
    monkeypatch.setattr(LineSearch, "_shorten", lambda *_: (None, None))
    with pytest.raises(ContractViolation, match=r"search\.exhausted"):
        refimpl.minimize(**BOWL, method=method, check=True)


def test_a_search_that_does_not_ask_the_gradients(monkeypatch):
    monkeypatch.setattr(NoiseEstimate, "change", lambda _, point, trial: trial.f - point.f)
    assert violated(solve(method=CG, x0=F.z + 1e-9, tol=1e-12).report) == {"search.rounding"}


def failure(problem, **more):
    """The problem, the request, and the searches that gave up."""
    records = []
    solve(problem, **more, options={"trace": records.append})
    judge, request, _ = recorded(**BOWL | more, options={"maxiter": 0})
    judge = replace(judge, fun=problem["fun"], jac=problem["jac"])
    return judge, request, [record for record in records if isinstance(record, FailedSearch)]


@pytest.mark.parametrize("method", ["newton-mr", CG])
def test_an_attempt_is_that_of_its_search(method):
    problem, request, (search, *_) = failure(EDGE, method=method)
    assert judged(problem, [search], request).ok
    assert violated(judged(problem, [replace(search, shrink=0.1)], request)) == {"search.attempt"}


def test_an_attempt_has_the_algorithms_direction_and_the_parameters_asked_for():
    problem, request, (search,) = failure(EDGE, method="newton-mr")
    turned = changed(changed(search, "direction", np.negative), "attempt.direction", np.negative)
    assert "MINRES's direction" in claims(judged(problem, [turned], request), "search.attempt")
    strict = changed(search, "attempt.parameters.rho", lambda _: 0.4)
    assert "rho = 0.4" in claims(judged(problem, [strict], request), "search.attempt")


@pytest.mark.parametrize(
    ("functions", "exact", "blames", "claim"),
    [
        (EDGE, True, True, "f slopes up over a short trial"),
        (UPHILL, False, True, "is the user's"),
        (UPHILL, True, False, "jac is blamed if"),
    ],
)
def test_a_search_that_blames_wrongly(functions, exact, blames, claim):
    problem, _, (search, *_) = failure(functions, method="projected-gradient")
    assert search.blames_gradient == (functions is UPHILL)
    report = judged(replace(problem, exact_jac=exact), [replace(search, blames_gradient=blames)])
    assert claim in claims(report, "search.blame")


def test_a_stall_with_cg_still_loosened():
    problem, request, records = recorded(**EDGE, method=CG, options={"zeta_hat": 0.1})
    start, loosest, *_, end = records
    assert "Section 5.1" in claims(
        judged(problem, [start, loosest, end], request), "status.stalled"
    )


def test_a_stall_at_a_point_that_he_lu_certify(monkeypatch):
    monkeypatch.setattr(he_lu, "DualEstimate", lambda y, **rest: DualEstimate(y + 1.0, **rest))
    asked = {"method": "conic-barrier-newton-cg", "tol": 0.1, "check": "report"}
    result = on_simplex([0.5, 0.3, 0.2], **asked)
    assert result.status == Status.STALLED
    assert violated(result.report) == {"conic_barrier.exit"}


@pytest.mark.parametrize("problem", [EDGE, UPHILL])
@pytest.mark.parametrize("method", ["newton-mr", CG, "face-newton"])
def test_a_failed_run_is_judged_alike_from_its_trace(problem, method, tmp_path):
    path = tmp_path / "run.jsonl"
    result = solve(problem, method=method, options={"trace": path})
    assert result.report.tallies["search.blame"].held
    assert refimpl.verify(path).tallies == result.report.tallies
    assert pickle.loads(pickle.dumps(result)).report.tallies == result.report.tallies


def test_a_spike_in_f_is_not_blamed_on_jac():
    result = solve(fun=lambda x: F.fun(x) - 100.0 * np.array_equal(x, X0), method=CG)
    assert result.status == Status.STALLED


@pytest.mark.parametrize("method", ["log-barrier-newton-cg", "conic-barrier-newton-cg"])
def test_no_hessian_is_blamed_where_no_variable_can_move(method):
    result = solve(bounds=Bounds(X0, X0), tol=None, method=method)
    assert result.success
    assert result.report.ok
