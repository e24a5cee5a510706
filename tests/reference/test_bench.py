"""`bench` takes no solver's word for its answer, and its sums are right. No test reads a clock."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import refimpl
from refimpl.cli import main
from refimpl.reference import Benchmark
from refimpl.reference.benchmark.problems import NAMES, standard_set
from refimpl.reference.benchmark.results import Measurement, Row

ONE = {"problems": ["membrane-10"], "repeats": 1}


def outcome(candidate, **given):
    result = refimpl.bench(candidate, **ONE | given)
    found = result.rows[0].candidate
    assert result.ok == (found.outcome == "solved")
    assert found.detail in str(result)
    json.dumps(result.as_json(), allow_nan=False)
    return found


def test_the_set_runs_from_tiny_to_large_and_is_exact_in_float32():
    assert {n for _, n in NAMES.values()} == {10, 100, 1000, 10_000, 100_000}
    for name, p in standard_set(None, 100):
        f = p.objective
        assert p.x0.size == NAMES[name][1]
        assert ((p.lower <= p.x0) & (p.x0 <= p.upper)).all()
        for part in (p.x0, p.upper, f.b, f.A @ np.eye(p.x0.size)):
            assert (part.astype(np.float32) == part).all()


def test_the_calls_are_counted_here():
    def lbfgsb(fun, x0, jac, hessp, bounds, tol):
        options = {"gtol": tol, "ftol": 0}
        results.append(optimize.minimize(fun, x0, jac=jac, bounds=bounds, options=options))
        return SimpleNamespace(x=results[-1].x, nfev=1)

    results = []
    found = outcome(lbfgsb, repeats=2)
    assert (found.outcome, found.nfev, found.nhev) == ("solved", results[0].nfev, 0)
    assert (found.fun, found.calls) == (results[0].fun, results[0].nfev + results[0].njev)


def endless(fun, x0, **_):
    while True:
        fun(x0)


@pytest.mark.parametrize(
    ("candidate", "expected", "words"),
    [
        (lambda f, x0, **_: {"x": x0, "success": True}, "wrong", "above tol"),
        (lambda f, x0, **_: x0, "wrong", "above tol"),
        (lambda f, x0, **_: {"x": x0, "success": False}, "gave up", "above tol"),
        (lambda f, x0, **_: -x0, "wrong", "x[0] is not within"),
        (lambda f, x0, **_: np.nan * x0, "wrong", "x[0] is not within"),
        (lambda f, x0, **_: 1e200 * x0, "wrong", "higher than at x0"),
        (lambda f, x0, **_: x0[1:], "error", "neither 10 numbers"),
        (lambda f, x0, **_: None, "error", "neither 10 numbers"),
        (lambda f, x0, **_: 1 / 0, "error", "ZeroDivisionError"),
    ],
)
def test_a_bad_answer_gets_no_speed_up(candidate, expected, words):
    found = outcome(candidate)
    assert (found.outcome, words in found.detail) == (expected, True)


def script(code):
    return [sys.executable, "-S", "-c", f"import sys; {code}"]


def test_a_solver_that_never_ends_is_stopped():
    for candidate in (endless, script("import time; time.sleep(600)")):
        assert refimpl.bench(candidate, **ONE, timeout=0.05).rows[0].candidate.outcome == "timeout"


def printing(end, read="sys.stdin"):
    [(_, p)] = standard_set(ONE["problems"], 10)
    f, bounds = p.objective, optimize.Bounds(p.lower, p.upper)
    x = refimpl.minimize(f.fun, p.x0, jac=f.jac, hessp=f.hessp, bounds=bounds).x.tolist()
    lines = [json.dumps({"type": "Iterate", "x": x}), json.dumps({"type": "End"} | end)]
    return script(f"print({read}.readline(), *{lines}, sep=chr(10))")


def test_a_program_is_timed_whole_unless_it_times_itself():
    found = outcome([*printing({}, "open(sys.argv[1])"), "{}"])
    assert (found.outcome, found.clock, found.calls) == ("solved", "process", None)
    found = outcome(printing({"seconds": 1e-9, "nfev": 3, "nhev": 2}))
    assert (found.outcome, found.clock, found.seconds, found.calls) == ("solved", "own", 1e-9, 7)


def test_a_program_that_fails_is_told_why():
    other = '{"type":"Header","version":1,"method":"m","x0":[1],"objective":{"type":"Recorded"}}'
    lines = [other, '{"type":"Iterate","x":[1]}', '{"type":"End"}']
    for program, words in (
        (script("sys.exit('no licence')"), "status 1: no licence"),
        (script("print('hello')"), "cannot be read: line 1"),
        (script(f"print(*{lines}, sep=chr(10))"), "has 1 variables, not 10"),
        (printing({"seconds": 1e6}), "reports 1e+06 seconds"),
    ):
        found = outcome(program)
        assert (found.outcome, words in found.detail) == ("error", True)


def test_the_speed_up_and_the_profile(tmp_path):
    def solved(seconds, nfev):
        return Measurement("solved", seconds=seconds, nfev=nfev)

    rows = [
        Row("a", 1, solved(1.0, 30), solved(8.0, 10)),
        Row("b", 1, solved(2.0, 10), solved(1.0, 10)),
        Row("c", 1, Measurement("gave up", seconds=0.1), solved(1.0, 10)),
    ]
    result = Benchmark(rows, "newton-mr", 1e-6, "float64")
    assert (result.ok, result.speedup) == (False, pytest.approx(2.0))
    assert result.profile() == {"candidate": [1, 2], "reference": [1, 1, 8]}
    assert result.profile("calls")["candidate"] == [1, 3]
    assert "speed-up over newton-mr: 2 (geometric mean, 2 of 3 problems)" in str(result)
    line = result.plot(tmp_path / "profile.png").axes[0].lines[0]
    assert list(line.get_ydata()) == [0, 1 / 3, 2 / 3, 2 / 3]
    with pytest.raises(ValueError, match="cost must be"):
        result.profile("time")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"candidate": 3}, "must be a function"),
        ({"candidate": "./absent"}, "no program"),
        ({"reference": "path-newton"}, "method for bounds"),
        ({"problems": ["well"]}, "wells"),
        ({"max_size": 5}, "at most 5"),
        ({"repeats": 1.5}, "positive whole number"),
        ({"tol": 2.0}, "tol < 1"),
        ({"dtype": "float16"}, "float32 or float64"),
        ({"options": {"rho": "a"}}, "number or a boolean"),
        ({"options": {"rho": 3}}, "must lie in"),
    ],
)
def test_a_wrong_argument_is_named(given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        refimpl.bench(**{"candidate": refimpl.minimize} | given)


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    small, picture = ["bench", "--problem", "wells-10"], tmp_path / "profile.png"
    ours = [*small, "--python", "refimpl:minimize"]
    plain = ["--option", "reorthogonalise=false"]
    assert main([*ours, *plain, "--json", "--profile", str(picture)]) == 0
    assert json.loads(capsys.readouterr().out)["rows"][0]["candidate"]["outcome"] == "solved"
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main([*small, "--", *script("pass")]) == 1
    for words, cause in (
        (small, "either a program"),
        ([*small, "--python", "refimpl:absent"], "no attribute"),
        ([*small, "--python", "refimpl"], "no function"),
        ([*ours, "--profile", str(tmp_path / "absent" / "p.png")], "no directory"),
    ):
        assert main(words) == 2
        assert cause in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main([*ours, "--option", "rho"])
