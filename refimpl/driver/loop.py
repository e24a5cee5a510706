"""The one outer loop. It owns budgets, callbacks, progress and interrupts."""

import inspect
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import UserFunction
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective
from refimpl.core.status import MESSAGES, Status, Stop
from refimpl.driver.history import History
from refimpl.driver.inverse_hessian import FreeHessian, InverseHessian
from refimpl.driver.result import Certificate, Result
from refimpl.driver.run import Run


def solve(run: Run, callback: UserFunction | None, started: float) -> Result:
    """`started` is when the user called, on the clock of `time.monotonic`."""
    options, objective = run.options, run.objective
    maxtime = math.inf if options.maxtime is None else options.maxtime
    objective.limit(options.maxfev or math.inf, started + maxtime)
    notify = _notifier(run, callback)
    history = History(run, started)
    nit, status = 0, Status.CONVERGED
    try:
        history.record()
        for nit, _ in enumerate(run.steps(options.maxiter), start=1):
            history.record()
            notify(nit)
    except Stop as stop:
        status = stop.status
    except KeyboardInterrupt as interrupt:
        # Swallowing it would leave the user unable to stop a loop of solves.
        interrupt.result = _result(run, history, Status.INTERRUPTED, nit)  # type: ignore[attr-defined]
        interrupt.add_note("The best point so far is in this exception's .result attribute.")
        raise
    except RuntimeError as error:
        # Python wraps a StopIteration of the user's that passes through a method's generator.
        if isinstance(error.__cause__, StopIteration) and "generator raised" in str(error):
            raise error.__cause__ from None
        raise
    result = _result(run, history, status, nit)
    history.close(MESSAGES[status])
    return result


def _notifier(run: Run, callback: UserFunction | None) -> Callable[[int], None]:
    """SciPy's convention: the name of the only parameter selects what the callback is given."""
    if callback is None:
        return lambda _: None
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):  # a builtin without a signature
        wants_result = False
    functions = run.objective.functions

    def notify(nit: int) -> None:
        try:
            if wants_result:
                state = _state(run, nit) | {"residual": run.residual()}
                functions.context.run(callback, intermediate_result=OptimizeResult(**state))
            else:
                functions.context.run(callback, functions.shaped(run.point.x))
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    return notify


def _state(run: Run, nit: int) -> dict[str, object]:
    point, objective = run.point, run.objective
    return {
        "x": objective.functions.shaped(point.x),
        "fun": point.f,
        "jac": objective.functions.shaped(point.g),
        "nit": nit,
        "nfev": objective.nfev,
        "njev": objective.njev,
        "nhev": objective.nhev,
    }


def _result(run: Run, history: History, status: Status, nit: int) -> Result:
    success = status is Status.CONVERGED
    certificate = run.conclude(status)
    message = MESSAGES[status] + (f" {certificate.conflict}" if certificate.conflict else "")
    outcome = {"success": success, "status": status, "message": message}
    evidence = {
        "certificate": certificate,
        "report": run.auditor.report,
        "history": history.columns(),
    }
    state = _state(run, nit)
    best = {name: state[name] for name in ("x", "fun", "jac")}
    if (lowest := history.best).f < run.point.f:
        shaped = run.objective.functions.shaped
        best = {"x": shaped(lowest.x), "fun": lowest.f, "jac": shaped(lowest.g)}
    more = {"best": OptimizeResult(**best), "hess_inv": _inverse_hessian(run, certificate)}
    return Result(**state | more | {"method": run.method}, **outcome, **evidence)


def _inverse_hessian(run: Run, certificate: Certificate) -> InverseHessian | None:
    """None for a barrier method, whose iterates do not tell which variables are free."""
    if not isinstance(run.geometry, Box):
        return None
    exact, point = not run.options.approximate_hessp, run.point
    hessian = FreeHessian(run.objective, run.geometry, point, certificate.multipliers, exact=exact)
    return InverseHessian(point.x.shape[0], hessian)


def bad_start(objective: Objective, method: str) -> Result:
    """The result of a run that could not begin. It claims nothing."""
    start, functions = objective.start, objective.functions
    unknown = functions.backend.full(start.x.shape, math.nan)
    point = {"x": functions.shaped(start.x), "fun": start.f, "jac": functions.shaped(unknown)}
    counts = {"nfev": objective.nfev, "njev": objective.njev, "nhev": 0}
    certificate = Certificate(
        condition="a finite value and gradient",
        tol=0.0,
        residual=math.inf,
        multipliers=functions.shaped(unknown),
        curvature_tol=0.0,
        curvature_bound=None,
        failure_probability=None,
        finite_differences=functions.approximated,
    )
    row = {"fun": start.f, "residual": math.inf, **counts, "seconds": 0.0}
    fields = {
        "nit": 0,
        "best": OptimizeResult(**point),
        "hess_inv": None,
        "method": method,
        "success": False,
        "status": Status.BAD_START,
        "message": MESSAGES[Status.BAD_START],
        "certificate": certificate,
        "report": None,
        "history": {name: np.array([value]) for name, value in row.items()},
    }
    return Result(**point, **counts, **fields)
