"""What presolve did, in the user's own rows, for the contracts."""

import numpy as np
from numpy.typing import NDArray

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.driver.feasible_start import FeasibleStart
from refimpl.driver.formulation import Answer
from refimpl.driver.linear_set import LinearSet
from spec.records import Point
from spec.records.presolve import Postsolve, Presolve, SparseVector


def presolve_record(given: LinearSet, found: FeasibleStart, tolerance: float) -> Presolve | None:
    """None if the problem was taken as it came."""
    whole, face, lengths = given.polyhedron, found.form.face, given.lengths
    if face.same_limits(whole) and not found.form.dropped.any() and found.refutation is None:
        return None
    units, matrix = np.append(np.ones(given.size), lengths), whole.matrix

    def of_rows(rows: NDArray[np.intp], weights: HostVector) -> SparseVector:
        return SparseVector(tuple(rows.tolist()), tuple((weights / lengths[rows]).tolist()))

    spans = zip(matrix.indptr, matrix.indptr[1:], lengths, strict=False)
    proofs = [
        of_rows(step.weights.indices[a:b], step.weights.data[a:b])
        for step in found.reductions
        for a, b in zip(step.weights.indptr, step.weights.indptr[1:], strict=False)
    ]
    pinned = np.flatnonzero((face.lower == face.upper) & (whole.lower < whole.upper))
    refutation, conflict = None, found.conflict
    if found.refutation is not None:
        named = np.flatnonzero(found.refutation)
        refutation, pinned, proofs = of_rows(named, found.refutation[named]), pinned[:0], []
    return Presolve(
        tuple(
            SparseVector(
                tuple(matrix.indices[a:b].tolist()), tuple((length * matrix.data[a:b]).tolist())
            )
            for a, b, length in spans
        ),
        tuple((units * whole.lower).tolist()),
        tuple((units * whole.upper).tolist()),
        tolerance,
        tuple(proofs),
        SparseVector(tuple(pinned.tolist()), tuple((units * face.lower)[pinned].tolist())),
        refutation,
        conflict.size if conflict and refutation else 0.0,
    )


def postsolve_record(presolve: Presolve, point: Point[Array], answer: Answer) -> Postsolve:
    size, rows = answer.gradient.shape[0], answer.of_all_rows
    x, gradient, multipliers = (
        tuple(to_host(v).tolist()) for v in (point.x[:size], answer.gradient, rows)
    )
    return Postsolve(presolve, x, gradient, multipliers, answer.violation)
