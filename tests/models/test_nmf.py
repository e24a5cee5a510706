"""`nmf`, judged by dense formulas written out here."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from refimpl import Status, minimize
from refimpl.models import L1, NMF, TSCAD, Ridge, hals, nmf
from tests.problems import random_sparse

RNG = np.random.default_rng(0)
EXACT = (RNG.random((20, 3)) * (RNG.random((20, 3)) < 0.8)) @ RNG.random((3, 12))
NOISY = EXACT + 0.05 * RNG.random(EXACT.shape)
SEEN = RNG.random(EXACT.shape) < 0.75


def residual(fit, data, weights=1.0, slope=lambda x: 0.0):
    w, h = fit.W, fit.H
    misfit = weights * (w @ h - data)
    pairs = (w, misfit @ h.T + slope(w)), (h, w.T @ misfit + slope(h))
    return max(np.abs(np.maximum(x - g, 0) - x).max() for x, g in pairs)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame])
def test_the_answer_is_stationary(form):
    fit = nmf(form(NOISY), 3, tol=1e-8, check=True)
    assert fit.success
    assert (fit.W.shape, fit.H.shape) == ((20, 3), (3, 12))
    assert residual(fit, NOISY) <= 1e-8
    assert fit.result.fun == pytest.approx(np.sum((fit.W @ fit.H - NOISY) ** 2) / 2)


@pytest.mark.parametrize("rank", [3, 5, 15])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_exact_data_is_recovered_at_any_sufficient_rank(rank, form):
    fit = nmf(form(EXACT), rank)
    assert fit.success
    assert np.allclose(fit.W @ fit.H, EXACT, rtol=0, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_default_tolerance_follows_the_units(unit):
    fit, plain = nmf(unit * NOISY, 3), nmf(NOISY, 3)
    assert fit.success
    assert fit.W @ fit.H / unit == pytest.approx(plain.W @ plain.H, abs=1e-4)


@pytest.mark.parametrize(
    ("data", "weights"),
    [
        (np.where(SEEN, EXACT, np.nan), SEEN),
        (np.where(SEEN, EXACT, np.inf), sparse.csr_array(SEEN)),
        (sparse.csr_array(SEEN * EXACT), SEEN),
        (sparse.csr_array(SEEN * EXACT), sparse.csc_array(3.0 * SEEN)),
        (np.ma.array(np.where(SEEN, EXACT, 9.0), mask=~SEEN), None),
        (np.ma.array(EXACT, mask=~SEEN), np.full(EXACT.shape, 2)),
        (pd.DataFrame(np.where(SEEN, EXACT, np.nan)).astype("Float64"), pd.DataFrame(SEEN)),
    ],
)
def test_missing_entries_are_filled_in(data, weights):
    fit = nmf(data, 3, weights=weights, tol=1e-9)
    assert fit.success
    assert np.allclose(fit.W @ fit.H, EXACT, rtol=0, atol=1e-4)


def test_unequal_weights():
    weights = np.random.default_rng(1).exponential(size=NOISY.shape)
    assert residual(nmf(NOISY, 3, weights=weights, tol=1e-8), NOISY, weights) <= 1e-8


def tscad_slope(x, weight=0.8, a=3):
    t = np.clip((x - weight) / ((a - 1) * weight), 0, 1)
    return weight * (1 - 3 * t**2 + 2 * t**3)


@pytest.mark.parametrize(
    ("penalty", "slope"),
    [(Ridge(0.2), lambda x: 0.2 * x), (L1(0.2), lambda x: 0.2), (TSCAD(0.8), tscad_slope)],
)
def test_penalties(penalty, slope):
    fit = nmf(NOISY, 3, penalty=penalty, tol=1e-8, check=True)
    assert fit.success
    assert residual(fit, NOISY, slope=slope) <= 1e-8


@pytest.mark.parametrize(("entry", "value"), [(0.1, 0.02), (0.6, 0.08), (50.0, 0.08)])
def test_tscad_has_the_papers_outer_pieces(entry, value):
    model = NMF([[entry**2]], 1, penalty=TSCAD(0.2, a=3))
    assert model.fun([entry, entry]) == pytest.approx(2 * value)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_cosine_loss_ignores_the_lengths_of_rows(form):
    lengths = np.logspace(-2, 2, 20)[:, None]
    fit = nmf(form(lengths * NOISY), 3, loss="cosine", check=True)
    product = fit.W @ fit.H
    cosines = np.vecdot(product, NOISY) / np.sqrt(
        np.vecdot(product, product) * np.vecdot(NOISY, NOISY)
    )
    assert fit.success
    assert fit.result.fun == pytest.approx(np.mean(1 - cosines))
    assert fit.result.fun == pytest.approx(nmf(NOISY, 3, loss="cosine").result.fun, rel=1e-3)


@pytest.mark.parametrize("penalty", [Ridge(1e-3), L1(1e-3), TSCAD(1e-2)])
def test_a_penalised_cosine_fit_does_not_shrink_to_nothing(penalty):
    fit = nmf(NOISY, 2, loss="cosine", penalty=penalty)
    assert fit.success
    assert np.linalg.norm(fit.W @ fit.H) > np.linalg.norm(NOISY) / 2


@pytest.mark.parametrize(("unit", "dtype"), [(1e-9, np.float64), (1e6, np.float32)])
def test_a_cosine_fit_does_not_depend_on_the_units(unit, dtype):
    fit = nmf((unit * NOISY).astype(dtype), 2, loss="cosine", options={"maxiter": 20})
    assert fit.success
    assert fit.result.fun == pytest.approx(nmf(NOISY, 2, loss="cosine").result.fun, rel=1e-4)


def test_every_row_of_a_cosine_start_has_an_angle():
    assert nmf(np.diag([3.0, 2.0, 1.0, 1.0]), 2, loss="cosine").success
    assert nmf(np.diag([2.0, 1.0]), 2, loss="cosine", init=[np.zeros((2, 2))] * 2).success


@pytest.mark.parametrize("loss", ["euclidean", "cosine"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_empty_rows_and_columns_get_zeros(loss, form):
    data = NOISY.copy()
    data[4], data[:, 7] = 0, 0
    fit = nmf(form(data), 3, loss=loss)
    assert fit.success
    assert np.abs(fit.W[4]).max() + np.abs(fit.H[:, 7]).max() < 1e-6
    empty = nmf(form(0 * data), 2, loss=loss)
    assert empty.success
    assert not (empty.W @ empty.H).any()


def test_lists_integers_and_negative_entries():
    fit = nmf([[1, 2], [2, 4], [0, -1]], 1)
    assert np.allclose(fit.W @ fit.H, np.array([[1, 2], [2, 4], [0, 0]]), rtol=0, atol=1e-5)
    assert not nmf(-np.ones((3, 2)), 1).W.any()


def test_a_start_at_zero_is_left():
    fit = nmf(NOISY, 1, init=(np.zeros((20, 1)), np.zeros((1, 12))))
    assert fit.result.fun == pytest.approx(nmf(NOISY, 1).result.fun)


@pytest.mark.parametrize("settings", [{}, {"loss": "cosine"}, {"weights": True}])
def test_sparse_data_is_never_made_dense(settings):
    data = random_sparse((3000, 3000), density=1e-3, rng=np.random.default_rng(0))
    settings = {"weights": data > 0} if "weights" in settings else settings
    tracemalloc.start()
    nmf(data, 2, tol=1e-2, options={"maxiter": 1}, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 3000  # less than a dense matrix of booleans


def test_repeated_sparse_entries_add_up_and_the_users_matrix_is_left_alone():
    data = sparse.csr_array(([1.0, 2.0, 6.0], [0, 0, 0], [0, 2, 3]), shape=(2, 1))
    assert nmf(data, 1).result.fun == pytest.approx(0, abs=1e-10)
    assert data.nnz == 3


def test_the_objective_goes_to_minimize():
    model = NMF(NOISY, 3)
    result = minimize(model.fun, model.x0, jac=model.jac, hessp=model.hessp, bounds=model.bounds)
    assert result.fun == pytest.approx(nmf(NOISY, 3).result.fun)


def test_the_warm_start_does_most_of_the_work_unless_told_not_to():
    warm, cold = nmf(NOISY, 3), nmf(NOISY, 3, warm_start=False)
    assert warm.result.nit < cold.result.nit
    assert nmf(NOISY, 3, options={"maxtime": 0}).result.status == Status.MAXTIME


@pytest.mark.parametrize("penalty", [None, Ridge(0.1), L1(0.1), TSCAD(0.2)])
@pytest.mark.parametrize("weights", [None, 5 * NOISY * SEEN])
def test_no_cycle_of_the_warm_start_raises_f(monkeypatch, penalty, weights):
    values = []
    for cycles in range(5):
        monkeypatch.setattr(hals, "CYCLES", cycles)
        monkeypatch.setattr(hals, "ROUGH_CYCLES", cycles)
        fit = nmf(NOISY, 3, penalty=penalty, weights=weights, options={"maxiter": 0})
        values.append(fit.result.fun)
    assert (np.diff(values) < 0).all()


def test_a_fit_prints_and_pickles():
    fit = pickle.loads(pickle.dumps(nmf(NOISY, 2, method="projected-newton-cg", tol=1e-4)))
    assert "W: array of shape (20, 2)" in repr(fit)
    assert "Xie-Wright (35)" in repr(fit)


HOLE = NOISY.copy()
HOLE[3, 5] = np.nan


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"V": HOLE}, ValueError, r"V\[3, 5\] is NaN. To leave entries out"),
        ({"V": sparse.csc_array(HOLE)}, ValueError, r"V\[3, 5\] is NaN"),
        ({"V": HOLE, "weights": np.ones_like(HOLE)}, ValueError, r"V\[3, 5\] is NaN"),
        ({"V": [1, 2]}, ValueError, r"V must be a matrix.*\(2,\)"),
        ({"V": np.zeros((0, 2))}, ValueError, "V must be a matrix"),
        ({"V": [[1, 2], [3]]}, TypeError, "V must be a regular array"),
        ({"V": [["a"]]}, TypeError, "V must hold real numbers"),
        ({"V": [[1j]]}, TypeError, "V must hold real numbers"),
        ({"V": aslinearoperator(NOISY)}, TypeError, "not a LinearOperator"),
        ({"V": [[1, -2]], "loss": "cosine"}, ValueError, r"V\[0, 1\] is -2"),
        ({"rank": 0}, ValueError, "rank must be at least 1"),
        ({"rank": 2.5}, TypeError, "rank must be a whole number"),
        ({"loss": "cosin"}, ValueError, "Did you mean 'cosine'"),
        ({"penalty": 0.1}, TypeError, "penalty must be Ridge"),
        ({"weights": SEEN.T}, ValueError, r"weights .*\(20, 12\).*\(12, 20\)"),
        ({"weights": -NOISY}, ValueError, r"weights\[0, 0\]"),
        ({"weights": 0 * NOISY}, ValueError, "weights is zero everywhere"),
        ({"init": NOISY}, TypeError, "init must be a pair"),
        ({"init": (NOISY, NOISY)}, ValueError, r"init\[0\] has shape"),
        ({"options": 3}, TypeError, "options must be a dict"),
        ({"options": {"maxtime": -1}}, ValueError, "maxtime"),
        ({"tol": -1}, ValueError, "tol"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        nmf(**{"V": NOISY, "rank": 2, **arguments})


@pytest.mark.parametrize("build", [lambda: Ridge(-1), lambda: L1("a"), lambda: TSCAD(1, a=1)])
def test_bad_penalties_are_named(build):
    with pytest.raises((TypeError, ValueError), match=r"the (weight|a) of"):
        build()
