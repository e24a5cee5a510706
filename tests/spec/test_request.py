"""A solver that does something else than it was asked is caught, live and in a trace."""

import json
from dataclasses import replace

import numpy as np
import pytest

import refimpl
from refimpl.driver import minimize, run
from refimpl.driver.bounded import Bounded
from refimpl.driver.formulation import Answer
from tests.released.problems import BARRIER, BOUNDED, X0, arguments
from tests.spec.faults import judged, recorded, violated

CG = "projected-newton-cg"


def both_reports(tmp_path, method, **options):
    path = tmp_path / "run.jsonl"
    options = {"maxiter": 30, "trace": path} | options
    result = refimpl.minimize(**arguments(method), tol=1e-4, options=options, check="report")
    return result.report, refimpl.verify(path)


@pytest.mark.parametrize(
    ("method", "asked", "used"),
    [
        ("newton-mr", {"rho": 0.1, "zeta": 0.4}, {"rho": 0.4, "zeta": 0.1}),
        ("newton-mr-minimal", {}, {"varsigma": 1e-3}),
        ("newton-mr-local", {}, {"eta": 0.5}),
        (CG, {}, {"zeta_hat": 0.9}),
        (CG, {"theta": 0.3}, {}),
        ("projected-gradient", {}, {"rho": 0.1}),
        ("fista", {"alpha": 0.01}, {"alpha": 0.001}),
        ("projected-momentum", {}, {"beta": 0.5}),
        ("log-barrier-newton-cg", {}, {"zeta_bar": 0.9}),
        ("conic-barrier-newton-cg", {"beta": 0.2}, {}),
    ],
)
def test_other_options_are_caught(method, asked, used, monkeypatch, tmp_path):
    assert all(report.ok for report in both_reports(tmp_path, method, **asked))
    parse = run.parse_options
    monkeypatch.setattr(run, "parse_options", lambda kind, _: parse(kind, used | {"maxiter": 30}))
    for report in both_reports(tmp_path, method, **asked):
        assert "request.parameters" in violated(report)


@pytest.mark.parametrize("method", BOUNDED + BARRIER)
def test_a_run_to_the_root_of_tol_is_caught(method, tmp_path):
    path = tmp_path / "run.jsonl"
    options = {"maxiter": 3, "trace": path}
    refimpl.minimize(**arguments(method), tol=1e-2, options=options, check=True)
    header, *lines = path.read_text().splitlines(keepends=True)
    path.write_text(json.dumps(json.loads(header) | {"tol": 1e-4}) + "\n" + "".join(lines))
    assert "request.tolerance" in violated(refimpl.verify(path))


@pytest.mark.parametrize("method", BOUNDED + BARRIER)
def test_another_start_is_caught(method):
    problem, request, records = recorded(**arguments(method), tol=1e-2, options={"maxiter": 1})
    assert judged(problem, records, request).tallies["request.start"].held == 1
    other = replace(request, x0=X0 + np.array([1e-6, -1e-6, 0.0]))
    for kept in (records, records[1:]):  # a trace need not hold a Start
        assert violated(judged(problem, kept, other)) == {"request.start"}


@pytest.mark.parametrize(
    ("asked", "used"),
    [("newton-mr", "newton-mr-local"), (CG, "face-newton"), ("path-newton", BARRIER[1])],
)
def test_another_method_is_caught(asked, used, monkeypatch, tmp_path):
    monkeypatch.setitem(minimize.METHODS, asked, minimize.METHODS[used])
    for report in both_reports(tmp_path, asked):
        assert "request.method" in violated(report)


@pytest.mark.parametrize(
    ("options", "name"),
    [({"maxiter": 1}, "request.method"), ({"second_order": True}, "request.curvature")],
)
def test_an_ignored_option_is_caught(options, name):
    problem, request, records = recorded(**arguments("newton-mr"), tol=1e-4)
    assert violated(judged(problem, records, replace(request, options=options))) == {name}


def test_multipliers_of_the_wrong_sign_are_caught(monkeypatch, tmp_path):
    def negated(self, point, kkt):
        return Answer(point.g, -kkt.multipliers)

    monkeypatch.setattr(Bounded, "answer", negated)
    for report in both_reports(tmp_path, "face-newton"):
        assert violated(report) == {"certificate.multipliers"}
