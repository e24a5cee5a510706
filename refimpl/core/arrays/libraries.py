"""Which library a value of the user's belongs to. Asking imports none of them."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from refimpl.core.arrays.backend import is_array, is_jax_array, is_tensor, to_host

if TYPE_CHECKING:
    from refimpl.core.arrays.pytree import Tree

AUTODIFF_LIBRARIES = ("torch", "jax")


def autodiff_library(value: Any) -> str | None:
    """That of an array, or of the array whose memory a NumPy array shares."""
    while isinstance(value, np.ndarray | memoryview):
        value = value.obj if isinstance(value, memoryview) else value.base
    return "torch" if is_tensor(value) else "jax" if is_jax_array(value) else None


def move_to(library: str, value: object) -> object:
    """A copy of a NumPy array in one of those libraries."""
    xp = importlib.import_module("jax.numpy" if library == "jax" else library)
    return xp.asarray(np.array(value))


def tree_of(x0: Any, autodiff: bool) -> "Tree | None":
    """The structure of x0, if it is an array of JAX's or a pytree that holds one."""
    jax = sys.modules.get("jax")
    if jax is None or not any(map(is_jax_array, jax.tree.leaves(x0))):
        return None
    # A list of numbers is a vector, as in SciPy, even if JAX computed some of them.
    if not autodiff and type(x0) in (list, tuple) and all(map(_is_number, x0)):
        return None
    from refimpl.core.arrays.pytree import Tree

    return Tree(x0)


def entries_of(x: object) -> NDArray[Any]:
    """An array on the host, or the entries of a pytree as one vector."""
    tree = tree_of(x, autodiff=True)
    return to_host(x if tree is None else tree.flatten(x, "x"))


def _is_number(value: Any) -> bool:
    return np.isscalar(value) or (is_array(value) and value.ndim == 0)
