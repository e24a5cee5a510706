"""The default methods and the default stop, on problems that reach each of their parts."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import refimpl
from fuzz.harness import TOTAL, examples, expect, seeds
from fuzz.planted import planted
from fuzz.test_bounded import solve
from fuzz.test_long_runs import unshrunk
from refimpl.methods.face_newton import step_choice
from spec.strategies import Quartic, box_problems, powers_of_ten

expect(*(f"box CG exit: {name}" for name in ("solved", "ray", "curvature", "radius", "budget")))


@pytest.mark.parametrize("seed", seeds(36))
def test_planted_minimisers_are_found(seed):
    problem = planted(seed)
    result = problem.solve(check=True)
    TOTAL.merge(result.report)
    assert not problem.is_wrong(result)
    assert result.success or "jac" not in problem.arguments


@unshrunk(examples(40))
@given(box_problems(max_size=8), powers_of_ten(-9, -2), st.sampled_from((None, 1.0, 1.0, -1.0)))
def test_newton_steps_from_the_start(problem, tol, sign):
    """A preconditioner calls for CG at once, and a lack of patience for the dense model."""
    diagonal = np.geomspace(1, 10, problem.x0.size)
    options = {"preconditioner": sign and np.diag(np.r_[sign, diagonal[1:]])}
    with mock.patch.object(step_choice, "MOST_PATIENCE", 0), np.errstate(all="ignore"):
        solve(problem, "face-newton", tol, False, options, maxiter=40)


@pytest.mark.parametrize("seed", seeds(4))
def test_more_variables_than_the_dense_model_takes_at_once(seed):
    rng, n = np.random.default_rng(seed), 70
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    values = np.geomspace(1e-4, 1, n) * np.where(rng.random(n) < 0.1 * (seed % 2), -1, 1)
    f = Quartic(turn * values @ turn.T, rng.normal(0, 0.1, n), np.eye(n), np.zeros(n), 0.01, 0.0)
    where = {"x0": rng.standard_normal(n), "bounds": Bounds(-rng.uniform(0, 9, n), np.inf)}
    with mock.patch.object(step_choice, "MOST_PATIENCE", 0):
        result = refimpl.minimize(f.fun, jac=f.jac, hessp=f.hessp, tol=1e-8, check=True, **where)
    TOTAL.merge(result.report)
    assert result.success
