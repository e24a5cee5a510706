"""Parses the user's arguments once. Every error names the argument at fault."""

import dataclasses
import difflib
import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Literal

import numpy as np
from scipy.optimize import BFGS, SR1, Bounds, OptimizeWarning

from refimpl.core.arrays import (
    Array,
    Backend,
    HostVector,
    UserFunction,
    is_array,
    is_tensor,
    shape_of,
    to_host,
)
from refimpl.core.arrays.libraries import tree_of
from refimpl.core.functions import Automatic, Functions, OnVectors
from refimpl.core.method import OptionsT

CheckMode = Literal["off", "raise", "report"]

DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")
AUTODIFF = "autodiff"

# L-BFGS-B's names for our options, and its options that have no meaning here.
_RENAMED = {"maxfun": "maxfev"}
_IGNORED = ("ftol", "maxcor", "maxls", "eps", "iprint", "finite_diff_rel_step", "workers")


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `minimize`, parsed as far as all methods agree. Vectors are flat."""

    functions: Functions
    x0: Array
    lower: HostVector
    upper: HostVector
    tol: float | None
    options: Mapping[str, object]
    check: CheckMode
    method: str = ""
    constraints: object = ()
    cone: object = None
    either: tuple[float, float] | None = None  # SciPy's gtol and ftol, under its names for methods


def suggestion(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.4)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}The choices are {', '.join(map(repr, names))}."


def read_start(x0: object, jac: object) -> tuple[Backend, object]:
    """The backend of x0, and x0 with the leaves of any pytree joined."""
    tree = tree_of(x0, is_autodiff(jac))
    if tree is None:
        return Backend(x0), x0
    return Backend(np.zeros(1, tree.dtype), tree), tree.flatten(x0, "x0")


def parse_start(x0: object, jac: object = None) -> tuple[Backend, Array, tuple[int, ...]]:
    """The backend of x0, x0 as a flat vector, and its shape."""
    backend, x0 = read_start(x0, jac)
    x = backend.adopt(x0, "x0")
    shape = tuple(x.shape) or (1,)  # as in SciPy, a scalar is a vector of length 1
    if math.prod(shape) == 0:
        raise ValueError("x0 is empty")
    x = backend.reshape(x, -1)
    if not backend.finite(x):
        index = np.flatnonzero(~np.isfinite(to_host(x)))[0]
        raise ValueError(f"x0 must be finite, but entry {index} is {float(x[int(index)])}")
    return backend, x, shape


def parse_bounds(
    bounds: object, backend: Backend, shape: tuple[int, ...]
) -> tuple[HostVector, HostVector]:
    """Flat lower and upper bounds that x0's dtype can hold."""
    if bounds is None or (isinstance(bounds, list | tuple) and not bounds):
        sides: tuple[object, object] = (None, None)
    elif isinstance(bounds, Bounds):
        sides = (bounds.lb, bounds.ub)
    elif backend.tree is not None and not backend.tree.is_array:
        sides = backend.tree.sides(bounds)
    else:
        sides = _unzip(bounds, shape)
    lower, upper = _side(sides[0], -math.inf, shape), _side(sides[1], math.inf, shape)
    for wrong, fault in (
        (np.isnan(lower) | np.isnan(upper), "hold NaN. Write None or inf for no bound"),
        (lower > upper, "are crossed: the lower is above the upper"),
        ((lower == math.inf) | (upper == -math.inf), "allow no finite value"),
    ):
        if wrong.any():
            i = np.flatnonzero(wrong)[0]
            raise ValueError(f"the bounds ({lower[i]}, {upper[i]}) of variable {i} {fault}")
    return _round_inward(lower, upper, backend)


