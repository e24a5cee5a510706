"""A warm start for an NMF: over-relaxed HALS (hierarchical alternating least squares).

A sweep over a factor costs one product with V. All else goes through rank x rank Gram matrices.
On a device a sweep updates all components as one block, which also takes fewer sweeps.
Nothing here raises f, and nothing claims convergence: `minimize` does.
"""

import math
import time

import numpy as np

from refimpl.core.arrays import Array, linalg, to_host
from refimpl.models.factor_start import balance
from refimpl.models.observations import Observations
from refimpl.models.penalties import Penalty

SWEEPS = 6  # in a cycle, which ends in an extrapolation and a test
CYCLES = 150
ROUGH_CYCLES = 6  # where sweeps only approximate the loss, and so gain less than Newton steps

# Any relaxation below 2 lowers f. The slower the convergence, the nearer to 2 is the best one.
FIRST_RELAXATION, MOST_RELAXATION = 1.1, 1.85
SLOW = 0.35  # a cycle that shrinks the moves by less than this raises the relaxation
LOPSIDED = math.log(10)  # between the squared lengths of a component in the two factors

# Of a block update. Its D is this share of the diagonal of the Gram matrix. With fewer than six
# steps, fits of rank 15 needed several times the sweeps.
SHIFT, MODULUS_STEPS = 0.4, 8


