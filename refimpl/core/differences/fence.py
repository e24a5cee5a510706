"""The user's functions for probes that step beyond a linear constraint which must be kept.

Differences, the test of jac and the contracts all step a little off the feasible set. None of them
need know: f is continued beyond the fence by a polynomial through points inside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from refimpl.core.arrays import Array, HostMatrix, HostVector, Operator, to_host
from refimpl.core.functions import Functions
from refimpl.core.geometry.domain import Domain
from refimpl.core.lazy import cached_property

# The cubic through t, 2t, 3t and 4t has these weights at 0.
CONTINUATION = (4.0, -6.0, 4.0, -1.0)
ROW_ROUNDINGS = 4  # of a row's terms, by which a point that is on it may seem to be beyond it


@dataclass(frozen=True)
class Fence:
    """The inequalities low <= rows @ x <= high. Those that are `kept` are never crossed.

    The others are crossed only where f is finite there. `level` is the nearest point at which the
    equalities hold, and `along` its derivative, if they are to be kept too. `find_centre` gives a
    point well inside. `domain` has the bounds and the cones.
    """

    domain: Domain
    rows: HostMatrix
    low: HostVector
    high: HostVector
    kept: NDArray[np.bool_]
    find_centre: Callable[[], Array]
    level: Operator | None = None
    along: Operator | None = None

    @cached_property
    def strict(self) -> bool:
        return self.level is not None or bool(self.kept.any())

    @cached_property
    def _centre(self) -> Array:
        return self.find_centre()

    @cached_property
    def _magnitudes(self) -> HostMatrix:
        return abs(self.rows)

    def gaps(self, x: Array) -> HostVector:
        """To the lower limits and to the upper, as two rows."""
        values = self.rows @ to_host(x)
        return np.array([values - self.low, self.high - values])

    def stand_ins(self, x: Array, *, every_row: bool = False) -> list[tuple[float, Array]]:
        """Weights and points inside, whose values make up that at x. Empty if there is no room."""
        backend = self.domain.backend
        x = x if self.level is None else self.level(x)
        rounding = ROW_ROUNDINGS * backend.eps * (self._magnitudes @ np.abs(to_host(x)))
        gaps = self.gaps(x)
        beyond = (gaps < -rounding) & (self.kept | every_row)
        if not beyond.any() and self._in_domain(x):
            return [(1.0, x)]
        crossings = gaps[beyond] / (gaps - self.gaps(self._centre))[beyond]
        t, way = 1.01 * float(crossings.max(initial=backend.eps)), self._centre - x
        while t < 1.0 and not self._in_domain(x + t * way):
            t *= 2
        if not len(CONTINUATION) * t <= 1.0:
            return []
        return [(weight, x + (k * t) * way) for k, weight in enumerate(CONTINUATION, start=1)]

    def _in_domain(self, x: Array) -> bool:
        """Only `level` can have moved a point out of it."""
        if self.level is None:
            return True
        domain = self.domain
        inside = (block.cone.barrier(block.of(x)) < math.inf for block in domain.blocks)
        return domain.backend.equal(domain.box.project(x), x) and all(inside)

    def room(self, x: Array) -> tuple[HostVector, HostVector]:
        """How far each variable alone can move down, and up, before it meets a row that is kept."""
        rows, gaps = self.rows, np.where(self.kept, np.maximum(self.gaps(x), 0.0), np.inf)
        owner = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        room, rising = np.full((2, rows.shape[1]), np.inf), (rows.data > 0.0).astype(int)
        for way, side in enumerate((1 - rising, rising)):
            np.minimum.at(room[way], rows.indices, gaps[side, owner] / np.abs(rows.data))
        return room[0], room[1]


@dataclass(frozen=True, kw_only=True)
class Fenced(Functions):
    """`spend` counts a call beyond the one that was asked for, of fun (1) or of jac (0).

    A derivative may be infinite in a variable that is `fixed`, as that of x log x is at 0. It plays
    no part in a step, so it is given as 0, and `altered` notes that.
    """

    fence: Fence | None
    fixed: Array | None
    spend: Callable[[int], None]
    altered: set[str] = field(default_factory=set)

    def value(self, x: Array) -> tuple[float, Array | None]:
        fence = self.fence
        points = fence.stand_ins(x) if fence is not None and fence.strict else [(1.0, x)]
        f, g = self._value_from(points, x)
        if fence is not None and not math.isfinite(f) and self.backend.finite(x):
            wider = fence.stand_ins(x, every_row=True)
            if len(wider) > len(points):
                self.spend(1)
                f, g = self._value_from(wider, x)
        return f, None if g is None else self._tidy(g)

    def gradient(self, x: Array) -> Array:
        if self.jac is None:
            return super().gradient(x)
        fence = self.fence
        points = fence.stand_ins(x) if fence is not None and fence.strict else [(1.0, x)]
        g = self._gradient_from(points, x)
        if fence is not None and not self.backend.finite(g) and self.backend.finite(x):
            wider = fence.stand_ins(x, every_row=True)
            if len(wider) > len(points):
                self.spend(0)
                g = self._gradient_from(wider, x)
        return self._tidy(g)

    def hessian(self, x: Array) -> Operator:
        if (inside := self.nearest(x)) is None:
            return lambda v: math.nan * v
        product, along = super().hessian(inside), self.fence.along if self.fence else None
        if along is None:
            return lambda v: self._masked(product(v))
        return lambda v: along(self._masked(product(along(v))))

    def nearest(self, x: Array) -> Array | None:
        """A point at or near x that is inside the fence."""
        if self.fence is None or not self.fence.strict:
            return x
        return next((y for _, y in self.fence.stand_ins(x)), None)

    def _value_from(
        self, points: list[tuple[float, Array]], x: Array
    ) -> tuple[float, Array | None]:
        if not points:
            return math.nan, math.nan * x if self.joint else None
        f, g = super().value(points[0][1])
        if len(points) == 1:
            return f, g
        first, g = f, None if g is None else points[0][0] * self._masked(g)
        for weight, y in points[1:]:
            self.spend(1)
            value, gradient = super().value(y)
            f += weight * (value - first)
            g = None if g is None or gradient is None else g + weight * self._masked(gradient)
        return f, g

    def _gradient_from(self, points: list[tuple[float, Array]], x: Array) -> Array:
        total = 0.0 * x if points else math.nan * x
        for k, (weight, y) in enumerate(points):
            if k:
                self.spend(0)
            total = total + weight * self._noted(super().gradient(y))
        return total

    def _tidy(self, g: Array) -> Array:
        g = self._noted(g)
        if self.fence is None or self.fence.along is None:
            return g
        self.altered.add("projected")
        return self.fence.along(g)

    def _noted(self, g: Array) -> Array:
        if self.fixed is None or not self.backend.any(self.fixed & ~self.backend.isfinite(g)):
            return g
        self.altered.add("masked")
        return self._masked(g)

    def _masked(self, v: Array) -> Array:
        if self.fixed is None:
            return v
        return self.backend.where(self.fixed & ~self.backend.isfinite(v), 0.0, v)
