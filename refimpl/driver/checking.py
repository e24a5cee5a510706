"""Checked mode: the bridge from a solver's arrays and records to `spec`, which reads NumPy."""

import dataclasses
import os
from functools import lru_cache

import numpy as np

from refimpl.core.arrays import Array, HostVector, Operator, is_array, to_host
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective, Sample
from refimpl.core.options import Options
from refimpl.driver.inputs import CheckMode, Request
from spec import Checker, ContractViolation, Problem, Report
from spec.examples import Quartic
from spec.records import Point
from spec.trace.writer import Writer


def parse_check(check: object) -> CheckMode:
    if isinstance(check, str) and check.lower() == "report":
        return "report"
    if not isinstance(check, bool | np.bool_ | None) and check not in (0, 1):
        raise ValueError(f"check must be True, False or 'report', not {check!r}")
    if check:
        return "raise"
    switch = os.environ.get("REFIMPL_CHECK", "").strip().lower()
    if switch in ("", "0", "false", "no", "off"):
        return "off"
    return "report" if switch == "report" else "raise"


class Auditor:
    """Hands records to the contracts if there is a problem, and to the option `trace`."""

    def __init__(self, request: Request, problem: Problem | None) -> None:
        trace, self._writer = request.options.get("trace"), None
        self._listener = trace if callable(trace) else None
        if isinstance(trace, str | os.PathLike):
            if problem is None:
                raise ValueError("only a checked run saves a trace: pass check=True or 'report'")
            x0, quartic = to_host(request.x0).astype(np.float64), _quartic(request.functions)
            asked = (request.method, x0, request.tol, request.options)
            self._writer = Writer(trace, problem, quartic, *asked)
            problem = self._writer.problem
        raising = request.check == "raise"
        self._checker = None if problem is None else Checker(problem, raising=raising)

    @property
    def report(self) -> Report | None:
        return None if self._checker is None else self._checker.report

    def observe(self, record: object) -> None:
        if self._checker is None and self._listener is None:
            return
        record = on_host(record)
        if self._listener is not None:
            self._listener(record)
        try:
            if self._checker is not None:
                self._checker.observe(record)
        except ContractViolation:
            if self._writer is not None:
                self._writer.write(record, violated=True)
            raise
        if self._writer is not None:
            self._writer.write(record)


def _quartic(functions: Functions) -> Quartic | None:
    """The objective, if it is one that a trace can hold whole."""
    f = getattr(functions.fun, "__self__", None)
    if type(f) is not Quartic or functions.hess is not None:
        return None
    return f if (functions.fun, functions.jac, functions.hessp) == (f.fun, f.jac, f.hessp) else None


def on_host(value: object) -> object:
    """A record with each of its arrays in NumPy, and each float array in float64."""
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, tuple):
        return tuple(map(on_host, value))
    if isinstance(value, Point):  # without what a barrier method keeps beside it
        return Point(on_host(value.x), value.f, on_host(value.g))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return type(value)(**{name: on_host(item) for name, item in vars(value).items()})
    if not is_array(value):
        return value
    array = to_host(value)
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def box_problem(request: Request, options: Options) -> Problem:
    """The user's problem. It has an objective of its own, so checking changes no count."""
    functions, backend = request.functions, request.functions.backend
    objective = Objective(functions, Box(backend, request.lower, request.upper))

    def device(v: HostVector) -> Array:
        return backend.adopt(v, "x")

    def host(v: Array) -> HostVector:
        return to_host(v).astype(np.float64, copy=False)

    @lru_cache(maxsize=1)
    def sample(key: bytes) -> Sample:
        return objective.sample(device(np.frombuffer(key)))

    @lru_cache(maxsize=1)
    def hessian(key: bytes) -> Operator:
        if functions.has_hessian:
            return functions.hessian(device(np.frombuffer(key)))
        return objective.hessian(objective.point(sample(key)))

    return Problem(
        fun=lambda x: sample(x.tobytes()).f,
        jac=lambda x: host(objective.point(sample(x.tobytes())).g),
        hessp=lambda x, v: host(hessian(x.tobytes())(device(v))),
        lower=request.lower,
        upper=request.upper,
        dtype=backend.host_dtype,
        exact_jac=functions.has_gradient,
        exact_hessp=functions.has_hessian,
        L_g=options.L_g,
        L_H=options.L_H,
        f_low=options.f_low,
    )
