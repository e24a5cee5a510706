"""A quartic objective, dense or sparse, to and from a trace's header."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from spec import examples
from spec.problem.bounded import Problem
from spec.problem.rounding import Vector
from spec.trace.entries import Quartic, Sparse
from spec.trace.lines import Malformed

DENSE_IDENTITY = (
    400  # up to this size, a dense identity is quicker to multiply by than a sparse one
)


def numbers_of(f: examples.Quartic) -> Quartic[Vector]:
    n = f.z.size
    plain = f.B.shape == (n, n) and not (sparse.csr_array(f.B) - sparse.eye_array(n)).nnz
    return Quartic(_rows(f.A), f.b, () if plain else _rows(f.B), f.z, f.q, f.c, f.R)


def _rows(matrix: Vector) -> tuple[Vector, ...] | Sparse[Vector]:
    if not sparse.issparse(matrix):
        return tuple(matrix)
    rows = sparse.csr_array(matrix)
    return cast(Sparse[Vector], Sparse(rows.indptr, rows.indices, rows.data))


def quartic_of(f: Quartic[Vector], n: int) -> examples.Quartic:
    A = _matrix(f.A, n, "A")
    if f.B:
        B = _matrix(f.B, n, "B")
    else:
        B = np.eye(n) if n <= DENSE_IDENTITY else cast(Vector, sparse.eye_array(n, format="csr"))
    if A.shape[0] != n:
        raise Malformed(f"Header.objective.A has {A.shape[0]} rows, not {n}")
    if not all(np.isfinite(part).all() for part in (f.b, f.z, f.q, f.c)) or not f.R >= 0.0:
        raise Malformed("Header.objective must have finite numbers, and R >= 0")
    return examples.Quartic(A, f.b, B, f.z, f.q, f.c, f.R)


def _matrix(given: tuple[Vector, ...] | Sparse[Vector], n: int, name: str) -> Vector:
    where = f"Header.objective.{name}"
    if not all(
        np.isfinite(v).all() for v in (given if isinstance(given, tuple) else [given.values])
    ):
        raise Malformed(f"{where} must have finite numbers")
    if isinstance(given, tuple):
        return np.array(given).reshape(len(given), n)
    starts, columns, count = given.starts, given.columns, given.values.size
    if columns.size != count:
        raise Malformed(f"{where} has {columns.size} columns, but {count} values")
    if not ((columns >= 0) & (columns < n) & (columns == np.floor(columns))).all():
        raise Malformed(f"{where}.columns must be whole numbers below n, counted from 0")
    rising = (starts[1:] >= starts[:-1]).all() and (starts == np.floor(starts)).all()
    if starts.size < 2 or not rising or (starts[0], starts[-1]) != (0, count):
        raise Malformed(f"{where}.starts must be whole numbers that rise from 0 to {count}")
    parts = given.values, columns.astype(np.intp), starts.astype(np.intp)
    return cast(Vector, sparse.csr_array(parts, shape=(starts.size - 1, n)))


def problem_of(f: examples.Quartic, lower: Vector, upper: Vector, dtype: examples.Float) -> Problem:
    """f as another program computes it. Its sums are in `dtype` too, and so is their noise."""
    if dtype is np.float32:
        f = examples.in_float32(f)
    return replace(f.problem(lower, upper, dtype), same_code=False)
