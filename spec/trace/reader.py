"""A trace as a header and a stream of records."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from spec.engine.context import _CASES
from spec.examples import rounded
from spec.problem.bounded import Problem
from spec.problem.rounding import Vector
from spec.trace.codec import Decoder
from spec.trace.conic import Builder, conic_problem
from spec.trace.digits import Digits
from spec.trace.entries import VERSION, End, Evaluation, Header, Iterate, Quartic
from spec.trace.evaluations import Evaluations
from spec.trace.lines import MAX_LINE, NO_MEMORY, Source, TraceError, read_lines
from spec.trace.quartic import problem_of, quartic_of
from spec.trace.spelling import Fields, Malformed, unquoted


def line_types() -> list[type]:
    """A line after the header is one of our own, or a record that some contract judges."""
    return [Iterate, End, Evaluation, *(kind for kind in _CASES if kind.__name__[0] != "_")]


class Trace:
    """Use it in a `with`. Iterate once for the records, of which `End` is the last.

    `line` is the number of the line last read. `x` is the last iterate so far, without its
    slacks, and `moved` says whether it came on that line.
    """

    def __init__(
        self, path: Source, max_line: int = MAX_LINE, cones: Builder | None = None
    ) -> None:
        self._lines = read_lines(path, max_line)
        self.evaluations = Evaluations(max_line)
        self.x: Vector | None = None
        self.moved = False
        self.line, fields = next(self._lines, (1, None))
        try:
            self.header = _header(fields)
            f, n = self.header.objective, self.header.x0.size
            self.quartic = quartic_of(f, n) if isinstance(f, Quartic) else None
            self.problem = self._problem()
            if self.header.constraints is not None:
                self.problem = conic_problem(self.problem, self.header.constraints, cones)
            self.digits = Digits(self.problem.dtype)
        except (Malformed, MemoryError) as fault:
            self._lines.close()
            raise self.error(fault) from None

    def __enter__(self) -> "Trace":
        return self

    def __exit__(self, *_: object) -> None:
        self._lines.close()

    def __iter__(self) -> Iterator[object]:
        try:
            yield from self._records()
        except (Malformed, MemoryError) as fault:
            raise self.error(fault) from None

    def error(self, fault: Malformed | MemoryError) -> TraceError:
        return TraceError(self.line, NO_MEMORY if isinstance(fault, MemoryError) else str(fault))

    def _records(self) -> Iterator[object]:
        n, last, parameters = self.header.x0.size, None, dict[str, object]()
        rows = len(self.header.constraints.matrix) if self.header.constraints else 0
        sizes = {"Iterate.x": n, "Visit.x": n, ".anchor": n, ".multipliers": rows}
        for number, fields in self._lines:
            self.line, self.moved = number, False
            # An evaluation is looked up by the very numbers that were asked for.
            exact = str(fields.get("type")) == Evaluation.__name__
            dtype = np.float64 if exact else self.problem.dtype
            decoder = Decoder(self.problem.lower.size, dtype, sizes)
            name = str(fields.get("type"))
            implied = {"before": last, "point": last, "parameters": parameters.get(name)}
            record = decoder.record(fields, line_types(), "", implied)
            if isinstance(record, Evaluation):
                self.evaluations.add(record)
                continue
            if isinstance(record, End):
                self._close()
                yield record
                return
            point = getattr(record, "after", None) or getattr(record, "point", None)
            if isinstance(record, Iterate) or point is not None:
                if self.x is not None and (last is None) != (point is None):
                    raise Malformed("a trace has Iterate lines or full records, but not both")
                self.moved = self.x is None or not hasattr(record, "point")
                last, self.x = point, vars(point or record)["x"][:n]
                self.evaluations.advance()
                if not np.array_equal(self.x, self.header.x0):
                    self.digits.add(self.x)
            parameters[name] = getattr(record, "parameters", None)
            yield record
        raise Malformed('the trace is truncated: no {"type":"End"} follows this line')

    def _close(self) -> None:
        if self.x is None:
            raise Malformed("the trace ends before its first iterate")
        for number, _ in self._lines:
            raise TraceError(number, "this line follows the End. A file holds one run")

    def _problem(self) -> Problem:
        header, known = self.header, self.evaluations
        size = header.x0.size + (header.constraints.slacks if header.constraints else 0)
        dtype = np.float32 if header.dtype == "float32" else np.float64
        with np.errstate(over="ignore"):
            lower, upper = (
                np.broadcast_to(far, size) if side is None else rounded(side, dtype)
                for side, far in ((header.lower, -np.inf), (header.upper, np.inf))
            )
        if not (lower <= upper).all():
            raise Malformed(
                f"Header.lower[{np.argmin(lower <= upper)}] is not below Header.upper's"
            )
        if isinstance(header.objective, Quartic):
            assert self.quartic is not None
            problem = problem_of(self.quartic, lower, upper, dtype)
        else:
            problem = Problem(
                fun=known.fun,
                jac=known.jac,
                hessp=known.hessp,
                lower=lower,
                upper=upper,
                dtype=dtype,
                exact_jac=header.objective.exact_jac,
                exact_hessp=header.objective.exact_hessp,
            )
        declared = header.options.get
        problem = replace(problem, approximate_hessp=bool(declared("approximate_hessp")))
        return replace(problem, L_g=declared("L_g"), L_H=declared("L_H"), f_low=declared("f_low"))


def _header(fields: Fields | None) -> Header[Vector]:
    if fields is None:
        raise Malformed("the file is empty")
    if str(fields.get("type")) != Header.__name__:
        raise Malformed('a trace starts with a line that has "type":"Header"')
    version, x0 = unquoted(fields.get("version")), fields.get("x0")
    if isinstance(version, float) and version != VERSION:
        raise Malformed(f"the format has version {version:g}, and this release reads {VERSION}")
    n, form = len(x0) if isinstance(x0, list | np.ndarray) else None, fields.get("constraints")
    sizes = dict.fromkeys((".lower", ".upper", ".constraints"), None if form is not None else n)
    sizes |= dict.fromkeys((".starts", ".columns", ".values"))
    header = cast(Header[Vector], Decoder(n, sizes=sizes).record(fields, [Header], ""))
    if (form := header.constraints) is not None:
        size = header.x0.size + min(form.slacks, len(form.matrix))
        if any(
            v is not None and v.size != size for v in (header.lower, header.upper, *form.matrix)
        ):
            raise Malformed(f"with its slacks, each bound and each row must have {size} entries")
        if form.slacks > len(form.matrix):
            raise Malformed("Header.constraints has more slacks than rows")
    if not header.x0.size or not np.isfinite(header.x0).all():
        raise Malformed("Header.x0 must have at least one entry, and all must be finite")
    if header.tol is not None and not header.tol >= 0.0:
        raise Malformed(f"Header.tol must not be negative or NaN, but is {header.tol}")
    # As `minimize` reads the name, so that no spelling of it turns a contract off.
    return replace(header, method=re.sub(r"[\s_]+", "-", header.method.strip().lower()))
