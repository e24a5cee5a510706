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

    The first twelve parameters are those of `scipy.optimize.minimize`, in its order.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns one real number. It is never called outside the bounds. NaN or
        inf at a trial point shortens the step.
    x0 : array_like
        The start, of any shape, which the functions' x and `result.x` have too. float32 stays
        float32. It may be an array of PyTorch, JAX or CuPy. It need not be feasible.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : str, optional
        By default "face-newton", or "path-newton" if there are constraints or a cone.
        docs/methods.md lists the others. "L-BFGS-B", "TNC", "SLSQP" and "trust-constr" choose the
        default under SciPy's conventions, which docs/from-scipy.md states.
    jac : callable, bool or str, optional
        ``jac(x, *args)`` returns the gradient. True means that `fun` returns the pair (value,
        gradient). "autodiff" takes the derivatives from PyTorch or JAX. None, "2-point", "3-point"
        and "cs" all stand for our finite differences.
    hess : callable, str or HessianUpdateStrategy, optional
        ``hess(x, *args)`` returns a dense or sparse matrix, or a `LinearOperator`. The name of a
        difference scheme, ``BFGS()`` and ``SR1()`` mean the same as None.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v. Without it or `hess`, each product is a
        difference of gradients.
    bounds : Bounds or sequence of pairs, optional
        A pair (lower, upper) for each variable, or one for all, with None for no bound. Equal
        bounds fix a variable.
    constraints : LinearConstraint or sequence of them, optional
        Linear equalities and inequalities. SciPy's dicts and `NonlinearConstraint` are accepted
        if they are affine.
    tol : float, optional
        An absolute bound on the first-order residual. By default the test is relative, with the
        accuracy of the option `rtol`, and does not depend on the units of f or x.
    callback : callable, optional
        Called after each step with a copy of x, or with an `OptimizeResult` if its only parameter
        is named ``intermediate_result``. It may raise `StopIteration` to end the run.
    options : dict, optional
        The budgets `maxiter`, `maxfev` and `maxtime`, and `rtol`, `second_order`, `disp` and
        `seed`. docs/api.md has the rest.
    cone : refimpl.cones.Cone, optional
        A cone in which x must lie, such as ``refimpl.cones.PSD(3)``.
    check : bool or "report", optional
        True tests the derivatives, and every step against the papers' lemmas. "report" collects
        the verdicts in `result.report`, and raises nothing.

    Returns
    -------
    OptimizeResult
        It can be pickled, and has these fields:

        x, fun, jac
            The last iterate, with its value and gradient.
        success : bool
            True only if `certificate` holds at `x`.
        status : Status
            Why the run ended. `message` says so in words, and what to try.
        certificate : Certificate
            What was established at `x`.
        method : str
            The method that ran.
        nit, nfev, njev, nhev : int
            Steps, values, gradients and Hessian products.
        hess_inv : LinearOperator or None
            The inverse Hessian on the variables that no bound holds, with ``todense()``. Its first
            use calls your functions. None for a barrier method.
        best : OptimizeResult
            The `x`, `fun` and `jac` of the lowest iterate.
        history : dict of arrays
            `fun`, `residual`, the counts and `seconds`, with an entry for each iterate.
        report : spec.Report or None
            The verdicts of a checked run.

    Raises
    ------
    TypeError, ValueError
        If an argument, or what one of your functions returns, is malformed. The message names it.
    ValueError
        If f or its gradient is not finite at the start. SciPy's names for `method` give the status
        BAD_START instead.
    spec.ContractViolation
        With ``check=True``, if a derivative or a step breaks a contract.
    KeyboardInterrupt
        On Ctrl-C, with the result so far as its attribute `result`.

    Warns
    -----
    OptimizeWarning
        If an option is unknown.

    Examples
    --------
    >>> import refimpl
    >>> from scipy.optimize import rosen, rosen_der
    >>> bounds = [(None, 0.5), (None, None)]
    >>> result = refimpl.minimize(rosen, [-1.0, 1.0], jac=rosen_der, bounds=bounds)
    >>> result.success, result.method
    (True, 'face-newton')
    >>> result.x.round(6).tolist()
    [0.5, 0.25]

    The upper bound holds the first variable, so its multiplier is negative:

    >>> result.certificate.multipliers.round(4).tolist()
    [-1.0, 0.0]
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
            ours = error.objective.functions.start is request.functions.start
            if asked in SCIPY_METHODS and ours:
                return bad_start(error.objective, name)
            raise
        result = solve(run, callback, started)
    if asked == "trust-constr":  # its own names for three fields
        result.update(niter=result.nit, grad=result.jac, optimality=result.certificate.residual)
    return result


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
