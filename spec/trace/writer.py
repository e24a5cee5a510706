"""Saves the records of a checked run as they come."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from spec import examples
from spec.problem.bounded import Problem
from spec.problem.conic import ConicProblem
from spec.problem.rounding import Vector
from spec.trace.codec import encode
from spec.trace.conic import standard_form
from spec.trace.entries import VERSION, End, Evaluation, Header, Quartic, Recorded
from spec.trace.lines import Source, dumps
from spec.trace.quartic import numbers_of


class Writer:
    """The contracts must judge `problem`, which notes their evaluations unless f is a `quartic`.

    The file is open only during a write, so a run that dies leaves all that came before.
    """

    def __init__(
        self,
        path: Source,
        problem: Problem,
        quartic: examples.Quartic | None,
        method: str,
        x0: Vector,
        tol: float | None,
        options: Mapping[str, object],
    ) -> None:
        self._path = Path(path).absolute()
        self._pending: list[str] = []
        self._x: Vector | None = None
        self._point: object = None
        self._parameters: dict[object, object] = {}
        objective: Quartic[Vector] | Recorded
        if quartic is None:
            objective = Recorded(problem.exact_jac, problem.exact_hessp)
            self.problem = self._recording(problem)
        else:
            objective, self.problem = numbers_of(quartic), problem
        numbers = {k: _number(v) for k, v in options.items() if isinstance(v, Real | np.bool_)}
        header = Header(VERSION, method, tol, x0, problem.lower, problem.upper, objective, numbers)
        if problem.dtype is np.float32:
            header = replace(header, dtype="float32")
        if isinstance(problem, ConicProblem):
            header = replace(header, constraints=standard_form(problem, x0.size))
        self._path.write_text(dumps(encode(header)), encoding="utf-8", newline="\n")

    def write(self, record: object, violated: bool = False) -> None:
        """Write a record after its evaluations. `violated` says that the run ends for that."""
        fields = encode(record)
        point, kind = fields.get("after", fields.get("point")), fields["type"]
        parameters = fields.get("parameters")
        for name, implied in (("before", self._point), ("parameters", self._parameters.get(kind))):
            if name in fields and fields[name] == implied:
                del fields[name]
        self._point, self._parameters[kind] = point or self._point, parameters
        self._pending.append(dumps(fields))
        if violated or "success" in fields:
            self._pending.append(dumps(encode(End(bool(fields.get("success"))))))
        with self._path.open("a", encoding="utf-8", newline="\n") as file:
            file.writelines(self._pending)
        self._pending = []

    def _recording(self, problem: Problem) -> Problem:
        def fun(x: Vector) -> float:
            self._note(x, Evaluation(f=(f := problem.fun(x))))
            return f

        def jac(x: Vector) -> Vector:
            self._note(x, Evaluation(g=(g := problem.jac(x))))
            return g

        def hessp(x: Vector, v: Vector) -> Vector:
            self._note(x, Evaluation(v=v, hv=(hv := problem.hessp(x, v))))
            return hv

        return replace(problem, fun=fun, jac=jac, hessp=hessp)

    def _note(self, x: Vector, entry: Evaluation[Vector]) -> None:
        if self._x is None or not np.array_equal(x, self._x):
            self._x, entry = x.copy(), replace(entry, x=x)
        self._pending.append(dumps(encode(entry)))


def _number(value: Real | np.bool_) -> float:
    return bool(value) if isinstance(value, bool | np.bool_) else float(value)
