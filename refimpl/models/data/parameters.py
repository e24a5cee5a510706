"""The trainable parameters of a `torch.nn.Module`, as one flat vector."""

from collections.abc import Callable
from typing import Any

import torch

from refimpl.core.arrays import Array
from refimpl.core.arrays.autograd import recording


class Parameters:
    """Tied parameters count once, and frozen ones not at all."""

    def __init__(self, module: Any, loss: Callable[[], object]) -> None:
        if not isinstance(module, torch.nn.Module):
            raise TypeError(f"module must be a torch.nn.Module, not {type(module).__name__}")
        self._module = module
        self._own = {name: p for name, p in module.named_parameters() if p.requires_grad}
        self.shapes = {name: tuple(p.shape) for name, p in self._own.items()}
        kinds = sorted({(str(p.dtype), str(p.device)) for p in self._own.values()})
        if not kinds:
            raise ValueError("module has no parameter that requires a gradient")
        if len(kinds) > 1 or kinds[0][0] not in ("torch.float32", "torch.float64"):
            raise TypeError(
                "the parameters must be all float32 or all float64, on one device, but there are "
                + " and ".join(f"{dtype} on {device}" for dtype, device in kinds)
            )
        # `functional_call` swaps tensors in only while a forward method runs.
        self._caller = torch.nn.ModuleDict({"module": module})
        self._caller.forward = loss

    def read(self) -> Array:
        result: Array = torch.cat([p.detach().reshape(-1) for p in self._own.values()])
        return result

    def write(self, x: Array) -> None:
        with torch.no_grad():
            for name, part in self._split(x).items():
                self._own[name].copy_(part)

    def loss(self, x: Array) -> object:
        """The loss with x for the parameters. The module and its buffers are left as they were."""
        buffers = {name: buffer.clone() for name, buffer in self._module.named_buffers()}
        tensors = {f"module.{name}": part for name, part in (buffers | self._split(x)).items()}
        return torch.func.functional_call(self._caller, tensors, ())

    def bypassed(self, x: Array) -> list[str]:
        """The parameters that the loss reaches by its own references, which x cannot replace."""
        with recording():
            output = self.loss(x)
            if not (isinstance(output, torch.Tensor) and output.requires_grad):
                return []
            slopes = torch.autograd.grad(output.sum(), [*self._own.values()], allow_unused=True)
        return [name for name, slope in zip(self._own, slopes, strict=True) if slope is not None]

    def _split(self, x: Any) -> dict[str, Any]:
        parts = x.split([p.numel() for p in self._own.values()])
        pairs = zip(self.shapes.items(), parts, strict=True)
        return {name: part.reshape(shape) for (name, shape), part in pairs}
