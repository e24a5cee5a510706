"""`bench`: runs both sides on each problem, and checks their answers."""

import math
import os
import shutil
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from refimpl.driver.catalogue import BOUNDED
from refimpl.driver.minimize import method_name, minimize
from refimpl.reference.benchmark.contestants import (
    Answer,
    Assignment,
    NoAnswer,
    OutOfTime,
    call,
    execute,
)
from refimpl.reference.benchmark.problems import SIZES, standard_set
from refimpl.reference.benchmark.results import Benchmark, Measurement, Outcome, Row
from refimpl.reference.vectors import VECTOR_OPTIONS
from spec.examples import Float
from spec.lemmas.common.answers import SuccessCase
from spec.problem.bounded import Site
from spec.problem.rounding import operations

Word: TypeAlias = str | os.PathLike[str]

TOLERANCES = {np.float64: 1e-6, np.float32: 1e-3}
ENOUGH = 1.0  # seconds after which a solve is not repeated: it is long enough to time once


def bench(
    candidate: Callable[..., object] | Word | Sequence[Word],
    *,
    reference: str = "newton-mr",
    options: Mapping[str, float] | None = None,
    problems: Collection[str] | None = None,
    max_size: int = SIZES[-1],
    tol: float | None = None,
    dtype: DTypeLike = "float64",
    repeats: int = 3,
    timeout: float = 60.0,
    callback: Callable[[Row], object] | None = None,
) -> Benchmark:
    """Time a solver beside one of ours on a standard set, and check each answer independently.

    Parameters
    ----------
    candidate : callable, path or list
        A function ``f(fun, x0, jac=, hessp=, bounds=, tol=)`` that returns x or a result with an
        ``x``. Or a program, with its arguments if in a list, which reads the first line of a
        trace on its standard input and prints a trace. ``"{}"`` stands for a file with that line.
    reference : str
        Our method for bounds to compare with. A program finds it in the header.
    options : mapping, optional
        Options of that method, all numbers or booleans. A program finds them in the header too.
    problems : list of str, optional
        Families such as ``"wells"``, or problems such as ``"wells-1000"``. By default all.
    max_size : int
        Leave out the problems with more variables. They have 10 to 100,000.
    tol : float, optional
        By default 1e-6, or 1e-3 in float32.
    dtype : {"float64", "float32"}
        The precision in which both sides work.
    repeats : int
        The best of so many times counts. Repeats end once they have taken a second.
    timeout : float
        The seconds that one solve may take. A function is stopped when it next calls one of ours.
    callback : callable, optional
        Called with each row as soon as it is measured.

    Returns
    -------
    Benchmark
        Print it for a table. It has ``ok``, ``speedup``, ``rows``, ``as_json()``, ``profile()``
        and ``plot(path)``. A candidate that fails or raises gets a row that says so.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the program cannot be found.

    Examples
    --------
    >>> result = bench(minimize, problems=["wells"], max_size=100)
    >>> result.ok, len(result.rows)
    (True, 2)
    """
    method, kind, theirs = method_name(reference), _precision(dtype), _contestant(candidate)
    if method not in BOUNDED:
        raise ValueError(f"reference must be a method for bounds: {', '.join(BOUNDED)}")
    tol = TOLERANCES[kind] if tol is None else tol
    for name, value, number in (
        ("tol", tol, Real),
        ("timeout", timeout, Real),
        ("repeats", repeats, Integral),
        ("max_size", max_size, Integral),
    ):
        if not isinstance(value, number) or not 0 < value < math.inf:
            whole = "whole " * (number is Integral)
            raise ValueError(f"{name} must be a positive {whole}number, not {value!r}")
    asked = {k: v for k, v in VECTOR_OPTIONS[method].items() if k != "maxiter"} | dict(
        options or {}
    )
    for name in (name for name, value in asked.items() if not isinstance(value, Real)):
        raise TypeError(f"option {name!r} must be a number or a boolean, to fit in a header")
    solver = partial(minimize, method=method, options=asked)
    solver(lambda x: x @ x, np.zeros(1), tol=tol)  # a wrong option raises here, and not in a row

    rows = []
    for name, problem in standard_set(problems, max_size):
        given = Assignment(problem, method, float(tol), asked, kind, float(timeout))
        sides = (_measure(run, given, repeats) for run in (theirs, partial(call, solver)))
        rows.append(Row(name, problem.x0.size, *sides))
        if callback is not None:
            callback(rows[-1])
    return Benchmark(rows, method, float(tol), kind.__name__)


def _precision(dtype: DTypeLike) -> Float:
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
    return np.float32 if np.dtype(dtype) == np.float32 else np.float64


def _contestant(candidate: object) -> Callable[[Assignment], Answer]:
    if callable(candidate):
        return partial(call, candidate)
    words = candidate if isinstance(candidate, list | tuple) else [candidate]
    if not words or not all(isinstance(word, str | os.PathLike) for word in words):
        raise TypeError(f"candidate must be a function, a path or a command, not {candidate!r}")
    program, *arguments = map(str, words)
    found = shutil.which(program) or shutil.which(os.path.abspath(program))
    if found is None:
        raise ValueError(f"there is no program {program!r}, or it is not executable")
    return partial(execute, [found, *arguments])


def _measure(run: Callable[[Assignment], Answer], given: Assignment, repeats: int) -> Measurement:
    """The quickest of the repeats, or the first that fails."""
    found: list[Measurement] = []
    while len(found) < repeats and sum(each.cost("seconds") for each in found) < ENOUGH:
        try:
            found.append(_checked(run(given), given))
        except NoAnswer as fault:
            return Measurement("error", str(fault))
        except OutOfTime:
            return Measurement("timeout", f"no answer in {given.timeout:g} seconds")
        if found[-1].outcome != "solved":
            return found[-1]
    return min(found, key=lambda each: each.cost("seconds"))


@np.errstate(all="ignore")
def _checked(answer: Answer, given: Assignment) -> Measurement:
    """Everything but the costs is recomputed from x, in float64 and by `spec`."""
    p, x = given.problem, answer.x
    costs = answer.seconds, answer.clock, answer.nfev, answer.njev, answer.nhev
    found = Measurement("wrong", "", None, None, *costs)
    if (outside := ~(np.isfinite(x) & (p.lower <= x) & (x <= p.upper))).any():
        return replace(found, detail=f"x[{np.argmax(outside)}] is not within its bounds")
    problem = p.objective.problem(p.lower, p.upper, np.float64)
    site = Site(problem, x)
    if not site.f <= problem.fun(p.x0):
        return replace(found, detail="f is higher than at x0")
    _, residual = SuccessCase(site, given.tol, True).measure
    # The solver's gradient has the rounding of its own precision. Its terms are of order 1.
    allowed = given.tol + operations(float(np.finfo(given.dtype).eps), 1)
    outcome: Outcome = "gave up" if answer.success is False else "wrong"
    detail = f"the residual is {residual:.3g}, above tol = {given.tol:g}"
    if residual <= allowed:
        outcome, detail = "solved", ""
    return replace(
        found, outcome=outcome, detail=detail, fun=float(site.f), residual=float(residual)
    )
