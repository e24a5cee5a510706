"""The plain fits match a data frame's columns by name."""

import numpy as np
import pandas as pd
import pytest

from refimpl import models

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((50, 3)), columns=["spend", "visits", "age"])
Y = X.spend > X.age
REVERSED = X.columns[::-1]


@pytest.fixture(scope="module")
def fit():
    return models.sparse_logistic(X, Y, 0.01)


@pytest.mark.parametrize("columns", [X.columns, [2019, 2020, 2021], range(3)])
def test_reordered_columns_predict_the_same(columns):
    frame = X.set_axis(columns, axis=1)
    fit = models.sparse_logistic(frame, Y, 0.01)
    assert fit.feature_names == tuple(columns)
    assert (fit.predict(frame.iloc[:, ::-1]) == fit.predict(X.to_numpy())).all()


def test_other_names_in_the_same_places_warn(fit):
    with pytest.warns(UserWarning, match="Missing: 'age'. Unknown: 'years'.*by position"):
        assert (fit.predict(X.rename(columns={"age": "years"})) == fit.predict(X)).all()


def test_a_frame_without_names_goes_by_position(fit):
    assert (fit.predict(pd.DataFrame(X.to_numpy())) == fit.predict(X)).all()


@pytest.mark.parametrize("frame", [X[REVERSED].rename(columns={"age": "years"}), X.iloc[:, :2]])
def test_names_that_cannot_be_matched_are_refused(fit, frame):
    with pytest.raises(ValueError, match="Missing: 'age'"):
        fit.predict_proba(frame)


def test_arguments_with_an_entry_for_each_column_go_by_name():
    by_name = pd.Series([9.0, 0.0, 0.0], REVERSED)
    assert list(models.sparse_logistic(X, X.age > 0.5, by_name).coef == 0) == [False, False, True]
    assert list(models.nnls(X, X.sum(axis=1), upper=by_name).x == 0) == [True, True, False]
    weights = (X > 0.1).astype(float)
    straight, turned = (models.nmf(X, 1, weights=each) for each in (weights, weights[REVERSED]))
    np.testing.assert_allclose(straight.H, turned.H)
    assert turned.feature_names == tuple(X)
