"""The rounding allowances that contracts share, each with its reason.

An allowance is a formula in the solver's eps and the sizes of the operands. The user's functions
may be noisier than any such formula, when large terms cancel inside them. So before a violation is
reported the record is judged again, with that noise measured.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

# A solver may take a change in f below 100 eps |f| from the gradients (docs/errata.md). Twice
# that also covers the rounding of the two values that it compared.
VALUE_ROUNDINGS = 200

# A solver that measures noise treats 20 deviations as rounding. Its estimate of the deviation and
# ours rest on few samples each, and may differ by a factor of 10.
DEVIATIONS = 200


class Interval(NamedTuple):
    low: float
    high: float


def dot(u: Vector, v: Vector) -> float:
    return u @ v  # type: ignore[return-value]


def norm(v: Vector) -> float:
    """A NumPy scalar, so that a bound overflows to infinity and raises nothing."""
    return dot(v, v) ** 0.5  # type: ignore[no-any-return]


def operations(eps: float, size: int) -> float:
    """The relative error of a short formula in sums of `size` terms.

    Errors of random sign grow as the root of their number. The factor 10 is for the formula.
    """
    return 10 * eps * (1 + math.sqrt(size))


def dot_error(eps: float, u: Vector, v: Vector) -> float:
    return operations(eps, u.size) * float(np.abs(u) @ np.abs(v))


def krylov_growth(iterations: int, size: int) -> float:
    """How many roundings a recurrence has gathered: ten an iteration, and those of its sums."""
    return 10 * (iterations + 1) + math.sqrt(size)


def deviation(
    values: Callable[[float], Callable[[int], float | Vector]], eps: float, farthest: float
) -> float:
    """The noise in a smooth function. `values(t)(j)` is j steps of t times the size of x away.

    This is the difference table of More and Wild's ECnoise. A difference of large terms may be
    constant far around x, so t grows until the values vary, or up to `farthest`.
    """
    spacings = [eps ** (3 / 4), eps ** (1 / 2), eps ** (3 / 8)]
    while spacings[-1] < farthest:
        spacings.append(min(max(30 * spacings[-1], 1e3 * eps * farthest), farthest))
    for count, t in enumerate(spacings):
        table = np.array([np.atleast_1d(row) for row in map(values(t), range(13))])
        if len(np.unique(table, axis=0)) > (6 if count < 2 else 1):  # the values vary
            break
    noise = _scatter(table)
    # A discontinuity among the samples is not noise. Unlike noise, it is absent from the next ones.
    beyond = np.array([np.atleast_1d(row) for row in map(values(t), range(12, 25))])
    # One step of a coarsely rounded function is absent there too, but it is below sqrt(eps) |f|.
    jump = _scatter(beyond) < noise / 1e4 and noise > math.sqrt(eps) * max(
        np.abs(table[0]).max(), 1.0
    )
    return _scatter(beyond) if jump and np.isfinite(beyond).all() else noise


def _scatter(table: Vector) -> float:
    """A sixth difference cancels what is smooth. Its weights have squares that sum to 924."""
    noise = np.linalg.norm(np.diff(table, 6, axis=0), axis=1).max() / math.sqrt(924)
    levels = np.unique(table, axis=0)
    if 1 < len(levels) < len(table):  # a grid of spacing h has the deviation h / sqrt(12)
        noise = max(noise, np.linalg.norm(np.diff(levels, axis=0), axis=1).min() / math.sqrt(12))
    return float(noise) if np.isfinite(noise) else 0.0
