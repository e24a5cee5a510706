"""SciPy's names for its methods. They choose our default, under SciPy's conventions.

docs/from-scipy.md has the table of what each tolerance and option becomes.
"""

import inspect
import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace

from scipy.optimize import OptimizeResult

from refimpl.core.arrays import Array, UserFunction
from refimpl.core.line_search import SearchFailed
from refimpl.core.method import AnyStep, GeometryT, Method, OptionsT, Steps, Task
from refimpl.core.status import Status, Stop
from refimpl.driver.inputs import Request, parse_tolerance
from refimpl.methods.negative_curvature import LEAST_CURVATURE_TOL, SMALL_FACE
from refimpl.stopping.continuation import Continuation
from refimpl.stopping.progress import StallDetector
from refimpl.stopping.supervisor import Supervisor
from refimpl.stopping.tolerances import default_rtol
from spec.records import Point

LOOSEST_RTOL = 1e-2  # beyond this, the relative test would hold almost anywhere


@dataclass(frozen=True)
class Conventions:
    """A method's default tolerances in SciPy, and its options that only tune its algorithm."""

    gtol: float
    ftol: float
    tuning: str


# TNC's are its defaults for exact values of f. SLSQP has one tolerance, and trust-constr no ftol.
SCIPY_METHODS = {
    "l-bfgs-b": Conventions(1e-5, 2.220446049250313e-9, "maxcor maxls"),
    "tnc": Conventions(
        1.2e-6, 1.5e-8, "scale offset mesg_num maxCGit eta stepmx accuracy minfev rescale xtol"
    ),
    "slsqp": Conventions(1e-6, 1e-6, ""),
    "trust-constr": Conventions(
        1e-8,
        0.0,
        "xtol barrier_tol sparse_jacobian initial_constr_penalty initial_tr_radius"
        " initial_barrier_parameter initial_barrier_tolerance factorization_method",
    ),
}
_COMMON = "gtol ftol verbose iprint eps finite_diff_rel_step workers"


def translate(name: str, request: Request, tol: object) -> Request:
    """The request in our own terms. As in SciPy, `tol` is the default of every tolerance."""
    conventions, given = SCIPY_METHODS[name], request.options
    dropped = f"{_COMMON} {conventions.tuning}".split()
    options = {key: value for key, value in given.items() if key not in dropped}
    if given.get("verbose"):
        options["disp"] = True
    tol = parse_tolerance("tol", tol)
    gtol = _tolerance(given, "gtol", conventions.gtol if tol is None else tol)
    ftol = _tolerance(given, "ftol", conventions.ftol if tol is None else tol)
    if name == "slsqp":
        gtol = ftol
    bounded = request.method == "face-newton"
    if options.get("rtol") is None:
        # Near a minimum f errs by the square of the error in x. On the central path, it errs by mu.
        rtol = math.sqrt(ftol) if bounded else gtol if name == "trust-constr" else ftol
        least = default_rtol(request.functions.backend.eps)
        options["rtol"] = min(max(rtol, least), LOOSEST_RTOL)
    if options.get("second_order") is None:  # it would cost a gradient for each variable
        options["second_order"] = False
    return replace(request, tol=None, options=options, either=(gtol, ftol) if bounded else None)


def _tolerance(options: Mapping[str, object], name: str, default: float) -> float:
    """TNC takes a negative number for the default."""
    value = options.get(name)
    given = None if isinstance(value, float | int) and value < 0 else parse_tolerance(name, value)
    return default if given is None else given


def adapt_callback(name: str, callback: UserFunction | None) -> UserFunction | None:
    """trust-constr also calls `callback(x, state)`, and ends the run if that returns True."""
    if name != "trust-constr" or callback is None:
        return callback
    try:
        inspect.signature(callback).bind(None, None)
    except (TypeError, ValueError):
        return callback

    def adapted(intermediate_result: OptimizeResult) -> None:
        intermediate_result["niter"] = intermediate_result.nit
        if callback(intermediate_result.x, intermediate_result):
            raise StopIteration

    return adapted


class _Settled(Exception):
    """f has stopped falling by more than ftol."""


class _Met(Exception):
    """gtol has been met on the way to the relative test."""


class EitherTolerance(Continuation[GeometryT, OptionsT]):
    """Succeed at the absolute `gtol`, or else by the relative test of the default stop.

    SciPy stops at the first move that lowers f by less than `ftol`. That proves nothing, so here
    it only calls for the relative test. The test costs about a gradient for each variable, and is
    put off for as many moves, in which `gtol` may be met. It may still be met afterwards.
    """

    def __init__(
        self,
        tolerances: tuple[float, float],
        task: Task[GeometryT],
        method: Method[GeometryT, OptionsT],
        options: OptionsT,
        start: Point[Array],
        begin: Callable[[Point[Array]], None],
    ) -> None:
        super().__init__(task, method, options, start, begin)
        self._gtol, self._ftol = tolerances
        task.scipy_moves = True
        self._small_moves, self._may_return = 0, True
        self._aim_at_gtol()

    def _aim_at_gtol(self) -> None:
        task = self.task
        task.staged, task.tol, task.rtol = False, self._gtol, 0.0
        task.curvature_tol = math.sqrt(task.tol) or LEAST_CURVATURE_TOL

    def _solve(self) -> Steps:
        task = self.task
        if task.staged:  # it begins again
            self._aim_at_gtol()
            self._restart()
        if not (task.objective.functions.has_gradient or self._small_moves):
            task.objective.differences.order = 1  # as SciPy's, for as long as f falls fast
        try:
            return (yield from Supervisor._solve(self))
        except _Settled:
            pass
        except Stop as stop:
            if not (self.blame(stop.status) is Status.STALLED or isinstance(stop, SearchFailed)):
                raise
            self._may_return &= self.residual(self.point) > self._gtol
        task.staged, self.stalls = True, StallDetector(task.box, self.point)
        try:
            return (yield from super()._solve())
        except _Met:
            self._may_return, self._small_moves = False, 1
        return (yield from self._solve())

    def take(self, step: AnyStep) -> Generator[AnyStep, None, None]:
        met = self.task.staged and self._may_return and self.residual(step.after) <= self._gtol
        settled = not self.task.staged and self._settles(step.before, step.after)
        self.task.staged |= settled  # before the outer loop decides whether maxiter ends the run
        yield from super().take(step)
        if settled or met:
            raise _Met if met else _Settled

    def _settles(self, before: Point[Array], after: Point[Array]) -> bool:
        small = before.f - after.f <= self._ftol * max(abs(before.f), abs(after.f), 1.0)
        self._small_moves += small
        if small and not self.task.objective.functions.has_gradient:
            self.task.objective.differences.order = max(self.task.objective.differences.order, 2)
        if self.residual(after) <= self.task.tol or not self._small_moves:
            return False
        last = self.taken + 1 >= self.options.maxiter
        return last or self._small_moves > min(after.x.shape[0], SMALL_FACE)
