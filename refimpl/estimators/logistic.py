"""`sparse_logistic` as a classifier, with weights for the rows and bounds on the coefficients."""

from typing import Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from refimpl.core.arrays import to_host
from refimpl.estimators.base import Estimator, parse_sample_weight
from refimpl.models.classification import Examples
from refimpl.models.data.matrix import HostArray
from refimpl.models.fit import Job
from refimpl.models.logistic_fit import fit_loss, smooth_loss

# scikit-learn asks that weights and repeated rows give the same probabilities to seven digits.
# So the warm start goes on to this share of the tolerance, which takes about one more Newton step.
AIM = 1e-3


class SparseLogisticRegression(ClassifierMixin, Estimator):
    """The mean logistic or multinomial loss plus an l1 penalty, with bounds on the coefficients.

    Parameters
    ----------
    l1 : float, array of shape (n_features,) or dict, default 0.01
        The weight of the penalty. scikit-learn's `C` is 1 / (`l1` x the total weight of the rows).
        A dict goes by the name of the feature, and those that it leaves out are not penalised.
    lower, upper : float, array, dict or None, default None
        One bound for all coefficients, an array that broadcasts to the shape of `coef_`, or a dict
        by the name of the feature. None is no bound, and so is a name that the dict leaves out.
    fit_intercept : bool, default True
        Whether to fit intercepts, which have no penalty and no bounds.
    class_weight : dict, "balanced" or None, default None
        A factor on the weight of each row, by its class. "balanced" gives each class the same
        total weight.
    tol : float or None, default None
        As for `refimpl.models.sparse_logistic`.
    max_iter : int or None, default None
        The most steps after the warm start.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of the rows whose weight is not zero.
    coef_ : ndarray of shape (n_classes, n_features), or (1, n_features) for two classes
    intercept_ : ndarray of shape (n_classes,), or (1,) for two classes
    certificate_ : refimpl.Certificate
        The optimality conditions that were verified.
    result_ : scipy.optimize.OptimizeResult
        That of `refimpl.minimize`, in the variables of `refimpl.models.L1Split`.
    n_iter_ : int
        Its steps, and one for the warm start.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Warns
    -----
    ConvergenceWarning
        If the solve ends without success.

    Examples
    --------
    >>> X, y = [[0, 1], [1, 0], [2, 1], [3, 0]], ["no", "no", "yes", "yes"]
    >>> SparseLogisticRegression(lower=0.0).fit(X, y).predict([[3, 1]]).tolist()
    ['yes']
    """

    def __init__(
        self,
        l1: object = 0.01,
        *,
        lower: object = None,
        upper: object = None,
        fit_intercept: bool = True,
        class_weight: object = None,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.l1, self.lower, self.upper = l1, lower, upper
        self.fit_intercept, self.class_weight = fit_intercept, class_weight
        self.tol, self.max_iter = tol, max_iter

    def fit(self, X: object, y: object, sample_weight: object = None) -> Self:
        """Fit the mean loss of the rows, weighted by `sample_weight`."""
        job = Job(self.tol, options=self._options)
        features, labels = self._validate(X, y)
        check_classification_targets(labels)
        weights = self._weights(labels, sample_weight)
        if weights is not None and not (kept := weights > 0.0).all():
            features, labels, weights = features[kept], labels[kept], weights[kept]
        if (count := np.unique(labels).size) < 2:
            raise ValueError(f"y must have two classes or more, but has {count} class with weight")
        examples, outputs = Examples(features, labels, weights=weights), 1 if count == 2 else count
        fit = fit_loss(
            smooth_loss(examples, self.fit_intercept),
            examples.classes,
            self.n_features_in_,
            self._per_feature(self.l1, "l1", 0.0, 1)[:, 0],
            job,
            lower=self._per_feature(self.lower, "lower", -np.inf, outputs),
            upper=self._per_feature(self.upper, "upper", np.inf, outputs),
            aim=AIM,
        )
        self.classes_, self.coef_ = fit.classes, np.atleast_2d(to_host(fit.coef))
        self.intercept_ = np.atleast_1d(to_host(fit.intercept)).astype(self.coef_.dtype)
        self._record(fit.result)
        return self

    def _weights(self, labels: HostArray, sample_weight: object) -> HostArray | None:
        if sample_weight is None and self.class_weight is None:
            return None
        weights = parse_sample_weight(1.0 if sample_weight is None else sample_weight, labels.size)
        if self.class_weight != "balanced":
            return np.asarray(weights * compute_sample_weight(self.class_weight, labels))
        codes = np.unique(labels, return_inverse=True)[1]
        totals = np.bincount(codes, weights)[codes]
        return np.asarray(weights / np.where(totals > 0.0, totals, 1.0))

    def decision_function(self, X: object) -> HostArray:
        """The score of each class. With two classes it is one score, in favour of the second."""
        check_is_fitted(self)
        scores = np.asarray(self._validate(X, reset=False) @ self.coef_.T + self.intercept_)
        return scores[:, 0] if self.classes_.size == 2 else scores

    def _scores(self, X: object) -> HostArray:
        scores = self.decision_function(X)
        return scores if scores.ndim == 2 else np.column_stack([np.zeros_like(scores), scores])

    def predict(self, X: object) -> HostArray:
        """The likeliest label of each row."""
        likeliest = self._scores(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def predict_proba(self, X: object) -> HostArray:
        """For each row, the probability of each of `classes_`."""
        return np.asarray(special.softmax(self._scores(X), axis=1))

    def predict_log_proba(self, X: object) -> HostArray:
        """The logarithm of `predict_proba`, which stays finite where that rounds to zero."""
        return np.asarray(special.log_softmax(self._scores(X), axis=1))
