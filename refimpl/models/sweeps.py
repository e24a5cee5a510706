"""A warm start for an NMF: over-relaxed coordinate descent, one component at a time.

A sweep over a factor costs one product with V. All else goes through rank x rank Gram matrices.
No sweep raises f, and none claims anything: `minimize` does.
"""

import time

from refimpl.core.arrays.algebra import Tensor
from refimpl.models.factor_start import balance
from refimpl.models.observations import Observations
from refimpl.models.penalties import Penalty

SWEEPS = 1000
ROUGH_SWEEPS = 40  # where they only approximate the loss, and so gain less than Newton steps
STRIDE = 4  # sweeps between tests for the end

# Any relaxation below 2 lowers f. The slower the convergence, the nearer 2 is the best one, so it
# grows with the count of sweeps, and is 1.5 after this many.
RAMP = 80
MOST_RELAXATION = 1.85


class Sweeper:
    """Inside, both factors have a row for each component, so w is W transposed."""

    def __init__(self, data: Observations, rank: int, penalty: Penalty | None) -> None:
        self._data, self._penalty, self._algebra = data, penalty, data.algebra
        self._upper = data.algebra.triangle(rank)
        self._lower, self._identity = 1.0 - self._upper, self._upper * self._upper.T
        self._heaviest = 1.0 if data.weights is None else data.algebra.largest(data.weights.entries)

    def run(
        self, w: Tensor, h: Tensor, tol: float, deadline: float, *, rough: bool = False
    ) -> tuple[Tensor, Tensor]:
        algebra, penalty, w = self._algebra, self._penalty, w.T
        for count in range(0, ROUGH_SWEEPS if rough else SWEEPS, STRIDE):
            if time.monotonic() > deadline:
                break
            if penalty is not None and penalty.degree:  # sweeps shift weight between them slowly
                w, h = balance(algebra, w, h, penalty.degree)
            elif penalty is None and count.bit_count() == 1:  # a weak component may grow lopsided
                w, h = balance(algebra, w, h)
            relaxation = min(2 - 1 / (1 + count / RAMP), MOST_RELAXATION)
            for _ in range(STRIDE):
                w_before, h_before = w, h
                w, w_steps = self._sweep(w, h, self._pull_on_w(w, h), relaxation)
                h, h_steps = self._sweep(h, w, self._pull_on_h(w, h), relaxation)
            # A move divided by its step size is about the projected gradient.
            moves = (
                algebra.largest((w - w_before) / w_steps),
                algebra.largest((h - h_before) / h_steps),
            )
            if not max(moves) > max(tol / 2, 10 * algebra.eps * algebra.largest(h / h_steps)):
                break
        return w.T, h

    def _pull_on_w(self, w: Tensor, h: Tensor) -> Tensor:
        """H V'. With weights, V is blended with W H so that the heaviest weight bounds the loss."""
        data = self._data
        if data.weights is None:
            return data.values.times(h.T).T
        return (self._heaviest * h @ h.T) @ w - data.misfit(w.T, h)[1].times(h.T).T

    def _pull_on_h(self, w: Tensor, h: Tensor) -> Tensor:
        data = self._data
        if data.weights is None:
            return data.values.under(w)
        return (self._heaviest * w @ w.T) @ h - data.misfit(w.T, h)[1].under(w)

    def _sweep(
        self, x: Tensor, other: Tensor, pull: Tensor, relaxation: float
    ) -> tuple[Tensor, Tensor]:
        """Lower tr(x'G x) / 2 - tr(pull'x) row by row. Also return each row's step size."""
        algebra, penalty, gram = self._algebra, self._penalty, other @ other.T
        if self._heaviest != 1.0:
            gram = self._heaviest * gram
        if penalty is not None:  # the quadratic that touches it at x and lies above it
            gram = gram + penalty.most_curvature * self._identity
            pull = pull + penalty.most_curvature * x - penalty.slope(algebra, x)
        # A component that is zero in the other factor takes any finite step, having no gradient.
        steps = (relaxation / (algebra.diagonal(gram) + algebra.tiny))[:, None]
        coupling = self._identity - steps * gram
        rows = (coupling * self._upper) @ x
        rows += steps * pull
        return algebra.substitute(coupling * self._lower + self._identity, rows), steps
