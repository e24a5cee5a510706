"""Runs a Python function or a program on one problem, and measures what it cost."""

import contextlib
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.optimize import Bounds

from refimpl.core.arrays import HostVector, to_host
from spec.examples import BoxProblem, Float, in_float32
from spec.trace import TraceError
from spec.trace.codec import encode
from spec.trace.entries import VERSION, End, Header
from spec.trace.lines import dumps
from spec.trace.quartic import numbers_of
from spec.trace.reader import Trace


@dataclass(frozen=True)
class Assignment:
    problem: BoxProblem
    method: str
    tol: float
    options: Mapping[str, float]
    dtype: Float
    timeout: float


@dataclass(frozen=True)
class Answer:
    """`success` is None if the solver does not say. `clock` tells who measured `seconds`."""

    x: HostVector
    success: bool | None
    seconds: float
    clock: Literal["call", "own", "process"]
    nfev: int | None
    njev: int | None
    nhev: int | None


class NoAnswer(Exception):
    """Carries what went wrong."""


class OutOfTime(BaseException):
    """A solver that catches `Exception` must not swallow it."""


def call(solver: Callable[..., object], given: Assignment) -> Answer:
    """The calls are counted here, and the time limit is tested at each."""
    problem, calls = given.problem, Counter[str]()
    f = in_float32(problem.objective) if given.dtype is np.float32 else problem.objective

    def counted(name: str) -> Callable[..., object]:
        function: Callable[..., object] = getattr(f, name)

        def wrapper(*vectors: HostVector) -> object:
            if time.perf_counter() > started + given.timeout:
                raise OutOfTime
            calls[name] += 1
            return function(*vectors)

        return wrapper

    fun, jac, hessp = map(counted, ("fun", "jac", "hessp"))
    x0, bounds = problem.x0.astype(given.dtype), Bounds(problem.lower.copy(), problem.upper.copy())
    started = time.perf_counter()
    try:
        result = solver(fun, x0, jac=jac, hessp=hessp, bounds=bounds, tol=given.tol)
        seconds = time.perf_counter() - started
    except Exception as error:
        raise NoAnswer(f"it raised {type(error).__name__}: {error}") from error
    if seconds > given.timeout:
        raise OutOfTime
    fields = result if isinstance(result, Mapping) else getattr(result, "__dict__", {})
    try:
        x = to_host(fields.get("x", result)).astype(np.float64).reshape(x0.size)
    except (TypeError, ValueError):
        raise NoAnswer(
            f"it returned neither {x0.size} numbers nor a result with such an x"
        ) from None
    success = bool(fields["success"]) if "success" in fields else None
    return Answer(x, success, seconds, "call", calls["fun"], calls["jac"], calls["hessp"])


def execute(command: Sequence[str], given: Assignment) -> Answer:
    """The problem is the program's standard input, and its file takes the place of each {}."""
    with tempfile.TemporaryDirectory() as folder:
        problem, trace, errors = (Path(folder, name) for name in ("problem.jsonl", "out", "err"))
        problem.write_text(first_line(given), encoding="utf-8", newline="\n")
        words = [word.replace("{}", str(problem)) for word in command]
        status, seconds = _wait_for(words, problem, trace, errors, given.timeout)
        if status:
            with errors.open("rb") as text:
                text.seek(max(errors.stat().st_size - 300, 0))
                said = text.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise NoAnswer(f"it ended with status {status}" + f": {said}" * bool(said))
        x, end = _last_iterate(trace)
    if x.size != given.problem.x0.size:
        raise NoAnswer(f"its trace has {x.size} variables, not {given.problem.x0.size}")
    counts = end.nfev, end.njev, end.nhev
    if end.seconds is None:
        return Answer(x, end.success, seconds, "process", *counts)
    if not 0.0 < end.seconds <= seconds:
        raise NoAnswer(f"it reports {end.seconds:g} seconds, but its process took {seconds:.3g}")
    return Answer(x, end.success, float(end.seconds), "own", *counts)


def first_line(given: Assignment) -> str:
    p, dtype = given.problem, "float32" if given.dtype is np.float32 else "float64"
    asked = VERSION, given.method, given.tol, p.x0, p.lower, p.upper, numbers_of(p.objective)
    return dumps(encode(Header(*asked, dict(given.options))) | {"dtype": dtype})


def _wait_for(
    words: list[str], problem: Path, trace: Path, errors: Path, timeout: float
) -> tuple[int, float]:
    with problem.open("rb") as stdin, trace.open("wb") as stdout, errors.open("wb") as stderr:
        started = time.perf_counter()
        process = subprocess.Popen(
            words, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
        )
        # A wait with a timeout polls, which would add up to 50 ms to the time.
        alarm = threading.Timer(timeout, _kill, [process])
        alarm.start()
        try:
            status, seconds = process.wait(), time.perf_counter() - started
        finally:
            alarm.cancel()
            _kill(process)
            process.wait()
    if seconds >= timeout:
        raise OutOfTime
    return status, seconds


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End it with its children, if it still runs. It may be a script that starts the solver."""
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()


def _last_iterate(path: Path) -> tuple[HostVector, End]:
    try:
        with Trace(path) as trace:
            end = next(record for record in trace if isinstance(record, End))
    except TraceError as error:
        raise NoAnswer(f"its trace cannot be read: {error}") from None
    assert trace.x is not None
    return trace.x, end
