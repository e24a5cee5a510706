"""The Newton system of an interior method, factorised on the host in float64.

    (H + diag(w)) d + A'y = top
                      A d = bottom

The last variables are slacks, each with -1 in one of the last rows and no part in H. They are
eliminated first, which leaves -1 / w on the diagonal of those rows.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from refimpl.core.arrays.backend import HostMatrix, HostVector
from refimpl.core.arrays.symmetric import (
    THIN_COLUMN,
    DenseFactors,
    fill_reducing_order,
    pivoted_factors,
    sparse_factors,
)
from refimpl.core.status import Status, Stop

SMALL_SYSTEM = 100  # order up to which dense factors are the fastest
FULL_SYSTEM = 0.15  # and so they are beyond this share of entries that are not zero
# Each equality gets this share of its pivot on its diagonal, so that no order of elimination meets
# a zero. Refinement takes it out again.
REGULARISATION = 1e-10
REFINEMENTS = 5
BACKWARD_ERROR = 1e-8  # that the upper equations may keep, relative to their terms
NONZERO = 1e-20  # is added to the diagonal of factors with pivoting, so that they always exist


class SaddleMatrix:
    """What the systems of one run share: A, and the layout for the pattern of H."""

    def __init__(self, rows: HostMatrix, movable: NDArray[np.bool_], size: int) -> None:
        """`size` counts the variables before the slacks. H covers those that are `movable`."""
        self.columns, self.size, self.total = np.flatnonzero(movable[:size]), size, movable.size
        places = np.full(movable.size, -1)
        places[self.columns] = np.arange(self.columns.size)
        self.count, self.free = int(rows.shape[0]), self.columns.size
        self.order = self.free + self.count
        self.first_slack = self.order - (self.total - size)  # among the rows of the system
        owners = np.repeat(np.arange(self.free, self.order), np.diff(rows.indptr))
        kept = places[rows.indices] >= 0
        self.i, self.j, self.entries = owners[kept], places[rows.indices][kept], rows.data[kept]
        self.nudge = np.where(np.arange(self.order) < self.free, NONZERO, -NONZERO)
        self._layout: _Layout | None = None

    def release(self) -> None:
        self._layout = None

    def factorise(
        self, hessian: HostMatrix | None, weights: HostVector, typical: float
    ) -> "SaddleFactors":
        """`hessian` is symmetric, and dense or in canonical CSR form. `weights` are positive.

        A variable whose weight is far below the `typical` one takes its pivot from A.
        """
        stored = 0 if hessian is None else hessian.size
        full = stored + 2 * self.entries.size > FULL_SYSTEM * self.order**2
        if self.order <= SMALL_SYSTEM or full:
            return _Dense(self, hessian, weights, typical)
        hessian = sparse.csr_array(hessian) if isinstance(hessian, np.ndarray) else hessian
        if self._layout is None or not self._layout.fits(hessian):
            self._layout = _Layout(self, hessian)
        return _Sparse(self, hessian, weights, typical, self._layout)


class SaddleFactors(ABC):
    def __init__(
        self, shared: SaddleMatrix, hessian: HostMatrix | None, weights: HostVector, typical: float
    ) -> None:
        self._shared, free = shared, shared.free
        self._give = 1.0 / weights[shared.size :]  # of the slacks
        self._diagonal = np.zeros(shared.order)
        self._diagonal[:free] = weights[shared.columns]
        self._diagonal[shared.first_slack :] = -self._give
        # In these units the variables' diagonal is at most about 1, and the rows have length 1.
        pivots = np.abs(self._diagonal)
        pivots[:free] += 0.0 if hessian is None else np.abs(hessian.diagonal())
        pivots[:free] += typical
        pivots += np.bincount(shared.i, shared.entries**2 / pivots[shared.j], shared.order)
        self._units = 1.0 / np.sqrt(pivots)

    @property
    def definite(self) -> bool:
        """False if H + diag(w) shows negative curvature on the null space of A."""
        return self._negatives <= self._shared.count

    @property
    def regular(self) -> bool:
        """Whether the inertia is just that of a matrix which is positive definite there."""
        return self._negatives == self._shared.count

    def solve(
        self, top: HostVector, bottom: HostVector, tolerance: HostVector | None = None
    ) -> tuple[HostVector, HostVector]:
        """d and y. With a `tolerance` they are refined until A d = bottom holds within it."""
        shared, free = self._shared, self._shared.free
        right = np.concatenate([top[shared.columns], bottom])
        right[shared.first_slack :] += self._give * top[shared.size :]
        both = self._refined(right, tolerance)
        if not np.isfinite(both).all():
            raise Stop(Status.STALLED)
        d = np.zeros(shared.total)
        d[shared.columns] = both[:free]
        d[shared.size :] = self._give * (top[shared.size :] + both[shared.first_slack :])
        return d, both[free:]

    def slacks_for(self, d: HostVector, bottom: HostVector) -> HostVector:
        """The slacks' steps with which their rows hold exactly."""
        shared = self._shared
        values = np.bincount(shared.i, shared.entries * d[shared.columns][shared.j], shared.order)
        return np.asarray(values[shared.first_slack :] - bottom[shared.first_slack - shared.free :])

    def _refined(self, right: HostVector, tolerance: HostVector | None) -> HostVector:
        both = self._inverse(right)
        if tolerance is None:
            return both
        free, units = self._shared.free, self._units
        terms = self._magnitudes(np.abs(both)) + np.abs(right)
        eps = np.finfo(float).eps
        allowed = BACKWARD_ERROR * terms + eps * (units * terms).max(initial=0.0) / units
        allowed[free:] = tolerance + 4 * eps * terms[free:]
        allowed += np.finfo(float).tiny
        left = right - self._product(both)
        error = np.max(np.abs(left) / allowed, initial=0.0)
        for _ in range(REFINEMENTS):
            if error <= 1.0:
                break
            better = both + self._inverse(left)
            rest = right - self._product(better)
            before, after = error, np.max(np.abs(rest) / allowed)
            if after < before:
                both, left, error = better, rest, after
            if not after < before / 3:
                break
        if not error <= 10.0 and self._pivot():
            return self._refined(right, tolerance)
        return both

    @property
    @abstractmethod
    def _negatives(self) -> int:
        """The number of negative pivots."""

    @abstractmethod
    def _inverse(self, right: HostVector) -> HostVector: ...

    @abstractmethod
    def _product(self, both: HostVector) -> HostVector: ...

    @abstractmethod
    def _magnitudes(self, both: HostVector) -> HostVector:
        """The product with the entries' magnitudes."""

    def _pivot(self) -> bool:
        """Change to more stable factors, if there are any."""
        return False


