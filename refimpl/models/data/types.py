"""How a type checker tells the arrays of a fit from the data that it was given.

A fitting function has three overloads: for `HostData`, for `DeviceT`, and for anything else. The
last two overlap, since an array that is declared as a plain `object` is taken for the host's.
"""

from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray


class _OnDevice(Protocol):
    """An array of any array API library, or PyTorch's."""

    def __dlpack_device__(self) -> object: ...


class _Immutable(_OnDevice, Protocol):
    """JAX's array. The models work on a NumPy copy of it."""

    @property
    def at(self) -> object: ...


HostData: TypeAlias = NDArray[Any] | _Immutable
Floats: TypeAlias = NDArray[np.floating[Any]]
ArrayT = TypeVar("ArrayT", covariant=True)
DeviceT = TypeVar("DeviceT", bound=_OnDevice)
