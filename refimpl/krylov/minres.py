"""MINRES with detection of nonpositive curvature: Smee-Roosta Algorithm 3."""

import math

from refimpl.core.arrays import Array, Backend, Operator, norm
from refimpl.krylov.lanczos import Basis, lanczos
from spec.records import MinresExit, MinresIterate, MinresRun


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
    s = w = w_before = backend.zeros(g.shape[0])
    c, sine, delta, epsilon, hs_norm = -1.0, 0.0, 0.0, 0.0, 0.0
    process = lanczos(backend, operator, r / phi, Basis(backend, g.shape[0]))
    while True:
        v, alpha, beta, v_next = next(process)
        delta2, gamma = c * delta + sine * alpha, sine * delta - c * alpha
        epsilon_next, delta = sine * beta, -c * beta

        curvature, hr_norm = -c * gamma, phi * math.hypot(gamma, delta)  # (16b), (16d)
        if keep_iterates:
            iterates.append(MinresIterate(s, r, phi, curvature, hs_norm, hr_norm))
        inexact = hs_norm > 0.0 and hr_norm <= eta * hs_norm  # (10), which s = 0 may not pass
        yields = inexact and (not curvature_first or phi <= negligible)
        if curvature <= npc_tol and not yields:  # (9)
            return finish(r, "npc")
        if inexact:
            return finish(s, "inexact")

        gamma2 = math.hypot(gamma, beta)  # positive, or (9) would have held
        c, sine = gamma / gamma2, beta / gamma2
        tau, phi = c * phi, sine * phi
        hs_norm = math.hypot(hs_norm, tau)  # (16c), summed so that nothing cancels
        w, w_before = (v - delta2 * w - epsilon * w_before) / gamma2, w
        s = s + tau * w
        if phi <= backend.eps * g_norm:  # beta = 0, or as good as: r would be rounding error
            return finish(s, "exact")
        r = sine**2 * r - (phi * c) * v_next
        epsilon = epsilon_next
