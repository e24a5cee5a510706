"""What users bring: any linear constraints, any start, any units."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, isotonic_regression, linear_sum_assignment
from scipy.optimize import LinearConstraint as Rows

import refimpl
from refimpl import Status, cones
from refimpl.presolve import rank
from tests.conic_problems import (
    CONIC,
    LOG,
    ON_SIMPLEX,
    POSITIVE,
    TARGET,
    assert_at,
    distance,
    linear,
    on_simplex,
    unit_sum,
)

INF = np.inf


@pytest.mark.parametrize("x0", [[1, 0, 0], [0, 0, 0], [1e9, -1e9, 5], [1e-14, 1e-14, 1 - 2e-14]])
def test_any_start(x0):
    assert_at(on_simplex(x0, check=True), ON_SIMPLEX)


def test_free_variables_get_a_relaxed_certificate():
    result = on_simplex(bounds=None, check=True)
    assert_at(result, TARGET + 0.7 / 3)
    assert result.certificate.condition == "He-Lu Definition 2, relaxed"
    assert_at(on_simplex(bounds=Bounds([-1e20, -1e20, 0], 1e20)), ON_SIMPLEX)


def test_each_constraint_gets_its_multipliers():
    rows = [Rows([[2, 0, 0], [0, 1, 0]], [-INF, -5], [1, 5]), Rows(sparse.csr_matrix([0, 0, 1]), 0)]
    result = on_simplex(bounds=None, constraints=rows, check=True)
    assert_at(result, [0.5, 0.5, 0])
    first, second = result.certificate.constraint_multipliers
    np.testing.assert_allclose([*first, *second], [0.15, 0, -1], atol=1e-6)


def test_redundant_rows():
    extra = [
        Rows(3 * np.ones(3), -INF, 3),
        Rows(np.zeros(3), 0, 0),
        Rows(np.zeros(3), 0, 1),
        Rows([1, 2, 3]),
    ]
    assert_at(on_simplex(constraints=[unit_sum(3), unit_sum(3), *extra], check=True), ON_SIMPLEX)


@pytest.mark.parametrize("width", [0.0, 1e-9])
def test_equal_and_narrow_bounds(width):
    assert_at(on_simplex(bounds=[(0, 1), (0.1, 0.1 + width), (0, None)], check=True), [0.9, 0.1, 0])


def test_a_feasible_set_of_one_point():
    assert_at(on_simplex(constraints=Rows(np.eye(3), [1, 2, 3], [1, 2, 3])), [1, 2, 3])
    assert_at(on_simplex(bounds=[(0.5, 0.5), (0.5, 0.5), (0, 0)]), [0.5, 0.5, 0])


def test_thin_and_distant_sets_are_found():
    assert_at(on_simplex([1, 1, 1], bounds=Bounds(0, 1 / 3 + 1e-9)), np.full(3, 1 / 3))
    result = on_simplex(constraints=Rows([[1, -1e-6, 0], [1, 0, 0]], [-INF, 5], [0, INF]))
    assert result.success
    np.testing.assert_allclose(result.x[:2], [5, 5e6])


def test_many_sparse_inequalities():
    n = 400
    y = np.linspace(0, 1, n) + 0.1 * np.random.default_rng(0).standard_normal(n)
    rising = Rows(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n), 0)
    result = refimpl.minimize(x0=np.zeros(n), constraints=rising, **distance(y))
    assert_at(result, isotonic_regression(y).x, 1e-5)


@pytest.mark.parametrize("dense_work", [2e9, 0])
def test_a_degenerate_assignment_with_a_redundant_row(dense_work, monkeypatch):
    monkeypatch.setattr(rank, "QUICK_RANK_WORK", dense_work)
    k = 54
    cost, eye, ones = np.random.default_rng(0).random((k, k)), sparse.eye_array(k), np.ones((1, k))
    rows = Rows(sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)]), 1, 1)
    result = refimpl.minimize(
        lambda x: np.vdot(cost, x), 0 * cost, jac=lambda x: cost, bounds=POSITIVE, constraints=rows
    )
    assert_at(result, np.eye(k)[linear_sum_assignment(cost)[1]], 1e-5)  # in the shape of x0


@pytest.mark.parametrize(
    "where",
    [
        {"constraints": unit_sum(3, -1)},
        {"constraints": [unit_sum(3), unit_sum(3, 2)]},
        {"constraints": [unit_sum(3), Rows(np.ones(3), 2)]},
        {"constraints": [Rows([1, 1, 0], 2), Rows([1, 1, 0], -INF, 1)], "bounds": None},
        {"bounds": Bounds(0, 1 / 3 - 1e-7)},
        {"cone": cones.SecondOrder(3), "constraints": Rows(np.eye(3)[:2], [1, 2], [1, 2])},
        {"cone": cones.PSD(2), "bounds": Bounds(-INF, -1), "constraints": ()},
        {"cone": cones.Nonnegative(3), "bounds": Bounds(-INF, -1)},
        {"cone": cones.Exponential(), "constraints": Rows(np.eye(3), 1, 1)},
    ],
)
def test_an_empty_set(where):
    result = on_simplex(fun=pytest.fail, check=True, **where)
    assert (result.status, result.success) == (Status.INFEASIBLE, False)
    assert "empty" in result.message
    assert result.certificate.conflict.size > 0
    assert np.isnan(result.fun)
    assert not result.certificate.first_order


@pytest.mark.parametrize("method", [None, CONIC])
@pytest.mark.parametrize(
    "where",
    [
        {"cone": cones.SecondOrder(3), "constraints": Rows([1, -1, 0], 0, 0), "bounds": None},
        {"cone": cones.PSD(2), "constraints": Rows([1, 0, 0], 0, 0), "bounds": None},
    ],
)
def test_a_cone_that_leaves_no_interior(where, method):
    result = on_simplex([1, 1, 1], fun=pytest.fail, method=method, **where)
    assert (result.status, result.success) == (Status.NO_INTERIOR, False)
    assert "no interior" in result.message


@pytest.mark.parametrize(("weight", "constant"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_the_default_stop_ignores_units(weight, constant, unit):
    problem = distance(unit * TARGET, weight / unit**2, constant)
    result = on_simplex(np.zeros(3), constraints=unit_sum(3, unit), **problem)
    assert_at(result, unit * ON_SIMPLEX, unit * 1e-7)
    assert result.nit == on_simplex(np.zeros(3)).nit


@pytest.mark.parametrize("method", [LOG, CONIC])
def test_so_does_that_of_the_papers_methods(method):
    """From this far away, f is so much larger at the start that one round is not enough."""
    quartic = lambda x: np.sum((x - 1) ** 4 + (x - 1) ** 2)  # noqa: E731
    results = [
        refimpl.minimize(
            lambda x, w=w, c=c: w * quartic(x) + c,
            [30.0],
            jac=lambda x, w=w: w * (4 * (x - 1) ** 3 + 2 * (x - 1)),
            bounds=POSITIVE,
            method=method,
        )
        for w, c in ((1.0, 1e6), (2.0**-40, 0.0))
    ]
    assert_at(results[0], [1], 1e-3)
    assert_at(results[1], results[0].x, 1e-9)


@pytest.mark.parametrize(
    ("weights", "x0", "x"),
    [
        ([1e10, 1], [3, 5], [1, 1]),
        ([1e12, 1e-12], [3e-6, 5e6], [1e-6, 1e6]),
        ([1, 1], [1e-12] * 2, [1, 1]),
    ],
)
def test_badly_scaled_problems(weights, x0, x):
    w = np.array(weights, dtype=float)
    functions = {"fun": lambda y: w @ (y - x) ** 2 / 2, "jac": lambda y: w * (y - x)}
    result = refimpl.minimize(x0=x0, cone=cones.Nonnegative(2), **functions)
    assert result.success
    np.testing.assert_allclose(result.x, x, rtol=1e-6)


@pytest.mark.parametrize("slope", [[0, 0], [1, 0]])
def test_a_variable_that_does_not_matter_stays_near_its_start(slope):
    result = refimpl.minimize(x0=[3, 1], cone=cones.Nonnegative(2), **linear(slope))
    assert result.success
    assert result.fun < 1e-6
    assert result.x.max() < 100


def nan_row():
    rows = Rows(np.ones((2, 3)), 0, 1)
    rows.A[1, 2] = np.nan
    return rows


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"constraints": {"type": "le", "fun": sum}}, ValueError, "'eq' or 'ineq', not 'le'"),
        ({"constraints": {"type": "eq"}}, TypeError, "fun of constraints must be callable"),
        ({"constraints": [unit_sum(3), "x > 0"]}, TypeError, r"\[1\] is a str"),
        ({"constraints": NonlinearConstraint(sum, [0, 0], 1)}, ValueError, "fit its 1 rows"),
        ({"constraints": {"type": "eq", "fun": str}}, TypeError, "must return real numbers"),
        (
            {"constraints": {"type": "eq", "fun": sum, "jac": lambda x: np.ones(4)}},
            ValueError,
            r"jac of constraints has shape \(4,\)",
        ),
        ({"options": {"feasibility_tol": -1}}, ValueError, "feasibility_tol"),
        ({"constraints": POSITIVE}, TypeError, "Pass it as bounds="),
        ({"constraints": unit_sum(4)}, ValueError, "4 columns, but x0 has 3"),
        ({"constraints": nan_row()}, ValueError, "row 1 of the matrix"),
        ({"constraints": Rows(sparse.csr_array([[1j, 0, 0]]), 0, 1)}, TypeError, "real numbers"),
        ({"constraints": Rows(np.ones(3), 2, 1)}, ValueError, "row 0 of constraints are crossed"),
        ({"constraints": Rows(np.ones(3), np.nan, 1)}, ValueError, "hold NaN"),
        ({"constraints": Rows(np.ones(3), INF, INF)}, ValueError, "no finite value"),
        ({"method": LOG}, ValueError, "but no constraints"),
        ({"method": CONIC, "tol": 1}, ValueError, "0 < tol < 1"),
        ({"method": CONIC, "tol": 0.1, "options": {"beta": 0.1}}, ValueError, "at least sqrt"),
        ({"fun": lambda x: np.nan}, ValueError, "not finite at x0"),
    ],
)
def test_bad_input_is_named(keywords, error, message):
    with pytest.raises(error, match=message):
        on_simplex(**keywords)
