"""`nnls`, beside SciPy's solvers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from refimpl.models import LeastSquares, nnls, working_set
from tests.problems import random_sparse

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 12)), RNG.standard_normal(30)
ANSWER = optimize.nnls(A, B)[0]


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.lil_matrix, aslinearoperator]
)
def test_every_form_of_a(form):
    fit = nnls(form(A), pd.Series(B), check=True)
    assert fit.success
    assert fit.x == pytest.approx(ANSWER, abs=1e-8)


def test_an_operator_that_takes_only_vectors():
    kernel = np.array([1.0, 3.0, 1.5])
    blur, back = (partial(np.convolve, v=k, mode="same") for k in (kernel, kernel[::-1]))
    expected = optimize.nnls(np.column_stack([blur(e) for e in np.eye(30)]), B)[0]
    assert nnls(LinearOperator((30, 30), blur, back), B).x == pytest.approx(expected, abs=1e-8)


def test_a_sparse_data_frame_stays_sparse():
    model = LeastSquares(pd.DataFrame(A * (A > 0)).astype(pd.SparseDtype(float, 0.0)), B)
    assert model.matrix.sparse
    assert model.jac(np.zeros(12)) == pytest.approx(-B @ (A * (A > 0)))
    with pytest.raises(ValueError, match="is NaN"):  # this kind leaves out its NaN
        nnls(pd.DataFrame(A).where(A > 0).astype(pd.SparseDtype(float)), B)


@pytest.mark.parametrize("method", ["newton-mr", "projected-newton-cg"])
def test_a_named_method_can_do_all_the_work(method):
    fit = nnls(A, B, method=method, warm_start=False, tol=1e-8)
    assert fit.result.nit > 0
    assert fit.x == pytest.approx(ANSWER, abs=1e-6)


def test_bounds():
    lower, upper = np.r_[np.full(6, -0.1), np.full(6, -np.inf)], 0.05
    expected = optimize.lsq_linear(A, B, (lower, upper), method="bvls").x
    assert nnls(A, B, lower=lower, upper=upper).x == pytest.approx(expected, abs=1e-8)
    assert nnls(A, B, lower=None).x == pytest.approx(np.linalg.lstsq(A, B)[0], abs=1e-8)
    assert (nnls(A, 0 * B, lower=2, upper=2).x == 2).all()


def test_x_has_a_column_for_each_of_b():
    fit = nnls(A, np.column_stack([B, -B]))
    assert np.allclose(fit.x.T, np.array([ANSWER, optimize.nnls(A, -B)[0]]), rtol=0, atol=1e-8)
    assert fit.result.nit == 0
    assert nnls(A, B[:, None]).x.shape == (12, 1)


def graded(rng):
    left, right = (np.linalg.qr(rng.standard_normal((rows, 80)))[0] for rows in (120, 80))
    return left * np.logspace(0, -4, 80) @ right.T


KINDS = {
    "graded": graded,
    "wide": lambda rng: rng.random((20, 300)),
    "repeated and empty columns": lambda rng: np.hstack([A, A, 0 * A]),
    "mixed units": lambda rng: A * np.logspace(-3, 3, 12),
    "overlapping peaks": lambda rng: np.exp(-((np.arange(90)[:, None] - np.arange(90)) ** 2) / 20),
    "thin": lambda rng: random_sparse((200, 150), density=0.02, rng=rng).toarray(),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_hard_matrices_need_few_steps_after_the_warm_start(kind, form):
    rng = np.random.default_rng(1)
    a = KINDS[kind](rng)
    b = a @ np.maximum(rng.standard_normal(a.shape[1]), 0) + 1e-2 * rng.standard_normal(len(a))
    fit = nnls(form(a), b)
    assert fit.success
    assert fit.result.nit <= 2
    assert fit.result.fun == pytest.approx(optimize.nnls(a, b)[1] ** 2 / 2, rel=1e-5, abs=1e-12)


def test_minimize_takes_over_from_a_working_set_that_is_full(monkeypatch):
    monkeypatch.setattr(working_set, "LARGEST_SET", 2)
    fit = nnls(A, B)
    assert fit.result.nit > 0
    assert fit.x == pytest.approx(ANSWER, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_default_tolerance_follows_the_units(unit):
    assert nnls(A, unit * B).x / unit == pytest.approx(ANSWER, abs=1e-8)
    assert nnls(unit * A, B).x * unit == pytest.approx(ANSWER, abs=1e-8)


def test_a_tolerance_below_rounding_is_no_success():
    fit = nnls(A, B, tol=1e-30)
    assert not fit.success
    assert fit.x == pytest.approx(ANSWER, abs=1e-12)


def test_work_at_a_point_is_shared():
    calls = []
    model = LeastSquares(
        LinearOperator(A.shape, lambda x: calls.append(1) or A @ x, A.T.dot, dtype=float), B
    )
    x = np.ones(12)
    model.fun(x)
    model.jac(x)[:] = 0  # neither the caller's writing to a result
    assert model.jac(x) == pytest.approx(A.T @ (A @ x - B))
    assert len(calls) == 1
    x[:] = 0  # nor to x may spoil what is kept
    assert model.fun(x) == pytest.approx(B @ B / 2)
    with pytest.raises(ValueError, match=r"x has shape \(3,\)"):
        model.fun(np.ones(3))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"b": B[1:]}, ValueError, r"b has shape \(29,\), but A has 30 rows"),
        ({"b": np.r_[B[1:], np.nan]}, ValueError, r"b\[29\] is NaN"),
        ({"b": sparse.csr_array(B[:, None])}, TypeError, "b must be dense"),
        ({"A": [[1, None]], "b": [1]}, ValueError, r"A\[0, 1\] is NaN"),
        ({"A": LinearOperator(A.shape, A.dot)}, TypeError, "A must have an rmatvec"),
        ({"A": pd.DataFrame(A).assign(day=pd.Timestamp(0))}, TypeError, "the column 'day'"),
        ({"lower": [0, 0]}, ValueError, r"lower has shape \(2,\)"),
        ({"upper": -1}, ValueError, "crossed"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        nnls(**{"A": A, "b": B, **arguments})


def test_the_order_of_the_rows_does_not_choose_among_many_minimisers():
    rng = np.random.default_rng(0)
    wide = rng.random((8, 30))
    target = wide @ rng.random(30)
    np.testing.assert_allclose(nnls(wide, target).x, nnls(wide[::-1], target[::-1]).x, atol=1e-9)
