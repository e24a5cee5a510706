"""`nnls` as a regressor."""

from typing import Self

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from refimpl.core.arrays import HostMatrix, to_host
from refimpl.estimators.base import Estimator, parse_sample_weight
from refimpl.models.data.matrix import HostArray, is_sparse
from refimpl.models.least_squares import nnls


class BoundedLinearRegression(MultiOutputMixin, RegressorMixin, Estimator):
    """Least squares with bounds on the coefficients. By default they are nonnegative.

    Parameters
    ----------
    lower, upper : float, array, dict or None, default 0.0 and None
        One bound for all coefficients, an array that broadcasts to the shape of `coef_`, or a dict
        by the name of the feature. None is no bound, and so is a name that the dict leaves out.
    fit_intercept : bool, default True
        Whether to fit an intercept, which has no bounds.
    tol : float or None, default None
        As for `refimpl.models.nnls`.
    max_iter : int or None, default None
        The most steps after the warm start.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    certificate_ : refimpl.Certificate
        The optimality conditions that were verified.
    result_ : scipy.optimize.OptimizeResult
        That of `refimpl.minimize`.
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
    >>> X, y = [[0, 1], [1, 0], [2, 2], [3, 1]], [0, 3, 3, 6]
    >>> BoundedLinearRegression(upper=1.5).fit(X, y).coef_.tolist()
    [1.5, 0.0]
    """

    coef_: HostArray

    def __init__(
        self,
        *,
        lower: object = 0.0,
        upper: object = None,
        fit_intercept: bool = True,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.lower, self.upper, self.fit_intercept = lower, upper, fit_intercept
        self.tol, self.max_iter = tol, max_iter

    def fit(self, X: object, y: object, sample_weight: object = None) -> Self:
        """Minimise the sum over the rows of `sample_weight` times the squared error."""
        A, given = self._validate(X, y, multi_output=True, y_numeric=True)
        (rows, width), b = A.shape, given.toarray() if is_sparse(given) else given
        b = b.reshape(rows, -1).astype(A.dtype)
        weights = None if sample_weight is None else parse_sample_weight(sample_weight, rows)
        lower = self._per_feature(self.lower, "lower", -np.inf, b.shape[1])
        upper = self._per_feature(self.upper, "upper", np.inf, b.shape[1])

        # Centring takes the intercept out of the problem. Sparse data would fill in, so there
        # the intercept is the coefficient of one more column.
        a_mean, b_mean = np.zeros(width, A.dtype), np.zeros(b.shape[1], A.dtype)
        if self.fit_intercept:
            b = b - (b_mean := _mean(b, weights))
            if is_sparse(A):
                A = sparse.hstack([A, sparse.csr_array(np.ones((rows, 1), A.dtype))], format="csr")
                free = np.full(b.shape[1], np.inf)
                lower, upper = np.vstack([lower, -free]), np.vstack([upper, free])
            else:
                A = A - (a_mean := _mean(A, weights))
        if weights is not None:
            roots = sparse.diags_array(np.sqrt(weights).astype(A.dtype))
            A, b = roots @ A, roots @ b

        fit = nnls(A, b, lower=lower, upper=upper, tol=self.tol, options=self._options)
        x = to_host(fit.x)
        coef, intercept = x[:width].T, b_mean - a_mean @ x[:width] + x[width:].sum(axis=0)
        self.coef_, self.intercept_ = (
            (coef[0], intercept[0]) if given.ndim == 1 else (coef, intercept)
        )
        self._record(fit.result)
        return self

    def predict(self, X: object) -> HostArray:
        """The fitted value of each row."""
        check_is_fitted(self)
        return np.asarray(self._validate(X, reset=False) @ self.coef_.T + self.intercept_)


def _mean(matrix: HostMatrix, weights: HostArray | None) -> HostArray:
    """Of each column. It is summed in float64, since float32 loses digits over many rows."""
    if weights is None:
        return np.asarray(matrix.mean(axis=0, dtype=np.float64), matrix.dtype)
    return np.asarray(weights @ matrix / weights.sum(), matrix.dtype)
