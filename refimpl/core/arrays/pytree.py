"""JAX's arrays and pytrees, as the flat NumPy vectors on which the solvers work.

JAX's arrays cannot be overwritten, and each small operation on them costs a dispatch. Only a caller
who holds one gets here.
"""

import math
import warnings
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from refimpl.core.arrays.backend import (
    Array,
    UnusableProducts,
    UserFunction,
    is_array,
    is_half,
    to_host,
)


class Tree:
    """The structure of x0. The vector has its leaves in JAX's order, each row by row."""

    def __init__(self, x0: object) -> None:
        leaves, self._structure = jax.tree.flatten(x0)
        self.is_array = jax.tree_util.treedef_is_leaf(self._structure)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        ends = accumulate(map(math.prod, self._shapes), initial=0)
        self._parts = [slice(start, end) for start, end in pairwise(ends)]
        dtypes = {leaf.dtype for leaf in leaves if is_array(leaf)}
        single = np.dtype(np.float32) in dtypes and np.dtype(np.float64) not in dtypes
        # Unless its 64-bit mode is on, JAX makes float32 of float64.
        self.dtype = jax.dtypes.canonicalize_dtype(np.float32 if single else np.float64)
        self.half = next((str(leaf.dtype) for leaf in leaves if is_half(leaf)), None)

    def flatten(self, value: Any, name: str) -> Any:
        """The entries of a tree like x0. A plain array is left for the caller to vet."""
        if is_array(value) or self.is_array:
            return to_host(value)
        leaves = [to_host(leaf) for leaf in self._leaves(value, name)]
        if (shapes := [leaf.shape for leaf in leaves]) != self._shapes:
            raise ValueError(f"{name} has leaves of shapes {shapes}, but x0 has {self._shapes}")
        return np.concatenate([leaf.ravel() for leaf in leaves])

    def unflatten(self, v: Any) -> Any:
        """A tree like x0 from a vector, of NumPy's or one that JAX is tracing."""
        parts = zip(self._parts, self._shapes, strict=True)
        return self._structure.unflatten(
            jax.numpy.array(v[at].reshape(shape)) for at, shape in parts
        )

    def sides(self, bounds: object) -> tuple[NDArray[Any], NDArray[Any]]:
        """Flat lower and upper bounds, from a tree like x0 with a pair or None for each leaf."""
        lower, upper = [], []
        for pair, shape in zip(self._leaves(bounds, "bounds"), self._shapes, strict=True):
            try:
                low, high = (None, None) if pair is None else pair
                lower.append(
                    np.broadcast_to(to_host(-np.inf if low is None else low), shape).ravel()
                )
                upper.append(
                    np.broadcast_to(to_host(np.inf if high is None else high), shape).ravel()
                )
            except (TypeError, ValueError):
                raise ValueError(
                    f"bounds must have None or a pair (lower, upper) for each leaf of x0, but has"
                    f" {pair!r} for a leaf of shape {shape}"
                ) from None
        return np.concatenate(lower), np.concatenate(upper)

    def _leaves(self, value: object, name: str) -> list[Any]:
        try:
            return list(self._structure.flatten_up_to(value))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must have the structure of x0, {self._structure}: {error}"
            ) from None


class Compiled:
    """The value with the gradient, and the Hessian product, of flat vectors. Each compiles once.

    The arrays in `args` are arguments of the compiled code, since as constants they would be copied
    into it. All else in `args` is fixed in it.
    """

    def __init__(self, fun: UserFunction, tree: Tree, args: tuple[object, ...]) -> None:
        leaves, structure = jax.tree.flatten(args)
        self._data = {i: jax.numpy.asarray(leaf) for i, leaf in enumerate(leaves) if _is_data(leaf)}

        def value(x: Any, data: dict[int, Any]) -> Any:
            given = structure.unflatten(data.get(i, leaf) for i, leaf in enumerate(leaves))
            return _scalar(fun(tree.unflatten(x), *given))

        def product(x: Any, v: Any, data: dict[int, Any]) -> Any:
            return jax.jvp(lambda y: jax.grad(value)(y, data), (x,), (v,))[1]

        self._eager: tuple[Callable[..., Any], ...] = (jax.value_and_grad(value), product)
        self._first, self._second = map(jax.jit, self._eager)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        try:
            value, gradient = self._first(x, self._data)
        except (jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError):
            if self._first is self._eager[0]:
                raise
            self._first, self._second = self._eager
            value, gradient = self._first(jax.numpy.asarray(x), self._data)
            warnings.warn(
                "fun cannot be compiled, because its steps depend on the values in its arguments."
                " It runs without jax.jit, which is far slower. Use jnp.where or jax.lax.cond",
                RuntimeWarning,
                stacklevel=2,
            )
        return float(value), gradient

    def product(self, x: Array, v: Array) -> object:
        try:
            return self._second(x, v, self._data)
        except (TypeError, ValueError, NotImplementedError) as error:  # as from a callback
            raise UnusableProducts(f"JAX has no second derivative: {error}") from error


def _is_data(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or (is_array(leaf) and leaf.dtype.kind in "fc")


def _scalar(output: Any) -> Any:
    if isinstance(output, tuple):
        raise TypeError("with jac='autodiff', fun must return one number, not a tuple")
    if np.size(output) != 1:
        raise ValueError(f"fun must return one number, but its result has shape {np.shape(output)}")
    return jax.numpy.reshape(output, ())
