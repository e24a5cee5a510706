"""The vectors, the comparison and their commands, tried on a solver written in C."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from scipy import optimize

import refimpl
from refimpl.cli import main
from refimpl.driver import catalogue
from refimpl.driver.catalogue import CONIC
from refimpl.reference import compare, verify
from refimpl.reference.vectors import vector_runs
from spec import records
from spec.records import barrier as conic_records
from spec.trace import TraceError


def test_the_vectors_cover_every_method_step_type_and_exit(vectors):
    index = json.loads((vectors / "index.json").read_text())
    assert {name.split(".")[0] for name in index} == {*catalogue.BOUNDED, *CONIC}
    expected = {
        "MINRES exit": get_args(records.MinresExit),
        "capped CG exit": get_args(records.CappedCGExit),
        "oracle exit": get_args(records.OracleExit),
        "line search": ("forward", "backward"),
        "Newton-CG step": get_args(records.NewtonCGKind),
        "Newton-MR 2 Type II step": ("SOL", "NPC"),
        **{f"Newton-MR {a} step": ("SOL", "NPC", "gradient") for a in ("1", "2 Type I", "4")},
        "face-newton step": set(get_args(records.FaceKind)) - {"gradient"},
        "FISTA step": ("from rest", "with momentum"),
        "momentum step": ("plain", "pushed"),
        "O'Neill-Wright step": get_args(conic_records.BarrierKind),
        "He-Lu step": get_args(conic_records.BarrierKind),
        "path-newton step": get_args(conic_records.PathKind),
        "certificate": get_args(conic_records.ConicCondition),
    }
    events = {f"{subject}: {kind}" for subject, kinds in expected.items() for kind in kinds}
    assert events - {event for listed in index.values() for event in listed} == set()


def test_each_vector_verifies_and_agrees_with_the_reference(vectors):
    for path in vectors.glob("*.jsonl"):
        assert verify(path).ok, path.name
        assert compare(path), path.name


@pytest.fixture(scope="module")
def solver_in_c(vectors):
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("no C compiler")
    source, program = Path(__file__).with_name("newton_cg.c"), vectors / "newton_cg"
    subprocess.run([compiler, "-std=c99", source, "-o", program, "-lm"], check=True)

    def solve(problem, *how):
        command = [program, vectors / f"projected-newton-cg.{problem}.jsonl", *map(str, how)]
        trace = vectors / "candidate.txt"
        trace.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
        return trace

    return solve


@pytest.mark.parametrize("how", [(), ("bare",)])
@pytest.mark.parametrize("problem", ["bowl", "corner", "ridge", "ledge", "box", "stiff"])
def test_the_solver_in_c_passes(solver_in_c, problem, how):
    trace = solver_in_c(problem, *how)
    report, comparison = verify(trace), compare(trace)
    assert report.ok
    assert comparison.ok
    assert comparison.steps == report.tallies["step.monotone"].held >= 2
    assert ("step.arc" in report.tallies) == (how == ())  # bare iterates cannot break it


@pytest.mark.parametrize(
    ("problem", "fault", "step", "contract", "words"),
    [
        ("bowl", "long", 3, "step.arc", "the same direction, but size 1.05:"),
        ("box", "short", 20, "search.maximal", None),
        ("ledge", "short", 2, "search.maximal", "the same direction, but size 0.5:"),
        ("stiff", "loose", 2, "capped_cg.solution", "another direction"),
    ],
)
def test_a_fault_in_c_is_found_at_its_step(solver_in_c, problem, fault, step, contract, words):
    if words is None:  # a needless backtrack shows only where the whole step was acceptable
        lines = solver_in_c(problem).read_text().splitlines()[2:]
        found = next(k for k in range(step, len(lines)) if '"alpha":0x1p+0' in lines[k - 1])
    else:
        found = step
    report = verify(solver_in_c(problem, fault, step))
    assert (report.violations[0].contract, report.lines[0]) == (contract, found + 2)
    comparison = compare(solver_in_c(problem, "bare", fault, step))
    assert (comparison.step, comparison.line, comparison.steps) == (found, found + 2, found - 1)
    assert (words or "") in str(comparison)


def test_the_commands_tell_a_fault_by_their_status(solver_in_c, capsys):
    def command(*words):
        return main(list(map(str, words))), capsys.readouterr().out

    for name in ("verify", "compare"):
        assert command(name, solver_in_c("bowl"))[0] == 0
        status, text = command(name, trace := solver_in_c("bowl", "long", 2))
        assert (status, "line 4" in text) == (1, True)
        outcome = json.loads(command(name, "--json", trace)[1])
        assert (outcome["ok"], outcome.get("violations", [outcome])[0]["line"]) == (False, 4)
    trace.write_text("".join(trace.read_text().splitlines(True)[:5]))
    status, text = command("verify", trace)
    assert (status, text.startswith("line 4: step.arc is violated")) == (2, True)
    assert json.loads(command("verify", "--json", trace)[1])["line"] == 5
    assert "success, but the reference goes on" in command("compare", solver_in_c("saddle"))[1]


def test_the_commands_name_bad_input(vectors, capsys):
    sample = str(vectors / "fista.bowl.jsonl")
    for words, cause in (
        (["verify", str(vectors / "absent")], "No such file"),
        (["compare", "--max-line", "9", sample], "line 1: it is longer than the limit"),
        (["vectors", sample], "cannot write to"),
    ):
        assert main(words) == 2
        assert cause in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["verify", "--max-line", "-1", sample])


def bare(vectors, name, change=lambda iterates: iterates, success=False):
    header, *lines = (vectors / f"{name}.jsonl").read_text().splitlines()
    points = [line.get("after") or line.get("point") for line in map(json.loads, lines[:-2])]
    iterates = change([point["x"] for point in points if point])
    lines = [{"type": "Iterate", "x": x} for x in iterates] + [{"type": "End", "success": success}]
    path = vectors / "bare.txt"
    path.write_text("\n".join([header, *map(json.dumps, lines)]))
    return path


def test_what_bare_iterates_can_break(vectors):
    def broken(*arguments):
        return {violation.contract for violation in verify(bare(vectors, *arguments)).violations}

    assert broken("newton-mr.bowl", lambda xs: [*xs, [1, 1, -1e-9]]) == {"box.feasible"}
    assert broken("newton-mr.bowl", lambda xs: xs[::-1]) == {"step.monotone"}
    assert broken("fista.bowl", lambda xs: xs[::-1]) == set()
    assert broken("newton-mr.bowl", lambda xs: xs[:3], True) == {"answer.first_order"}
    assert broken("path-newton.second-order", lambda xs: [[1, 1, 1]]) == {"interior.visit"}


@pytest.mark.parametrize(
    ("name", "change", "step", "words"),
    [
        ("newton-mr.bowl", lambda xs: xs[1:], 0, "must be the start"),
        ("newton-mr.bowl", lambda xs: [*xs[:2], ["nan", 0, 0]], 2, "not finite"),
        ("newton-mr.saddle", lambda xs: [*xs, [1, 2, 0]], 1, "stops here (CONVERGED)"),
        ("projected-newton-cg.saddle", lambda xs: [xs[0], [1.1, 1.5, 0]], 1, "'oracle'"),
        ("projected-newton-cg.saddle", lambda xs: [xs[0], [1, 2, -1]], 1, "'oracle'"),
        ("fista.bowl", lambda xs: xs[:4] + xs[5:], 4, "was not restarted"),
        ("conic-barrier-newton-cg.simplex", lambda xs: xs[:2] + xs[3:], 2, "departs"),
    ],
)
def test_other_departures(vectors, name, change, step, words):
    comparison = compare(bare(vectors, name, change))
    assert comparison.step == step
    assert words in str(comparison)


def test_a_success_needs_no_finish_to_be_judged(vectors, tmp_path):
    def start_and_end(name, change=lambda header: header):
        header, *lines = (vectors / f"{name}.jsonl").read_text().splitlines()
        start = next(line for line in lines if 'Start"' in line)
        path = tmp_path / "trace.jsonl"
        path.write_text("\n".join([change(header), start, '{"type":"End","success":true}']))
        return path

    assert verify(start_and_end("newton-mr.saddle")).ok
    [violation] = verify(start_and_end("newton-mr.bowl")).violations
    assert violation.contract == "answer.first_order"
    with pytest.raises(TraceError, match="takes an InteriorFinish"):
        verify(start_and_end("path-newton.simplex"))
    with pytest.raises(TraceError, match="takes a Finish, or a tol"):
        verify(start_and_end("newton-mr.bowl", lambda header: header.replace('"tol"', '"_tol"')))
    assert "not judged" in str(verify(bare(vectors, "path-newton.simplex", success=True)))


@pytest.mark.parametrize("name", ["newton-mr", "projected-newton-cg"])
def test_a_success_meets_the_test_of_its_own_method(vectors, name):
    trace = bare(vectors, f"{name}.level", lambda xs: xs[:1], True)
    assert "Euclidean norms" in str(verify(trace).violations[0])
    trace.write_text(trace.read_text().replace(name, "mine"))
    assert verify(trace).ok


@pytest.mark.parametrize("name", ["Newton-MR", " NEWTON_MR", "Newton MR", "NewtonMR"])
def test_no_spelling_of_the_method_turns_a_contract_off(vectors, name):
    trace = bare(vectors, "newton-mr.bowl", lambda xs: [*xs[:3], xs[1]])
    trace.write_text(trace.read_text().replace("newton-mr", name))
    assert verify(trace).tallies["step.monotone"].violated == 1


def test_giving_up_needs_a_reason(vectors):
    for count in (1, 3):
        comparison = compare(trace := bare(vectors, "newton-mr.bowl", lambda xs, k=count: xs[:k]))
        assert (comparison.step, "it gives up" in str(comparison)) == (count, True)
    trace.write_text(trace.read_text().replace('"options":{', '"options":{"maxiter":2,'))
    assert compare(trace)
    given = {"method": "newton-mr", "tol": 1e-12}
    assert not compare([[1e-6]], **parabola(1.0), **given)
    assert compare([[1e-6]], **parabola(1.0, shift=1e6), **given)  # f shows no decrease


def iterates_with(name, **changes):
    arguments = dict(vector_runs())[name]
    options, iterates = arguments["options"] | changes, [np.array(arguments["x0"], float)]
    refimpl.minimize(**arguments | {"options": options}, callback=iterates.append)
    return lambda _: [x.tolist() for x in iterates]


@pytest.mark.parametrize(
    ("name", "changes", "cause", "words"),
    [
        ("newton-mr.mirror", {"zeta": 0.3}, "parameter", "0.3 is no power"),
        ("newton-mr.bowl", {"delta": 0.3}, "active set", "radius were larger"),
        ("newton-mr-minimal.bowl", {"varsigma": 2.0}, "Krylov solver", "Check test (9)"),
        ("projected-newton-cg.taut", {"zeta": 0.05}, "parameter", "zeta = 0.05 in place of 0.5"),
        ("projected-newton-cg.stiff", {"zeta_hat": 0.3}, "Krylov solver", "no usual mistake"),
        ("projected-gradient.bowl", {"rho": 0.49}, "line search", "passes over"),
    ],
)
def test_a_wrong_option_is_named(vectors, name, changes, cause, words):
    comparison = compare(bare(vectors, name, iterates_with(name, **changes)))
    assert (comparison.cause, words in comparison.advice) == (cause, True), comparison


def test_another_random_direction_is_accepted(vectors):
    trace = bare(vectors, "projected-newton-cg.saddle", lambda xs: [xs[0], [1.0, 1.25, 0.0]])
    assert compare(trace).random == [1]


def parabola(curvature, shift=0.0):
    return {
        "fun": lambda x: shift + curvature * x @ x / 2,
        "jac": lambda x: curvature * x,
        "hessp": lambda x, v: curvature * v,
    }


def test_either_side_of_a_tie_is_accepted():
    """The unit step meets Armijo's inequality with equality."""
    given = parabola(1.5) | {"method": "projected-gradient", "tol": 1e-6, "options": {"rho": 0.25}}
    whole, half, quarter = (compare([[1.0], [1 - 1.5 * a]], **given) for a in (1, 0.5, 0.25))
    assert whole.ok
    assert half.ok
    assert whole.ties + half.ties == [1]
    assert quarter.step == 1


