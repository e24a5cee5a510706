"""Parses `constraints` and `cone`. Every error names the argument at fault."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from refimpl.cones import PSD
from refimpl.cones.custom import as_barrier
from refimpl.cones.product import factors
from refimpl.core.arrays import HostMatrix, HostVector, to_host
from refimpl.core.functions import Functions
from refimpl.core.geometry.barrier import Barrier
from refimpl.driver.affine import AffineFunction
from refimpl.presolve.polyhedron import Mask


@dataclass(frozen=True)
class Rows:
    """lower <= matrix @ x <= upper, from constraints with `counts` rows each."""

    matrix: HostMatrix
    lower: HostVector
    upper: HostVector
    keep_feasible: Mask
    counts: tuple[int, ...]
    probed: tuple[AffineFunction, ...] = ()  # the constraints that were given as functions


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


def parse_constraints(
    constraints: object, functions: Functions, bounds: tuple[HostVector, HostVector]
) -> Rows:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    single = listed is not constraints
    parts = [
        _parse_one(item, "constraints" if single else f"constraints[{i}]", functions, bounds)
        for i, item in enumerate(listed)
    ]
    if len(parts) == 1:
        return parts[0]
    matrices = [sparse.csr_array((0, bounds[0].size)), *(part.matrix for part in parts)]
    return Rows(
        sparse.vstack(matrices, format="csr"),
        np.concatenate([np.zeros(0), *(part.lower for part in parts)]),
        np.concatenate([np.zeros(0), *(part.upper for part in parts)]),
        np.concatenate([np.zeros(0, dtype=bool), *(part.keep_feasible for part in parts)]),
        tuple(part.lower.size for part in parts),
        tuple(function for part in parts for function in part.probed),
    )


def _parse_one(
    item: object, name: str, functions: Functions, bounds: tuple[HostVector, HostVector]
) -> Rows:
    size = bounds[0].size
    if isinstance(item, LinearConstraint):
        return _rows(item.A, item.lb, item.ub, item.keep_feasible, name, size)
    if isinstance(item, NonlinearConstraint):
        function = AffineFunction(name, item.fun, item.jac, (), functions, bounds)
        rows = _rows(function.matrix, item.lb, item.ub, item.keep_feasible, name, size)
    elif isinstance(item, Mapping):
        kind, args = item.get("type"), item.get("args", ())
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"the 'type' of {name} must be 'eq' or 'ineq', not {kind!r}")
        args = tuple(args) if isinstance(args, list | tuple | np.ndarray) else (args,)
        function = AffineFunction(name, item.get("fun"), item.get("jac"), args, functions, bounds)
        ceiling = 0.0 if kind.lower() == "eq" else np.inf
        rows = _rows(function.matrix, 0.0, ceiling, False, name, size)
    else:
        hint = ". Pass it as bounds=" * isinstance(item, Bounds)
        raise TypeError(
            f"{name} is a {type(item).__name__}, but must be a LinearConstraint, or a"
            f" NonlinearConstraint or dict that is linear{hint}"
        )
    lower, upper = rows.lower - function.constant, rows.upper - function.constant
    return replace(rows, lower=lower, upper=upper, probed=(function,))


def _rows(given: HostMatrix, lb: object, ub: object, keep: object, name: str, size: int) -> Rows:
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
    try:
        lower, upper, kept = (
            np.broadcast_to(to_host(v).astype(np.float64).ravel(), count) for v in (lb, ub, keep)
        )
    except ValueError:
        raise ValueError(f"lb, ub and keep_feasible of {name} must fit its {count} rows") from None
    for wrong, fault in (
        (np.isnan(lower) | np.isnan(upper), "hold NaN. Write inf for no limit"),
        (lower > upper, "are crossed: lb is above ub"),
        ((lower == np.inf) | (upper == -np.inf), "allow no finite value"),
    ):
        if wrong.any():
            i = np.flatnonzero(wrong)[0]
            raise ValueError(f"the limits ({lower[i]}, {upper[i]}) of row {i} of {name} {fault}")
    return Rows(matrix, lower, upper, kept != 0.0, (count,))
