"""The manual's Newton-MR in C passes, and each bug that is planted in it is named."""

import os
import shutil
import subprocess
from functools import cache
from itertools import product
from pathlib import Path

import pytest

import refimpl
from tests.reference.quartics import hard_quartic

EXAMPLE = Path(__file__).parents[2] / "examples" / "c"
SLOW = bool(os.environ.get("REFIMPL_SLOW_TESTS"))  # `nox -s example`


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("no C compiler")

    @cache
    def build(dtype="float64", old="", new=""):
        folder = tmp_path_factory.mktemp("c")
        sources = {path.name: path.read_text() for path in EXAMPLE.iterdir()}
        assert not old or sum(text.count(old) for text in sources.values()) == 1
        for name, text in sources.items():
            (folder / name).write_text(text.replace(old, new) if old else text)
        flags = ["-std=c11", *["-DSINGLE"] * (dtype == "float32"), *["-O2"] * SLOW]
        subprocess.run(
            [compiler, *flags, "newton_mr.c", "-o", "solver", "-lm"], cwd=folder, check=True
        )
        return folder / "solver"

    return build


def solve(program, mode, problem):
    trace = program.with_name("trace.jsonl")
    line = problem if isinstance(problem, str) else problem.read_text().partition("\n")[0]
    with trace.open("wb") as out:
        subprocess.run([program, mode], input=line.encode(), stdout=out, check=True, timeout=60)
    return trace


def assert_passes(program, problem, modes=("--records", "--inner")):
    for mode in modes:
        assert not refimpl.verify(solve(program, mode, problem)).violations
    comparison = refimpl.compare(solve(program, "--steps", problem))
    assert comparison.ok, comparison
    return comparison


def test_it_passes_on_every_vector(build, vectors):
    paths = sorted(vectors.glob("newton-mr*.jsonl"))
    assert len(paths) >= 30
    for path in paths:
        assert_passes(build(), path, ("--records", "--inner") if SLOW else ("--inner",))


SIZES = [(12, 1e4), (30, 1e2), (30, 1e6), (100, 1e2), (100, 1e4), (100, 1e6)]
METHODS = ("newton-mr", "newton-mr-minimal", "newton-mr-local")
ALL = list(product(SIZES, ("float64", "float32"), (True, False), (False, True), METHODS))
FEW = [
    ((12, 1e4), "float64", True, False, "newton-mr"),
    ((30, 1e2), "float64", True, False, "newton-mr"),
    ((30, 1e2), "float32", False, True, "newton-mr-minimal"),
    ((100, 1e6), "float64", False, True, "newton-mr"),
    ((100, 1e6), "float32", True, False, "newton-mr"),
]


@pytest.mark.parametrize(("size", "dtype", "convex", "bounded", "method"), ALL if SLOW else FEW)
def test_it_passes_where_orthogonality_is_lost(build, size, dtype, convex, bounded, method):
    asked = {"method": method, "options": {"maxiter": 30 if SLOW else 2}}
    problem = hard_quartic(*size, 7, convex=convex, bounded=bounded, dtype=dtype, **asked)
    assert assert_passes(build(dtype), problem).steps >= 2


def test_the_report_says_which_contracts_need_orthogonality(build):
    problem = hard_quartic(30, 1e4, 0, options={"maxiter": 2})
    tallies = refimpl.verify(solve(build(), "--inner", problem)).tallies
    assert tallies["minres.residual"].held == tallies["minres.descent"].held == 2
    assert "still orthogonal" in tallies["minres.krylov"].missing


# The text, what replaces it, a vector that shows it, words of compare's advice, and a contract.
BUGS = {
    "the sign in Armijo's test": (
        ("change <= rho * predicted", "change <= -rho * predicted"),
        ("newton-mr.mirror", "line search", "Check the sign", "search.accepted"),
    ),
    "a stop on the largest entry": (
        (
            "*inactive_residual = norm(m, g_inactive);",
            "*inactive_residual = 0; for (int j = 0; j < m; j++)"
            " *inactive_residual = fmax(*inactive_residual, fabs(g_inactive[j]));",
        ),
        ("newton-mr.level", "stopping test", "which norm", "answer.first_order"),
    ),
    "MINRES capped at 20 iterations": (
        ("int solved = k > 1 && ", "int solved = k > 20 || k > 1 && "),
        ("newton-mr.taut", "parameter", "returns s at iteration 20", "minres.residual"),
    ),
    "(10) before (9)": (
        (".curvature_first = algorithm != 1", ".curvature_first = 0"),
        ("newton-mr.both-tests", "order of tests", "(9) before (10)", "newton_mr.direction"),
    ),
    "eta = theta tol": (
        ("fmin(g_norm, 1) : eps)", "fmin(g_norm, 1) : tol)"),
        ("newton-mr.taut", "parameter", "Check eta", "newton_mr.direction"),
    ),
    "no upper bounds in the active set": (
        ("is_active[i] = distance <= delta", "is_active[i] = below <= delta"),
        ("newton-mr.box", "active set", "upper bounds did not count", "newton_mr.direction"),
    ),
    "a gradient step in Type II": (
        ("is_active[i] && type1 ?", "is_active[i] ?"),
        ("newton-mr.near", "active set", "as in a Type II step", "newton_mr.direction"),
    ),
    "no forward tracking": (
        ("} else if (forward) {", "} else if (0) {"),
        ("newton-mr.ridge", "line search", "does not lengthen", "search.maximal"),
    ),
    "no projection": (
        ("clip(at->x[i] + alpha * p[i], lower[i], upper[i])", "at->x[i] + alpha * p[i]"),
        ("newton-mr.bowl", "projection", "x[2] is outside", "box.feasible"),
    ),
    "a term missing from line 16": (
        (" - epsilon * w_old[j]", ""),
        ("newton-mr.bowl", "Krylov solver", "its recurrences", "minres.residual"),
    ),
    "%g": (
        ('#define DIGITS "%.17g"', '#define DIGITS "%g"'),
        ("newton-mr.bowl", "digits", "only 6 significant digits", "point.values"),
    ),
    "a Cauchy step": (
        ("int solved = k > 1 && ", "int solved = k > 1 || k > 1 && "),
        ("newton-mr.bowl", "parameter", "returns s at iteration 1,", "minres.residual"),
    ),
}


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_named(build, vectors, name):
    edit, (vector, cause, words, contract) = BUGS[name]
    program, problem = build("float64", *edit), (vectors / f"{vector}.jsonl").read_text()
    problem = problem.partition("\n")[0]
    if "maxiter" not in problem:  # or a bug may keep the run going for 15,000 steps
        problem = problem.replace('"options":{', '"options":{"maxiter":20,')
    comparison = refimpl.compare(solve(program, "--steps", problem))
    assert (comparison.ok, comparison.cause) == (False, cause), comparison
    assert words in str(comparison)
    report = refimpl.verify(solve(program, "--records", problem))
    assert contract in {violation.contract for violation in report.violations}
    assert ("significant digits" in str(report)) == (cause == "digits")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_bench_gives_its_speed_up(build, dtype):
    result = refimpl.bench(build(dtype), max_size=100, dtype=dtype, repeats=1)
    assert {(row.candidate.outcome, row.reference.outcome) for row in result.rows} == {
        ("solved", "solved")
    }
    assert result.speedup > 0.0
    for row in result.rows:
        assert row.candidate.fun == pytest.approx(row.reference.fun, rel=1e-4)
        assert row.candidate.nhev == pytest.approx(row.reference.nhev, rel=0.3)
