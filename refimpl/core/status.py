"""Why a run ended."""

from enum import IntEnum


class Status(IntEnum):
    """The value of `result.status`. `result.message` says what to try next.

    Attributes
    ----------
    CONVERGED
        The only success: `result.certificate` holds at `result.x`.
    MAXITER, MAXFEV, MAXTIME
        The budget of that name ran out.
    STALLED
        Rounding or noise allows no progress, or differences cannot resolve the tolerance.
    INCONSISTENT
        `jac` is not the gradient of `fun`.
    UNBOUNDED
        x or f runs off to infinity.
    SADDLE
        The Hessian has negative curvature, but no step along it lowers f.
    BAD_HESSIAN
        A product of `hessp` or `hess` is not finite, or not symmetric.
    INFEASIBLE, NO_INTERIOR
        The constraints allow no point, or no interior point.
    BAD_START
        f or its gradient is not finite at x0. Only SciPy's names for `method` give this status.
        The others raise `ValueError`.
    INTERRUPTED
        Ctrl-C. The result is the attribute `result` of the `KeyboardInterrupt`.
    CALLBACK
        The callback raised `StopIteration`.

    Examples
    --------
    >>> import refimpl
    >>> from scipy.optimize import rosen
    >>> refimpl.minimize(rosen, [-1.0, 1.0], options={"maxiter": 1}).status
    <Status.MAXITER: 1>
    """

    CONVERGED = 0
    MAXITER = 1
    MAXFEV = 2
    MAXTIME = 3
    STALLED = 4
    INCONSISTENT = 5
    UNBOUNDED = 6
    SADDLE = 7
    BAD_HESSIAN = 8
    INFEASIBLE = 9
    NO_INTERIOR = 10
    BAD_START = 11
    INTERRUPTED = 98
    CALLBACK = 99  # SciPy's number


MESSAGES = {
    Status.CONVERGED: "Converged: the certificate holds at x.",
    Status.MAXITER: "Reached maxiter. Raise it, or go on from result.x.",
    Status.MAXFEV: "Reached maxfev. Raise it, or go on from result.x.",
    Status.MAXTIME: "Reached maxtime. Raise it, or go on from result.x.",
    Status.STALLED: (
        "No further progress is possible at this precision. If certificate.residual is small"
        " enough, raise tol. If not, rescale the problem, or test the derivatives with check=True."
    ),
    Status.INCONSISTENT: (
        "fun rises along a direction in which jac says that it falls. Test jac with check=True."
    ),
    Status.UNBOUNDED: "The iterates run off to infinity as fun falls. A bound may be missing.",
    Status.SADDLE: (
        "The Hessian has negative curvature at x, but no step along it lowers fun."
        " Test hessp with check=True, or restart from a nearby point."
    ),
    Status.BAD_HESSIAN: (
        "A Hessian product is not finite, or not that of a symmetric matrix. Test hessp with"
        " check=True, or move the bounds away from any singularity. Without hessp, the"
        " differences that stand in for it may be too noisy: give jac or hessp."
    ),
    Status.INFEASIBLE: "The feasible set is empty: no point meets all the constraints and bounds.",
    Status.NO_INTERIOR: (
        "The feasible set has no interior, and a barrier method needs one. If the constraints"
        " hold x on the boundary of a cone, write that face as a smaller cone, or loosen them."
    ),
    Status.BAD_START: "fun or its gradient is not finite at x0. Start where both are defined.",
    Status.INTERRUPTED: "Interrupted by Ctrl-C. Go on from result.x.",
    Status.CALLBACK: "The callback raised StopIteration.",
}


class Stop(Exception):
    """Ends a run from any depth. The outer loop reports the last iterate with this status."""

    def __init__(self, status: Status) -> None:
        super().__init__(MESSAGES[status])
        self.status = status
