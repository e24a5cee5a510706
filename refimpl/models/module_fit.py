"""`train`: a `torch.nn.Module` under bounds and an l1 penalty."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import Array, UserFunction, to_host
from refimpl.core.noise import ROUNDINGS
from refimpl.driver.inputs import suggestion
from refimpl.models.data.matrix import HostArray
from refimpl.models.fit import Fit
from refimpl.models.l1_split import L1Split, Smooth
from refimpl.models.model import Check

Shapes = Mapping[str, tuple[int, ...]]


def train(
    module: object,
    loss: Callable[[], object],
    *,
    l1: object = 0.0,
    lower: object = None,
    upper: object = None,
    tol: float | None = None,
    method: str | None = None,
    check: Check = False,
    options: Mapping[str, object] | None = None,
    callback: UserFunction | None = None,
) -> Fit:
    """Minimise `loss() + l1 |weights|_1` over a module's parameters, and leave the answer in them.

    Parameters
    ----------
    module : torch.nn.Module
        Its trainable parameters are the variables.
    loss : callable
        It takes no arguments, and returns a scalar tensor. It must use the same data in every call.
    l1 : float or dict
        One weight for all but the biases, or weights by parameter name.
    lower, upper : float or dict, optional
        One bound for all, or bounds by parameter name.
    tol, method, check, options, callback
        As for `refimpl.minimize`.

    Returns
    -------
    Fit
        It has `success` and the `result` of `minimize`.
        A budget that runs out raises nothing, so look at `success`.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or `loss` gives two values for the same parameters.

    Notes
    -----
    `loss` must not call ``backward``, and must read the parameters from the module in each call: a
    reference that was taken earlier raises an error. During a callback, and after Ctrl-C, the
    module holds the current iterate. Buffers, such as the running statistics of batch
    normalisation, are left as they were. `result` is in the variables of `L1Split`.

    Examples
    --------
    >>> import torch
    >>> line, x = torch.nn.Linear(1, 1).double(), torch.arange(4.0).double()[:, None]
    >>> fit = train(line, lambda: ((line(x) - 2 * x) ** 2).mean())
    >>> fit.success, round(line.weight.item(), 3)
    (True, 2.0)
    """
    from refimpl.models.data.parameters import Parameters

    if not callable(loss):
        raise TypeError(f"loss must be a function of no arguments, not {type(loss).__name__}")
    parameters = Parameters(module, loss)
    shapes, smooth = parameters.shapes, Smooth(parameters.loss, parameters.read(), jac="autodiff")
    if not isinstance(l1, Mapping):
        l1 = {name: l1 for name in shapes if "bias" not in name.rpartition(".")[2]}
    model = L1Split(
        smooth,
        _flatten(l1, "l1", 0.0, shapes),
        lower=_flatten(lower, "lower", -math.inf, shapes),
        upper=_flatten(upper, "upper", math.inf, shapes),
    )
    start = _start(model)
    if names := parameters.bypassed(start):
        raise ValueError(
            f"loss uses {names[0]!r} through a reference taken before the call, which would stay"
            " constant. Read it from the module inside loss"
        )
    _require_repeatable(smooth, start)
    model.has_hessian = _differentiates_twice(smooth, start)

    def store(z: Array) -> None:
        parameters.write(model.join(z))

    if callable(callback):
        callback = _preceded(callback, store)
    try:
        result = model.solve(
            tol=tol, method=method, callback=callback, options=options, check=check
        )
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "result"):
            store(interrupt.result.x)
        raise
    store(result.x)
    return Fit(result)


def _flatten(given: object, argument: str, missing: float, shapes: Shapes) -> HostArray:
    """One entry for each variable."""
    values = given if isinstance(given, Mapping) else dict.fromkeys(shapes, given)
    for name in values:
        if name not in shapes:
            raise ValueError(
                f"{argument} names {name!r}, which is no trainable parameter."
                f" {suggestion(name, shapes)}"
            )
    parts = []
    for name, shape in shapes.items():
        part = to_host(missing if values.get(name) is None else values[name])
        try:
            parts.append(np.broadcast_to(part, shape).ravel())
        except ValueError:
            raise ValueError(
                f"{argument} has shape {part.shape} for {name!r}, whose shape is {shape}"
            ) from None
    return np.concatenate(parts)


def _start(model: L1Split) -> Array:
    """The parameters, moved inside their bounds."""
    backend = model.backend
    limits = backend.array(model.lower), backend.array(model.upper)
    start = backend.where(model.x0 < limits[0], limits[0], model.x0)
    return model.join(backend.where(start > limits[1], limits[1], start))


def _require_repeatable(smooth: Smooth, x: Array) -> None:
    """A GPU may add in another order each time, so the two values may differ by rounding."""
    first, second = smooth.evaluate(x).value, smooth.fun(x)
    if abs(first - second) > ROUNDINGS * smooth.backend.eps * abs(first):
        raise ValueError(
            f"loss gave {first:.8g} and then {second:.8g} for the same parameters. Use the same"
            " data in every call, and turn dropout off with module.eval()"
        )


def _differentiates_twice(smooth: Smooth, x: Array) -> bool:
    """Fused kernels, such as those of attention, have no second derivative."""
    try:
        smooth.hessp(x, x)
    except RuntimeError:  # a fault of the first derivative will be raised again by the solve
        return False
    return True


def _preceded(callback: UserFunction, store: Callable[[Array], None]) -> UserFunction:
    """So that the callback finds the iterate in the module."""

    @functools.wraps(callback)  # its signature chooses what it is given
    def call(*x: Array, **state: OptimizeResult) -> object:
        store(x[0] if x else state["intermediate_result"].x)
        return callback(*x, **state)

    return call