def _unzip(bounds: object, shape: tuple[int, ...]) -> tuple[object, object]:
    size = math.prod(shape)
    if is_array(bounds) or hasattr(bounds, "__array__"):  # a data frame iterates over its labels
        bounds = table = to_host(bounds)
        if table.shape in ((size, 2), (*shape, 2)):
            return table[..., 0], table[..., 1]
    advice = "bounds must be scipy.optimize.Bounds(lower, upper), or one (lower, upper) pair"
    if isinstance(bounds, str | Mapping) or not isinstance(bounds, Iterable):
        raise TypeError(f"{advice} for each variable, not {type(bounds).__name__}")
    try:
        entries = [(None, None) if pair is None else pair for pair in bounds]
        pairs = [(low, high) for low, high in entries]
    except (TypeError, ValueError):
        raise ValueError(f"{advice} for each variable, but an entry is not a pair") from None
    if len(pairs) not in (1, size):  # SciPy applies a single pair to every variable
        raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {size} entries")
    return [_number(low) for low, _ in pairs], [_number(high) for _, high in pairs]


def _number(bound: object) -> object:
    """SciPy takes an array of one entry for that entry."""
    if is_array(bound) and math.prod(shape_of(bound)) == 1:
        return to_host(bound).item()
    return bound


def _side(values: object, missing: float, shape: tuple[int, ...]) -> HostVector:
    try:
        if isinstance(values, list):  # NumPy may not read an entry that is on a device
            values = [to_host(item) if is_array(item) else item for item in values]
        array = to_host(values)
        if array.dtype == object:
            items = [missing if item is None else to_host(item).item() for item in array.flat]
            array = np.reshape(items, array.shape)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"their dtype is {array.dtype}")
    except (TypeError, ValueError) as error:
        raise TypeError(f"bounds must hold real numbers or None: {error}") from None
    size = math.prod(shape)
    try:
        spread = array if array.shape == (size,) else np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"bounds has shape {array.shape}, but x0 has shape {shape}") from None
    return np.array(spread, dtype=np.float64).ravel()


def _round_inward(
    lower: HostVector, upper: HostVector, backend: Backend
) -> tuple[HostVector, HostVector]:
    """A bound must not lie outside the box that the user wrote, once it is rounded.

    Nor may it be subnormal, since CuPy's float32 and JAX take such numbers for zero.
    """
    dtype: type[np.floating] = backend.host_dtype
    if dtype is np.float64 and backend.tree is None:
        return lower, upper
    with np.errstate(over="ignore"):
        low, high = lower.astype(dtype), upper.astype(dtype)
    inner_low = np.where(low < lower, np.nextafter(low, dtype(math.inf)), low)
    inner_high = np.where(high > upper, np.nextafter(high, dtype(-math.inf)), high)
    least = np.finfo(dtype).smallest_normal
    inner_low = np.where(abs(inner_low) < least, least * (inner_low > 0.0), inner_low)
    inner_high = np.where(abs(inner_high) < least, 0.0 - least * (inner_high < 0.0), inner_high)
    empty = inner_low > inner_high  # such as equal bounds of 0.1: take the nearest number
    return (
        np.where(empty, low, inner_low).astype(np.float64),
        np.where(empty, low, inner_high).astype(np.float64),
    )


def parse_functions(
    backend: Backend,
    shape: tuple[int, ...],
    fun: UserFunction,
    args: object,
    jac: object,
    hess: object,
    hessp: object,
    start: Array,
) -> Functions:
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    joint = isinstance(jac, bool | np.bool_) and bool(jac)
    if isinstance(hess, BFGS | SR1):  # the methods have their own ways to do without a Hessian
        hess = None
    args = args if isinstance(args, tuple) else (args,)
    if backend.half is not None:
        fun = explaining_half(fun, backend)
    if is_autodiff(jac):
        hess, hessp = (None if is_autodiff(given) else given for given in (hess, hessp))
        own = hess is not None or hessp is not None
        if backend.tree is not None:
            fun, product = compile_with_jax(fun, backend, args)
            joint, hessp = True, hessp if own else product
        else:
            require_tensor(start)
            from refimpl.core.arrays.autograd import Tape

            tape = Tape(fun)
            fun, jac, hess = tape.value, tape.gradient, hess if own else Automatic(tape.hessian)
    return Functions(
        backend,
        shape,
        args,
        fun,
        joint,
        None if joint else _derivative(jac, "jac"),
        _derivative(hess, "hess"),
        _derivative(hessp, "hessp"),
        start,
    )


