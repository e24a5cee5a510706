"""Our solvers as a baseline for others: reference traces, and a comparison step by step."""

from refimpl.reference.comparison import Comparison, compare
from refimpl.reference.traces import verify
from refimpl.reference.vectors import write_vectors

__all__ = ["Comparison", "compare", "verify", "write_vectors"]
