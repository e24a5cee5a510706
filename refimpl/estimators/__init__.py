"""The models as estimators of scikit-learn. They need the extra `sklearn`."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        'refimpl.estimators needs scikit-learn 1.6 or later. Install ".[sklearn]"'
    ) from error

from refimpl.estimators.decomposition import NMF
from refimpl.estimators.linear import BoundedLinearRegression
from refimpl.estimators.logistic import SparseLogisticRegression

__all__ = ["NMF", "BoundedLinearRegression", "SparseLogisticRegression"]
