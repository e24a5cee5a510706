"""A start for an NMF, from the positive parts of V's leading singular vectors."""

import numpy as np

from refimpl.core.arrays.algebra import Algebra, Tensor
from refimpl.models.observations import Observations
from refimpl.models.penalties import Penalty

OVERSAMPLING = 5
POWER_STEPS = 1


def singular_start(data: Observations, rank: int, seed: int) -> tuple[Tensor, Tensor]:
    """Each singular pair gives its larger nonnegative part. Empty rows and columns get zeros."""
    algebra, target = data.algebra, data.target
    rng, (m, n) = np.random.default_rng(seed), data.shape
    level = algebra.largest(target.entries) if target.entries.shape[0] else 0.0
    if level == 0.0:
        return algebra.full((m, rank), 0.0), algebra.full((rank, n), 0.0)
    right = algebra.array(rng.random((rank + OVERSAMPLING, n)) - 0.5)
    for _ in range(POWER_STEPS + 1):
        left = _orthonormal(algebra, target.times(right.T).T / level)
        right = target.under(left) / level
    rotation = algebra.eigenvectors(right @ right.T)[1][:, :rank].T
    left, right = rotation @ left, rotation @ right

    sides = [
        (algebra.positive(sign * left), algebra.positive(sign * right)) for sign in (1.0, -1.0)
    ]
    sizes = [_squares(algebra, u) * _squares(algebra, v) for u, v in sides]
    w, h = (algebra.where(sizes[0] >= sizes[1], *pair) for pair in zip(*sides, strict=True))
    w, h = balance(algebra, w, h)
    # The best multiple of W H. It also makes up for the entries that are missing.
    fitted = algebra.inner(w.T, data.weigh(w.T, h).times(h.T))
    factor = (max(algebra.inner(h, target.under(w)), 0.0) / (fitted or 1.0)) ** 0.5
    return factor * w.T, factor * h


def balance(
    algebra: Algebra, w: Tensor, h: Tensor, penalty: Penalty | None = None
) -> tuple[Tensor, Tensor]:
    """Scale each row of w, which is W transposed, against that of H. W H does not change.

    The two get the same length, or else the scales that lower the penalty most.
    """
    if penalty is None:
        left, right, power = _squares(algebra, w), _squares(algebra, h), 0.25
    else:  # a concave penalty lies under its tangent, which is an l1 penalty with weights
        left, right = (algebra.sum(x * penalty.slope(algebra, x), 1) for x in (w, h))
        power = 0.25 if penalty.most_curvature else 0.5
    alive = (left > 0.0) & (right > 0.0)
    factors = (algebra.where(alive, right, 1.0) / algebra.where(alive, left, 1.0)) ** power
    return w * factors, h / factors


def _squares(algebra: Algebra, rows: Tensor) -> Tensor:
    return algebra.sum(rows * rows, 1)


def _orthonormal(algebra: Algebra, rows: Tensor) -> Tensor:
    """Rows with the same span. Those beyond its dimension come out nearly zero."""
    values, vectors = algebra.eigenvectors(rows @ rows.T)
    floor = 100 * algebra.eps * (float(values[0]) or 1.0)
    return (vectors / (algebra.positive(values) + floor) ** 0.5).T @ rows
