"""The papers' applications: fitting functions, and objectives to hand to `minimize`."""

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
