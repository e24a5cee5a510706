"""The option zeta_hat of projected Newton-CG."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds

from refimpl import Status, minimize
from refimpl.core.line_search import SearchFailed
from refimpl.methods.papers import xie_wright
from spec import ContractViolation
from spec.engine import checker

CURVATURES = np.logspace(0, 3, 40)


def solve(check=False, **options):
    return minimize(
        lambda x: (CURVATURES @ (x - 1) ** 2 / 2, CURVATURES * (x - 1)),
        np.full(40, 2.0),
        jac=True,
        hessp=lambda x, v: CURVATURES * v,
        bounds=Bounds(0, np.inf),
        method="projected-newton-cg",
        tol=1e-6,
        options={"second_order": False, **options},
        check=check,
    )


@pytest.fixture
def verdicts(monkeypatch):
    """Each verdict of a checked run, by contract."""
    seen, judge = {}, checker.judge

    def spy(case):
        for verdict in (found := judge(case)):
            seen.setdefault(verdict.contract, []).append(verdict)
        return found

    monkeypatch.setattr(checker, "judge", spy)
    return seen


def test_a_loose_solve_costs_fewer_products_a_step():
    loose, printed = solve(zeta_hat=0.1), solve()
    assert loose.success
    assert loose.nhev / loose.nit < printed.nhev / printed.nit / 2


def test_contracts_name_the_missing_hypothesis(verdicts):
    assert solve(check=True, zeta_hat=0.1).success
    assert {verdict.outcome for verdict in verdicts["capped_cg.loosened"]} == {"held"}
    for name in ("capped_cg.solution", "newton_cg.c_sol"):
        assert all("zeta_hat" in verdict.missing for verdict in verdicts[name])


def test_a_solve_that_is_looser_than_asked_is_caught(monkeypatch):
    real = xie_wright.capped_cg
    monkeypatch.setattr(
        xie_wright,
        "capped_cg",
        lambda *inputs: replace(real(*inputs[:-1], 3 * inputs[-1]), zeta_hat=inputs[-1]),
    )
    with pytest.raises(ContractViolation, match=r"capped_cg\.loosened"):
        solve(check=True, zeta_hat=0.1)


@pytest.mark.parametrize(("needed", "status"), [(2e-3, Status.CONVERGED), (0.0, Status.STALLED)])
def test_a_failed_search_tightens_the_solve(monkeypatch, needed, status):
    real, asked = xie_wright._newton_step, []

    def fussy(*inputs):
        asked.append(inputs[-1])
        if inputs[-1] > needed:
            raise SearchFailed(Status.STALLED)
        return real(*inputs)

    monkeypatch.setattr(xie_wright, "_newton_step", fussy)
    assert solve(zeta_hat=0.1).status == status
    assert asked[:3] == pytest.approx([0.1, 0.01, 0.001])


def test_the_option_is_vetted():
    with pytest.raises(ValueError, match="zeta_hat"):
        solve(zeta_hat=1.0)