class _Dense(SaddleFactors):
    def __init__(
        self, shared: SaddleMatrix, hessian: HostMatrix | None, weights: HostVector, typical: float
    ) -> None:
        super().__init__(shared, hessian, weights, typical)
        self._matrix = matrix = np.diag(self._diagonal)
        if hessian is not None:
            dense = hessian if isinstance(hessian, np.ndarray) else hessian.toarray()
            matrix[: shared.free, : shared.free] += dense
        matrix[shared.i, shared.j] = matrix[shared.j, shared.i] = shared.entries
        self._factors = DenseFactors(
            self._units[:, None] * matrix * self._units + np.diag(shared.nudge)
        )

    @property
    def _negatives(self) -> int:
        return self._factors.negatives

    def _inverse(self, right: HostVector) -> HostVector:
        return self._units * self._factors.solve(self._units * right) if right.size else right

    def _product(self, both: HostVector) -> HostVector:
        return np.asarray(self._matrix @ both)

    def _magnitudes(self, both: HostVector) -> HostVector:
        return np.asarray(np.abs(self._matrix) @ both)


class _Layout:
    """Where each entry of H, A, A' and the diagonal goes, in an order that keeps factors thin."""

    def __init__(self, shared: SaddleMatrix, hessian: HostMatrix | None) -> None:
        order, none = shared.order, np.zeros(0, dtype=np.intp)
        self._pattern = (none, none) if hessian is None else (hessian.indptr, hessian.indices)
        counts = np.diff(self._pattern[0])
        i = np.concatenate([np.repeat(np.arange(counts.size), counts), shared.i, shared.j])
        j = np.concatenate([self._pattern[1], shared.j, shared.i])
        i, j = np.append(i, np.arange(order)), np.append(j, np.arange(order))
        self.order = fill_reducing_order(sparse.csc_array((np.ones(i.size), (i, j))))
        self.places = np.argsort(self.order)
        keys, self.slots = np.unique(self.places[j] * order + self.places[i], return_inverse=True)
        self.columns, self.rows = np.divmod(keys, order)
        starts = np.searchsorted(self.columns, np.arange(order + 1))
        structure = np.ones(keys.size), self.rows.astype(np.intc), starts.astype(np.intc)
        self._template: Any = sparse.csc_array(structure, (order, order))
        self._template.has_canonical_format = True
        self.diagonal, self.thin = self.slots[-order:], True

    def fits(self, hessian: HostMatrix | None) -> bool:
        if hessian is None:
            return not self._pattern[0].size
        return all(map(np.array_equal, self._pattern, (hessian.indptr, hessian.indices)))

    def matrix(self, entries: HostVector) -> HostMatrix:
        matrix = copy.copy(self._template)  # the constructor would check the structure again
        matrix.data = entries
        return matrix


