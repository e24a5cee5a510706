"""The standard set: four families of quartics, given by formulas and so the same everywhere."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from refimpl.core.arrays import HostVector
from refimpl.driver.inputs import suggestion
from spec.examples import BoxProblem, Quartic

SIZES = (10, 100, 1_000, 10_000, 100_000)
QUARTIC_RADIUS = 10.0  # the R of each quartic, which no solution comes near


@dataclass(frozen=True)
class Family:
    build: Callable[[int], BoxProblem]
    largest: int = SIZES[-1]


def wiggle(n: int, stride: int) -> HostVector:
    """Irregular multiples of 1/64 in (-1, 1), which both precisions hold exactly."""
    i = np.arange(1, n + 1, dtype=np.int64)
    return ((i * stride + (i * i) % 251) % 127 - 63) / 64


def _bands(n: int, entries: dict[int, float | HostVector]) -> HostVector:
    """The sparse matrix with these values on the diagonals of these offsets."""
    bands = [np.broadcast_to(value, n)[: n - abs(k)] for k, value in entries.items()]
    return cast(HostVector, sparse.diags_array(bands, offsets=list(entries), format="csr"))


def _membrane(n: int) -> BoxProblem:
    """Convex: a five-point Laplacian with a load, over an obstacle that a third of it meets."""
    width = math.isqrt(n)
    A = _bands(n, {0: 4.0625, 1: -1.0, -1: -1.0, width: -1.0, -width: -1.0})
    f = Quartic(A / 4, wiggle(n, 37), _bands(n, {0: 1.0}), np.zeros(n), 0.25, 0.0, QUARTIC_RADIUS)
    return BoxProblem(f, np.ones(n), np.zeros(n), np.full(n, math.inf))


def _wells(n: int) -> BoxProblem:
    """Nonconvex: a chain of tilted double wells in a box, started near their ridges."""
    A = _bands(n, {0: -0.125, 1: -0.0625, -1: -0.0625})
    tilt = 0.125 + wiggle(n, 53) / 16
    f = Quartic(A, -tilt, _bands(n, {0: 1.0}), np.zeros(n), 0.25, 0.0, QUARTIC_RADIUS)
    return BoxProblem(f, wiggle(n, 29) / 8, np.full(n, -2.0), 1.25 + wiggle(n, 11) / 4)


def _smoothing(n: int) -> BoxProblem:
    """Convex, no bounds: a weighted fit to a signal, with a quartic penalty on differences."""
    weights = np.resize([2.0**-k for k in range(9)], n)
    differences = _bands(n, {0: -1.0, 1: 1.0})[:-1]
    A, signal = _bands(n, {0: weights}), wiggle(n, 41)
    f = Quartic(A, -weights * signal, differences, np.zeros(n), 0.25, 0.0, QUARTIC_RADIUS)
    return BoxProblem(f, signal, np.full(n, -math.inf), np.full(n, math.inf))


def _dense(n: int) -> BoxProblem:
    """Convex, no bounds: the dense matrix min(i, j) / n, whose spectrum decays as 1 / k^2."""
    i = np.arange(1.0, n + 1)
    A = np.minimum.outer(i, i) / 2 ** math.ceil(math.log2(n)) + np.eye(n) / 16
    f = Quartic(A, wiggle(n, 23), _bands(n, {0: 1.0}), np.zeros(n), 0.0625, 0.0, QUARTIC_RADIUS)
    return BoxProblem(f, np.zeros(n), np.full(n, -math.inf), np.full(n, math.inf))


FAMILIES = {
    "membrane": Family(_membrane),
    "wells": Family(_wells),
    "smoothing": Family(_smoothing),
    "dense": Family(_dense, largest=1_000),
}
NAMES = {
    f"{name}-{n}": (name, n)
    for n in SIZES
    for name, family in FAMILIES.items()
    if n <= family.largest
}


def standard_set(chosen: Collection[str] | None, max_size: int) -> Iterator[tuple[str, BoxProblem]]:
    """The problems that are `chosen` by their own name or their family's, smallest first."""
    wanted = [chosen] if isinstance(chosen, str) else list(FAMILIES if chosen is None else chosen)
    for name in wanted:
        if name not in NAMES and name not in FAMILIES:
            raise ValueError(f"unknown problem {name!r}. {suggestion(name, [*FAMILIES, *NAMES])}")
    listed = [
        (name, family, n)
        for name, (family, n) in NAMES.items()
        if n <= max_size and (name in wanted or family in wanted)
    ]
    if not listed:
        raise ValueError(f"none of the chosen problems has at most {max_size} variables")
    return ((name, FAMILIES[family].build(n)) for name, family, n in listed)
