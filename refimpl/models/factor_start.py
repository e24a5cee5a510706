"""A start for an NMF, from the positive parts of V's leading singular vectors."""

import numpy as np

from refimpl.core.arrays import Array, Backend, to_host
from refimpl.models.observations import Observations
from refimpl.models.penalties import Penalty

OVERSAMPLING = 5
POWER_STEPS = 1


def singular_start(data: Observations, rank: int, seed: int) -> tuple[Array, Array]:
    """Each singular pair gives its larger nonnegative part. Empty rows and columns get zeros."""
    backend, target = data.backend, data.target
    rng, (m, n) = np.random.default_rng(seed), data.shape
    level = backend.peak(target.entries) if target.entries.shape[0] else 0.0
    if level == 0.0:
        return backend.full((m, rank), 0.0), backend.full((rank, n), 0.0)
    right = backend.array(rng.random((rank + OVERSAMPLING, n)) - 0.5)
    for _ in range(POWER_STEPS + 1):
        left = _orthonormal(backend, target.times(right.T).T / level)
        right = target.under(left) / level
    rotation = _leading_eigenpairs(backend, right @ right.T)[1][:, :rank].T
    left, right = rotation @ left, rotation @ right

    sides = [
        (backend.positive(sign * left), backend.positive(sign * right)) for sign in (1.0, -1.0)
    ]
    sizes = [_squares(backend, u) * _squares(backend, v) for u, v in sides]
    w, h = (backend.where(sizes[0] >= sizes[1], *pair) for pair in zip(*sides, strict=True))
    w, h = balance(backend, w, h)
    # The best multiple of W H. It also makes up for the entries that are missing.
    fitted = backend.inner(w.T, data.weigh(w.T, h).times(h.T))
    factor = (max(backend.inner(h, target.under(w)), 0.0) / (fitted or 1.0)) ** 0.5
    return factor * w.T, factor * h


def balance(
    backend: Backend, w: Array, h: Array, penalty: Penalty | None = None
) -> tuple[Array, Array]:
    """Scale each row of w, which is W transposed, against that of H. W H does not change.

    The two get the same length, or else the scales that lower the penalty most.
    """
    if penalty is None:
        left, right, power = _squares(backend, w), _squares(backend, h), 0.25
    else:  # a concave penalty lies under its tangent, which is an l1 penalty with weights
        left, right = (backend.sum(x * penalty.slope(backend, x), 1) for x in (w, h))
        power = 0.25 if penalty.most_curvature else 0.5
    alive = (left > 0.0) & (right > 0.0)
    factors = (backend.where(alive, right, 1.0) / backend.where(alive, left, 1.0)) ** power
    return w * factors, h / factors


def _squares(backend: Backend, rows: Array) -> Array:
    return backend.sum(rows * rows, 1)


def _leading_eigenpairs(backend: Backend, symmetric: Array) -> tuple[Array, Array]:
    """Largest first. They are found on the host, so that every device sees the same signs."""
    values, vectors = np.linalg.eigh(to_host(symmetric))
    return backend.array(values[::-1].copy()), backend.array(vectors[:, ::-1].copy())


def _orthonormal(backend: Backend, rows: Array) -> Array:
    """Rows with the same span. Those beyond its dimension come out nearly zero."""
    values, vectors = _leading_eigenpairs(backend, rows @ rows.T)
    floor = 100 * backend.eps * (float(values[0]) or 1.0)
    return (vectors / (backend.positive(values) + floor) ** 0.5).T @ rows
