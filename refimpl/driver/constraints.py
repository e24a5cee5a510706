"""Parses `constraints` and `cone`. Every error names the argument at fault."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from refimpl.cones import PSD
from refimpl.cones.custom import as_barrier
from refimpl.cones.product import factors
from refimpl.core.arrays import HostMatrix, HostVector
from refimpl.core.geometry.barrier import Barrier


@dataclass(frozen=True)
class Rows:
    """lower <= matrix @ x <= upper, from constraints with `counts` rows each."""

    matrix: HostMatrix
    lower: HostVector
    upper: HostVector
    counts: tuple[int, ...]


def parse_cone(cone: object, size: int) -> tuple[Barrier, ...]:
    """The factors of the cone, in order."""
    if cone is None:
        return ()
    if isinstance(cone, list | tuple):
        raise TypeError("cone must be one cone. Join several with refimpl.cones.Product(*cones)")
    barrier = as_barrier(cone)
    if barrier.size != size:
        hint = ". Pass cone.pack(matrix) as x0" if isinstance(barrier, PSD) else ""
        raise ValueError(f"cone {barrier} has {barrier.size} entries, but x0 has {size}{hint}")
    return factors(barrier)


def parse_constraints(constraints: object, size: int) -> Rows:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    single = listed is not constraints
    parts = [
        _parse_one(item, "constraints" if single else f"constraints[{i}]", size)
        for i, item in enumerate(listed)
    ]
    matrices = [sparse.csr_array((0, size)), *(part.matrix for part in parts)]
    return Rows(
        sparse.vstack(matrices, format="csr"),
        np.concatenate([np.zeros(0), *(part.lower for part in parts)]),
        np.concatenate([np.zeros(0), *(part.upper for part in parts)]),
        tuple(part.lower.size for part in parts),
    )


def _parse_one(item: object, name: str, size: int) -> Rows:
    if not isinstance(item, LinearConstraint):
        hint = "Write it as LinearConstraint(A, lb, ub) if it is linear"
        if isinstance(item, Bounds):
            hint = "Pass it as bounds="
        kind = "dict" if isinstance(item, Mapping) else type(item).__name__
        raise TypeError(
            f"{name} is a {kind}, but only scipy.optimize.LinearConstraint is supported. {hint}"
        )
    given: HostMatrix = item.A
    if np.iscomplexobj(given):
        raise TypeError(f"the matrix of {name} must hold real numbers")
    matrix: HostMatrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    if matrix.shape[1] != size:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, but x0 has {size} entries")
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        row = np.searchsorted(matrix.indptr, np.argmin(np.isfinite(matrix.data)), "right") - 1
        raise ValueError(f"row {row} of the matrix of {name} holds NaN or inf")
    count = matrix.shape[0]
    lower, upper = (np.broadcast_to(np.asarray(b, np.float64), count) for b in (item.lb, item.ub))
    for wrong, fault in (
        (np.isnan(lower) | np.isnan(upper), "hold NaN. Write inf for no limit"),
        (lower > upper, "are crossed: lb is above ub"),
        ((lower == np.inf) | (upper == -np.inf), "allow no finite value"),
    ):
        if wrong.any():
            i = np.flatnonzero(wrong)[0]
            raise ValueError(f"the limits ({lower[i]}, {upper[i]}) of row {i} of {name} {fault}")
    return Rows(matrix, lower, upper, (count,))
