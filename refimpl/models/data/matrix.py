"""The user's data: dense, sparse or an operator. Errors name the argument and the place."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from refimpl.core.arrays import Array, Backend
from refimpl.core.arrays.backend import is_array, is_jax_array, to_host
from refimpl.core.lazy import cached_property
from refimpl.models.data.partitions import is_partitioned

HostArray: TypeAlias = NDArray[Any]

SLAB = 2**17  # entries gathered at a time, so that they are used while still in the cache
DEVICE_SLAB = 2**25  # on a device each slab costs launches and a wait, so they are few and large
THIN = 0.05  # below this density, a product of sparse matrices beats one of dense slabs


class LinearMap(Protocol):
    def times(self, right: Array) -> Array:
        """A @ right."""

    def under(self, left: Array) -> Array:
        """left @ A."""


class Matrix:
    """A dense or sparse matrix or a linear operator. It is never changed, and seldom copied."""

    def __init__(self, backend: Backend, raw: Any) -> None:
        self.backend, self.raw = backend, raw
        self.shape: tuple[int, int] = (int(raw.shape[0]), int(raw.shape[1]))
        self.sparse = bool(sparse.issparse(raw))
        self.explicit = not isinstance(raw, LinearOperator)

    def times(self, right: Array) -> Array:
        return self._apply(self.raw, right)

    def under(self, left: Array) -> Array:
        if self.explicit and not self.sparse:
            return self._dense(self._by_rows(left) @ self.raw)
        return self._apply(self._transpose, left.T).T

    def across(self, left: Array) -> Array:
        """left @ A', in rows."""
        if self.explicit and not self.sparse:
            return self._dense(left @ self._transpose)
        return self._dense(self._by_rows(self.times(left.T).T))

    def _by_rows(self, thin: Any) -> Any:
        """BLAS is up to twice as fast if the thin operand is not a transposed view."""
        return np.ascontiguousarray(thin) if self.backend.on_host else thin

    def _apply(self, raw: Any, right: Array) -> Array:
        """The matvec of an operator is often written for vectors, and goes wrong on a column."""
        if self.explicit or right.shape[1:] != (1,):
            return self._dense(raw @ right)
        return self._dense(raw @ right[:, 0])[:, None]

    def _dense(self, product: Any) -> Array:
        result: Array = product if self.explicit else self.backend.adopt(product)
        return result

    @cached_property
    def _transpose(self) -> Any:
        return self.raw.T

    @property
    def entries(self) -> Array:
        """The stored entries."""
        result: Array = self.raw.data if self.sparse else self.raw
        return result

    def with_entries(self, entries: Any) -> Matrix:
        """The matrix that stores these entries in the same places."""
        if self.sparse:
            entries = sparse.csr_array((entries, self.raw.indices, self.raw.indptr), self.shape)
        return Matrix(self.backend, entries)

    @cached_property
    def squared(self) -> Matrix:
        return self.with_entries(self.entries * self.entries)

    @cached_property
    def _places(self) -> tuple[HostArray, HostArray]:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.raw.indptr)), self.raw.indices

    def scale_rows(self, factors: Any) -> Matrix:
        """`factors` is a column."""
        return self.with_entries(
            self.entries * (factors[self._places[0], 0] if self.sparse else factors)
        )

    def sample(self, left: Any, right: Any) -> Array:
        """The entries of left @ right in the stored places, without the rest of that product."""
        if not self.sparse:
            return self._dense(left @ right)
        rows, columns = self._places
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right.T)
        entries, step = np.empty_like(self.raw.data), max(1, SLAB // left.shape[1])
        for start in range(0, rows.size, step):
            part = slice(start, start + step)
            entries[part] = np.vecdot(left.take(rows[part], 0), right.take(columns[part], 0))
        return self._dense(entries)

    def read(self, other: Matrix) -> Array:
        """The entries of another matrix in the places where this one is not zero."""
        if not self.sparse:
            return self.backend.where(self.entries > 0.0, other.entries, 0.0)
        return self.backend.array(other.raw[self._places])

    def compressed(self) -> Matrix:
        """The same matrix, sparse and without stored zeros."""
        raw = sparse.csr_array(self.raw, copy=True)
        raw.eliminate_zeros()
        return Matrix(self.backend, raw)

    def slabs(self, columns: HostArray) -> Iterator[tuple[slice, Array]]:
        """Some columns, a few rows at a time, as dense arrays that the caller may overwrite.

        The columns are in rising order, and one beyond the last is a column of ones.
        """
        backend, (height, width) = self.backend, self.shape
        first_one = int(np.searchsorted(columns, width))
        inside = backend.integers(np.minimum(columns, width - 1))
        chosen = self.raw[:, inside] if self.sparse else self.raw
        step = max(256, (SLAB if backend.on_host else DEVICE_SLAB) // columns.size)
        for start in range(0, height, step):
            rows = slice(start, min(start + step, height))
            slab = (
                chosen[rows].toarray() if self.sparse else backend.take(chosen[rows, :], inside, 1)
            )
            if first_one < columns.size:
                slab[:, first_one:] = 1.0
            yield rows, slab

    def gram(self, columns: HostArray, weights: Array | None = None) -> HostArray:
        """C' diag(weights) C on the host, for the columns C of `slabs` and a column of weights."""
        roots = None if weights is None else self.backend.sqrt(weights)
        if self.sparse and self.raw.nnz < THIN * self.shape[0] * self.shape[1]:
            inside = columns[columns < self.shape[1]]
            ones = sparse.csr_array(np.ones((self.shape[0], columns.size - inside.size)))
            chosen = Matrix(self.backend, sparse.hstack([self.raw[:, inside], ones], format="csr"))
            chosen = chosen if roots is None else chosen.scale_rows(roots)
            return np.asarray((chosen.raw.T @ chosen.raw).toarray(), dtype=np.float64)
        total = np.zeros((columns.size, columns.size))
        for rows, slab in self.slabs(columns):
            if roots is not None:
                slab *= roots[rows, :]
            total += to_host(slab.T @ slab)
        return total

    def require_finite(self, name: str, advice: str = "") -> None:
        finite = self.backend.isfinite(self.entries)
        self.forbid(~finite, name, "must be finite", advice)

    def forbid(self, wrong: Any, name: str, rule: str, advice: str = "") -> None:
        """Raise an error about the first of the stored entries that `wrong` marks."""
        places = self._places if self.sparse and wrong.any() else None
        forbid(self.backend, self.entries, wrong, name, rule, advice, places)


def is_sparse(value: object) -> bool:
    """Whether this is a sparse matrix of SciPy's. Unlike `issparse`, it narrows no type."""
    return bool(sparse.issparse(value))


def forbid(
    backend: Backend,
    values: Array,
    wrong: Any,
    name: str,
    rule: str,
    advice: str = "",
    places: tuple[HostArray, HostArray] | None = None,
) -> None:
    if not backend.any(wrong):
        return
    index = tuple(np.argwhere(to_host(wrong))[0])
    place = index if places is None else [axis[index] for axis in places]
    entry = f"{name}[{', '.join(map(str, place))}]" if place else "it"
    value = to_host(values)[index]
    raise ValueError(f"{name} {rule}, but {entry} is {'NaN' if value != value else value}{advice}")


def parse_matrix(value: Any, name: str, backend: Backend | None = None) -> Matrix:
    """A matrix in the given backend, or else in its own. Its entries are not vetted yet."""
    refuse_partitioned(value, name)
    if _is_sparse_frame(value):
        value = value.sparse.to_coo()
    if any((isinstance(value, LinearOperator), sparse.issparse(value))):
        _require_real(value.dtype, name)
        backend = backend or Backend(np.zeros(1, value.dtype))
        if not backend.on_host:
            raise TypeError(f"{name} is on the host, but the other data is not")
        if isinstance(value, LinearOperator):
            try:
                value.rmatvec(np.zeros(value.shape[0], backend.host_dtype))
            except NotImplementedError:
                raise TypeError(f"the LinearOperator {name} must have an rmatvec") from None
        elif value.ndim == 2:
            value = sparse.csr_array(value).astype(backend.host_dtype, copy=False)
            if not value.has_canonical_format:
                value = value.copy()
                value.sum_duplicates()
    else:
        value = _numbers(value, name)
        backend = backend or Backend(value)
        value = backend.array(to_host(value) if backend.on_host else value)
        value = backend.for_products(value) if value.ndim == 2 else value
    shape = tuple(value.shape)
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{name} must be a matrix with rows and columns, but has shape {shape}")
    return Matrix(backend, value)


def refuse_partitioned(value: object, name: str) -> None:
    """To read it as an array would bring all of it into this process."""
    if is_partitioned(value):
        kind = "array" if is_array(value) else "DataFrame"
        raise TypeError(
            f"{name} is a Dask {kind}, which only models.sparse_logistic and models.RowSum keep on"
            " the workers. Call its compute method first"
        )


def parse_data(value: object, name: str, backend: Backend | None = None) -> Matrix:
    """A finite matrix, or an operator."""
    matrix = parse_matrix(value, name, backend)
    if matrix.explicit:
        matrix.require_finite(name)
    return matrix


def parse_array(value: object, name: str, backend: Backend) -> Array:
    """Finite dense numbers of any shape."""
    if sparse.issparse(value):
        raise TypeError(f"{name} must be dense, not a sparse matrix")
    numbers = _numbers(value, name)
    array = backend.array(to_host(numbers) if backend.on_host else numbers)
    forbid(backend, array, ~backend.isfinite(array), name, "must be finite")
    return array


def observed(value: object) -> HostArray | None:
    """Which entries of a masked array are there. None for anything else."""
    return ~np.ma.getmaskarray(value) if isinstance(value, np.ma.MaskedArray) else None


def parse_labels(value: Any, name: str) -> HostArray:
    """One label for each row, on the host."""
    if sparse.issparse(value):
        raise TypeError(f"{name} must be dense, not a sparse matrix")
    try:
        labels = to_host(value)
    except ValueError as error:
        raise ValueError(f"{name} must hold one label for each row: {error}") from None
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"{name} must hold one label for each row, but has shape {labels.shape}")
    if np.ma.is_masked(value):
        i = int(np.argmax(value.mask))
        raise ValueError(f"{name} must have no missing label, but {name}[{i}] is masked")
    if labels.dtype.kind == "f":
        missing = ~np.isfinite(labels)
    elif labels.dtype.kind in "OU":  # NumPy would spell a NaN among strings as "nan"
        items = np.asarray(value, dtype=object).ravel()
        missing = np.array([item is None or (item == item) is not True for item in map(_py, items)])
    else:
        return labels
    if missing.any():
        i = int(np.argmax(missing))
        raise ValueError(
            f"{name} must have no missing or NaN label, but {name}[{i}] is {labels[i]}"
        )
    return labels


def _py(item: object) -> object:
    return item.item() if isinstance(item, np.generic) else item


def _is_sparse_frame(value: Any) -> bool:
    """Whether this is a data frame of pandas in which every column leaves out its zeros."""
    return hasattr(type(value), "sparse") and (
        value.ndim == 2 and {getattr(dtype, "fill_value", None) for dtype in value.dtypes} == {0}
    )


def _numbers(value: Any, name: str) -> Any:
    if type(value).__module__.startswith("cupyx."):
        raise TypeError(
            f"{name} is a {type(value).__name__} of cupyx.scipy.sparse, but data on a device must"
            " be dense. Pass a CuPy array, or a sparse matrix of SciPy's"
        )
    if is_jax_array(value):  # it cannot be overwritten, so the models work on NumPy
        value = to_host(value)
    if is_array(value) and not isinstance(value, np.ndarray):
        if "complex" in str(value.dtype):
            raise TypeError(f"{name} must hold real numbers, but its dtype is {value.dtype}")
        if "sparse" in str(getattr(value, "layout", "")):
            raise TypeError(f"{name} is a sparse tensor. Pass a dense one, or a matrix of SciPy's")
        return value
    try:
        array = to_host(value)
        if isinstance(value, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(value), np.nan, array)
        if array.dtype == object:  # a data frame with mixed or nullable columns
            frame = hasattr(value, "to_numpy")
            for column, dtype in value.dtypes.items() if hasattr(value, "select_dtypes") else ():
                if dtype.kind in "mM":  # pandas would give its count of ticks
                    raise TypeError(f"the column {column!r} has the dtype {dtype}")
            array = value.to_numpy(dtype=float, na_value=np.nan) if frame else array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a regular array of real numbers: {error}") from None
    _require_real(array.dtype, name)
    return array


def _require_real(dtype: Any, name: str) -> None:
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but its dtype is {dtype}")
