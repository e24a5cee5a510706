"""The estimators under scikit-learn's own checks, and beside its own estimators."""

import doctest
import importlib
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from refimpl import estimators, models
from refimpl.estimators import NMF, BoundedLinearRegression, SparseLogisticRegression

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((80, 4)) + 2.0, columns=list("abcd"))
TARGET = X.to_numpy() @ [2.0, -1.0, 0.5, 0.0] + RNG.standard_normal(80)
WEIGHTS = RNG.random(80) * (np.arange(80) % 9 > 0)
V = RNG.random((40, 3)) @ RNG.random((3, 12))
HOLES = np.where(RNG.random(V.shape) < 0.15, np.nan, V)
DEFAULTS = [NMF(), BoundedLinearRegression(), SparseLogisticRegression()]


@pytest.mark.parametrize("estimator", [*DEFAULTS, NMF(2, loss="cosine")], ids=repr)
def test_scikit_learns_checks(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)


@pytest.mark.parametrize("module", ["decomposition", "linear", "logistic"])
def test_the_docstrings_examples(module):
    failed, tried = doctest.testmod(getattr(estimators, module))
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_regression_is_scipys_with_weights_and_two_targets(form, intercept):
    lower, targets = [[0, 0, 0, 0], [-1, -np.inf, 0, 0.2]], np.c_[TARGET, -TARGET]
    model = BoundedLinearRegression(lower=lower, upper=1.5, fit_intercept=intercept)
    model.fit(form(X.to_numpy()), targets, sample_weight=WEIGHTS)
    roots = np.sqrt(WEIGHTS)[:, None]
    for j in range(2):
        limits = [*lower[j], -np.inf], [1.5] * 4 + [np.inf]
        A, b = roots * np.c_[X, np.full(80, intercept)], (roots * targets)[:, j]
        want = optimize.lsq_linear(A, b, limits, method="bvls").x
        np.testing.assert_allclose([*model.coef_[j], model.intercept_[j]], want, atol=1e-8)
    assert model.certificate_.first_order


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0}])
def test_the_classifier_is_scikit_learns_without_a_penalty(classes, class_weight):
    y = pd.qcut(TARGET**2, [0, 0.3, 0.5, 1][-classes - 1 :], labels=False)
    y = np.nan_to_num(y).astype(int)
    ours = SparseLogisticRegression(0.0, class_weight=class_weight).fit(X, y, WEIGHTS)
    theirs = linear_model.LogisticRegression(C=1e12, tol=1e-10, class_weight=class_weight)
    want = theirs.set_params(max_iter=1000).fit(X, y, WEIGHTS).predict_proba(X)
    np.testing.assert_allclose(ours.predict_proba(X), want, atol=1e-5)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_classifiers_bounds_hold_and_are_optimal(classes):
    y = pd.qcut(TARGET, classes, labels=False)
    free = SparseLogisticRegression(0.02).fit(X, y)
    np.testing.assert_allclose(
        free.coef_, np.atleast_2d(models.sparse_logistic(X, y, 0.02).coef), atol=1e-5
    )
    model = SparseLogisticRegression(0.02, lower={"b": 0.0, "d": 0.1}, upper=0.5).fit(X, y)
    lower, coef = np.array([-np.inf, 0.0, -np.inf, 0.1]), model.coef_
    assert (free.coef_ < lower).any()
    assert (free.coef_ > 0.5).any()
    # The fixed point of a proximal gradient step.
    errors = (model.predict_proba(X) - np.eye(classes)[y])[:, -len(coef) :]
    moved = coef - errors.T @ X.to_numpy() / 80
    shrunk = np.sign(moved) * np.maximum(abs(moved) - 0.02, 0.0)
    np.testing.assert_allclose(np.clip(shrunk, lower, 0.5), coef, atol=1e-7)


def test_bounds_in_a_series_go_by_name():
    upper = pd.Series({"d": 9.0, "c": 9.0, "b": 9.0, "a": 0.25})
    assert BoundedLinearRegression(upper=upper).fit(X, TARGET).coef_[0] == 0.25


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_nan_is_missing_and_new_rows_are_filled_in(form):
    model = NMF(3, penalty=models.Ridge(1e-6)).fit(form(HOLES[:30]))
    filled = model.inverse_transform(model.transform(form(HOLES[30:])))
    np.testing.assert_allclose(filled, V[30:], atol=1e-2)
    assert model.reconstruction_err_ < 1e-3


