"""The array adapter: it holds the solvers' `Any`, and moves data to or from the host."""

from refimpl.core.arrays.backend import (
    Array,
    Backend,
    HostMatrix,
    HostVector,
    Operator,
    UnusableProducts,
    UserFunction,
    as_array,
    as_floats,
    dot,
    is_array,
    is_tensor,
    multiply,
    norm,
    shape_of,
    to_host,
)

__all__ = [
    "Array",
    "Backend",
    "HostMatrix",
    "HostVector",
    "Operator",
    "UnusableProducts",
    "UserFunction",
    "as_array",
    "as_floats",
    "dot",
    "is_array",
    "is_tensor",
    "multiply",
    "norm",
    "shape_of",
    "to_host",
]
