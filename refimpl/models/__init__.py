"""The papers' applications: fitting functions, and objectives to hand to `minimize`.

Data may be an array of any array API library, a SciPy sparse matrix, nested lists or a data frame.
A frame whose columns are all sparse stays sparse. Answers are arrays in the data's library and on
its device, but NumPy's for JAX's data. float32 stays float32, and all else becomes float64.

A fit to a data frame keeps its columns in `feature_names`. A frame given to `predict`,
`predict_proba` or `weights`, and a series given as `l1`, `lower` or `upper`, is matched to them by
name, in any order. If some names are new and the others are in their old places, it is matched by
position, with a warning. Any other difference raises `ValueError`, unless the names are absent or
not all strings: those are matched by position.

`nnls` and `sparse_logistic` are convex, so they search for negative curvature only if the option
`second_order` asks. They skip their warm start for a `LinearOperator` and on Dask.
"""

from refimpl.models.classification import Logistic, Multinomial
from refimpl.models.factorisation import NMF
from refimpl.models.l1_split import L1Split, Smooth
from refimpl.models.least_squares import LeastSquares, nnls
from refimpl.models.logistic_fit import sparse_logistic
from refimpl.models.module_fit import train
from refimpl.models.network import Network
from refimpl.models.nmf_fit import nmf
from refimpl.models.penalties import L1, TSCAD, Ridge
from refimpl.models.row_sum import RowSum

__all__ = [
    "L1",
    "NMF",
    "TSCAD",
    "L1Split",
    "LeastSquares",
    "Logistic",
    "Multinomial",
    "Network",
    "Ridge",
    "RowSum",
    "Smooth",
    "nmf",
    "nnls",
    "sparse_logistic",
    "train",
]