def test_sparse_weights_keep_sparse_data_sparse(monkeypatch):
    weights, holes = sparse.csr_array(V > 0.2), sparse.csr_array(HOLES)
    want = NMF(1).fit(HOLES, weights=V > 0.2).reconstruction_err_
    monkeypatch.delattr(sparse._compressed._cs_matrix, "toarray")
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    assert NMF(1).fit(holes, weights=weights).reconstruction_err_ == pytest.approx(want)


@pytest.mark.parametrize("loss", ["euclidean", "cosine"])
@pytest.mark.parametrize("penalty", [None, models.Ridge(1e-3), models.L1(1e-4)])
@pytest.mark.parametrize("weighted", [False, True])
def test_any_rows_of_the_fit_transform_to_their_own(loss, penalty, weighted):
    weights = 0.1 + np.random.default_rng(1).random(V.shape) if weighted else None
    model = NMF(2, loss=loss, penalty=penalty)
    W = model.fit_transform(V, weights=weights)
    part = model.transform(V[:3], weights[:3] if weighted else None)
    np.testing.assert_allclose(part, W[:3], atol=1e-3)


def test_rows_of_any_size_are_transformed_to_their_own_precision():
    model, rows = NMF(3).fit(V), RNG.random((4, 12)) * [[1e6], [1.0], [1e-6], [1.0]]
    want = [optimize.nnls(model.components_.T, row)[0] for row in rows]
    assert (abs(model.transform(rows) - want).max(axis=1) < 1e-6 * rows.max(axis=1)).all()


@pytest.mark.parametrize("loss", ["euclidean", "cosine"])
def test_an_empty_row_gives_zeros(loss):
    model, rows = NMF(2, loss=loss).fit(V), np.array([V[0], 0 * V[0], np.nan * V[0]])
    assert list(model.transform(rows).any(axis=1)) == [True, False, False]
    assert not model.transform(rows[1:2]).any()
    assert not model.transform(rows[2:]).any()


def test_in_a_pipeline_under_a_grid_search():
    frame, y = pd.DataFrame(HOLES).add_prefix("band"), V[:, 0] > np.median(V[:, 0])
    steps = NMF(2, penalty=models.Ridge(1e-2)), SparseLogisticRegression(1e-3)
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"sparselogisticregression__l1": [1e-3, 9.0]}, cv=2)
    best = search.fit(frame, y).best_estimator_[-1]
    assert (best.l1, list(best.feature_names_in_)) == (1e-3, ["nmf0", "nmf1"])


@pytest.mark.parametrize("kind", [NMF, BoundedLinearRegression, SparseLogisticRegression])
def test_a_failed_solve_warns(kind):
    with pytest.warns(ConvergenceWarning, match=f"{kind.__name__} did not converge"):
        model = kind(tol=1e-300, max_iter=1).fit(X, TARGET > 3)
    assert not model.result_.success
    assert not model.certificate_.first_order


def test_so_does_a_failed_transform():
    model = NMF(3).fit(V).set_params(max_iter=1)
    with pytest.warns(ConvergenceWarning):
        model.transform(V)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: NMF(0).fit(V), ValueError, "n_components must be at least 1"),
        (lambda: NMF(max_iter=1.5).fit(V), TypeError, "max_iter must be a whole number"),
        (lambda: NMF(1).fit(V, weights=V.T), ValueError, "weights has shape"),
        (lambda: NMF(1).fit(V).inverse_transform(V), ValueError, "the rank is 1"),
        (lambda: NMF(1).fit(da.from_array(V)), TypeError, "X is a Dask array"),
        (lambda: BoundedLinearRegression(lower={"aa": 0}).fit(X, TARGET), ValueError, "mean 'a'"),
        (lambda: BoundedLinearRegression(lower={}).fit(V, V), ValueError, "must have names"),
        (lambda: BoundedLinearRegression(upper=[1, 2]).fit(V, V), ValueError, "the 12 features"),
        (lambda: BoundedLinearRegression(upper=-1).fit(V, V), ValueError, "crossed"),
        (lambda: BoundedLinearRegression().fit(X, TARGET, -WEIGHTS), ValueError, "negative"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_without_scikit_learn_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.utils.validation", None)
    monkeypatch.delitem(sys.modules, "refimpl.estimators")
    with pytest.raises(ImportError, match=r"\.\[sklearn\]"):
        importlib.import_module("refimpl.estimators")
