"""What a benchmark found, as a table, as JSON and as a performance profile."""

import math
import statistics
from dataclasses import asdict, dataclass
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple

from refimpl.plotting import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcome = Literal["solved", "gave up", "wrong", "timeout", "error"]
Cost = Literal["seconds", "calls"]

SIDES = ("candidate", "reference")
COSTS: dict[Cost, str] = {"seconds": "time", "calls": "oracle calls"}
FACTORS = (1, 2, 4, 16, 64)  # at which the table shows the profile


@dataclass(frozen=True)
class Measurement:
    """One solver on one problem. `fun` and `residual` are recomputed from its x."""

    outcome: Outcome
    detail: str = ""
    fun: float | None = None
    residual: float | None = None
    seconds: float | None = None
    clock: str | None = None
    nfev: int | None = None
    njev: int | None = None
    nhev: int | None = None

    @property
    def calls(self) -> int | None:
        """As Smee and Roosta count: a value or a gradient is one, and a Hessian product two."""
        if self.nfev is None and self.njev is None and self.nhev is None:
            return None
        return (self.nfev or 0) + (self.njev or 0) + 2 * (self.nhev or 0)

    def cost(self, name: Cost) -> float:
        """Infinite unless the problem was solved, at a cost that is known."""
        value = self.seconds if name == "seconds" else self.calls
        return value if self.outcome == "solved" and value else math.inf


class Row(NamedTuple):
    problem: str
    size: int
    candidate: Measurement
    reference: Measurement

    @property
    def speedup(self) -> float | None:
        theirs, ours = self.candidate.cost("seconds"), self.reference.cost("seconds")
        return ours / theirs if max(theirs, ours) < math.inf else None


@dataclass(frozen=True)
class Benchmark:
    """The result of `refimpl.bench`. Print it for a table.

    Attributes
    ----------
    rows : list
        For each problem its `problem` name, `size`, `speedup`, and the measurements `candidate`
        and `reference`. docs/bench.md lists their fields.
    reference, tol, dtype
        What was asked.
    """

    rows: list[Row]
    reference: str
    tol: float
    dtype: str

    @property
    def ok(self) -> bool:
        """Whether the candidate solved every problem that ours did, and gave no wrong answer."""
        pairs = [(row.candidate.outcome, row.reference.outcome) for row in self.rows]
        return all(
            theirs == "solved" or (ours != "solved" and theirs in ("gave up", "timeout"))
            for theirs, ours in pairs
        )

    @property
    def speedup(self) -> float | None:
        """The geometric mean of our time over the candidate's, on the problems that both solved."""
        ratios = [row.speedup for row in self.rows if row.speedup]
        return statistics.geometric_mean(ratios) if ratios else None

    def profile(self, cost: Cost = "seconds") -> dict[str, list[float]]:
        """For each side, its cost over the lower of the two on each problem that it solved, sorted.

        Dolan and More's profile at a factor is the share of all problems with a ratio within it.
        """
        if cost not in COSTS:
            raise ValueError(f"cost must be 'seconds' or 'calls', not {cost!r}")
        pairs = [(row.candidate.cost(cost), row.reference.cost(cost)) for row in self.rows]
        return {
            side: sorted(pair[i] / min(pair) for pair in pairs if pair[i] < math.inf)
            for i, side in enumerate(SIDES)
        }

    def as_json(self) -> dict[str, object]:
        """Everything, as plain values for `json.dumps`."""
        rows = [
            {"problem": row.problem, "size": row.size, "speedup": row.speedup}
            | {s: asdict(m) | {"calls": m.calls} for s, m in zip(SIDES, row[2:], strict=True)}
            for row in self.rows
        ]
        summary = {"ok": self.ok, "speedup": self.speedup, **vars(self), "rows": rows}
        return summary | {"profile": {cost: self.profile(cost) for cost in self._costs}}

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the profiles with matplotlib, and save them if there is a `path`."""
        figure = new_figure(managed=path is None)
        for index, cost in enumerate(self._costs, start=1):
            axes, profile = figure.add_subplot(1, len(self._costs), index), self.profile(cost)
            far = 2 * max([2.0, *profile["candidate"], *profile["reference"]])
            for label, ratios in zip(("candidate", self.reference), profile.values(), strict=True):
                shares = [k / len(self.rows) for k in range(len(ratios) + 1)]
                axes.step([1, *ratios, far], [*shares, shares[-1]], where="post", label=label)
            axes.set_xscale("log", base=2)
            axes.set(xlabel=f"factor of the best {COSTS[cost]}", xlim=(1, far), ylim=(0, 1.03))
        figure.axes[0].set_ylabel("share of problems solved")
        figure.axes[0].legend(loc="lower right")
        if path is not None:
            figure.savefig(path)
        return figure

    @property
    def _costs(self) -> list[Cost]:
        counted = any(row.candidate.calls for row in self.rows)
        return ["seconds", "calls"] if counted else ["seconds"]

    def __repr__(self) -> str:
        columns = ("seconds", "calls", "residual")
        table = list[tuple[str, ...]]()
        table.append(("problem", "candidate", *columns, self.reference, *columns, "speed-up"))
        for row in self.rows:
            cells = (*_cells(row.candidate), *_cells(row.reference), _number(row.speedup))
            table.append((row.problem, *cells))
        profile = [("solved within a factor of the best", *map(str, FACTORS))]
        for cost in self._costs:
            for side, ratios in self.profile(cost).items():
                counts = (sum(ratio <= factor for ratio in ratios) for factor in FACTORS)
                profile.append((f"{COSTS[cost]}, {side}", *map(str, counts)))
        return "\n".join([*_aligned(table), "", *_aligned(profile), "", *self._notes()])

    def _notes(self) -> list[str]:
        notes = [
            f"{row.problem}, {side}: {found.detail}"
            for row in self.rows
            for side, found in zip(SIDES, row[2:], strict=True)
            if found.detail
        ]
        clocks = {row.candidate.clock for row in self.rows}
        notes += ["the candidate's times are those that it reports"] * ("own" in clocks)
        notes += ["the candidate's times include its start, input and output"] * (
            "process" in clocks
        )
        if (speedup := self.speedup) is None:
            return [*notes, "no problem was solved by both, so there is no speed-up"]
        both = f"{sum(bool(row.speedup) for row in self.rows)} of {len(self.rows)} problems"
        return [*notes, f"speed-up over {self.reference}: {speedup:.3g} (geometric mean, {both})"]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g}"


def _cells(found: Measurement) -> tuple[str, ...]:
    return found.outcome, _number(found.seconds), str(found.calls or "-"), _number(found.residual)


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    first, *rest = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, rest)]) for name, *cells in rows]
