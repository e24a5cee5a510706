"""A diagonal scaling of a symmetric operator, from its products with random signs."""

import numpy as np

from refimpl.core.arrays import Array, Backend, Operator

SAMPLES = 4  # products in each round
FINAL_SAMPLES = 16
RUIZ_ROUNDS = 10
# The deviation of the logarithms of the rows' norms that calls for scaling. Four samples of rows
# that are all alike show about 0.4.
UNEVEN = 0.7


def equilibrate(
    backend: Backend,
    operator: Operator,
    mask: Array,
    scale: Array | float,
    rng: np.random.Generator,
) -> Array | float:
    """Improve D until the rows of D^1/2 H D^1/2 on `mask` have similar norms (Ruiz's iteration).

    Sampling adds noise of its own, so a scaling that is good enough is returned as it came.
    """
    indices = backend.indices(mask)

    def row_norms(scale: Array | float, samples: int) -> tuple[Array, float]:
        """The norms relative to their geometric mean, and the deviation of their logarithms."""
        root = backend.sqrt(scale * backend.indicator(mask))
        total = 0.0 * root
        for _ in range(samples):
            signs = 2 * rng.integers(2, size=mask.shape[0], dtype=np.int8) - 1
            row = root * operator(root * backend.adopt(signs, "the signs"))
            total += row * row
        total = total / backend.top(total)
        # Signs may cancel in a row by chance, and a row of zeros has no scale.
        seen = backend.take(total, indices) > backend.eps**4
        logs = backend.log(backend.take(total, indices))
        logs = backend.take(logs, backend.indices(seen)) / 2
        if logs.shape[0] == 0:
            return total, 0.0
        centre, square = backend.floats(backend.mean(logs), backend.mean(logs * logs))
        norms = backend.sqrt(total) / float(np.exp(centre))
        return backend.where(total > backend.eps**4, norms, 1.0), max(square - centre**2, 0) ** 0.5

    for count in range(RUIZ_ROUNDS):
        norms, deviation = row_norms(scale, SAMPLES)
        if not deviation > UNEVEN:
            if count == 0:
                return scale
            break
        scale = scale / norms
    return scale / row_norms(scale, FINAL_SAMPLES)[0]