def test_a_tie_in_the_active_set_is_accepted():
    given = parabola(0.5) | {"method": "newton-mr-local", "tol": 1e-4}
    given |= {"options": {"delta": 0.25}, "bounds": [(-0.25, 1.25)]}
    assert compare([[1.0], [0.5]], **given).ok  # on the edge of the active set: a gradient step
    assert compare([[1.0], [0.0]], **given).ties == [1]  # inside it: a Newton step
    assert not compare([[1.0], [0.25]], **given)


def test_a_step_size_that_f_cannot_resolve_is_accepted():
    given = {"method": "newton-mr", "tol": 1e-12}
    assert compare([[1e-6], [7.5e-7]], **parabola(1.0, shift=1e6), **given).ties == [1]
    assert not compare([[1e-6], [7.5e-7]], **parabola(1.0), **given)


@pytest.mark.parametrize(("curvature", "allowed"), [(-0.07, True), (-0.2, False), (1.0, True)])
def test_an_oracle_may_certify_down_to_minus_eps(curvature, allowed):
    given = parabola(curvature) | {"method": "projected-newton-cg", "tol": 0.01}
    assert compare([[0.0]], success=True, **given).ok == allowed


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_does_not_pile_up(dtype):
    """The candidate rounds otherwise, so its path leaves ours though each step is right."""
    given = {"method": "projected-newton-cg", "tol": 1e-3, "bounds": optimize.Bounds(-2, 2)}
    exact = {"jac": optimize.rosen_der, "hessp": optimize.rosen_hess_prod}
    theirs = {"jac": lambda x: 3 * (exact["jac"](x) / 3), "hess": optimize.rosen_hess}
    iterates = [np.linspace(-1.2, 0.5, 8, dtype=dtype)]
    refimpl.minimize(optimize.rosen, iterates[0], callback=iterates.append, **theirs, **given)
    assert compare(iterates, optimize.rosen, **exact, **given).steps == len(iterates) - 1 > 20


def test_what_compare_needs_is_named(tmp_path):
    path, given = tmp_path / "run.jsonl", parabola(2.0)
    refimpl.minimize(x0=[1.0], **given, tol=1e-6, options={"trace": path}, check=True)
    assert compare(path, **given)
    for arguments, keywords, words in (
        ([path], {}, "give compare fun"),
        ([[[1.0]]], {}, "needs fun"),
        ([[[1.0]]], given | {"tol": 1e-6}, "needs method"),
        ([[[1.0], [1.0, 2.0]]], given | {"tol": 1e-6, "method": "fista"}, "iterate 1 has"),
    ):
        with pytest.raises(ValueError, match=words):
            compare(*arguments, **keywords)