def is_autodiff(value: object) -> bool:
    return isinstance(value, str) and value.lower() == AUTODIFF


def require_tensor(x0: object) -> None:
    if not is_tensor(x0):
        raise TypeError(
            f"jac={AUTODIFF!r} uses PyTorch or JAX, so x0 must be a torch.Tensor, a jax.Array or a"
            " pytree of those of JAX, and fun must compute with that library"
        )


def compile_with_jax(
    fun: UserFunction, backend: Backend, args: tuple[object, ...]
) -> tuple[OnVectors, OnVectors]:
    """The value with the gradient, and the Hessian product."""
    from refimpl.core.arrays.pytree import Compiled

    assert backend.tree is not None
    compiled = Compiled(fun, backend.tree, args)
    return OnVectors(compiled.value_and_gradient), OnVectors(compiled.product)


def explaining_half(fun: UserFunction, backend: Backend) -> UserFunction:
    """fun, for an x0 in half precision. PyTorch will not multiply its wider x with half data."""

    def call(*arguments: object) -> object:
        try:
            return fun(*arguments)
        except (RuntimeError, TypeError) as error:
            if not any(word in str(error).lower() for word in ("half", "float16")):
                raise
            raise TypeError(
                f"x0 is {backend.half}, which has too few digits to solve in, and fun failed on the"
                f" {backend.dtype} that it was given instead. Convert x0 and the data to float32"
            ) from error

    return call


def _derivative(value: object, name: str) -> UserFunction | None:
    """The user's callable, or None for finite differences."""
    if isinstance(value, str):
        if is_autodiff(value):
            raise ValueError(f"{name}={AUTODIFF!r} needs jac={AUTODIFF!r} as well")
        if value.lower() not in DIFFERENCE_SCHEMES:
            hint = suggestion(value, (*DIFFERENCE_SCHEMES, AUTODIFF))
            raise ValueError(f"unknown {name}={value!r}. {hint}")
        return None
    if value is None or value is False:
        return None
    if not callable(value) or hasattr(value, "shape"):  # a LinearOperator is callable too
        raise TypeError(f"{name} must be a function of x, not {type(value).__name__}")
    return value


def parse_tol(tol: object, options: Mapping[str, object]) -> float | None:
    """As in SciPy, the option `gtol` overrides `tol`."""
    gtol = parse_tolerance("gtol", options.get("gtol"))
    return parse_tolerance("tol", tol) if gtol is None else gtol


def parse_tolerance(name: str, value: object) -> float | None:
    if value is None:
        return None
    if is_array(value) and shape_of(value) == ():
        value = to_host(value).item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0.0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value!r}")
    return float(value)


def parse_options(kind: type[OptionsT], options: Mapping[str, object]) -> OptionsT:
    """None stands for the default."""
    valid = [field.name for field in dataclasses.fields(kind)]
    known = {}
    for key, value in options.items():
        name = _RENAMED.get(key, key)
        if name in valid:
            if name in ("maxiter", "maxfev") and isinstance(value, float | np.floating):
                value = min(np.ceil(value), 2**53)  # as SciPy's test of nit >= maxiter has it
            if value is not None:
                known[name] = value
        elif name != "gtol":
            advice = (
                "It is L-BFGS-B's, and is taken only with method='L-BFGS-B'."
                if name in _IGNORED
                else suggestion(key, valid)
            )
            warnings.warn(f"Unknown solver options: {key}. {advice}", OptimizeWarning, stacklevel=4)
    return kind(**known)  # type: ignore[arg-type]  # the dataclass vets each value
