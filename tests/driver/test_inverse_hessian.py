"""`result.hess_inv` against inverses that are known in closed form."""

import copy
import pickle

import numpy as np
import pytest
import scipy.optimize as so

import refimpl
from refimpl.driver.inverse_hessian import LARGEST_INVERTED

EXACT = np.linalg.inv(so.rosen_hess(np.ones(3)))


def banana(**more):
    return refimpl.minimize(lambda x: so.rosen(x), np.zeros(3), **{"jac": so.rosen_der} | more)


@pytest.mark.parametrize("method", [None, "L-BFGS-B"])
@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_the_standard_errors_of_a_normal_fit_without_a_gradient(unit, method):
    y = unit * np.random.default_rng(0).normal(5, 2, 300)

    def deviance(p):
        return y.size * np.log(p[1]) + np.sum((y - p[0]) ** 2) / (2 * p[1] ** 2)

    bounds = [(None, None), (1e-3 * unit, None)]
    result = refimpl.minimize(deviance, [unit, unit], bounds=bounds, method=method)
    errors = np.sqrt(np.diag(result.hess_inv @ np.eye(2)))
    np.testing.assert_allclose(errors, y.std() / np.sqrt([300, 600]), rtol=1e-3)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": None},
        {"hess": so.rosen_hess},
        {
            "hessp": lambda x, v: 3 * so.rosen_hess_prod(x, v),
            "options": {"approximate_hessp": True},
        },
        {"method": "newton-mr", "hessp": so.rosen_hess_prod, "tol": 1e-9},
    ],
)
def test_it_is_the_inverse_whatever_derivatives_are_given(given):
    inverse = banana(**given).hess_inv
    np.testing.assert_allclose(inverse.todense(), EXACT, rtol=5e-3)
    np.testing.assert_allclose(inverse.T @ np.ones(3), EXACT.sum(axis=1), rtol=5e-3)


def test_a_variable_that_a_bound_holds_has_zeros():
    result = banana(bounds=[(None, 0.5), (None, None), (0.1, 0.1)])
    expected = np.diag([0, 1 / so.rosen_hess(result.x)[1, 1], 0])
    np.testing.assert_allclose(result.hess_inv.todense(), expected, rtol=1e-5)
    assert not banana(bounds=[(-1, -1)] * 3).hess_inv.todense().any()


def test_a_large_one_is_never_formed():
    weights, products = np.linspace(1, 4, LARGEST_INVERTED + 2), []
    result = refimpl.minimize(
        lambda x: (weights @ (x - 1) ** 2 / 2, weights * (x - 1)),
        np.zeros(weights.size),
        jac=True,
        hessp=lambda x, v: products.append(0) or weights * v,
        bounds=so.Bounds(-5, np.where(weights > 1, 5, 0)),
    )
    np.testing.assert_allclose(result.hess_inv @ weights, weights > 1, atol=1e-6)
    assert len(products) - result.nhev < 50


def test_only_its_first_use_calls_the_function():
    calls = []
    result = banana(jac=lambda x: calls.append(0) or so.rosen_der(x), options={"maxfev": 500})
    str(result), repr(result.hess_inv)
    early, twin = pickle.loads(pickle.dumps(result)), copy.deepcopy(result)
    assert len(calls) == result.njev
    with pytest.raises(RuntimeError, match=r"Call result.hess_inv.todense\(\) before pickling"):
        early.hess_inv.todense()
    matrix = twin.hess_inv.todense()
    late = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(late.hess_inv @ np.eye(3), matrix)
    assert len(calls) == result.njev + 3


def test_it_is_outside_the_budgets_and_the_record_of_the_run():
    records = []
    result = banana(jac=None, options={"maxfev": 200, "trace": records.append}, check=True)
    count = len(records)
    assert result.status == refimpl.Status.MAXFEV
    np.testing.assert_allclose(result.hess_inv @ so.rosen_hess(result.x), np.eye(3), atol=0.02)
    assert len(records) == count


@pytest.mark.parametrize(("curvature", "reason"), [(0.0, "singular"), (-1.0, "not positive")])
def test_it_warns_if_it_is_no_covariance_matrix(curvature, reason):
    h = np.array([1.0, curvature])
    result = refimpl.minimize(lambda x: (h @ x**2, 2 * h * x), [0, 0], method="TNC", jac=True)
    with pytest.warns(so.OptimizeWarning, match=reason):
        assert not result.hess_inv.todense()[1, 1] > 0


def test_a_barrier_method_has_none():
    assert banana(constraints=so.LinearConstraint(np.ones(3), 1, 1)).hess_inv is None
