"""The limited-memory model on a device, where launches and waits cost more than arithmetic.

The formulas are those of lbfgs.py. Work on entries is gathered in a few functions that CuPy fuses
into one kernel each, and all the numbers that the host needs of a move come back in one transfer.
"""

import math
from typing import NamedTuple

from refimpl.core.arrays import Array, Backend, linalg, to_host
from refimpl.core.geometry.box import Box
from refimpl.methods.face_newton.lbfgs import (
    DECAY,
    LEAK,
    PRIOR,
    STRETCH,
    LimitedMemory,
    are_coupled,
    shrunk,
)
from spec.records import Point


class Survey(NamedTuple):
    """A move to `point`, and how that point stands in the box."""

    point: Point[Array]
    s: Array
    y: Array
    free: Array
    g: Array  # projected
    slope: float  # g's, with the gradient before the move
    curvature: float  # s'y
    a: float  # s times the y of the last pair
    b: float  # y times the s of the last pair
    whole_slope: float  # as `slope`, for the straight way from the anchor
    old_leak: float  # of the steps in memory, on the variables that have just been pinned
    own_leak: float  # the same of s, before it is divided by s'y
    residual: float


class DeviceMemory(LimitedMemory):
    """Use `survey`, `advance` and `trial` in place of `learn` and `direction`."""

    def __init__(self, backend: Backend, size: int) -> None:
        super().__init__(backend, size)
        m, zeros = self._pairs, backend.zeros
        self._s_squares, self._y_squares = zeros(m, size), zeros(m, size)
        self._inverse, self._all = backend.copy(self._shape), backend.copy(self._shape)
        self._learnt = self._shape, self._inverse  # before they are shrunk
        self._extent = backend.full((), 1.0)  # y' shape y, so that D is STRETCH shape / extent
        self._terms, self._system = zeros(8, size), zeros(2 * m, 2 * m)
        self._slots = self._identity > 0.0

    def survey(
        self, box: Box, anchor: Point[Array], before: Point[Array], after: Point[Array]
    ) -> Survey:
        """This waits once, and changes nothing in the model."""
        backend, terms, last = self._backend, self._terms, (self._count - 1) % self._pairs
        vectors = backend.fused(
            _survey,
            *(box.lower, box.upper, anchor.x, anchor.g, before.x, before.g, after.x, after.g),
            *(self._s[last, :], self._y[last, :], self._free, self._ones @ self._s_squares),
            *(self._inverse, self._extent, *(terms[i, :] for i in range(8))),
        )
        top = backend.reshape(backend.top(terms[7, :]), 1)
        numbers = to_host(backend.concat(terms[:7, :] @ self._all, top))
        return Survey(after, *vectors, *numbers.tolist())

    def advance(self, survey: Survey, *, learn: bool) -> None:
        """Go to the surveyed point, and take in the move that led there if `learn`."""
        leak, self._free = survey.old_leak, survey.free
        if learn:
            self._store(survey.s, survey.y, survey.curvature, survey.a, survey.b)
            leak += survey.own_leak / survey.curvature
        self._leaks[(self._count - 1) % self._pairs] += leak

    def learn(self, s: Array, y: Array, curvature: float) -> None:
        last = (self._count - 1) % self._pairs
        a, b = self._backend.floats(s @ self._y[last, :], y @ self._s[last, :])
        self._store(s, y, curvature, a, b)

    def trial(self, box: Box, here: Survey) -> tuple[Array, Array]:
        """-B^-1 g on the face, and the point in the box to which it leads. This does not wait."""
        fused, s, y, g = self._backend.fused, self._s, self._y, here.g
        diagonal = (here.free, self._shape, self._extent)
        if sum(self._leaks) > LEAK:
            c = self._reduced_coefficients(g, *diagonal)
            z, sign = fused(_scale, c[self._pairs :] @ y, g, *diagonal), 1.0
            along_s = c[: self._pairs]
        else:
            a = self._r_inverse @ (s @ g)
            z, sign = fused(_scale, a @ y, g, *diagonal), -1.0
            along_s = (a + y @ z) @ self._r_inverse
        return fused(_step, here.point.x, z, sign, along_s @ s, here.free, box.lower, box.upper)

    def _store(self, s: Array, y: Array, curvature: float, a: float, b: float) -> None:
        backend, slot = self._backend, self._count % self._pairs
        last = (self._count - 1) % self._pairs
        a, b = (a, b) if are_coupled(a, b, curvature) else (0.0, 0.0)
        rings = self._s, self._y, self._s_squares, self._y_squares
        backend.fused(
            _write_pair,
            *(s, y, self._s[last, :], self._y[last, :], a, b, math.sqrt(curvature - a * b)),
            *(ring[slot, :] for ring in rings),
        )
        column, new = self._s @ self._y[slot, :], self._slots[slot, :]
        solved = self._r_inverse @ column
        columns = (vector[:, None] for vector in (column, solved, new))
        backend.fused(_write_column, *columns, new, self._r, self._r_inverse)
        self._count_pair(slot)
        self._extent = self._y_squares[slot, :] @ self._shape

    def _reshape(self, first: int, end: int) -> None:
        s, y, pairs = self._s_squares[first:end, :], self._y_squares[first:end, :], end - first
        shape, inverse = self._learnt
        self._steps, self._changes, shape, inverse = self._backend.fused(
            _update_diagonal,
            *((1.0 / (s @ inverse)) @ s, (1.0 / (y @ shape)) @ y),
            *(self._steps, self._changes, shape, PRIOR * pairs / s.shape[1], DECAY**pairs),
        )
        self._learnt, self._shape = (shape, inverse), shrunk(self._backend, shape)
        self._inverse = inverse if self._shape is shape else 1.0 / self._shape

    def _reduced_coefficients(self, g: Array, free: Array, shape: Array, extent: Array) -> Array:
        """To pick out the pinned variables would wait, so the others get the weight zero."""
        backend, m, s, y, system = self._backend, self._pairs, self._s, self._y, self._system
        pinned, scaled, weighted = backend.fused(_weigh, s, y, free, shape, extent)
        coupling = pinned @ y.T
        backend.fused(
            _assemble,
            *(scaled @ s.T, weighted @ y.T, coupling, coupling.T, self._r, self._r.T),
            *(self._identity, system[:m, :m], system[:m, m:], system[m:, :m], system[m:, m:]),
        )
        return linalg.solve(backend, system, backend.concat(s @ g, weighted @ g))


