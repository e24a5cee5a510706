"""The matrix V that an NMF fits, with the weights M of its entries. Sparse data stays sparse."""

import copy
from dataclasses import dataclass

from refimpl.core.arrays import Array
from refimpl.core.lazy import cached_property
from refimpl.models.data.matrix import LinearMap, Matrix, observed, parse_data, parse_matrix
from refimpl.models.data.names import column_names, columns_in_order


@dataclass(frozen=True)
class LowRank:
    """The product of two thin matrices, less a third matrix if there is one. It is never formed."""

    left: Array
    right: Array
    less: Matrix | None = None

    def times(self, right: Array) -> Array:
        product = self.left @ (self.right @ right)
        return product if self.less is None else product - self.less.times(right)

    def under(self, left: Array) -> Array:
        product = (left @ self.left) @ self.right
        return product if self.less is None else product - self.less.under(left)


class Observations:
    """Without weights, `weights` is None. With them, `values` stores the same places as it does."""

    def __init__(self, V: object, weights: object = None) -> None:
        values = parse_matrix(V, "V")
        if not values.explicit:
            raise TypeError("V must be a dense or sparse matrix, not a LinearOperator")
        self.backend, self.shape = values.backend, values.shape
        weights = columns_in_order(weights, column_names(V), "weights")
        self.weights = self._parse_weights(weights, observed(V), values.sparse)
        if self.weights is not None:
            values = self.weights.with_entries(self.weights.read(values))
        values.require_finite("V", ". To leave entries out, pass weights that are 0 or False there")
        self.values = values

    def _parse_weights(self, given: object, present: object, sparse: bool) -> Matrix | None:
        if given is None and present is None:
            return None
        weights = parse_data(present if given is None else given, "weights", self.backend)
        if weights.shape != self.shape or not weights.explicit:
            raise ValueError(
                f"weights must be a matrix of V's shape {self.shape}, but has shape {weights.shape}"
            )
        weights.forbid(weights.entries < 0.0, "weights", "must not be negative")
        if present is not None:
            mask = weights.read(parse_matrix(present, "V", self.backend))
            weights = weights.with_entries(weights.entries * mask)
        weights = weights.compressed() if sparse or weights.sparse else weights
        if not self.backend.any(weights.entries > 0.0):
            raise ValueError("weights is zero everywhere, so no entry of V is left to fit")
        return weights

    def _weighted(self, entries: Array) -> Matrix:
        weights = self.weights
        return self.values.with_entries(entries if weights is None else weights.entries * entries)

    @cached_property
    def target(self) -> Matrix:
        """M V, entry by entry."""
        return self._weighted(self.values.entries)

    @cached_property
    def row_squares(self) -> Array:
        """The weighted sum of squares of each row, as a column."""
        squares = self.values.with_entries(self.target.entries * self.values.entries)
        return squares.times(self.backend.full((self.shape[1], 1), 1.0))

    def scale_rows(self, factors: Array) -> "Observations":
        scaled = copy.copy(self)
        vars(scaled).pop("target", None)
        vars(scaled).pop("row_squares", None)
        scaled.values = self.values.scale_rows(factors)
        return scaled

    def weigh(self, left: Array, right: Array) -> LinearMap:
        """M (left @ right), entry by entry."""
        if self.weights is None:
            return LowRank(left, right)
        return self._weighted(self.values.sample(left, right))

    def misfit(self, w: Array, h: Array) -> tuple[float, LinearMap]:
        """The weighted sum of squares of W H - V, and M (W H - V)."""
        backend, values = self.backend, self.values
        if values.sparse and self.weights is None:
            cross = backend.inner(w, w @ (h @ h.T) - 2.0 * values.times(h.T))
            return max(backend.total(self.row_squares) + cross, 0.0), LowRank(w, h, values)
        difference = values.sample(w, h)
        difference -= values.entries
        weighted = self._weighted(difference)
        return backend.inner(weighted.entries, difference), weighted

    def curvatures(self, w: Array, h: Array) -> tuple[Array, Array]:
        """The diagonal of the Hessian of half that sum, in the shapes of W and H."""
        if self.weights is not None:
            return self.weights.times((h * h).T), self.weights.under((w * w).T)
        return 0.0 * w + self.backend.sum(h * h, 1).T, 0.0 * h + self.backend.sum(w * w, 0).T
