"""Derivatives from PyTorch's autograd. Only a caller who holds a tensor gets here."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import torch

from refimpl.core.arrays import Array
from refimpl.core.arrays.backend import UnusableProducts, UserFunction
from refimpl.core.lazy import cached_property

_LOST = (
    "autograd finds no way from the variables to the value. Compute it from them with torch's"
    " operations, and without float(), .item(), .detach() or NumPy"
)


@contextmanager
def recording() -> Iterator[None]:
    """The user may have called us with autograd turned off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


class Graph:
    """One call of a function, recorded. All derivatives at that point are read from the record."""

    def __init__(self, fun: Callable[[Array], object], x: Any) -> None:
        with recording():
            self.x = x.detach().clone().requires_grad_()
            output: Any = fun(self.x.clone())  # a leaf could not be overwritten
        self._output, self.value = output, _value(output)
        self._recorded = isinstance(output, torch.Tensor) and output.requires_grad
        if math.isfinite(self.value) and not self._recorded:
            raise TypeError(_LOST)
        self.shape = (x.numel(), x.numel())

    @cached_property
    def gradient(self) -> Array:
        return self._differentiate(again=False)

    @cached_property
    def _recorded_gradient(self) -> Any:
        """This costs more time and memory than `gradient`, and most points need no product."""
        try:
            return self._differentiate(again=True)
        except RuntimeError as error:  # a backward pass that calls .numpy(), for one
            _ = self.gradient  # a fault of the first derivative is the user's to see
            raise UnusableProducts(f"autograd has no second derivative: {error}") from error

    def _differentiate(self, again: bool) -> Array:
        if not self._recorded:  # the user's way to say that x is outside the domain
            result: Array = math.nan * self.x.detach()
            return result
        with recording():
            (result,) = torch.autograd.grad(
                self._output, self.x, retain_graph=True, create_graph=again, allow_unused=True
            )
        if result is None:
            raise TypeError(_LOST)
        return result

    def __matmul__(self, v: Any) -> Array:
        """The Hessian times a flat vector."""
        g, product = self._recorded_gradient, None
        if g.requires_grad:  # or else the function is linear
            try:
                with recording():
                    (product,) = torch.autograd.grad(
                        g, self.x, v.reshape(g.shape), retain_graph=True, allow_unused=True
                    )
            except RuntimeError as error:  # NotImplementedError is one
                raise UnusableProducts(f"autograd has no second derivative: {error}") from error
        result: Array = torch.zeros_like(v) if product is None else product.reshape(-1)
        return result


def _value(output: Any) -> float:
    if isinstance(output, Real):
        return float(output)
    if not (isinstance(output, torch.Tensor) and output.is_floating_point()):
        kind = getattr(output, "dtype", type(output).__name__)
        raise TypeError(f"for autograd the function must return a real tensor, not {kind}")
    if output.numel() != 1:
        raise ValueError(
            f"the function must return one number, but its result has shape {tuple(output.shape)}"
        )
    return float(output.detach())


class Tape:
    """`fun`, `jac` and `hess` for `minimize`, which share the graph of a point.

    It holds three graphs at most: the newest, an earlier one, since a line search may try a
    longer step after the one that it takes, and the last iterate's, to which probes return.
    """

    def __init__(self, fun: UserFunction) -> None:
        self._fun = fun
        self._recent: list[Graph] = []
        self._curved: list[Graph] = []  # the last one that served as a Hessian

    def value(self, x: Array, *args: object) -> float:
        return self._at(x, args).value

    def gradient(self, x: Array, *args: object) -> Array:
        return self._at(x, args).gradient

    def hessian(self, x: Array, *args: object) -> Graph:
        self._curved = [self._at(x, args)]
        return self._curved[0]

    def _at(self, x: Array, args: tuple[object, ...]) -> Graph:
        found = next((g for g in self._recent + self._curved if torch.equal(g.x, x)), None)
        if found is None:
            # An iterate has had its gradient taken, and outlasts the probes that follow it.
            self._recent.sort(key=lambda g: "gradient" not in vars(g) or g in self._curved)
            del self._recent[1:]  # first, so that its memory can serve the new one
            found = Graph(lambda y: self._fun(y, *args), x)
            self._recent.insert(0, found)
        return found
