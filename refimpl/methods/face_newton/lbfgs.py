"""A limited-memory BFGS model of the Hessian that can be solved on any face."""

import math

from refimpl.core.arrays import Array, Backend, dot, linalg
from spec.records import SecantPair

BATCH = 4  # pairs between two updates of the diagonal
EARLY = 8  # pairs that each update it at once
DECAY = 0.95  # of an old pair's weight in the diagonal, with each new pair
PRIOR = 0.25  # the weight of the diagonal so far, against that of a new pair

# On a problem whose variables all have one unit, the logarithms of the learnt diagonal still show
# about this variance. It takes many variables to tell that from a real spread.
CHANCE_VARIANCE = 0.2
SHRINK_FROM = 128
MOST_SHRINKAGE = math.log(2.0)

# A solve may cost pairs^2 * n operations, so there are (LONG / n)^2 batches of pairs, and at least
# one. Short vectors gain nothing from many more pairs than n.
LONG = 4000
MOST_BATCHES = 6

STRETCH = 1.4  # of the usual size s'y / y'Dy, which is the shortest estimate that a pair allows
ASYMMETRY = 0.2  # between two pairs, below which they are taken to come from one quadratic

# How much of the steps in memory may lie on variables that have been pinned since, before a solve
# takes account of it. A whole step counts about 1.
LEAK = 0.05


def are_coupled(a: float, b: float, curvature: float) -> bool:
    """Whether two pairs with these cross products come from one quadratic, and are not parallel."""
    return 0.0 < a * b < 0.99 * curvature and abs(a - b) < ASYMMETRY * math.sqrt(curvature)


def shrunk(backend: Backend, diagonal: Array) -> Array:
    """Without the spread that chance explains, which would only worsen the condition number.

    This is James and Stein's estimate of the logarithms. As in Efron and Morris's, no entry moves
    far, so that a few variables may still have a unit of their own.
    """
    if diagonal.shape[0] < SHRINK_FROM:
        return diagonal
    logs = backend.log(diagonal)
    return backend.fused(_shrink, logs, backend.mean(logs), logs @ logs, float(logs.shape[0]))


def _shrink(on: Backend, logs: Array, mean: Array, squares: Array, count: float) -> Array:
    variance, logs = squares / count - mean * mean, logs - mean
    chance = logs * (CHANCE_VARIANCE / on.maximum(variance, CHANCE_VARIANCE))
    return on.exp(logs - on.minimum(on.maximum(chance, -MOST_SHRINKAGE), MOST_SHRINKAGE))


