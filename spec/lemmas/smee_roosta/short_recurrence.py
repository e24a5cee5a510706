"""How far rounding takes MINRES from exact arithmetic when it does not reorthogonalise.

The three-term recurrence loses the orthogonality of its vectors (Paige), and the recurrence for s
parts from the residual that it updates (Sleijpen, van der Vorst and Modersitzki). The bounds on
both are far too large to judge by, and a fault in the solver shows the same signs. So they are
measured on replicas: runs of our own on the same system, with noise of the solver's precision.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from spec.lemmas.common.recompute import NOISE, NOISY_RUNS, SAFETY, Product
from spec.problem.matrix import Matrix
from spec.problem.rounding import Vector, dot, norm
from spec.records import MinresIterate, MinresRun

# |Hr| is not monotone, so one run may pass (10) at a dip that another just misses. A replica goes
# on to a tolerance this many times smaller, and so as far as any right run does.
OVERRUN = 10
LAST_ITERATES = 4  # at which a replica is measured, since one of them may be right by chance


class Drift(NamedTuple):
    """What rounding may have cost by some iteration, beyond a run that reorthogonalises."""

    iterations: float = 0.0
    loss: float = 0.0  # of orthogonality: see `Orthogonality`
    gap: float = 0.0  # between the true residual and the one that is updated
    hr_gap: float = 0.0  # between the true |Hr| and (16d)
    curvature_gap: float = 0.0  # between r'Hr / r'r and (16b)


class Orthogonality:
    """Orthogonal Lanczos vectors make each residual r orthogonal to r - u, for every earlier u.

    `loss` is the largest |r'(r - u)| / (|r| |u|) so far, for the u of iterations 0, 1, 2, 4, ...
    """

    def __init__(self) -> None:
        self.loss, self._count = 0.0, 0
        self._earlier: list[tuple[Vector, float]] = []

    def add(self, r: Vector) -> None:
        if (size := norm(r)) > 0.0:
            for u, length in self._earlier:
                self.loss = max(self.loss, abs(size - dot(r, u) / size) / length)
            if not self._count & (self._count - 1):
                self._earlier.append((r, size))
        self._count += 1


def plain_minres(
    product: Product, g: Vector, eps: float, rounded: Callable[[Vector], Vector] = np.asarray
) -> Iterator[MinresIterate[Vector]]:
    """The iterates of Algorithm 3 with no exit test, until the residual is below eps |g|."""
    phi = g_norm = norm(g)
    r, v = -g, -g / g_norm
    s = v_before = w = w_before = 0.0 * g
    c, sine, beta, delta, epsilon, hs_norm = -1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    while phi > eps * g_norm:
        q = product(v)
        alpha = dot(v, q)
        q = q - beta * v_before - alpha * v
        beta = norm(q)
        delta2, gamma = c * delta + sine * alpha, sine * delta - c * alpha
        epsilon_next, delta = sine * beta, -c * beta
        yield MinresIterate(s, r, phi, -c * gamma, hs_norm, phi * math.hypot(gamma, delta))
        if not (gamma2 := math.hypot(gamma, beta)) > 0.0:
            return
        c, sine = gamma / gamma2, beta / gamma2
        w, w_before = rounded((v - delta2 * w - epsilon * w_before) / gamma2), w
        s, hs_norm = rounded(s + c * phi * w), math.hypot(hs_norm, c * phi)
        phi, epsilon = sine * phi, epsilon_next
        v, v_before = q / (beta or 1.0), v
        r = sine**2 * r - phi * c * v
    yield MinresIterate(s, 0.0 * g, 0.0, math.inf, hs_norm, 0.0)


def drifts(matrix: Matrix, g: Vector) -> Iterator[Drift]:
    """The drift that a right run may have at iterations 0, 1, 2, ... It has no end."""
    runs = [(_replica(matrix, g, seed), Orthogonality()) for seed in range(NOISY_RUNS)]
    drift, t = Drift(), 0
    while True:
        for replica, orthogonality in runs:
            for told in islice(replica, 1):
                orthogonality.add(told.r)
                drift = _larger(drift, _measured(matrix, g, t, told, orthogonality.loss))
        yield drift
        t += 1


def drift_at_exit(matrix: Matrix, run: MinresRun[Vector]) -> Drift:
    """The drift that a right run may have when it returns a direction of this kind."""
    drift, g_norm = Drift(), norm(run.g)
    for seed in range(NOISY_RUNS):
        last, orthogonality = deque[MinresIterate[Vector]](maxlen=LAST_ITERATES), Orthogonality()
        loss = 0.0
        for t, told in enumerate(_replica(matrix, run.g, seed)):  # noqa: B007
            last.append(told)
            orthogonality.add(told.r)
            # What is claimed of s feels the loss only in proportion to the residual that is left.
            felt = 1.0 if run.kind == "NPC" else told.r_norm / g_norm
            loss = max(loss, felt * orthogonality.loss)
            if run.exit != "exact" and OVERRUN * told.hr_norm < run.eta * told.hs_norm:
                break
            if run.exit == "npc" and last[0].r_curvature <= run.npc_tol:
                break
        for told in last:
            drift = _larger(drift, _measured(matrix, run.g, t, told, loss))
    return drift


def _replica(matrix: Matrix, g: Vector, seed: int) -> Iterator[MinresIterate[Vector]]:
    rng, level = np.random.default_rng(seed), NOISE * matrix.error / math.sqrt(g.size)

    def product(v: Vector) -> Vector:
        return matrix @ v + level * rng.uniform(-1.0, 1.0, v.size)

    def rounded(v: Vector) -> Vector:
        return v * (1.0 + NOISE * matrix.eps * rng.uniform(-1.0, 1.0, v.size))

    # Rounding delays the end far beyond n iterations. A replica that is cut off here has long
    # since lost all its orthogonality.
    return islice(plain_minres(product, g, matrix.eps, rounded), 1000 + 100 * g.size)


def _measured(matrix: Matrix, g: Vector, t: int, told: MinresIterate[Vector], loss: float) -> Drift:
    true = -g - matrix @ told.s
    hr = matrix @ told.r
    bend = abs(dot(told.r, hr) / dot(told.r, told.r) - told.r_curvature) if told.r_norm else 0.0
    hr_gap = norm(matrix @ true - hr) + abs(norm(hr) - told.hr_norm)
    return Drift(t, *(SAFETY * part for part in (loss, norm(true - told.r), hr_gap, bend)))


def _larger(one: Drift, other: Drift) -> Drift:
    return Drift(*np.fmax(one, other))
