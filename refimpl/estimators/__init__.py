"""The models as estimators of scikit-learn. They need the extra `sklearn`.

They take NumPy arrays, SciPy sparse matrices and data frames, and float32 stays float32. As
elsewhere in scikit-learn, columns in another order than the fit's raise an error.
"""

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
