"""`nmf` as a transformer."""

from numbers import Integral
from typing import Self, cast

import numpy as np
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative

from refimpl.core.arrays import Array, HostMatrix, to_host
from refimpl.estimators.base import Estimator
from refimpl.models import factorisation
from refimpl.models.data.matrix import HostArray, is_sparse, parse_data
from refimpl.models.data.names import columns_in_order
from refimpl.models.fit import Job
from refimpl.models.model import parse_count
from refimpl.models.nmf_fit import nmf
from refimpl.models.nmf_rows import FixedComponents
from refimpl.models.observations import Observations
from refimpl.models.penalties import Penalty


class NMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Nonnegative W and H with W H close to X. An entry of X that is NaN is missing.

    A row with nothing observed gives zeros. The zeros of a sparse X are observed, so one that also
    stores NaN is made dense, unless `weights` is sparse too.

    Parameters
    ----------
    n_components : int or None, default None
        The rank. None is the number of features.
    loss : {"euclidean", "cosine"}, default "euclidean"
        As for `refimpl.models.nmf`. Only the Euclidean loss allows negative entries.
    penalty : refimpl.models.Ridge, L1, TSCAD or None, default None
        On every entry of W and H.
    tol : float or None, default None
        As for `refimpl.models.nmf`.
    max_iter : int or None, default None
        The most steps after the warm start, and the most in `transform`.
    random_state : int, RandomState or None, default 0
        Of the randomised singular vectors from which the fit starts.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        H.
    n_components_ : int
    reconstruction_err_ : float
        The root of the weighted sum of squares of W H - X, whatever the loss.
    certificate_ : refimpl.Certificate
        The optimality conditions that the fit verified.
    result_ : scipy.optimize.OptimizeResult
        That of `refimpl.minimize`.
    n_iter_ : int
        Its steps, and one for the warm start.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Warns
    -----
    ConvergenceWarning
        If the solve of `fit` or of `transform` ends without success.

    Examples
    --------
    >>> model = NMF(1).fit([[1, 2], [2, 4], [3, np.nan]])
    >>> model.inverse_transform(model.transform([[np.nan, 10]])).round(3).tolist()
    [[5.0, 10.0]]
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        loss: str = "euclidean",
        penalty: Penalty | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: object = 0,
    ) -> None:
        self.n_components, self.loss, self.penalty = n_components, loss, penalty
        self.tol, self.max_iter, self.random_state = tol, max_iter, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.positive_only = True, self.loss == "cosine"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def fit(self, X: object, y: object = None, weights: object = None) -> Self:
        """Learn H. `weights` has one for each entry of X, and 0 marks the entry as missing."""
        self.fit_transform(X, weights=weights)
        return self

    def fit_transform(self, X: object, y: object = None, weights: object = None) -> HostArray:
        """Learn H as `fit` does, and return W."""
        V, weights = self._observed(X, weights, reset=True)
        rank, state = self.n_components, self.random_state
        rank = V.shape[1] if rank is None else parse_count(rank, "n_components")
        seed = state if isinstance(state, Integral) else check_random_state(state).randint(2**31)
        fit = nmf(
            V,
            rank,
            loss=self.loss,
            penalty=self.penalty,
            weights=weights,
            seed=int(seed),
            tol=self.tol,
            options=self._options,
        )
        self.components_, self.n_components_ = to_host(fit.H).copy(), rank
        factors = cast(tuple[Array, Array], (fit.W, fit.H))
        self.reconstruction_err_ = Observations(V, weights).misfit(*factors)[0] ** 0.5
        self._fitted_rows = V.shape[0]
        self._record(fit.result)
        return to_host(fit.W)

    def transform(self, X: object, weights: object = None) -> HostArray:
        """The W that fits X best with H held fixed, under the loss and the penalty of the fit."""
        check_is_fitted(self)
        V, weights = self._observed(X, weights, reset=False)
        H, W = self.components_.astype(V.dtype), np.zeros((V.shape[0], self.n_components_), V.dtype)
        # Each row starts as a multiple of the sum of the components, as long as that row of V.
        squares = H.sum(axis=0) ** 2
        reach = np.broadcast_to(squares.sum() if weights is None else weights @ squares, len(W))
        if not reach.any():
            return W
        lengths = to_host(Observations(V, weights).row_squares)[:, 0]
        rows = np.flatnonzero((reach > 0.0) & (lengths > 0.0))  # for the others W is zero
        if rows.size == 0:
            return W
        W[rows] = np.sqrt(lengths[rows] / reach[rows])[:, None]
        whole = factorisation.NMF(
            V[rows],
            self.n_components_,
            loss=self.loss,
            penalty=self.penalty,
            weights=None if weights is None else weights[rows],
            init=(W[rows], H),
        )
        # The cosine loss is a mean, and a row must weigh against the penalty as it did in the fit.
        whole.anchored, whole.rows = True, self._fitted_rows
        model = FixedComponents(whole)
        result = Job(self.tol, options=self._options).finish(model, model.x0)
        self._warn_of_failure(result, stacklevel=4)
        W[rows] = to_host(model.unpack(result.x))
        return W

    def inverse_transform(self, X: object) -> HostArray:
        """X H, for an X that `transform` gave. It fills in the entries that were missing."""
        check_is_fitted(self)
        W = check_array(X, accept_sparse="csr", dtype=[np.float64, np.float32])
        if W.shape[1] != self.n_components_:
            raise ValueError(f"X has {W.shape[1]} columns, but the rank is {self.n_components_}")
        return np.asarray(W @ self.components_)

    def _observed(self, X: object, given: object, reset: bool) -> tuple[HostMatrix, HostMatrix]:
        """X with zeros for NaN, and its weights with zeros there too. They are None if all 1."""
        V = self._validate(X, ensure_all_finite="allow-nan", reset=reset)
        weights = None
        if given is not None:
            names = tuple(getattr(self, "feature_names_in_", ())) or None
            weights = parse_data(columns_in_order(given, names, "weights"), "weights").raw
            if weights.shape != V.shape:
                raise ValueError(f"weights has shape {weights.shape}, but X has {V.shape}")
        if np.isnan(V.data if is_sparse(V) else V).any():
            V, weights = _without_nan(V, weights)
        if self.loss == "cosine":
            check_non_negative(V, "NMF with the cosine loss")
        return V, weights


def _without_nan(V: HostMatrix, weights: HostMatrix) -> tuple[HostMatrix, HostMatrix]:
    if is_sparse(V) and is_sparse(weights):
        V, missing = V.copy(), sparse.csr_array(V, copy=True)
        missing.data = np.isnan(V.data)
        V.data[missing.data] = 0.0
        return V, weights - weights * missing
    # The zeros of a sparse V are observed, so its weights would be dense in any case.
    V = V.toarray() if is_sparse(V) else V
    present = (~np.isnan(V)).astype(V.dtype)
    weights = present if weights is None else weights * present
    return np.nan_to_num(V), weights.tocsr() if is_sparse(weights) else weights
