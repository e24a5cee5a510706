"""Small problems with awkward options, each made from a number.

Mutation testing chose which of them are vectors: see docs/conformance.md. Python keeps the
sequence of `random()` the same in every release, and all entries are short binary fractions.
"""

import math
from collections.abc import Sequence
from random import Random
from typing import TypeVar

import numpy as np

from refimpl.core.arrays import HostVector
from spec.examples import BoxProblem, Quartic

T = TypeVar("T")

_FACTORS = (0.5, 0.75, 0.25, 0.125)
_DRAWN_NEWTON_MR = {
    "rho": (1e-4, 0.125, 0.25, 0.4375),
    "zeta": _FACTORS,
    "theta": (1.0, 0.0625, 8.0, 64.0),
    "delta": (None, None, 0.25, 0.0625),
    "eta": (None, None, 1.0, 0.125, 2.0**-20),
}
_OPTIONS: dict[str, dict[str, Sequence[float | None]]] = {
    "newton-mr": {**_DRAWN_NEWTON_MR},
    "newton-mr-local": {**_DRAWN_NEWTON_MR},
    "newton-mr-minimal": {**_DRAWN_NEWTON_MR, "varsigma": (1e-8, 2.0**-6, 0.125)},
    "projected-newton-cg": {
        "theta": _FACTORS,
        "zeta": (0.5, 0.125, 2.0**-10),
        "eta": (0.2, 2.0**-7),
        "zeta_hat": (None, None, 0.125),
    },
}


def drawn(method: str, number: int) -> tuple[BoxProblem, float, dict[str, float]]:
    """A problem, its tolerance and its options."""
    source = Random(number)

    def pick(choices: Sequence[T]) -> T:
        return choices[int(source.random() * len(choices))]

    def eighths(*shape: int) -> HostVector:
        return np.array([pick(range(-16, 17)) / 8 for _ in range(math.prod(shape))]).reshape(shape)

    n = pick((1, 2, 2, 3, 4, 6, 9))
    rows, scales = eighths(n, n), np.array([pick((1, 1, 1, 0.125, 4)) for _ in range(n)])
    A = pick((rows + rows.T, rows.T @ rows, rows[1:].T @ rows[1:], np.diag(rows[0])))
    A = pick((1, 1, 2.0**-6, 8)) * scales[:, None] * A * scales
    z = eighths(n)
    f = Quartic(
        A, pick((1, 1, 2.0**-6, 0)) * eighths(n), np.eye(n), z, pick((1, 2.0**-6, 16)), 0, 8
    )
    x0 = z + pick((1, 1, 0.125, 0)) * eighths(n)
    gaps = (math.inf, math.inf, math.inf, 0.0, 0.0625, 0.25, 1.0)
    below, above = (np.array([pick(gaps) for _ in range(n)]) for _ in range(2))
    chosen = {name: pick(choices) for name, choices in _OPTIONS[method].items()}
    options = {name: value for name, value in chosen.items() if value is not None}
    tol = pick((2.0**-20, 2.0**-12, 2.0**-8, 2.0**-4, 2.0**-30))
    return BoxProblem(f, x0, x0 - below, x0 + above), tol, options | {"maxiter": 12}
