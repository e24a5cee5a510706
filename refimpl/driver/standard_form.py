"""A face of the user's set as He-Lu's A z = b, z in a domain.

z is x followed by a slack for each inequality. Rows have unit length on the variables that can
move, and those that say nothing new are dropped. All this is done once, on the host.
"""

import numpy as np
from scipy import sparse

from refimpl.core.arrays import Backend, HostMatrix, HostVector
from refimpl.core.geometry.domain import Domain
from refimpl.core.geometry.equalities import Equalities
from refimpl.driver.linear_set import LinearSet
from refimpl.presolve.polyhedron import DATA_ROUNDINGS, Polyhedron, row_lengths, scaled
from refimpl.presolve.rank import redundant_rows


class StandardForm:
    """`own` is the domain of x alone. `dropped` marks rows that have limits but were left out."""

    def __init__(self, given: LinearSet, face: Polyhedron, backend: Backend) -> None:
        self.size, self.cones, self.face = given.size, given.cones, face
        n, low, high = given.size, face.lower[given.size :], face.upper[given.size :]
        lower = np.where(given.conic, given.lower, face.lower[:n])
        upper = np.where(given.conic, given.upper, face.upper[:n])

        moving = scaled(face.matrix, columns=(face.lower < face.upper)[:n].astype(np.float64))
        self._lengths = lengths = row_lengths(moving)
        equal, constant = redundant_rows(
            scaled(moving, 1.0 / lengths),
            np.flatnonzero(low == high),
            10 * DATA_ROUNDINGS * backend.eps,
        )
        limited = np.isfinite(low) | np.isfinite(high)
        unequal = np.flatnonzero((low < high) & limited & ~constant)
        self.kept = np.concatenate([equal, unequal])
        self.dropped = limited
        self.dropped[self.kept] = False

        low, high = low / lengths, high / lengths
        self.matrix = _with_slacks(scaled(face.matrix, 1.0 / lengths)[self.kept], unequal.size)
        self.target = np.concatenate([low[equal], np.zeros(unequal.size)])
        self.lower = np.concatenate([lower, low[unequal]])
        self.upper = np.concatenate([upper, high[unequal]])
        self.own = Domain(backend, lower, upper, given.blocks)
        self.domain = Domain(backend, self.lower, self.upper, given.blocks)
        self.equalities = Equalities(self.domain, self.matrix, self.target, unequal.size)

    def largest_violation(self, residual: HostVector, lengths: HostVector) -> float:
        """Of an equality, from b - A z. `lengths` are those of the user's rows."""
        count = self.kept.size - (self.lower.size - self.size)
        scaled_back = np.abs(residual) * (self._lengths * lengths)[self.kept]
        return float(scaled_back[:count].max(initial=0.0))

    def of_all_rows(self, multipliers: HostVector) -> HostVector:
        """Multipliers for the rows of the face. A row that was dropped has 0."""
        spread = np.zeros(self._lengths.size)
        spread[self.kept] = multipliers
        return spread / self._lengths


def _with_slacks(rows: HostMatrix, slacks: int) -> HostMatrix:
    """[rows, -I], with the identity in the last rows."""
    count, n = rows.shape
    ends = rows.indptr[count - slacks + 1 :]
    data, columns = (
        np.insert(rows.data, ends, -1.0),
        np.insert(rows.indices, ends, n + np.arange(slacks)),
    )
    starts = rows.indptr + np.maximum(np.arange(count + 1) - (count - slacks), 0)
    return sparse.csr_array((data, columns, starts), (count, n + slacks))
