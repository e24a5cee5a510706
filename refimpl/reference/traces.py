"""Traces with what `spec` cannot supply: our cones, and the arguments of `minimize`."""

from scipy.optimize import Bounds

from spec import Problem, trace
from spec.trace.lines import MAX_LINE, Source
from spec.trace.reader import Trace
from spec.trace.replay import TraceReport


def verify(
    path: Source, problem: Problem | None = None, *, max_line: int = MAX_LINE
) -> TraceReport:
    """The contracts' verdicts on a trace. `problem` takes the place of the one in its header.

    A violation is reported and not raised. A trace that cannot be read raises `TraceError`.
    """
    return trace.verify(path, problem, max_line=max_line)


def open_trace(path: Source, max_line: int) -> Trace:
    return Trace(path, max_line)


def arguments_of(opened: Trace) -> dict[str, object]:
    """What the header asks of `minimize`. It has no functions if they were only recorded."""
    header, problem, f = opened.header, opened.problem, opened.quartic
    arguments: dict[str, object] = {
        "x0": header.x0.astype(problem.dtype),
        "method": header.method,
        "tol": None if header.tol is None else float(header.tol),
        "options": header.options,
        "bounds": Bounds(problem.lower, problem.upper),
    }
    return arguments | ({} if f is None else {"fun": f.fun, "jac": f.jac, "hessp": f.hessp})
