"""Linear programmes, by SciPy's HiGHS."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from refimpl.core.arrays import HostMatrix, HostVector
from refimpl.core.status import Status, Stop

NEGLIGIBLE = 1e-14  # share of the largest multiplier below which one is the rounding of a zero


@dataclass(frozen=True)
class Vertex:
    """A solution, with multipliers for which cost + A'multipliers is that of the bounds."""

    x: HostVector
    of_inequalities: HostVector
    of_equalities: HostVector


def linear_programme(
    cost: HostVector,
    inequalities: HostMatrix,
    ceilings: HostVector,
    equalities: HostMatrix,
    targets: HostVector,
    bounds: tuple[HostVector, HostVector],
    deadline: float,
) -> Vertex | None:
    """None if HiGHS fails."""
    rows = inequalities, ceilings, equalities, targets
    for presolve in (True, False):  # its presolve can misjudge a badly scaled programme
        if (seconds := deadline - time.monotonic()) <= 0.0:
            raise Stop(Status.MAXTIME)
        options = {"presolve": presolve, "time_limit": seconds}
        answer = linprog(cost, *rows, np.column_stack(bounds), "highs-ds", options=options)  # type: ignore[call-overload]
        if answer.status == 0:
            multipliers = -np.append(answer.ineqlin.marginals, answer.eqlin.marginals)
            noise = np.abs(multipliers) <= NEGLIGIBLE * np.abs(multipliers).max(initial=0.0)
            return Vertex(answer.x, *np.split(np.where(noise, 0.0, multipliers), [ceilings.size]))
    return None


def column_units(matrix: HostMatrix) -> HostVector:
    """Units in which each column's largest entry is 1. HiGHS takes entries below 1e-9 for zero."""
    peaks = np.zeros(matrix.shape[1])
    np.maximum.at(peaks, matrix.indices, np.abs(matrix.data))
    return 1.0 / np.where(peaks > 0.0, peaks, 1.0)
