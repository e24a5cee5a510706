"""Our methods inside SciPy's `minimize`, `basinhopping` and `dual_annealing`."""

from collections.abc import Callable
from functools import partial

from scipy.optimize import OptimizeResult

from refimpl.core.arrays import UserFunction
from refimpl.driver.minimize import method_name, minimize

_ARGUMENTS = ("jac", "hess", "hessp", "bounds", "constraints", "tol", "callback", "cone", "check")


def scipy_method(name: str | None = None) -> Callable[..., OptimizeResult]:
    """A value for SciPy's `method=`. Pass `check` and `cone` among SciPy's `options`."""
    return partial(_solve, None if name is None else method_name(name))


def _solve(
    name: str | None, fun: UserFunction, x0: object, args: object = (), **keywords: object
) -> OptimizeResult:
    """SciPy passes the options as keywords beside its own arguments."""
    arguments = {key: keywords.pop(key) for key in _ARGUMENTS if key in keywords}
    return minimize(fun, x0, args, name, options=keywords, **arguments)  # type: ignore[arg-type]
