"""Our methods inside SciPy's `minimize`, `basinhopping` and `dual_annealing`."""

import warnings
from collections.abc import Callable
from functools import partial

from scipy.optimize import OptimizeResult, OptimizeWarning

from refimpl.core.arrays import UserFunction, to_host
from refimpl.core.arrays.libraries import AUTODIFF_LIBRARIES, autodiff_library, move_to
from refimpl.driver.inputs import AUTODIFF, suggestion
from refimpl.driver.minimize import method_name, minimize

_ARGUMENTS = ("jac", "hess", "hessp", "bounds", "constraints", "tol", "callback", "cone", "check")


def scipy_method(
    name: str | None = None, *, autodiff: str | None = None
) -> Callable[..., OptimizeResult]:
    """A value for SciPy's `method=`. Pass `check` and `cone` among SciPy's `options`.

    Parameters
    ----------
    name : str or None
        One of our methods. None is the default.
    autodiff : {"torch", "jax"} or None
        The library with which `fun` computes, and from which its derivatives come. SciPy does not
        pass `jac="autodiff"` on, and turns x0 into a NumPy array.

    Returns
    -------
    callable
        Its results have NumPy arrays for `x` and `jac`.

    Raises
    ------
    ValueError
        If `name` or `autodiff` is unknown.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [0.0, 0.0], jac=rosen_der, method=scipy_method()).success
    True
    """
    method = None if name is None else method_name(name)
    if autodiff is None:
        return partial(_solve, method)
    if autodiff not in AUTODIFF_LIBRARIES:
        raise ValueError(
            f"unknown autodiff={autodiff!r}. {suggestion(autodiff, AUTODIFF_LIBRARIES)}"
        )
    return partial(_solve_with_autodiff, method, autodiff)


def _solve(
    name: str | None, fun: UserFunction, x0: object, args: object = (), **keywords: object
) -> OptimizeResult:
    """SciPy passes the options as keywords beside its own arguments."""
    arguments = {key: keywords.pop(key) for key in _ARGUMENTS if key in keywords}
    if arguments.get("jac") is None:
        fun = _watched(fun, x0)
    return minimize(fun, x0, args, name, options=keywords, **arguments)  # type: ignore[arg-type]


def _solve_with_autodiff(
    name: str | None, library: str, fun: UserFunction, x0: object, /, **keywords: object
) -> OptimizeResult:
    if keywords.get("jac") is not None:
        raise ValueError(f"the method has autodiff={library!r}, so leave jac out")
    result = _solve(name, fun, move_to(library, x0), **keywords | {"jac": AUTODIFF})
    result.update(x=to_host(result.x).copy(), jac=to_host(result.jac).copy())
    return result


def _watched(fun: UserFunction, x0: object) -> UserFunction:
    """fun, which warns at its first call if the user may have asked for autodiff.

    SciPy has put None in place of any string for `jac`. What is left to go by is the library from
    which it took x0, and that of the value of fun.
    """
    first = True

    def call(*arguments: object) -> object:
        nonlocal first
        if not first:
            return fun(*arguments)
        first = False
        warned = _warn_of(autodiff_library(x0))
        value = fun(*arguments)
        if not warned:
            _warn_of(autodiff_library(value))
        return value

    return call if callable(fun) else fun


def _warn_of(library: str | None) -> bool:
    if library is not None:
        warnings.warn(
            f"SciPy does not pass jac={AUTODIFF!r} on, so this solve uses finite differences. For"
            f" exact derivatives pass method=refimpl.scipy_method(autodiff={library!r})",
            OptimizeWarning,
            stacklevel=2,
        )
    return library is not None
