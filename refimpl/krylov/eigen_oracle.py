"""The minimum eigenvalue oracle by randomised Lanczos: Xie-Wright Procedure 4.

Lemma 9's count of iterations needs a bound on |H|, which users do not have. This stops on evidence
instead, and never later than that count with max(|H|, eps) as the bound.

The Lanczos vectors are v_{j+1} = p_j(H) v_1, so a unit eigenvector u with eigenvalue t has
(u'v_1)^2 sum_j p_j(t)^2 <= 1. Below the Ritz values the sum grows as t falls. Once it passes 1 /
gamma^2 at t = -eps, any lower eigenvalue has |u'v_1| < gamma, and for a random v_1 that has
probability at most gamma sqrt(2n / pi).
"""

import math
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from refimpl.core.arrays import Array, Backend, Operator, norm
from refimpl.krylov.lanczos import Basis, lanczos
from spec.records import OracleExit, OracleRun

# The largest n for which all n Lanczos vectors may be stored: 128 MB of float64.
STORED_DIMENSION = 4096


def eigen_oracle(
    backend: Backend,
    operator: Operator,
    size: int,
    eps: float,
    delta: float,
    rng: np.random.Generator,
    budget: int | None = None,
) -> OracleRun[Array]:
    """Find a unit v with v'Hv <= -eps/2, or certify H >= -eps I with probability 1 - delta.

    If `budget` iterations do neither, report the lower bound that they do prove.
    """
    start = backend.random_unit(rng, size)
    stored = size <= STORED_DIMENSION and (budget is None or size <= budget)
    basis = Basis(backend, size) if stored else None
    enough = 2 * size / (math.pi * delta**2)  # 1 / gamma^2
    alphas: list[float] = []
    betas: list[float] = []

    def certificate(bound: float, reason: OracleExit) -> OracleRun[Array]:
        return OracleRun(eps, delta, None, bound, reason, len(alphas), stored, start)

    # The pivots of T + (eps/2) I and T + eps I. The second are beta_j |p_j / p_{j-1}| at -eps.
    half_pivot = pivot = term = evidence = 1.0
    coupling = 0.0
    for _, alpha, beta, _ in islice(lanczos(backend, operator, start, basis), budget):
        alphas.append(alpha)
        betas.append(beta)
        half_pivot = alpha + eps / 2 - coupling / half_pivot
        if half_pivot <= 0.0:  # a Ritz value has reached -eps/2
            vector, curvature = _lowest_ritz_pair(backend, operator, start, basis, alphas, betas)
            products = len(alphas) * (1 if stored else 2)
            return OracleRun(eps, delta, vector, curvature, "found", products, stored, start)
        coupling, pivot = beta * beta, alpha + eps - coupling / pivot
        if coupling == 0.0:
            return certificate(-eps, "exhausted")
        term *= pivot * pivot / coupling
        evidence += term
        if evidence >= enough:
            return certificate(-eps, "certified")
    return certificate(_proven_bound(alphas, betas, eps, enough), "budget")


def _lowest_ritz_pair(
    backend: Backend,
    operator: Operator,
    start: Array,
    basis: Basis | None,
    alphas: list[float],
    betas: list[float],
) -> tuple[Array, float]:
    values, weights = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=(0, 0))
    if basis is not None:
        vector = backend.adopt(weights[:, 0], "the Ritz vector") @ basis.vectors
    else:
        vector = 0.0 * start
        again = lanczos(backend, operator, start, None)
        for weight, (v, *_) in zip(weights[:, 0], again, strict=False):
            vector = vector + float(weight) * v
    return vector / norm(vector), float(values[0])


def _proven_bound(alphas: list[float], betas: list[float], eps: float, enough: float) -> float:
    """The highest t, on a grid of ratio 2^(1/4) below -eps, at which the evidence is enough."""
    shifts = eps * 2.0 ** (np.arange(1, 400) / 4)
    pivot = term = evidence = np.ones_like(shifts)
    coupling = 0.0
    with np.errstate(over="ignore"):
        for alpha, beta in zip(alphas, betas, strict=True):
            coupling, pivot = beta * beta, alpha + shifts - coupling / pivot
            term = term * pivot**2 / coupling
            evidence = evidence + term
    return -float(np.min(shifts[evidence >= enough], initial=math.inf))
