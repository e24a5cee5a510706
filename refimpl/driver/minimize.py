"""`minimize`: parse the arguments, choose a method, and run it."""

import time
from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from refimpl.cones import Cone
from refimpl.core.arrays import UserFunction
from refimpl.driver import inputs
from refimpl.driver.catalogue import BOUNDED, METHODS
from refimpl.driver.checking import parse_check
from refimpl.driver.formulation import UndefinedStart
from refimpl.driver.inputs import Request
from refimpl.driver.loop import bad_start, solve
from refimpl.driver.result import Result
from refimpl.driver.scipy_names import SCIPY_METHODS, adapt_callback, translate


def minimize(
    fun: UserFunction,
    x0: object,
    args: object = (),
    method: str | None = None,
    jac: UserFunction | bool | str | None = None,
    hess: UserFunction | HessianUpdateStrategy | str | None = None,
    hessp: UserFunction | None = None,
    bounds: object = None,
    constraints: object = (),
    tol: float | None = None,
    callback: UserFunction | None = None,
    options: Mapping[str, object] | None = None,
    *,
    cone: Cone | None = None,
    check: bool | Literal["report"] = False,
) -> Result:
    """Minimise a smooth function within bounds, linear constraints or a cone.

    The arguments mean what they mean in `scipy.optimize.minimize`. In addition:

    cone: a cone from `refimpl.cones` in which x must lie.
    check: True tests every step against the papers' lemmas and raises `spec.ContractViolation`.
        "report" collects the verdicts in `result.report` instead.

    `result.success` is true only if `result.certificate` holds at `result.x`. See docs/api.md.
    """
    started = time.monotonic()
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    unconstrained = constraints is None or (
        isinstance(constraints, list | tuple) and not constraints
    )
    asked = None if method is None else method_name(method)
    name = _choose(asked, cone is None and unconstrained)
    backend, x, shape = inputs.parse_start(x0, jac)
    request = Request(
        inputs.parse_functions(backend, shape, fun, args, jac, hess, hessp, x),
        x,
        *inputs.parse_bounds(bounds, backend, shape),
        None if asked in SCIPY_METHODS else inputs.parse_tol(tol, options or {}),
        options or {},
        parse_check(check),
        name,
        () if unconstrained else constraints,
        cone,
    )
    if asked in SCIPY_METHODS:
        request, callback = translate(asked, request, tol), adapt_callback(asked, callback)
    # A trial step may overflow, and is then rejected. The user's code keeps their own settings.
    with np.errstate(all="ignore"):
        try:
            run = METHODS[name](request)
        except UndefinedStart as error:
            # The user's function may have raised it, from a solve of its own.
            if asked in SCIPY_METHODS and error.objective.functions is request.functions:
                return bad_start(error.objective, name)
            raise
        return solve(run, callback, started)


def method_name(method: object) -> str:
    """The name as the catalogue, or the table of SciPy's methods, spells it."""
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or None, not {type(method).__name__}")
    name = method.strip().lower().replace("_", "-")
    if name not in METHODS and name not in SCIPY_METHODS:
        hint = inputs.suggestion(name, [*METHODS, *SCIPY_METHODS])
        raise ValueError(f"unknown method {method!r}. {hint} Leave method out for the default.")
    return name


def _choose(name: str | None, only_bounds: bool) -> str:
    if name is None or name in SCIPY_METHODS:
        return "face-newton" if only_bounds else "path-newton"
    if name in BOUNDED and not only_bounds:
        raise ValueError(f"method {name!r} takes bounds, but no constraints or cone")
    return name
