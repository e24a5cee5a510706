"""Traces with what `spec` cannot supply: our cones, and the arguments of `minimize`."""

import math
from typing import cast

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from refimpl import cones
from refimpl.core.geometry.barrier import Barrier
from spec import Problem, trace
from spec.examples import in_float32
from spec.problem.cones import Cone
from spec.problem.conic import ConicProblem
from spec.trace.lines import MAX_LINE, Source
from spec.trace.reader import Trace
from spec.trace.replay import TraceReport


def verify(
    path: Source, problem: Problem | None = None, *, max_line: int = MAX_LINE
) -> TraceReport:
    """Run the contracts on a saved run, of our solvers or of yours.

    Parameters
    ----------
    path : str or path
        A trace: one run of a solver, as JSON Lines.
    problem : spec.Problem, optional
        It takes the place of the one in the trace's header.
    max_line : int
        The most characters in a line of the trace.

    Returns
    -------
    TraceReport
        A `spec.Report`, whose `lines` has the line of each violation. None is raised.

    Raises
    ------
    spec.trace.TraceError
        If the trace is malformed.
    OSError
        If the file cannot be read.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> from refimpl import minimize
    >>> _ = minimize(rosen, [0.9, 0.9], jac=rosen_der, check=True, options={"trace": "run.jsonl"})
    >>> verify("run.jsonl").ok
    True
    """
    return trace.verify(path, problem, max_line=max_line, cones=_cone)


def open_trace(path: Source, max_line: int) -> Trace:
    return Trace(path, max_line, _cone)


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
    if f is not None and problem.dtype is np.float32:
        f = in_float32(f)
    if isinstance(problem, ConicProblem):
        arguments |= _constraints(problem, header.x0.size)
    return arguments | ({} if f is None else {"fun": f.fun, "jac": f.jac, "hessp": f.hessp})


def _constraints(problem: ConicProblem, n: int) -> dict[str, object]:
    """The standard form with each slack's row as an inequality again."""
    lower, upper = problem.lower[:n].copy(), problem.upper[:n].copy()
    for factor in problem.curved:  # bounds on these are among the rows already
        lower[factor.span], upper[factor.span] = -math.inf, math.inf
    equalities = problem.target.size - (problem.lower.size - n)
    low, high = (
        problem.target + np.append(np.zeros(equalities), side[n:])
        for side in (problem.lower, problem.upper)
    )
    rows = [LinearConstraint(problem.matrix[:, :n], low, high)] if problem.target.size else []
    parts = [cast(cones.Cone, factor.cone) for factor in problem.factors]
    cone = cones.Product(*parts) if parts else None
    return {"bounds": Bounds(lower, upper), "constraints": rows, "cone": cone}


def _cone(kind: str, size: int) -> Cone:
    cone: Barrier
    if kind == "positive semidefinite":
        cone = cones.PSD(math.isqrt(2 * size))
    elif kind == "free":
        cone = cones.Free(size)
    elif kind == "exponential":
        cone = cones.Exponential()
    else:
        cone = cones.Nonnegative(size) if kind == "nonnegative" else cones.SecondOrder(size)
    if cone.size != size:
        raise ValueError(f"no {kind} cone has {size} entries")
    return cast(Cone, cone)