class HALS:
    """Inside, both factors have a row for each component, so w is W transposed."""

    def __init__(self, data: Observations, rank: int, penalty: Penalty | None) -> None:
        self._data, self._penalty, self._backend = data, penalty, data.backend
        self._upper = data.backend.array(np.triu(np.ones((rank, rank))))
        self._identity = self._upper * self._upper.T
        self._heaviest = 1.0 if data.weights is None else data.backend.peak(data.weights.entries)
        # Without a floor on its curvature, a component that vanishes in one factor would blow up
        # in the other. The curvatures of balanced factors are about V's singular values.
        size = data.backend.inner(data.values.entries, data.values.entries) ** 0.5
        self._floor = data.backend.eps * self._heaviest * size + data.backend.tiny

    def run(
        self, w: Array, h: Array, tol: float, deadline: float, *, rough: bool = False
    ) -> tuple[Array, Array]:
        backend, penalty, w = self._backend, self._penalty, w.T
        relaxation, last, w_pull, lopsided = FIRST_RELAXATION, math.inf, None, False
        for _ in range(ROUGH_CYCLES if rough else CYCLES):
            if time.monotonic() > deadline:
                break
            if penalty is not None or lopsided:  # sweeps shift weight between the factors slowly
                (w, h), w_pull = balance(backend, w, h, penalty), None
            ws, hs = [w], [h]
            for _ in range(SWEEPS):
                w_pull = self._pull_on_w(w, h) if w_pull is None else w_pull
                w, w_steps = self._sweep(w, h, w_pull, relaxation)
                h_pull, w_pull = self._pull_on_h(w, h), None
                h, h_steps = self._sweep(h, w, h_pull, relaxation)
                ws.append(w)
                hs.append(h)
            lopsided = backend.peak(backend.log(w_steps) - backend.log(h_steps)) > LOPSIDED
            # A move divided by its step size is about the projected gradient before that move.
            move = max(map(backend.peak, ((w - ws[-2]) / w_steps, (h - hs[-2]) / h_steps)))
            if not move > max(tol, 10 * backend.eps * backend.peak(h_pull)):
                break
            if move > SLOW * last:
                relaxation = min(2 - 0.88 * (2 - relaxation), MOST_RELAXATION)
            last = move
            if self._data.weights is None:
                w, h, w_pull = self._anderson(ws, hs, h_pull)
        if lopsided and penalty is None:
            w, h = balance(backend, w, h)
        return w.T, h

    def _anderson(
        self, ws: list[Array], hs: list[Array], h_pull: Array
    ) -> tuple[Array, Array, Array | None]:
        """Anderson acceleration: the mean of the iterates whose moves cancel best, if no higher."""
        backend, w, h = self._backend, ws[-1], hs[-1]
        all_w, all_h = (
            backend.reshape(backend.concat(*xs, axis=0), SWEEPS + 1, -1) for xs in (ws, hs)
        )
        w_moves, h_moves = all_w[1:, :] - all_w[:-1, :], all_h[1:, :] - all_h[:-1, :]
        gram = to_host(w_moves @ w_moves.T + h_moves @ h_moves.T).astype(np.float64)
        damping = max(1e-10, 10 * backend.eps) * np.eye(SWEEPS)
        shares = np.linalg.solve(gram / (gram.trace() or 1.0) + damping, np.ones(SWEEPS))
        mean = backend.array(shares / shares.sum())
        far_w = backend.reshape(backend.positive(mean @ all_w[1:, :]), *w.shape)
        far_h = backend.reshape(backend.positive(mean @ all_h[1:, :]), *h.shape)
        w_pull, here = self._pull_on_w(far_w, far_h), self._value(w, h, backend.inner(h, h_pull))
        there = self._value(far_w, far_h, backend.inner(far_w, w_pull))
        return (
            (far_w, far_h, w_pull) if there <= here + 10 * backend.eps * abs(here) else (w, h, None)
        )

    def _value(self, w: Array, h: Array, overlap: float) -> float:
        """f less a constant, given the inner product of V and W H."""
        backend, penalty = self._backend, self._penalty
        value = backend.inner(w @ w.T, h @ h.T) / 2 - overlap
        return value if penalty is None else value + penalty.value(backend, backend.pack(w, h))

    def _pull_on_w(self, w: Array, h: Array) -> Array:
        """H V'. With weights, V is blended with W H so that the heaviest weight bounds the loss."""
        data = self._data
        if data.weights is None:
            return data.values.across(h)
        return (self._heaviest * h @ h.T) @ w - data.misfit(w.T, h)[1].times(h.T).T

    def _pull_on_h(self, w: Array, h: Array) -> Array:
        data = self._data
        if data.weights is None:
            return data.values.under(w)
        return (self._heaviest * w @ w.T) @ h - data.misfit(w.T, h)[1].under(w)

    def _sweep(self, x: Array, other: Array, pull: Array, relaxation: float) -> tuple[Array, Array]:
        """Lower tr(x'G x) / 2 - tr(pull'x) row by row. Also return each row's step size."""
        backend, penalty, gram = self._backend, self._penalty, other @ other.T
        if self._heaviest != 1.0:
            gram = self._heaviest * gram
        if penalty is not None:  # the quadratic that touches it at x and lies above it
            gram = gram + penalty.most_curvature * self._identity
            pull = pull + penalty.most_curvature * x - penalty.slope(backend, x)
        steps = (relaxation / (backend.diagonal(gram) + self._floor))[:, None]
        if not backend.on_host:
            return self._update_block(x, gram, pull, steps), steps
        coupling = self._identity - steps * gram
        above = coupling * self._upper  # meets the old rows. The rest meets the new ones
        rows = above @ x
        rows += steps * pull
        return linalg.substitute_nonnegative(coupling - above + self._identity, rows), steps

    def _update_block(self, x: Array, gram: Array, pull: Array, steps: Array) -> Array:
        """All rows at once, since a device pays for each launch and not for its arithmetic.

        The over-relaxed step y minimises r g'(y - x) + (y - x)'G(y - x) / 2 for y >= 0. The modulus
        method (van Bokhoven; Bai) writes y = max(z, 0), and its multiplier as D max(-z, 0) for a
        diagonal D. Then z = B |z| + c, where B = 2 (G + D)^-1 D - I is a contraction.
        """
        backend, identity, gradient = self._backend, self._identity, gram @ x - pull
        shift = SHIFT * (backend.diagonal(gram) + self._floor)[:, None]
        contraction = linalg.solve(backend, gram / shift + identity, 2.0 * identity) - identity
        slope = (steps / SHIFT) * gradient  # r D^-1 g
        offset = x - slope - contraction @ (x + slope)
        z = backend.where(x > 0.0, x, backend.minimum(-slope, 0.0))
        for _ in range(MODULUS_STEPS):
            z = contraction @ abs(z) + offset
        y = backend.positive(z)
        # So few steps may leave a column higher than it was. Such a column stays.
        move = y - x
        return backend.where(backend.sum(move * (gradient + (0.5 * gram) @ move), 0) <= 0.0, y, x)
