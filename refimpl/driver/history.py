"""The history of a run, and its live display."""

import time

import numpy as np

from refimpl.driver.run import Run


class History:
    """The history of a run. With `disp`, its first rows are printed, and then two a second."""

    def __init__(self, run: Run, started: float) -> None:
        self._run, self._started = run, started
        self._rows: list[tuple[float, float, int, int, int, float]] = []
        self._shown = -1
        self.best = run.point  # the iterate with the least f

    def record(self) -> None:
        run, objective, rows = self._run, self._run.objective, self._rows
        if run.point.f <= self.best.f:
            self.best = run.point
        counts = objective.nfev, objective.njev, objective.nhev
        rows.append((run.point.f, run.residual(), *counts, time.monotonic() - self._started))
        if run.options.disp and (len(rows) <= 20 or rows[-1][5] > rows[self._shown][5] + 0.5):
            self._print_last_row()

    def columns(self) -> dict[str, object]:
        names = ("fun", "residual", "nfev", "njev", "nhev", "seconds")
        return {name: np.array([row[i] for row in self._rows]) for i, name in enumerate(names)}

    def close(self, message: str) -> None:
        if self._run.options.disp:
            if self._shown != len(self._rows) - 1:
                self._print_last_row()
            print(message, flush=True)

    def _print_last_row(self) -> None:
        self._shown = nit = len(self._rows) - 1
        f, residual, nfev, _, nhev, seconds = self._rows[-1]
        if nit == 0:
            print(f"{'nit':>6} {'fun':>18} {'residual':>10} {'nfev':>7} {'nhev':>8} {'seconds':>8}")
        print(
            f"{nit:6d} {f:18.10e} {residual:10.2e} {nfev:7d} {nhev:8d} {seconds:8.2f}", flush=True
        )
