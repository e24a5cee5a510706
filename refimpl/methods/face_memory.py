"""A limited-memory BFGS model of the Hessian that can be solved on any face."""

import math

from refimpl.core.arrays import Array, Backend, dot, small

# A solve costs pairs^2 * n operations, so long vectors get fewer pairs.
ENTRIES = 40_000
MOST_PAIRS, FEWEST_PAIRS = 24, 4

DECAY = 0.95  # of the weight of an old pair in the diagonal
PRIOR = 0.3  # the weight of the diagonal so far, against that of a new pair


class LimitedMemory:
    """The compact form of Byrd, Nocedal and Schnabel, built on a diagonal that it learns.

    The inverse diagonal is D_i = |s_i| / |y_i|, with root mean squares over recent pairs. That
    changes with the unit of x_i as the inverse Hessian does.
    """

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend = backend
        self._pairs = m = min(max(ENTRIES // size, FEWEST_PAIRS), MOST_PAIRS)
        self._s, self._y = backend.zeros(m, size), backend.zeros(m, size)  # rings, with s'y = 1
        self._identity = small.identity(backend, m)
        self._r = backend.copy(self._identity)  # s_i'y_j, where pair i is no younger than pair j
        self._count = 0
        self._moved_at = backend.zeros(size) - float(m)
        self._steps, self._changes = backend.zeros(size), backend.zeros(size)
        self._shape = backend.zeros(size) + 1.0  # D is the product of this and the size
        self._size = 0.0

    def learn(self, s: Array, y: Array, curvature: float) -> None:
        """Take in a step, its change in the gradient, and their positive product."""
        backend, slot, root = self._backend, self._count % self._pairs, math.sqrt(curvature)
        self._count += 1
        s, y, moved = s / root, y / root, backend.indicator(s != 0.0)
        self._s[slot, :], self._y[slot, :] = s, y
        self._r[slot, :] = 0.0
        self._r[:, slot] = self._s @ y
        self._moved_at = backend.maximum(self._moved_at, moved * float(self._count))

        shape, inverse, prior = self._shape, 1.0 / self._shape, PRIOR / s.shape[0]
        s *= s
        y *= y * moved
        self._steps *= DECAY
        self._steps += s / (s @ inverse) + prior * shape
        self._changes *= DECAY
        self._changes += y / (y @ shape) + prior * inverse
        self._shape = backend.sqrt(self._steps / self._changes)
        self._size = 1.0 / (dot(y, self._shape) or math.nan)

    def direction(self, g: Array, free: Array, mask: Array) -> Array:
        """-B^-1 g on the face `free`, whose indicator is `mask`. g is zero off the face."""
        backend, m, s, y = self._backend, self._pairs, self._s, self._y
        weights = self._size * self._shape * mask
        system = backend.zeros(2 * m, 2 * m)
        coupling = self._r
        # Only variables that have moved within memory and are now fixed need the full formula.
        pinned = backend.indices(~free & (self._moved_at > max(self._count - m, 0)))
        if pinned.shape[0]:
            part = backend.take(s, pinned, 1)
            system[:m, :m] = -(part / (self._size * backend.take(self._shape, pinned))) @ part.T
            coupling = coupling - part @ backend.take(y, pinned, 1).T
        system[:m, m:], system[m:, :m] = coupling, coupling.T
        system[m:, m:] = self._identity + (y * weights) @ y.T
        z = weights * g
        c = small.solve(backend, system, backend.concat(s @ g, y @ z))
        return (c[:m] @ s) * mask + (c[m:] @ y) * weights - z
