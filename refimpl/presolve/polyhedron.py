"""Bounds and rows as one kind of limit, and Farkas's lemma on them.

The n + m *quantities* are v = (x, A x), and each has a lower and an upper limit. Any weights y on
the rows give the slopes s = (A'y, -y), for which s'v = 0 at every x. Let e hold the lower limit
where s > 0 and the upper where s < 0. At a feasible point each term of s'(v - e) is at least 0, and
they add up to the *room* -s'e. So a negative room proves that there is no such point, and a room
of zero proves that each quantity with a slope is on its limit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from refimpl.core.arrays import HostMatrix, HostVector
from refimpl.core.lazy import cached_property

Mask = NDArray[np.bool_]

DATA_ROUNDINGS = 100  # by which two numbers in the data may differ and be the same
# A slope is zero if its terms cancel to this share. HiGHS's multipliers are about that accurate.
CANCELLED = 1e-11


@dataclass(frozen=True)
class Polyhedron:
    """lower <= (x, matrix @ x) <= upper. The matrix is in CSR form, and stores no zeros."""

    matrix: HostMatrix
    lower: HostVector
    upper: HostVector

    @property
    def size(self) -> int:
        """Of x."""
        return int(self.matrix.shape[1])

    @cached_property
    def magnitudes(self) -> HostMatrix:
        return abs(self.matrix)

    @cached_property
    def nearest_to_zero(self) -> HostVector:
        """The least that each quantity's own limits demand of it."""
        return np.maximum(self.lower, np.minimum(self.upper, 0.0))

    def quantities(self, x: HostVector) -> HostVector:
        return np.concatenate([x, self.matrix @ x])

    def violations(self, x: HostVector) -> HostVector:
        """How far each row is outside its limits."""
        n = self.size
        values: HostVector = self.matrix @ x
        return np.maximum(np.maximum(self.lower[n:] - values, values - self.upper[n:]), 0.0)

    def slopes(self, weights: HostVector) -> HostVector:
        combined = weights @ self.matrix
        combined[np.abs(combined) <= CANCELLED * (np.abs(weights) @ self.magnitudes)] = 0.0
        return np.concatenate([combined, -weights])

    def room(self, slopes: HostVector) -> float:
        """Infinite if a slope points at a limit that is missing, and so proves nothing."""
        ends = np.where(slopes > 0.0, self.lower, np.where(slopes < 0.0, self.upper, 0.0))
        return -float(slopes @ ends)

    def same_limits(self, other: "Polyhedron") -> bool:
        return np.array_equal(self.lower, other.lower) and np.array_equal(self.upper, other.upper)

    def pinned(self, to_lower: Mask, to_upper: Mask) -> "Polyhedron":
        """The face on which these quantities are on these limits."""
        lower = np.where(to_upper, self.upper, self.lower)
        return Polyhedron(self.matrix, lower, np.where(to_lower, lower, self.upper))


@dataclass(frozen=True)
class Reduction:
    """Each row of `weights` leaves no room. Between them they pin the quantities `forced`."""

    weights: HostMatrix
    forced: Mask


class Tolerance:
    """How far each row may be violated. It is read from the data alone, and not from a point.

    A point far from the origin would make any conflict look like rounding.

    A row a may miss by `relative` times the larger of its limit and |a|'d. Here d_j is the least
    size that the bounds demand of x_j, but at least 1, or the largest size that any bound or row
    demands if that is less. A hundred roundings of the data are always allowed.
    """

    def __init__(self, polyhedron: Polyhedron, relative: float, eps: float, start: float) -> None:
        """The rows have length 1. `start` is the size of x0."""
        n, demands = polyhedron.size, np.abs(polyhedron.nearest_to_zero)
        limits = np.abs(np.concatenate([polyhedron.lower, polyhedron.upper]))
        largest = max(start, limits.max(where=limits < np.inf, initial=0.0))
        demand = float(demands.max())
        # A limit that was meant to be zero is what rounding left of the other numbers.
        self.rounding = DATA_ROUNDINGS * eps * max(demand, min(largest, 1.0) or 1.0)
        terms = polyhedron.magnitudes @ np.maximum(demands[:n], min(demand, 1.0))
        self.of_rows: HostVector = relative * np.maximum(demands[n:], terms) + self.rounding
        self.eps = eps


def row_lengths(matrix: HostMatrix) -> HostVector:
    """1 for a row of zeros. The rows are scaled first, so that no square overflows."""
    count = matrix.shape[0]
    owner, peaks = row_of_each_entry(matrix), np.zeros(count)
    np.maximum.at(peaks, owner, np.abs(matrix.data))
    peaks[peaks == 0.0] = 1.0
    squares = np.bincount(owner, (matrix.data / peaks[owner]) ** 2, count)
    return np.asarray(peaks * np.maximum(np.sqrt(squares), 1.0))


def row_of_each_entry(matrix: HostMatrix) -> NDArray[np.intp]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scaled(
    matrix: HostMatrix, rows: HostVector | None = None, columns: HostVector | None = None
) -> HostMatrix:
    """diag(rows) @ matrix @ diag(columns), at a tenth of the cost of SciPy's products."""
    data = matrix.data if rows is None else matrix.data * rows[row_of_each_entry(matrix)]
    data = data if columns is None else data * columns[matrix.indices]
    result = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    result.eliminate_zeros()
    return result
