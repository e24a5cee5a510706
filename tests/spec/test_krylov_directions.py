"""A right short recurrence passes, and each claim on a direction fails for a wrong one."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import refimpl
from refimpl.core.arrays import Backend
from refimpl.krylov.capped_cg import capped_cg
from refimpl.krylov.minres import minres
from spec import REGISTRY
from spec.engine.contract import NotApplicable, judge
from spec.lemmas.smee_roosta.minres import MinresCase
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.problem.matrix import Matrix

BACKEND = Backend(np.zeros(1))
EASY, BENT, GRADED = np.linspace(1, 4, 9), np.linspace(-1, 9, 9), np.geomspace(1, 1e6, 40)


def run_on(spectrum, eta=1e-3, **how):
    g = np.ones(spectrum.size)
    return minres(BACKEND, spectrum.__mul__, g, eta, reorthogonalise=False, **how)


def case_of(spectrum, run, kind=MinresCase):
    return kind(Matrix(spectrum.__mul__, spectrum.size, BACKEND.eps), run)


def verdicts(case):
    with np.errstate(all="ignore"):
        return {verdict.contract: verdict for verdict in judge(case)}


def violated(case):
    return {name for name, verdict in verdicts(case).items() if verdict.outcome == "violated"}


def failing(name, case):
    """The claims of a contract that fail."""
    found = []
    try:
        found.extend(claim.what for claim in REGISTRY[name].claims(case) if claim.margin < 0.0)
    except NotApplicable:
        assert found
    return found


def cauchy(run, spectrum):
    return -(run.g @ run.g) / (run.g @ (spectrum * run.g)) * run.g


def scaled(factor):
    return lambda run, _: replace(run, direction=factor * run.direction)


FAULTS = [
    ("minres.residual", "(10)", EASY, lambda run, h: replace(run, direction=cauchy(run, h))),
    ("minres.residual", "(10)", GRADED, lambda run, h: replace(run, direction=cauchy(run, h))),
    ("minres.residual", "(10)", GRADED, lambda run, h: replace(run_on(h, 1.0), eta=run.eta)),
    ("minres.residual", "an exact exit", EASY, lambda run, _: replace(run, exit="exact")),
    ("minres.curvature", "NPC:", EASY, lambda run, _: replace(run, exit="npc")),
    ("minres.curvature", "SOL: 0 <=", BENT, lambda run, _: replace(run, exit="inexact")),
    ("minres.curvature", "SOL: npc_tol", EASY, lambda run, _: replace(run, npc_tol=3.0)),
    ("minres.descent", "g'd <= 0", BENT, scaled(-1.0)),
    ("minres.descent", "the model", EASY, scaled(0.5)),
    ("minres.npc", "(21)", BENT, scaled(1.01)),
    ("minres.npc", "(22)", BENT, scaled(9.0)),
]


@pytest.mark.parametrize(("name", "claim", "spectrum", "plant"), FAULTS)
def test_a_wrong_direction_fails_without_its_iterates(name, claim, spectrum, plant):
    run = run_on(spectrum)
    assert not violated(case_of(spectrum, run))
    case = case_of(spectrum, plant(run, spectrum))
    assert name in violated(case)
    assert any(what.startswith(claim) for what in failing(name, case))


def test_a_solution_of_cg_that_gains_too_little_fails():
    run = capped_cg(BACKEND, EASY.__mul__, np.ones(9), 0.01, 0.5)
    assert verdicts(case_of(EASY, run, CappedCGCase))["capped_cg.descent"].outcome == "held"
    short = replace(run, direction=run.direction / 2)
    assert "capped_cg.descent" in violated(case_of(EASY, short, CappedCGCase))


def test_lost_orthogonality_excuses_only_what_it_explains():
    run = run_on(GRADED, keep_iterates=True)
    case = case_of(GRADED, run)
    assert len(run.iterates) > 2 * GRADED.size > len(case.tested) > 5
    assert not violated(case)
    assert verdicts(case)["minres.residual"].outcome == "held"
    assert "minres.scalars" in violated(case_of(GRADED, replace(run, reorthogonalised=True)))
    # A fault shows the same signs, but before rounding can.
    wrong = replace(run.iterates[2], r=run.iterates[2].r + 1e-3 * run.g)
    spoiled = replace(run, iterates=(*run.iterates[:2], wrong, *run.iterates[3:]))
    assert {"minres.scalars", "minres.krylov"} <= violated(case_of(GRADED, spoiled))


def test_without_reorthogonalisation_memory_does_not_grow():
    spectrum = np.linspace(1, 1e4, 2000)
    tracemalloc.start()
    run = run_on(spectrum, 1e-9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.linalg.norm(spectrum * run.direction + run.g) < 1e-7  # which takes hundreds of steps
    assert peak < 16 * spectrum.nbytes


def test_the_option_reaches_minres_and_passes_the_checks():
    given = {"method": "newton-mr", "jac": GRADED.__mul__, "hessp": lambda x, v: GRADED * v}

    def solve(choice):
        options = {"reorthogonalise": choice}
        f = lambda x: x @ (GRADED * x) / 2  # noqa: E731
        return refimpl.minimize(f, 1 / GRADED, **given, tol=1e-6, options=options, check=True)

    stored, plain = solve(True), solve(False)
    assert stored.success
    assert plain.success
    assert plain.nhev > 2 * stored.nhev
    with pytest.raises(TypeError, match="True or False"):
        solve("no")
