"""Arrays of any library that follows the array API, and the operations on them."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from numbers import Real
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, TypeVar

import array_api_compat
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from refimpl.core.arrays.pytree import Tree

HostVector: TypeAlias = NDArray[np.float64]

# A matrix on the host: a NumPy array, or a SciPy sparse array in CSR form.
HostMatrix: TypeAlias = Any
_Index: TypeAlias = int | slice | EllipsisType | None

# A function of the user's. It takes their kind of array, and their `args`.
UserFunction: TypeAlias = Callable[..., object]

T = TypeVar("T")

_DLPACK_CPU = 1
_KERNELS: dict[object, Any] = {}  # by the function that CuPy has fused


class UnusableProducts(RuntimeError):
    """The Hessian products are wrong, or cannot be computed. Differences can take their place."""


class Array(Protocol):
    """The part of an array API array that the solvers use directly."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def T(self) -> Self: ...
    @property
    def mT(self) -> Self: ...
    def __getitem__(self, key: _Index | tuple[_Index, ...], /) -> Self: ...
    def __setitem__(
        self, key: EllipsisType | tuple[int | slice, ...], value: Self | float, /
    ) -> None: ...
    def __float__(self) -> float: ...
    def __neg__(self) -> Self: ...
    def __abs__(self) -> Self: ...
    def __add__(self, other: Self | float, /) -> Self: ...
    def __radd__(self, other: float, /) -> Self: ...
    def __rsub__(self, other: float, /) -> Self: ...
    def __pow__(self, other: float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __rmul__(self, other: float, /) -> Self: ...
    def __truediv__(self, other: Self | float, /) -> Self: ...
    def __rtruediv__(self, other: float, /) -> Self: ...
    def __matmul__(self, other: Self, /) -> Self: ...
    def __lt__(self, other: Self | float, /) -> Self: ...
    def __le__(self, other: Self | float, /) -> Self: ...
    def __gt__(self, other: Self | float, /) -> Self: ...
    def __ge__(self, other: Self | float, /) -> Self: ...
    def __eq__(self, other: Self | float, /) -> Self: ...  # type: ignore[override]
    def __ne__(self, other: Self | float, /) -> Self: ...  # type: ignore[override]
    def __and__(self, other: Self, /) -> Self: ...
    def __or__(self, other: Self, /) -> Self: ...
    def __invert__(self) -> Self: ...


Operator: TypeAlias = Callable[[Array], Array]


def is_array(value: object) -> bool:
    return not isinstance(value, np.generic) and bool(array_api_compat.is_array_api_obj(value))


def is_tensor(value: object) -> bool:
    """Whether this is PyTorch's. Asking does not import PyTorch."""
    return bool(array_api_compat.is_torch_array(value))


def is_jax_array(value: object) -> bool:
    """Asking does not import JAX."""
    return is_array(value) and bool(array_api_compat.is_jax_array(value))


def is_half(value: object) -> bool:
    """Whether this is an array of float16 or bfloat16, or of a still shorter float."""
    dtype: Any = getattr(value, "dtype", None)
    return getattr(dtype, "itemsize", 4) < 4 and "float" in str(dtype)


def to_host(value: Any) -> NDArray[Any]:
    """An array of any library, or nested lists, as a NumPy array of the same dtype.

    Half precision becomes float32, which holds it exactly. NumPy has no bfloat16 of its own.
    """
    if is_half(value):
        return to_host(value.float()) if is_tensor(value) else _fetch(value).astype(np.float32)
    return _fetch(value)


def _fetch(value: Any) -> NDArray[Any]:
    if not is_array(value) or isinstance(value, np.ndarray):
        return np.asarray(value)
    if array_api_compat.is_cupy_array(value):
        return np.asarray(value.get())
    if is_tensor(value):
        return np.asarray(value.numpy(force=True))
    if array_api_compat.is_dask_array(value) or is_jax_array(value):
        return np.asarray(value)
    if value.__dlpack_device__()[0] == _DLPACK_CPU:  # NumPy 2.0 takes no `device`
        return np.from_dlpack(value)
    return np.from_dlpack(value, device="cpu")


def as_array(value: Any) -> Array:
    """A host matrix, dense or sparse, in the role of an array of the NumPy backend."""
    result: Array = value
    return result


def as_floats(value: Any, name: str) -> tuple[Backend, Array]:
    """The user's numbers as a float array of their own library, with its backend."""
    backend = Backend(value)
    ready = getattr(value, "dtype", None) is not None and value.dtype == backend.dtype
    return backend, value if ready else backend.adopt(value, name)


def dot(u: Array, v: Array) -> float:
    left: Any = u  # NumPy's method takes half the time of its operator on short vectors
    right: Any = v
    return float(left.dot(right) if type(left) is np.ndarray else u @ v)


def _is_single(array: Any) -> bool:
    xp = np if type(array) is np.ndarray else array_api_compat.array_namespace(array)
    return bool(array.dtype == xp.float32)


def norm(v: Array) -> float:
    squared = dot(v, v)
    if 1e-30 < squared < math.inf or not _is_single(v):
        return math.sqrt(squared)
    # In float32 the square of 1e-20 has lost digits, and that of 1e20 overflows.
    scale = 2.0 ** (90 if squared < 1.0 else -90)
    return math.sqrt(dot(scale * v, scale * v)) / scale


def shape_of(matrix: Any) -> tuple[int, ...]:
    return tuple(np.shape(matrix))


def multiply(matrix: Any, v: Array) -> object:
    """The product with a dense or sparse matrix or a linear operator of the user's."""
    return (matrix if hasattr(matrix, "shape") else np.atleast_2d(matrix)) @ v


def _holds_reals(array: Any) -> bool:
    if not isinstance(array, np.ndarray):
        xp = array_api_compat.array_namespace(array)
        return bool(xp.isdtype(array.dtype, ("real floating", "integral", "bool")))
    if array.dtype == object:  # such as a row of a data frame with mixed columns
        return all(isinstance(item, Real) for item in array.flat)
    return array.dtype.kind in "biuf" or is_half(array)


class Backend:
    """The namespace, dtype and device of the user's x0. The solvers' arrays all live there.

    A method that returns a Python scalar waits for the device. The others do not, but `indices`.
    """

    def __init__(self, like: Any, tree: Tree | None = None) -> None:
        """With a `tree`, the user's arrays are JAX's, and the solvers' are NumPy's."""
        self.tree = tree
        # The name of the user's dtype, if it is too short to solve in.
        self.half = tree.half if tree else str(like.dtype) if is_half(like) else None
        if not is_array(like):
            like = np.zeros(1)
        if array_api_compat.is_dask_array(like):
            raise TypeError(
                "a Dask array can be the data of models.sparse_logistic or models.RowSum, but not"
                " of this. Call its compute method first"
            )
        xp = array_api_compat.array_namespace(like)
        self.on_host = isinstance(like, np.ndarray)
        # NumPy 2 follows the standard itself, and the wrapper's calls cost more than small arrays.
        self.xp: Any = np if self.on_host else xp
        self.device = array_api_compat.device(like)
        # Whether to read a number may mean to wait for another processor.
        self.waits = not self.on_host and getattr(self.device, "type", None) != "cpu"
        self._masks_only = array_api_compat.is_array_api_strict_namespace(xp)
        single = like.dtype == xp.float32
        self.dtype = xp.float32 if single else xp.float64
        self.host_dtype: type[np.float32 | np.float64] = np.float32 if single else np.float64
        self.eps = float(np.finfo(self.host_dtype).eps)
        self.tiny = float(np.finfo(self.host_dtype).tiny) ** 0.75  # safe to divide by
        # The standard's own functions, with types.
        self.where: Callable[[Array, Array | float, Array | float], Array] = self.xp.where
        self.minimum: Callable[[Array, Array | float], Array] = self.xp.minimum
        self.maximum: Callable[[Array, Array | float], Array] = self.xp.maximum
        self.hypot: Callable[[Array, Array], Array] = self.xp.hypot
        self.abs: Operator = self.xp.abs
        self.sqrt: Operator = self.xp.sqrt
        self.exp: Operator = self.xp.exp
        self.log: Operator = self.xp.log
        self.log1p: Operator = self.xp.log1p
        self.isfinite: Operator = self.xp.isfinite
        self.sort: Operator = self.xp.sort
        self.mean: Operator = self.xp.mean
        self.diagonal: Operator = np.ndarray.diagonal if self.on_host else self.xp.linalg.diagonal  # type: ignore[assignment]
        # The @ of vectors and matrices. NumPy's method takes half the time on small ones.
        times: Any = np.ndarray.dot if self.on_host else operator.matmul
        self.times: Callable[[Array, Array], Array] = times
        self.stack: Callable[[list[Array]], Array] = np.array if self.on_host else self.xp.stack

    @property
    def key(self) -> tuple[str, str, str]:
        """Equal for two backends whose arrays can be mixed."""
        return self.xp.__name__, str(self.device), str(self.dtype)

    def adopt(self, value: Any, name: str = "an array") -> Array:
        """A private copy of the user's real numbers, in their shape. Errors call them `name`."""
        if self.on_host and type(value) is np.ndarray and value.dtype == self.dtype:
            return self.copy(value)
        try:
            # NumPy reads Python's numbers. PyTorch would round them to float32.
            array = value if is_array(value) else np.asarray(value)
            if array.dtype is not self.dtype and not _holds_reals(array):
                raise TypeError(f"its dtype is {array.dtype}")
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must hold real numbers: {error}") from None
        return self.array(array, copy=True)

    def array(self, value: Any, *, copy: bool | None = None) -> Array:
        """Numbers in this dtype and on this device, outside any autograd graph."""
        if isinstance(value, np.ndarray) or not is_array(value):
            value = np.asarray(value, dtype=self.host_dtype)
            if not self.on_host and (not value.flags.writeable or min((0, *value.strides)) < 0):
                value = value.copy()  # PyTorch takes neither kind
        elif self.on_host:
            value = to_host(value)
        elif is_tensor(value):
            value = value.detach()
        result: Array = self.xp.asarray(value, dtype=self.dtype, device=self.device, copy=copy)
        return result

    def for_products(self, matrix: Any) -> Array:
        """The matrix, copied once if its library would otherwise copy it in each product."""
        if array_api_compat.is_cupy_array(matrix):
            fit = matrix.flags.c_contiguous or matrix.flags.f_contiguous
            return as_array(matrix if fit else matrix.copy())
        if is_tensor(matrix):  # BLAS takes gaps between rows, but none within them
            return as_array(matrix if 1 in matrix.stride() else matrix.contiguous())
        if self.on_host and not (matrix.itemsize in matrix.strides and min(matrix.strides) > 0):
            return as_array(np.ascontiguousarray(matrix))
        return as_array(matrix)

    def fused(self, function: Callable[..., T], *arguments: Array | float) -> T:
        """function(self, *arguments), as one kernel on CuPy. It may only work entry by entry."""
        if not array_api_compat.is_cupy_namespace(self.xp):
            return function(self, *arguments)
        if function not in _KERNELS:
            fuse = sys.modules["cupy"].fuse(kernel_name=function.__name__)
            _KERNELS[function] = fuse(lambda *arrays: function(self, *arrays))
        result: T = _KERNELS[function](*arguments)
        return result

    def floats(self, *scalars: Array) -> list[float]:
        """Several 0-d arrays on the host, for the price of one transfer."""
        return list(map(float, scalars if self.on_host else to_host(self.xp.stack(scalars))))

    def zeros(self, *shape: int) -> Array:
        result: Array = self.xp.zeros(shape, dtype=self.dtype, device=self.device)
        return result

    def copy(self, v: Any) -> Array:
        result: Array = v.copy() if type(v) is np.ndarray else self.xp.asarray(v, copy=True)
        return result

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        return as_array(self.xp.full(shape, value, dtype=self.dtype, device=self.device))

    def eye(self, size: int) -> Array:
        return as_array(self.xp.eye(size, dtype=self.dtype, device=self.device))

    def integers(self, values: object) -> Array:
        """Indices or a mask from the host, on this device."""
        return as_array(self.xp.asarray(values, device=self.device))

    def random_unit(self, rng: np.random.Generator, size: int) -> Array:
        """A random unit vector, drawn on the host so that every device sees the same numbers."""
        draw = rng.standard_normal(size)
        return self.array(draw / np.linalg.norm(draw))

    def reshape(self, v: Any, *shape: int) -> Array:
        result: Array = v.reshape(shape) if self.on_host else self.xp.reshape(v, shape)
        return result

    def concat(self, *parts: Array, axis: int = -1) -> Array:
        result: Array = self.xp.concat(parts, axis=axis)
        return result

    def pack(self, *parts: Array) -> Array:
        """The entries of each part, row by row, as one vector."""
        return self.concat(*(self.reshape(part, -1) for part in parts))

    def outer(self, u: Array, v: Array) -> Array:
        """Each entry of u, which may be 0-d, times the vector v."""
        return self.reshape(u, *u.shape, 1) * v

    def positive(self, v: Array) -> Array:
        return self.maximum(v, 0.0)

    def sum(self, matrix: Array, axis: int) -> Array:
        """The axis stays, with length 1."""
        return as_array(self.xp.sum(matrix, axis=axis, keepdims=True))

    def max(self, matrix: Array, axis: int) -> Array:
        """The axis stays, with length 1."""
        return as_array(self.xp.max(matrix, axis=axis, keepdims=True))

    def total(self, v: Array) -> float:
        return float(self.xp.sum(v))

    def inner(self, a: Array, b: Array) -> float:
        """Of two matrices, entry by entry."""
        return float(self.reshape(a, -1) @ self.reshape(b, -1))

    def indicator(self, mask: Any) -> Array:
        """Ones and zeros. A product with them costs far less than `where`, but keeps NaN."""
        result: Array = (
            mask.astype(self.dtype) if self.on_host else self.xp.astype(mask, self.dtype)
        )
        return result

    def indices(self, mask: Any) -> Array:
        result: Array = (mask.nonzero() if self.on_host else self.xp.nonzero(mask))[0]
        return result

    def take(self, v: Any, indices: Array, axis: int = 0) -> Array:
        result: Array = (
            v.take(indices, axis) if self.on_host else self.xp.take(v, indices, axis=axis)
        )
        return result

    def scatter(self, v: Array, indices: Array, mask: Array) -> Array:
        """The inverse of `take`, with zeros elsewhere. `indices` are those of `mask`."""
        full: Any = self.zeros(mask.shape[0])
        # The standard has no assignment through integers, but a mask makes a GPU wait.
        full[mask if self._masks_only else indices] = v
        result: Array = full
        return result

    def top(self, v: Array) -> Array:
        """The largest entry, left on the device."""
        # On short vectors NumPy's argmax takes a fraction of the time of its max. Both find NaN.
        array: Any = v
        result: Array = array.flat[array.argmax()] if self.on_host else self.xp.max(v)
        return result

    def largest(self, v: Array) -> float:
        """The largest entry, or 0 if none is larger. NaN if there is one."""
        return max(float(self.top(v)), 0.0) if v.shape[0] else 0.0

    def peak(self, v: Array) -> float:
        """The largest magnitude of an entry."""
        return self.largest(abs(v))

    def smallest(self, v: Array) -> float:
        return float(self.xp.min(v))

    def any(self, mask: Array) -> bool:
        return bool(self.xp.count_nonzero(mask) if self.on_host else self.xp.any(mask))

    def all(self, mask: Any) -> bool:
        return bool(self.xp.count_nonzero(mask) == mask.size if self.on_host else self.xp.all(mask))

    def equal(self, u: Array, v: Array) -> bool:
        return self.all(u == v)

    def finite(self, v: Array) -> bool:
        return not self.any(~self.isfinite(v))
