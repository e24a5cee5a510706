"""What the estimators share: their input checks, their bounds, and how they report a solve."""

import warnings
from collections.abc import Mapping

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from refimpl.core.arrays import Backend, HostMatrix, to_host
from refimpl.driver.inputs import suggestion
from refimpl.models.data.matrix import HostArray, forbid, parse_array, refuse_partitioned
from refimpl.models.data.names import Names, entries_in_order
from refimpl.models.model import parse_count


class Estimator(BaseEstimator):
    tol: float | None
    max_iter: int | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validate(self, X: object, *y: object, **checks: object) -> HostMatrix:
        """scikit-learn's own checks, which also record or compare the names of the features."""
        refuse_partitioned(X, "X")
        floats = [np.float64, np.float32]
        return validate_data(self, X, *y, accept_sparse="csr", dtype=floats, **checks)

    @property
    def _options(self) -> dict[str, object]:
        return {} if self.max_iter is None else {"maxiter": parse_count(self.max_iter, "max_iter")}

    def _record(self, result: OptimizeResult) -> None:
        self.result_, self.certificate_ = result, result.certificate
        self.n_iter_ = result.nit + 1  # the warm start counts as one
        self._warn_of_failure(result, stacklevel=4)

    def _warn_of_failure(self, result: OptimizeResult, stacklevel: int) -> None:
        if not result.success:
            message = f"{type(self).__name__} did not converge. {result.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)

    def _per_feature(self, given: object, argument: str, missing: float, outputs: int) -> HostArray:
        """A value for each coefficient, with a row for each feature and a column for each output.

        `missing` stands in for None, and for the features that a dict leaves out.
        """
        names: Names | None = tuple(getattr(self, "feature_names_in_", ())) or None
        if isinstance(given, Mapping):
            if names is None:
                raise ValueError(f"{argument} is a dict, so X must have names for its columns")
            for name in given.keys() - set(names):
                hint = suggestion(name, map(str, names))
                raise ValueError(f"{argument} names {name!r}, which is no column of X. {hint}")
            given = [given.get(name) for name in names]
        values = to_host(entries_in_order(given, names, argument))
        values = np.where(np.equal(values, np.array(None)), missing, values)
        shape = (outputs, self.n_features_in_)
        try:
            return np.broadcast_to(values.astype(np.float64), shape).T
        except ValueError as error:
            raise ValueError(
                f"{argument} must be a number, or have one for each of the {shape[1]} features:"
                f" {error}"
            ) from None


def parse_sample_weight(given: object, rows: int) -> HostArray:
    host = Backend(None)
    weights = parse_array(given, "sample_weight", host)
    if weights.shape not in ((), (rows,)):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {rows} rows")
    forbid(host, weights, weights < 0.0, "sample_weight", "must not be negative")
    if not host.any(weights > 0.0):
        raise ValueError("sample_weight is zero for every row, so there is nothing to fit")
    return np.broadcast_to(to_host(weights), rows)
