"""Code that was written for SciPy runs with only its import changed."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so

import refimpl
from refimpl import Status

NAMES = ["L-BFGS-B", "TNC", "SLSQP", "trust-constr"]
X0 = np.array([-1.2, 1.0, 0.5, -0.3])
BANANA = {"fun": so.rosen, "x0": X0, "jac": so.rosen_der}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_chooses_the_default_for_the_problem(name):
    boxed = refimpl.minimize(**BANANA, method=name, bounds=[(-2, 2)] * 4, check=True)
    assert (boxed.success, boxed.method) == (True, "face-newton")
    assert boxed.certificate.first_order
    np.testing.assert_allclose(boxed.x, 1.0, atol=1e-4)
    budget = so.LinearConstraint(np.ones(2), 1, 1)
    split = refimpl.minimize(lambda x: x @ x, [2.0, 0.0], method=name, constraints=budget)
    assert (split.success, split.method) == (True, "path-newton")
    np.testing.assert_allclose(split.x, 0.5, atol=1e-5)


def test_a_decay_curve_is_fitted_without_a_gradient():
    t = np.linspace(0, 4, 12)
    seen = 30 * np.exp(-0.8 * t) + 2

    def misfit(p):
        return np.sum((p[0] * np.exp(-p[1] * t) + p[2] - seen) ** 2)

    bounds = [(0, None), (1e-3, 5), (None, None)]
    result = refimpl.minimize(misfit, [20, 0.3, 0], method="L-BFGS-B", bounds=bounds)
    assert result.success
    np.testing.assert_allclose(result.x, [30, 0.8, 2], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "given", "gtol"),
    [
        ("L-BFGS-B", {}, 1e-5),
        ("L-BFGS-B", {"tol": 1e-8}, 1e-8),
        ("L-BFGS-B", {"tol": 1e-8, "options": {"gtol": 1e-2}}, 1e-2),
        ("TNC", {"options": {"gtol": -1, "ftol": 0}}, 1.2e-6),
        ("SLSQP", {"options": {"ftol": 1e-4}}, 1e-4),
        ("trust-constr", {}, 1e-8),
    ],
)
def test_the_absolute_tolerance_is_scipys(name, given, gtol):
    result = refimpl.minimize(lambda x: np.cosh(x).sum() - 4, X0, jac=np.sinh, method=name, **given)
    assert (result.certificate.tol, result.certificate.rtol) == (gtol, None)
    assert np.abs(np.sinh(result.x)).max() <= gtol


@pytest.mark.parametrize("ftol", [1e-6, 1e-12])
@pytest.mark.parametrize("exact", [True, False])
def test_ftol_sets_a_relative_accuracy_where_gtol_is_out_of_reach(ftol, exact):
    target = np.array([0.3, 1.7, 2.9])
    result = refimpl.minimize(
        lambda x: 1e14 * np.sum(np.exp(x) - target * x),
        np.ones(3),
        jac=(lambda x: 1e14 * (np.exp(x) - target) + 1e-3) if exact else None,
        method="L-BFGS-B",
        options={"ftol": ftol},
        check=True,
    )
    assert result.success
    assert result.certificate.rtol == pytest.approx(ftol**0.5)
    np.testing.assert_allclose(result.x, np.log(target), rtol=10 * ftol**0.5)


def test_gtol_still_counts_once_f_has_settled():
    def fun(x):  # it fades as x[1] falls, so no relative test can pass
        tail, u = np.exp(-np.exp(-x[1])), np.exp(x[0]) + np.exp(x[2])
        slopes = 75 * (u - 1) / u**2 * np.exp(x)
        slopes[1] = tail * np.exp(-x[1])
        return 200 + 75 * (np.log(u) + 1 / u) + tail, slopes

    settings = {"jac": True, "method": "L-BFGS-B", "options": {"ftol": 1e-5}, "check": True}
    result = refimpl.minimize(fun, [2.0, 2.0, 1.0], **settings)
    assert result.success
    assert np.abs(result.jac).max() <= result.certificate.tol == 1e-5
    assert result.nfev < 60


def test_differences_are_forward_while_f_falls_fast():
    x0 = np.tile([-1.2, 1.0], 5)
    ours, theirs = (m.minimize(so.rosen, x0, method="L-BFGS-B") for m in (refimpl, so))
    assert ours.success
    assert np.abs(so.rosen_der(ours.x)).max() <= 1.01 * ours.certificate.tol
    assert ours.nfev < 1.4 * theirs.nfev


def test_a_small_change_in_f_is_no_success():
    """SciPy stops after a move or two, since the constant dwarfs each of them."""
    raised = BANANA | {"fun": lambda x: so.rosen(x) + 1e11, "method": "L-BFGS-B"}
    assert so.rosen(so.minimize(**raised).x) > 1
    result = refimpl.minimize(**raised)
    assert result.success
    np.testing.assert_allclose(result.x, 1.0, atol=1e-2)
    assert refimpl.minimize(**raised, options={"maxiter": 5}).status == Status.MAXITER


def test_maxiter_counts_single_moves():
    points = []
    limit = {"options": {"maxiter": 10}}
    result = refimpl.minimize(**BANANA, **limit, method="L-BFGS-B", callback=points.append)
    assert (result.status, result.nit, len(points)) == (Status.MAXITER, 10, 10)
    assert result.nfev <= 20 < refimpl.minimize(**BANANA, **limit).nfev


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("L-BFGS-B", {"maxcor": 5, "maxls": 50, "iprint": -1, "eps": 1e-8, "maxfun": 1e3}),
        ("TNC", {"eta": 0.1, "stepmx": 5, "xtol": 1e-9, "scale": None}),
        ("SLSQP", {"iprint": 1, "finite_diff_rel_step": None}),
        ("trust-constr", {"verbose": 0, "xtol": 1e-9, "initial_tr_radius": 2}),
    ],
)
def test_only_an_option_that_scipy_does_not_know_warns(name, options):
    assert refimpl.minimize(**BANANA, method=name, options=options).success
    with pytest.warns(so.OptimizeWarning, match="Unknown solver options: max_iter"):
        refimpl.minimize(**BANANA, method=name, options={"max_iter": 1})


@pytest.mark.parametrize("constraints", [(), so.LinearConstraint(np.ones(2), 0, 5)])
@pytest.mark.parametrize(("f", "g"), [(np.inf, 0.0), (np.nan, 0.0), (1.0, np.nan)])
def test_a_bad_start_is_a_failed_result(f, g, constraints):
    problem = {"fun": lambda x: (f, np.full(2, g)), "x0": [1.0, 2.0], "jac": True}
    result = refimpl.minimize(**problem, method="SLSQP", constraints=constraints)
    assert (result.success, result.status, result.nfev) == (False, Status.BAD_START, 1)
    assert not result.certificate.first_order
    np.testing.assert_equal((result.fun, result.x), (f, [1.0, 2.0]))
    assert result.keys() == refimpl.minimize(**BANANA).keys()
    assert "BAD_START" in str(pickle.loads(pickle.dumps(result)))
    with pytest.raises(ValueError, match="not finite at x0") as caught:
        refimpl.minimize(**problem, constraints=constraints)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_bad_start_of_an_inner_solve_reaches_the_user():
    with pytest.raises(ValueError, match="not finite at x0"):
        refimpl.minimize(lambda x: refimpl.minimize(lambda y: np.inf, x).fun, [1.0], method="TNC")


def test_a_saddle_is_left_on_request():
    saddle = {"fun": lambda x: np.sum((x**2 - 1) ** 2), "jac": lambda x: 4 * x * (x**2 - 1)}
    stays = refimpl.minimize(**saddle, x0=[0.0], method="L-BFGS-B")
    assert (stays.fun, stays.certificate.second_order) == (1.0, False)
    left = refimpl.minimize(**saddle, x0=[0.0], method="L-BFGS-B", options={"second_order": True})
    assert left.fun < 1e-10
    assert left.certificate.second_order


def test_the_callback_and_fields_of_trust_constr(capsys):
    result = refimpl.minimize(
        **BANANA,
        method="trust-constr",
        callback=lambda x, state: state.niter == 3,
        options={"verbose": 1},
    )
    assert (result.status, result.niter) == (Status.CALLBACK, 3)
    assert result.optimality == np.abs(result.grad).max()
    assert "residual" in capsys.readouterr().out
    points = []
    assert refimpl.minimize(**BANANA, method="trust-constr", callback=points.append).nit == len(
        points
    )


@pytest.mark.parametrize("update", [so.BFGS, so.SR1])
def test_an_update_strategy_stands_for_no_hessian(update):
    result = refimpl.minimize(so.rosen, X0, jac="3-point", hess=update())
    assert result.success
    np.testing.assert_allclose(result.x, 1.0, atol=1e-5)


@pytest.mark.parametrize("maxiter", [3.0, 2.5, np.float32(3)])
def test_a_float_for_maxiter(maxiter):
    call = BANANA | {"method": "L-BFGS-B", "options": {"maxiter": maxiter}}
    assert refimpl.minimize(**call).nit == so.minimize(**call).nit == 3


SPELLINGS = {
    "lists": lambda: [[1, None], [None, -2]],
    "zip": lambda: zip([1, -np.inf], [np.inf, -2], strict=True),
    "objects": lambda: np.array([(1, None), (None, -2)]),
    "arrays of one entry": lambda: [(np.array([1.0]), 5), (-5, np.array([[-2.0]]))],
    "columns": lambda: np.array([[[1], [5]], [[-5], [-2]]]),
    "values of a dict": lambda: {"a": (1, 5), "b": (-5, -2)}.values(),
    "Bounds": lambda: so.Bounds([1, -5], [5, -2], keep_feasible=True),
    "data frame": lambda: pd.DataFrame({"low": [1, -5], "high": [5, -2]}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spellings_of_bounds(spelling):
    result = refimpl.minimize(lambda x: x @ x, [3.0, -3.0], bounds=SPELLINGS[spelling]())
    assert result.x.tolist() == [1, -2]


@pytest.mark.parametrize("public", [refimpl.minimize, refimpl.Certificate, Status])
def test_the_examples_in_the_docstrings(public):
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_an_underdetermined_fit_from_zero_has_the_least_norm():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(4, 12)) * np.linspace(0.5, 2, 12), rng.normal(size=4)

    def loss(x):
        return np.cosh(a @ x - b).sum(), np.sinh(a @ x - b) @ a

    result = refimpl.minimize(loss, np.zeros(12), jac=True, method="L-BFGS-B")
    np.testing.assert_allclose(result.x, np.linalg.pinv(a) @ b, atol=1e-5)
