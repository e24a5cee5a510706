"""MINRES with detection of nonpositive curvature: Smee-Roosta Algorithm 3."""

import math
from itertools import islice
from typing import NamedTuple

from refimpl.core.arrays import Array, Backend, Operator, norm
from refimpl.core.status import Status, Stop
from refimpl.krylov.capped_cg import ITERATIONS_PER_VARIABLE
from refimpl.krylov.lanczos import Basis, lanczos
from spec.records import MinresExit, MinresIterate, MinresRun


class _Column(NamedTuple):
    """Column t of the triangular factor R of Lanczos's matrix, and entry t of the right side."""

    epsilon: float
    delta: float
    gamma: float
    tau: float


class _Recurrence:
    """The iterate s by line 16, in three vectors."""

    basis = None

    def __init__(self, g: Array) -> None:
        self._s = self._w = self._w_before = 0.0 * g

    def extend(self, v: Array, column: _Column) -> None:
        w = (v - column.delta * self._w - column.epsilon * self._w_before) / column.gamma
        self._s, self._w, self._w_before = self._s + column.tau * w, w, self._w

    def s(self) -> Array:
        return self._s


class _BackSubstitution:
    """s = V y for R y = tau, from the stored basis V. Line 16 is less accurate (docs/errata.md)."""

    def __init__(self, backend: Backend, g: Array) -> None:
        self._backend, self._g, self._columns = backend, g, list[_Column]()
        self.basis = Basis(backend, g.shape[0])

    def extend(self, v: Array, column: _Column) -> None:
        self._columns.append(column)

    def s(self) -> Array:
        y, owed, owed_next = [], 0.0, 0.0
        for column in reversed(self._columns):
            y.append((column.tau - owed) / column.gamma)
            owed, owed_next = owed_next + column.delta * y[-1], column.epsilon * y[-1]
        if not y:
            return 0.0 * self._g
        return self._backend.adopt(y[::-1], "MINRES's iterate") @ self.basis.vectors[: len(y), :]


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
    reorthogonalise: bool = True,
) -> MinresRun[Array]:
    """Approximately minimise |Hs + g| for g != 0, or find a residual with r'Hr <= npc_tol r'r.

    To `reorthogonalise`, every Lanczos vector is stored. Without that the memory is fixed, as in
    the paper, but (16c) and (21) are lost with orthogonality.
    Once the residual is `negligible`, (10) is tested first whatever `curvature_first` says.
    """
    iterates: list[MinresIterate[Array]] = []

    def finish(direction: Array, reason: MinresExit) -> MinresRun[Array]:
        asked, seen = (g, eta, npc_tol, curvature_first), tuple(iterates)
        return MinresRun(*asked, direction, reason, seen, negligible, reorthogonalise)

    phi = g_norm = norm(g)
    r = -g
    c, sine, delta, epsilon, hs_norm = -1.0, 0.0, 0.0, 0.0, 0.0
    iterate = _BackSubstitution(backend, g) if reorthogonalise else _Recurrence(g)
    process, s = lanczos(backend, operator, r / phi, iterate.basis), iterate.s
    for v, alpha, beta, v_next in islice(process, ITERATIONS_PER_VARIABLE * g.shape[0]):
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
        iterate.extend(v, _Column(epsilon, delta2, gamma2, tau))
        if phi <= backend.eps * g_norm:  # beta = 0, or as good as: r would be rounding error
            return finish(s(), "exact")
        r = sine**2 * r - (phi * c) * v_next
        epsilon = epsilon_next
    raise Stop(Status.BAD_HESSIAN)