class LimitedMemory:
    """The compact form of Byrd, Nocedal and Schnabel, built on a diagonal that it learns.

    The inverse diagonal is D_i = |s_i| / |y_i|, with root mean squares over recent pairs. That
    changes with the unit of x_i as the inverse Hessian does.
    """

    learns_diagonal = True  # if not, D is a multiple of the identity, as in L-BFGS-B

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend = backend
        batches = min(LONG**2 // size**2, size // BATCH + 2, MOST_BATCHES)
        self._pairs = m = BATCH * max(batches, 1)
        self._s, self._y = backend.zeros(m, size), backend.zeros(m, size)  # rings, with s'y = 1
        self._count = 0
        # R holds s_i'y_j where pair i is no younger than pair j, so its inverse is cheap to keep.
        self._identity = backend.eye(m)
        self._r, self._r_inverse = backend.copy(self._identity), backend.copy(self._identity)
        self._steps, self._changes = backend.zeros(size), backend.zeros(size)
        self._shape, self._size = backend.zeros(size) + 1.0, 0.0  # D is their product
        self._free = self._everything = self._shape > 0.0
        self._ones = backend.zeros(m) + 1.0
        self._leaks = [0.0] * m  # each is kept until the youngest pair that it touches has gone

    def learn(self, s: Array, y: Array, curvature: float) -> None:
        """Take in a step, its change in the gradient, and their positive product."""
        s, y, curvature = self._conjugate(s, y, curvature)
        slot, root, times = self._count % self._pairs, math.sqrt(curvature), self._backend.times
        y = y / root
        self._s[slot, :], self._y[slot, :] = s / root, y
        self._r[slot, :] = self._r_inverse[slot, :] = self._r_inverse[:, slot] = 0.0
        self._r[:, slot] = column = times(self._s, y)
        self._r_inverse[:, slot] = self._identity[slot, :] - times(self._r_inverse, column)
        self._count_pair(slot)
        if not self._backend.all(moved := s != 0.0):
            y *= self._backend.indicator(moved)
        self._size = STRETCH / (dot(y, self._shape * y) or math.nan)

    def direction(self, g: Array, free: Array | None = None, mask: Array | None = None) -> Array:
        """-B^-1 g on the face `free`, whose indicator is `mask`. g is zero off the face.

        Without a face, all variables are free.
        """
        s, y, times, weights = self._s, self._y, self._backend.times, self._size * self._shape
        if free is None or mask is None:
            self._free = self._everything
        else:
            self._pin(free)
            weights *= mask
            if sum(self._leaks) > LEAK:
                return self._reduced_direction(g, weights, mask)
        # For steps that lie on the face, the two-loop recursion on the face is exact.
        a = times(self._r_inverse, times(s, g))
        z = weights * (times(a, y) - g)
        along_steps = times(times(a + times(y, z), self._r_inverse), s)
        z -= along_steps if mask is None else along_steps * mask
        return z

    def newest_pair(self) -> SecantPair[Array]:
        """For the contracts, after a call of `direction`."""
        backend, last = self._backend, (self._count - 1) % self._pairs
        s, y = backend.copy(self._s[last, :]), backend.copy(self._y[last, :])
        # The two-loop recursion is exact only if every step in memory lies on the face.
        moved = s if sum(self._leaks) > LEAK else abs(s) + abs(self._ones @ self._s)
        return SecantPair(s, y, not backend.any(~self._free & (moved != 0.0)))

    def _pin(self, free: Array) -> None:
        """Note how much of the steps in memory lies on the variables that leave the face."""
        backend = self._backend
        leaving, self._free = backend.indices(self._free & ~free), free
        if leaving.shape[0]:
            part, shape = backend.take(self._s, leaving, 1), backend.take(self._shape, leaving)
            leak = dot(backend.times(self._ones, part * part), 1.0 / shape)
            self._leaks[(self._count - 1) % self._pairs] += leak / (self._size or math.nan)

    def _count_pair(self, slot: int) -> None:
        self._count += 1
        self._leaks[slot] = 0.0
        if not self.learns_diagonal:
            return
        if self._count <= EARLY:
            self._reshape(slot, slot + 1)
        elif self._count % BATCH == 0:
            self._reshape(slot + 1 - BATCH, slot + 1)

    def _conjugate(self, s: Array, y: Array, curvature: float) -> tuple[Array, Array, float]:
        """Make a pair conjugate to the last, as an exact line search would on a quadratic."""
        last = (self._count - 1) % self._pairs
        last_s, last_y = self._s[last, :], self._y[last, :]
        a, b = dot(s, last_y), dot(y, last_s)
        if are_coupled(a, b, curvature):
            return s - a * last_s, y - b * last_y, curvature - a * b
        return s, y, curvature

    def _reduced_direction(self, g: Array, weights: Array, mask: Array) -> Array:
        """The Sherman-Morrison-Woodbury formula for a principal submatrix of B."""
        backend, m, s, y = self._backend, self._pairs, self._s, self._y
        times = backend.times
        pinned = backend.indices(~self._free & (times(self._ones, s) != 0.0))
        part = backend.take(s, pinned, 1)
        system = backend.zeros(2 * m, 2 * m)
        system[:m, :m] = times(part / (-self._size * backend.take(self._shape, pinned)), part.T)
        coupling = self._r - times(part, backend.take(y, pinned, 1).T)
        system[:m, m:], system[m:, :m] = coupling, coupling.T
        del part
        system[m:, m:] = self._identity + times(y * weights, y.T)
        z = weights * g
        c = linalg.solve(backend, system, backend.concat(times(s, g), times(y, z)))
        return times(c[:m], s) * mask + times(c[m:], y) * weights - z

    def _reshape(self, first: int, end: int) -> None:
        """Add pairs to the diagonal, each scaled to unit length in the diagonal so far."""
        backend, s, y = self._backend, self._s[first:end, :], self._y[first:end, :]
        shape, times = self._shape, backend.times
        if self._count > 1 and shape.shape[0] >= SHRINK_FROM:  # as it was before it was shrunk
            shape = self._shape = backend.sqrt(self._steps / self._changes)
        inverse = 1.0 / shape
        prior, decay = PRIOR * s.shape[0] / s.shape[1], DECAY ** s.shape[0]
        squares = s * s
        self._steps *= decay
        self._steps += times(1.0 / times(squares, inverse), squares) + prior * shape
        del squares
        squares = backend.indicator(s != 0.0)
        squares *= y
        squares *= y
        self._changes *= decay
        self._changes += times(1.0 / times(squares, shape), squares) + prior * inverse
        del squares, shape, inverse
        self._shape = shrunk(backend, backend.sqrt(self._steps / self._changes))
