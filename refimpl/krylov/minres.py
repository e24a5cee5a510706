"""MINRES with detection of nonpositive curvature: Smee-Roosta Algorithm 3."""

import math
from typing import NamedTuple

from refimpl.core.arrays import Array, Backend, Operator, norm
from refimpl.krylov.lanczos import Basis, lanczos
from spec.records import MinresExit, MinresIterate, MinresRun


class _Column(NamedTuple):
    """Column t of the triangular factor R of Lanczos's matrix, and entry t of the right side."""

    epsilon: float
    delta: float
    gamma: float
    tau: float


def minres(
    backend: Backend,
    operator: Operator,
    g: Array,
    eta: float,
    npc_tol: float = 0.0,
    *,
    curvature_first: bool = True,
    negligible: float = 0.0,
    keep_iterates: bool = False,
) -> MinresRun[Array]:
    """Approximately minimise |Hs + g| for g != 0, or find a residual with r'Hr <= npc_tol r'r.

    Every Lanczos vector is stored, because (16c) and (21) are lost with orthogonality.
    Once the residual is `negligible`, (10) is tested first whatever `curvature_first` says.
    """
    iterates: list[MinresIterate[Array]] = []

    def finish(direction: Array, reason: MinresExit) -> MinresRun[Array]:
        seen = tuple(iterates)
        return MinresRun(g, eta, npc_tol, curvature_first, direction, reason, seen, negligible)

    phi = g_norm = norm(g)
    r = -g
    c, sine, delta, epsilon, hs_norm = -1.0, 0.0, 0.0, 0.0, 0.0
    basis, columns = Basis(backend, g.shape[0]), list[_Column]()
    process = lanczos(backend, operator, r / phi, basis)

    def s() -> Array:
        return _iterate(backend, basis, columns) if columns else 0.0 * g

    while True:
        _, alpha, beta, v_next = next(process)
        delta2, gamma = c * delta + sine * alpha, sine * delta - c * alpha
        epsilon_next, delta = sine * beta, -c * beta

        curvature, hr_norm = -c * gamma, phi * math.hypot(gamma, delta)  # (16b), (16d)
        if keep_iterates:
            iterates.append(MinresIterate(s(), r, phi, curvature, hs_norm, hr_norm))
        inexact = hs_norm > 0.0 and hr_norm <= eta * hs_norm  # (10), which s = 0 may not pass
        yields = inexact and (not curvature_first or phi <= negligible)
        if curvature <= npc_tol and not yields:  # (9)
            return finish(r, "npc")
        if inexact:
            return finish(s(), "inexact")

        gamma2 = math.hypot(gamma, beta)  # positive, or (9) would have held
        c, sine = gamma / gamma2, beta / gamma2
        tau, phi = c * phi, sine * phi
        hs_norm = math.hypot(hs_norm, tau)  # (16c), summed so that nothing cancels
        columns.append(_Column(epsilon, delta2, gamma2, tau))
        if phi <= backend.eps * g_norm:  # beta = 0, or as good as: r would be rounding error
            return finish(s(), "exact")
        r = sine**2 * r - (phi * c) * v_next
        epsilon = epsilon_next


def _iterate(backend: Backend, basis: Basis, columns: list[_Column]) -> Array:
    """s = V y for R y = tau. Line 16's recurrence in w is less accurate: see docs/errata.md."""
    y, owed, owed_next = [], 0.0, 0.0
    for column in reversed(columns):
        y.append((column.tau - owed) / column.gamma)
        owed, owed_next = owed_next + column.delta * y[-1], column.epsilon * y[-1]
    return backend.adopt(y[::-1], "MINRES's iterate") @ basis.vectors[: len(y), :]