def _survey(on: Backend, *arrays: Array) -> tuple[Array, Array, Array, Array]:
    lower, upper, anchor_x, anchor_g, old_x, old_g, x, g = arrays[:8]
    last_s, last_y, was_free, squares, inverse, extent, *rows = arrays[8:]
    s, y = x - old_x, g - old_g
    free = ((x > lower) | (g < 0.0)) & ((x < upper) | (g > 0.0))
    projected = on.where(free, g, 0.0)
    pinned = on.where(was_free & ~free, inverse * extent / STRETCH, 0.0)
    sums = old_g * s, s * y, s * last_y, y * last_s, anchor_g * (x - anchor_x)
    terms = (*sums, pinned * squares, pinned * s * s, on.abs(projected))
    for row, term in zip(rows, terms, strict=True):
        row[...] = term
    return s, y, free, projected


def _write_pair(
    on: Backend,
    s: Array,
    y: Array,
    last_s: Array,
    last_y: Array,
    a: float,
    b: float,
    root: float,
    *rows: Array,
) -> None:
    s, y = (s - a * last_s) / root, (y - b * last_y) / root
    for row, entries in zip(rows, (s, y, s * s, on.where(s != 0.0, y * y, 0.0)), strict=True):
        row[...] = entries


def _write_column(
    on: Backend,
    column: Array,
    solved: Array,
    in_row: Array,
    in_column: Array,
    r: Array,
    inverse: Array,
) -> None:
    """The new pair replaces the oldest, whose column in R^-1 has no entry off the diagonal."""
    r[...] = on.where(in_column, column, on.where(in_row, 0.0, r))
    inverse[...] = on.where(
        in_column, on.where(in_row, 1.0, -solved), on.where(in_row, 0.0, inverse)
    )


def _update_diagonal(
    on: Backend,
    new_steps: Array,
    new_changes: Array,
    steps: Array,
    changes: Array,
    shape: Array,
    prior: float,
    decay: float,
) -> tuple[Array, Array, Array, Array]:
    steps = decay * steps + new_steps + prior * shape
    changes = decay * changes + new_changes + prior / shape
    shape = on.sqrt(steps / changes)
    return steps, changes, shape, 1.0 / shape


def _scale(on: Backend, v: Array, g: Array, free: Array, shape: Array, extent: Array) -> Array:
    return on.where(free, STRETCH * shape / extent * (v - g), 0.0)


def _step(
    on: Backend, x: Array, z: Array, sign: float, v: Array, free: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The host has not seen the direction, so an entry that is not finite must not reach fun."""
    direction = z + on.where(free, sign * v, 0.0)
    end = on.minimum(on.maximum(x + direction, lower), upper)
    return direction, on.where(on.isfinite(end), end, x)


def _weigh(
    on: Backend, s: Array, y: Array, free: Array, shape: Array, extent: Array
) -> tuple[Array, Array, Array]:
    diagonal, pinned = STRETCH * shape / extent, on.where(free, 0.0, s)
    return pinned, -pinned / diagonal, on.where(free, y * diagonal, 0.0)


def _assemble(on: Backend, *arrays: Array) -> None:
    ss, yy, sy, ys, r, r_transposed, identity, *blocks = arrays
    for block, entries in zip(blocks, (ss, r - sy, r_transposed - ys, identity + yy), strict=True):
        block[...] = entries
