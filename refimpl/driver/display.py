"""How results and live progress print."""

import textwrap
import time

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import to_host
from refimpl.driver.course import Course


class Result(OptimizeResult):
    """SciPy's result, printed as a short table."""

    def __repr__(self) -> str:
        if "certificate" not in self:  # SciPy's global optimisers rebuild results
            return super().__repr__()
        x = np.array2string(to_host(self["x"]), precision=6, threshold=8, edgeitems=3)
        rows = {
            "success": str(self["success"]),
            "status": f"{int(self['status'])} ({self['status'].name})",
            "message": textwrap.fill(self["message"], 80),
            "fun": f"{self['fun']:.10g}",
            "x": x,
            "work": ", ".join(f"{name} {self[name]}" for name in ("nit", "nfev", "njev", "nhev")),
            "certificate": repr(self["certificate"]),
        }
        if self["report"] is not None:
            rows["report"] = self["report"].summary()
        return "\n".join(
            f"{name:>11}  " + text.replace("\n", "\n" + " " * 13) for name, text in rows.items()
        )


class Progress:
    """With `disp`, a row for each of the first iterations and then two a second."""

    def __init__(self, course: Course, started: float) -> None:
        self._course = course
        self._started = self._shown_at = started
        self._shown = -1

    def show(self, nit: int) -> None:
        if not self._course.options.disp:
            return
        if nit == 0:
            print(f"{'nit':>6} {'fun':>18} {'residual':>10} {'nfev':>7} {'nhev':>8} {'seconds':>8}")
        if nit <= 20 or time.monotonic() > self._shown_at + 0.5:
            self._row(nit)

    def close(self, result: Result) -> None:
        if self._course.options.disp:
            if result["nit"] != self._shown:
                self._row(result["nit"])
            print(result["message"], flush=True)

    def _row(self, nit: int) -> None:
        course, objective = self._course, self._course.objective
        self._shown, self._shown_at = nit, time.monotonic()
        print(
            f"{nit:6d} {course.point.f:18.10e} {course.residual():10.2e} {objective.nfev:7d}"
            f" {objective.nhev:8d} {self._shown_at - self._started:8.2f}",
            flush=True,
        )