class _Sparse(SaddleFactors):
    """Pivots down the diagonal are fast, and show the inertia. Near a degenerate solution they lose
    the accuracy that keeps an iterate feasible, and then LU factors take over."""

    def __init__(
        self,
        shared: SaddleMatrix,
        hessian: HostMatrix | None,
        weights: HostVector,
        typical: float,
        layout: _Layout,
    ) -> None:
        super().__init__(shared, hessian, weights, typical)
        parts = [] if hessian is None else [hessian.data]
        parts += [shared.entries, shared.entries, self._diagonal]
        self._layout, self._ordered_units = layout, self._units[layout.order]
        entries = np.asarray(np.bincount(layout.slots, np.concatenate(parts)), np.float64)
        entries *= self._ordered_units[layout.rows] * self._ordered_units[layout.columns]
        self._matrix, self._pivoted = layout.matrix(entries), False
        entries = entries.copy()
        entries[layout.diagonal[shared.free : shared.first_slack]] -= REGULARISATION
        self._factors = sparse_factors(layout.matrix(entries), thin=layout.thin)
        self._unpivoted = self._factors
        if self._factors is not None:
            layout.thin = self._factors.nnz < 2 * THIN_COLUMN * shared.order

    @property
    def _negatives(self) -> int:
        if self._unpivoted is None:
            return self._shared.order + 1
        return int(np.count_nonzero(~(self._unpivoted.U.diagonal() > 0.0)))

    def _inverse(self, right: HostVector) -> HostVector:
        if self._factors is None and not self._pivot():
            raise Stop(Status.STALLED)
        layout, units = self._layout, self._ordered_units
        return np.asarray(units * self._factors.solve(units * right[layout.order]))[layout.places]

    def _product(self, both: HostVector) -> HostVector:
        layout, units = self._layout, self._ordered_units
        return np.asarray(self._matrix @ (both[layout.order] / units) / units)[layout.places]

    def _magnitudes(self, both: HostVector) -> HostVector:
        layout, units = self._layout, self._ordered_units
        terms = np.abs(self._matrix.data) * (both[layout.order] / units)[layout.columns]
        return (np.bincount(layout.rows, terms) / units)[layout.places]

    def _pivot(self) -> bool:
        if self._pivoted:
            return False
        entries = self._matrix.data.copy()
        entries[self._layout.diagonal] += self._shared.nudge
        factors = pivoted_factors(self._layout.matrix(entries))
        self._pivoted = True
        if factors is not None:
            self._factors = factors
        return factors is not None
