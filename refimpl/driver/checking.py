"""Checked mode: the bridge from a solver's arrays and records to `spec`, which reads NumPy."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, cast

import numpy as np

import spec
from refimpl.core.arrays import Array, Backend, HostVector, Operator, is_array, to_host
from refimpl.core.differences.fence import Fence
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.functions import Functions
from refimpl.core.geometry.barrier import Barrier
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.domain import Domain
from refimpl.core.objective import Objective, Sample
from refimpl.core.options import Options
from refimpl.driver.inputs import CheckMode, Request
from refimpl.driver.standard_form import StandardForm
from spec.records import Point

# Only a checked run pays for importing the contracts.
if TYPE_CHECKING:
    from spec import Problem, Report
    from spec.examples import Quartic
    from spec.problem.conic import ConicProblem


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
            from spec.trace.writer import Writer

            x0, quartic = to_host(request.x0).astype(np.float64), _quartic(request.functions)
            asked = (request.method, x0, request.tol, request.options)
            self._writer = Writer(trace, problem, quartic, *asked)
            problem = self._writer.problem
        raising = request.check == "raise"
        self._checker = None
        if problem is not None:
            self._checker = spec.Checker(problem, raising=raising, request=_asked(request))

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
        except spec.ContractViolation:
            if self._writer is not None:
                self._writer.write(record, violated=True)
            raise
        if self._writer is not None:
            self._writer.write(record)


def _asked(request: Request) -> spec.Request:
    options = {k: float(v) for k, v in request.options.items() if isinstance(v, Real | np.bool_)}
    return spec.Request(request.method, _host(request.x0).copy(), request.tol, options)


def _quartic(functions: Functions) -> Quartic | None:
    """The objective, if it is one that a trace can hold whole."""
    from spec.examples import Quartic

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


def _host(v: Array) -> HostVector:
    return to_host(v).astype(np.float64, copy=False)


def box_problem(request: Request, options: Options) -> Problem:
    """The user's problem. It has an objective of its own, so checking changes no count."""
    box = Box(request.functions.backend, request.lower, request.upper)
    return _problem(Objective(request.functions, box), request.lower, request.upper, options)


def conic_problem(
    request: Request,
    form: StandardForm,
    own: Domain,
    interior: Array,
    options: Options,
    fence: Fence | None,
) -> ConicProblem:
    """The same in standard form. `own` is the domain of the user's variables."""
    from spec.problem.cones import Cone, factors
    from spec.problem.conic import ConicProblem

    backend = request.functions.backend
    cones: Sequence[Cone] = [
        cast(Cone, cone) if cone.kind else _HostCone(cone, backend) for cone in form.cones
    ]
    lower, upper, target = (
        v.astype(backend.host_dtype).astype(np.float64)
        for v in (form.lower, form.upper, form.target)
    )
    objective = InteriorObjective(request.functions, own, interior, fence=fence)
    return ConicProblem(
        **vars(_problem(objective, lower, upper, options, lambda x: own.barrier(x) < math.inf)),
        matrix=form.matrix.toarray() if math.prod(form.matrix.shape) < 1e5 else form.matrix,
        target=target,
        factors=tuple(factors(*cones)),
    )


def _problem(
    objective: Objective,
    lower: HostVector,
    upper: HostVector,
    options: Options,
    inside: Callable[[Array], bool] = lambda x: True,
) -> Problem:
    """The functions ignore any slacks after the user's variables, and are NaN unless `inside`."""
    functions = objective.functions
    backend, n = functions.backend, functions.start.shape[0]

    def device(v: HostVector) -> Array:
        return backend.adopt(v[:n], "x")

    def padded(v: Array) -> HostVector:
        return _host(v) if lower.size == n else np.append(_host(v), np.zeros(lower.size - n))

    @lru_cache(maxsize=1)
    def sample(key: bytes) -> Sample:
        x = device(np.frombuffer(key))
        return objective.sample(x) if inside(x) else Sample(x, math.nan, math.nan * x)

    @lru_cache(maxsize=1)
    def hessian(key: bytes) -> Operator:
        if not inside(x := device(np.frombuffer(key))):
            return lambda v: math.nan * v
        if functions.has_hessian:
            return functions.hessian(x)
        return objective.hessian(objective.point(sample(key)))

    return spec.Problem(
        fun=lambda z: sample(z.tobytes()).f,
        jac=lambda z: padded(objective.point(sample(z.tobytes())).g),
        hessp=lambda z, v: padded(hessian(z.tobytes())(device(v))),
        lower=lower,
        upper=upper,
        dtype=backend.host_dtype,
        exact_jac=functions.has_gradient,
        exact_hessp=functions.has_hessian,
        approximate_hessp=options.approximate_hessp and functions.has_hessian,
        L_g=options.L_g,
        L_H=options.L_H,
        f_low=options.f_low,
    )


class _HostCone:
    """A user's cone is called with their kind of array."""

    def __init__(self, cone: Barrier, backend: Backend) -> None:
        self._cone, self._adopt = cone, backend.adopt
        self.size, self.degree, self.interior_point = cone.size, cone.degree, cone.interior_point

    def barrier(self, x: HostVector) -> float:
        return self._cone.barrier(self._adopt(x, "x"))

    def gradient(self, x: HostVector) -> HostVector:
        return _host(self._cone.gradient(self._adopt(x, "x")))

    def hessp(self, x: HostVector, v: HostVector) -> HostVector:
        return _host(self._cone.hessp(self._adopt(x, "x"), self._adopt(v, "v")))
