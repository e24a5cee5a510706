"""The array adapter: the one package that holds `Any` and moves data to or from the host."""

from refimpl.core.arrays.backend import (
    Array,
    Backend,
    HostVector,
    Operator,
    UserFunction,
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
    "HostVector",
    "Operator",
    "UserFunction",
    "dot",
    "is_array",
    "is_tensor",
    "multiply",
    "norm",
    "shape_of",
    "to_host",
]
