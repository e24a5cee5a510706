"""The array libraries that the tests can run on."""

import importlib
from dataclasses import dataclass

import array_api_compat
import numpy as np

from refimpl.core.arrays import to_host

NAMES = ("strict", "cupy", "torch", "torch-cuda")


class Unavailable(RuntimeError):
    """The library or its hardware is missing."""


@dataclass(frozen=True)
class Device:
    name: str
    xp: object
    place: object

    def put(self, values, dtype=np.float64):
        return self.xp.asarray(np.array(values, dtype=dtype), device=self.place)

    def get(self, array, dtype=np.float64):
        """A copy on the host of an array that must be on this device, and have this dtype."""
        like = self.put(0.0, dtype)
        assert (type(array), array.dtype, array.device) == (type(like), like.dtype, like.device)
        return to_host(array).astype(np.float64)


HOST = Device("numpy", np, "cpu")


def open_device(name):
    if name == "strict":
        strict = _library("array_api_strict", "test")
        return Device(name, strict, strict.Device("device1"))
    if name == "cupy":
        cupy = _library("cupy", "cuda12")
        try:
            like = cupy.zeros(1) + 1.0  # needs a driver, a device and a compiler
        except Exception as error:
            raise Unavailable(
                f"this needs a GPU, and CuPy found none that it can use ({error})"
            ) from None
    else:
        torch = _library("torch", "torch")
        if name == "torch-cuda" and not torch.cuda.is_available():
            raise Unavailable("this needs a GPU, and PyTorch found none that it can use")
        like = torch.zeros(1, device="cuda" if name == "torch-cuda" else "cpu")
    return Device(name, array_api_compat.array_namespace(like), like.device)


def _library(module, extra):
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Unavailable(f'cannot import {module} ({error}). Install ".[{extra}]"') from None
