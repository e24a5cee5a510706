"""The classifiers, and the l1 split under them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit, log_softmax, softmax
from sklearn.datasets import load_breast_cancer, load_wine

from refimpl.models import (
    L1Split,
    LeastSquares,
    Logistic,
    Multinomial,
    Network,
    Smooth,
    sparse_logistic,
)
from tests.problems import random_sparse

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 8)) * (RNG.random((60, 8)) < 0.6)
Y = (X[:, 0] - X[:, 1] + 0.5 * RNG.standard_normal(60) > -0.3).astype(int)
THREE = Y + (X[:, 2] > 0.3)


def residual(fit, features, labels, l1):
    """Of the nonsmooth problem, by Smee-Roosta (61)."""
    scores = features @ fit.coef.T + fit.intercept
    if scores.ndim == 1:
        slopes = expit(scores) - (labels == fit.classes[1])
    else:
        slopes = softmax(scores, axis=1) - (labels[:, None] == fit.classes)
    g = slopes.T @ features / len(labels)
    off = np.where(fit.coef == 0, np.maximum(np.abs(g) - l1, 0), g + l1 * np.sign(fit.coef))
    return max(np.abs(off).max(), np.abs(slopes.mean(axis=0)).max())


@pytest.mark.parametrize("labels", [Y, THREE])
@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix, pd.DataFrame])
@pytest.mark.parametrize("warm_start", [True, False])
def test_the_answer_is_optimal_and_sparse(labels, form, warm_start):
    fit = sparse_logistic(form(X), labels, 0.03, tol=1e-9, check=True, warm_start=warm_start)
    assert fit.success
    assert residual(fit, X, labels, 0.03) <= 1e-9
    assert 0 < np.count_nonzero(fit.coef) < fit.coef.size


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_features_in_their_raw_units(load):
    features, labels = load(return_X_y=True)
    fit = sparse_logistic(features, labels, 1e-3, tol=1e-8)
    assert residual(fit, features, labels, 1e-3) <= 1e-8
    assert fit.result.nit <= 2
    assert np.mean(fit.predict(features) == labels) > 0.95


def test_thin_data_with_empty_rows_and_columns():
    features = random_sparse((300, 200), density=0.01, rng=np.random.default_rng(0))
    labels = np.arange(300) % 2
    fit = sparse_logistic(features, labels, 1e-3, tol=1e-9)
    assert residual(fit, features.toarray(), labels, 1e-3) <= 1e-9
    assert fit.result.nit == 0


@pytest.mark.parametrize(
    "labels",
    [
        2 * Y - 1,
        Y == 1,
        Y[:, None] * 1.0,
        np.array(["ham", "spam"])[Y].tolist(),
        pd.Series(np.array(["ham", "spam"])[Y], dtype="category"),
    ],
)
def test_any_two_labels(labels):
    fit, plain = sparse_logistic(X, labels, 0.01), sparse_logistic(X, Y, 0.01)
    assert (fit.coef == plain.coef).all()
    assert (fit.predict(X) == fit.classes[plain.predict(X)]).all()


def test_predictions():
    two, three = sparse_logistic(X, Y, 0.01), sparse_logistic(X, THREE, 0.01)
    assert two.predict_proba(X)[:, 1] == pytest.approx(expit(X @ two.coef + two.intercept))
    assert three.predict_proba(X) == pytest.approx(softmax(X @ three.coef.T + three.intercept, 1))
    with pytest.raises(ValueError, match="X has 7 columns"):
        two.predict(X[:, 1:])


def test_the_intercept_is_not_penalised():
    fit = sparse_logistic(X, Y, 10)
    assert not fit.coef.any()
    assert expit(fit.intercept) == pytest.approx(Y.mean())
    assert sparse_logistic(X, Y, 10, intercept=False).intercept == 0


@pytest.mark.parametrize("labels", [Y, THREE])
def test_a_weight_for_each_feature(labels):
    l1 = np.r_[10.0, 0.01, np.full(5, 0.02), 0.0]
    assert residual(sparse_logistic(X, labels, l1, tol=1e-9), X, labels, l1) <= 1e-9


@pytest.mark.parametrize("kind", [Logistic, Multinomial, Network])
def test_blocks_of_rows_add_up(kind):
    order = np.argsort(Y)  # so that some blocks hold one class
    whole = kind(X, Y)
    blocks = [kind(X[rows], Y[rows], classes=[0, 1], rows=60) for rows in np.split(order, 4)]
    x, v = np.random.default_rng(1).standard_normal((2, whole.size)) / 10
    assert sum(block.fun(x) for block in blocks) == pytest.approx(whole.fun(x))
    assert sum(block.jac(x) for block in blocks) == pytest.approx(whole.jac(x))
    assert sum(block.hessp(x, v) for block in blocks) == pytest.approx(whole.hessp(x, v))


def test_a_reference_class_makes_two_classes_logistic():
    x = np.linspace(-300, 300, 9)  # large enough to overflow a careless exponential
    multinomial, logistic = Multinomial(X, Y, reference=True), Logistic(X, Y)
    assert multinomial.fun(-x) == pytest.approx(logistic.fun(x))
    assert multinomial.unpack(x)[0][0] == pytest.approx(logistic.unpack(x)[0])


def test_the_network_is_the_papers():
    assert Network(np.zeros((10, 784)), np.arange(10)).size == 89_610
    model = Network(X, THREE, hidden=(5, 4))
    scores = X
    for k, (weights, biases) in enumerate(model.unpack(model.x0)):
        scores = (scores * expit(scores) if k else scores) @ weights + biases
    assert model.fun(model.x0) == pytest.approx(
        -log_softmax(scores, 1)[np.arange(60), THREE].mean()
    )


def test_an_l1_network_trains_and_keeps_its_biases_free():
    model = L1Split(Network(X, Y, hidden=(4,)), 1e-2)
    result = model.solve(tol=1e-5)
    assert result.success
    assert result.fun < 0.5
    assert np.isinf(model.bounds.lb).sum() == 4 + 2
    assert np.mean(model.unpack(result.x)[0][0] == 0) > 0.5


CENTRE = np.array([[3.0, -3.0, 0.5], [-2.0, 2.0, 4.0]])
WAYS = [
    {"jac": lambda x, c: x - c, "hessp": lambda x, v, c: v},
    {"jac": lambda x, c: x - c},
    {"jac": True},
    {},
]


@pytest.mark.parametrize("derivatives", WAYS)
def test_the_split_of_any_objective_soft_thresholds_and_clips(derivatives):
    def fun(x, c):
        value = np.sum((x - c) ** 2) / 2
        return (value, x - c) if derivatives.get("jac") is True else value

    l1 = np.array([[1, 1, 1], [0, 5, 0]])
    lower, upper = [[-9, -1.5, -9], [-1, 0.5, 0]], [[1, -1, 9], [9, 9, 9]]
    smooth = Smooth(fun, np.ones((2, 3)), (CENTRE,), **derivatives)
    model = L1Split(smooth, l1, lower=lower, upper=upper)
    result = model.solve(tol=1e-6)
    x = model.unpack(result.x)
    assert x == pytest.approx(np.array([[1, -1.5, 0], [-1, 0.5, 4]]), abs=1e-5)
    assert result.fun == pytest.approx(np.sum((x - CENTRE) ** 2 / 2 + l1 * np.abs(x)))


def test_smooth_takes_its_arguments_as_minimize_does():
    model = Smooth(lambda x, c: np.sum((x - c) ** 2), np.zeros((2, 3)), CENTRE, jac="2-point")
    assert model.unpack(model.solve(np.ones((2, 3))).x) == pytest.approx(CENTRE, abs=1e-5)


def test_the_split_keeps_a_models_bounds():
    model = L1Split(LeastSquares(np.eye(2), [3, -3], lower=0), 1)
    assert model.unpack(model.solve(model.pack([5, 5]), tol=1e-9).x) == pytest.approx([2, 0])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sparse_logistic(X, Y[1:], 1), ValueError, "y has 59 labels, but X has 60 rows"),
        (lambda: sparse_logistic(X, X, 1), ValueError, "y must hold one label for each row"),
        (lambda: sparse_logistic(X, 0 * Y, 1), ValueError, "y must have two classes"),
        (lambda: sparse_logistic(X[:2], [0, np.nan], 1), ValueError, r"y\[1\] is nan"),
        (lambda: sparse_logistic(X[:2], ["a", np.nan], 1), ValueError, r"y\[1\] is nan"),
        (lambda: sparse_logistic(X[:2], [None, "a"], 1), ValueError, r"y\[0\] is None"),
        (lambda: sparse_logistic(X[:2], pd.array(["a", pd.NA]), 1), ValueError, r"y\[1\]"),
        (lambda: sparse_logistic(X[:2], pd.Series(["a", 1]), 1), TypeError, "of one kind"),
        (lambda: sparse_logistic([[1], [np.inf]], [0, 1], 1), ValueError, r"X\[1, 0\] is inf"),
        (lambda: sparse_logistic(X, Y, -1), ValueError, "l1 must not be negative"),
        (lambda: sparse_logistic(X, Y, [1, 2]), ValueError, r"l1 .* shape \(8,\)"),
        (lambda: Logistic(X, THREE), ValueError, "Use Multinomial"),
        (lambda: Logistic(X, Y, classes=[1, 2]), ValueError, "not among the classes"),
        (lambda: Logistic(X, Y, rows=5), ValueError, "rows counts the whole"),
        (lambda: Logistic(X, Y, rows=1e3), TypeError, "rows must be a whole number"),
        (lambda: Logistic(X, np.ma.array(Y, mask=np.arange(60) == 4)), ValueError, r"y\[4\] is m"),
        (lambda: Logistic(X, sparse.csr_array(Y[:, None])), TypeError, "y must be dense"),
        (lambda: Logistic(X[:2], [[0], [0, 1]]), ValueError, "y must hold one label"),
        (lambda: Logistic(X, Y).hessp(np.zeros(9), [1]), ValueError, r"v has shape \(1,\)"),
        (lambda: L1Split(Logistic(X, Y), 1).solve(np.zeros(9)), ValueError, r"model's is \(17,"),
        (lambda: L1Split(Logistic(X, Y), 1).pack([1]), ValueError, r"model's is \(9,"),
        (lambda: Network(X, Y, hidden=5), TypeError, "a width for each layer"),
        (lambda: Network(X, Y, hidden=[0]), ValueError, "hidden"),
        (lambda: L1Split(np.sum, 1), TypeError, "Smooth"),
        (lambda: Smooth(3, [1]), TypeError, "fun must be callable"),
        (lambda: Smooth(np.sum, [1], jac=3), TypeError, "jac must be"),
        (lambda: Smooth(np.sum, [1], jac=True).fun([1]), TypeError, "the pair"),
        (lambda: Smooth(np.sum, [1], hessp=3), TypeError, "hessp must be"),
        (lambda: Smooth(np.abs, [1, 2]).solve(), ValueError, "fun must return one number"),
        (lambda: Smooth(np.sum, [1], jac=lambda x: 1j * x).jac([1]), TypeError, "real numbers"),
        (lambda: Smooth(np.sum, [1]).jac([1]), TypeError, "no jac"),
        (lambda: Smooth(np.sum, [1, 2], jac=np.sum).jac([1, 2]), ValueError, "jac has shape"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
