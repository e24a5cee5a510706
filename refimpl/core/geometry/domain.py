"""The set that a barrier keeps the iterates inside: intervals, and cones on other variables.

An interval's barrier is that of the orthant on the distances to its ends, so He-Lu's theory covers
it. A free variable has no barrier, and that theory does not.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from refimpl.core.arrays import Array, Backend, HostVector, Operator
from refimpl.core.geometry.barrier import Axes, Barrier
from refimpl.core.geometry.box import Box
from refimpl.core.lazy import cached_property

# A bound more than this many times max(1, |x|) away sets no scale. People write 1e20 for none.
FAR = 100.0
BISECTIONS = 5  # in the search for a cone's boundary


@dataclass(frozen=True)
class Block:
    """A cone on the variables from `start` to `stop`."""

    start: int
    stop: int
    cone: Barrier

    def of(self, v: Array) -> Array:
        return v[self.start : self.stop]


class Domain:
    """Bounds on a cone's variables are not part of the barrier: `box` only clips to them."""

    def __init__(
        self, backend: Backend, lower: HostVector, upper: HostVector, blocks: Sequence[Block]
    ) -> None:
        self.backend = backend
        self.size, self.blocks = lower.size, blocks
        self.box = Box(backend, lower, upper)
        conic = np.zeros(self.size, dtype=bool)
        for block in blocks:
            conic[block.start : block.stop] = True
        interval = ~conic & (lower < upper)
        low, high = np.where(interval, lower, -np.inf), np.where(interval, upper, np.inf)
        self.lower, self.upper = backend.adopt(low, "bounds"), backend.adopt(high, "bounds")
        self.conic = backend.adopt(conic, "a mask") > 0.0
        self.movable = backend.adopt(conic | interval, "a mask")  # 0 for equal bounds, else 1
        self.has_fixed = not (conic | interval).all()
        self.ones = backend.zeros(self.size) + 1.0
        ends = np.isfinite(low).sum() + np.isfinite(high).sum()
        self.degree = max(float(ends) + sum(block.cone.degree for block in blocks), 1.0)

    def barrier(self, z: Array) -> float:
        """B(z), which is infinite unless z is in the interior."""
        backend = self.backend
        gaps = backend.concat(z - self.lower, self.upper - z)
        if not backend.smallest(gaps) > 0.0:
            return math.inf
        value = -backend.total(backend.log(backend.where(gaps < math.inf, gaps, 1.0)))
        value += sum(block.cone.barrier(block.of(z)) for block in self.blocks)
        return value if math.isfinite(value) else math.inf

    def longest_step(self, z: Array, d: Array, limit: float) -> float:
        """How far z may move along d before it meets the boundary, or `limit` if that is less."""
        gap = self.backend.where(d < 0.0, z - self.lower, self.upper - z)
        longest = 1.0 / max(self.backend.largest(abs(d) / gap), 1.0 / limit)
        for block in self.blocks:
            longest = _inside_up_to(block.cone, block.of(z), block.of(d), longest)
        return longest

    def patch(self, v: Array, pieces: Sequence[Array]) -> Array:
        """v, or a stack of vectors, with each cone's entries replaced by its piece."""
        if not self.blocks:
            return v
        parts, done = [], 0
        for block, piece in zip(self.blocks, pieces, strict=True):
            parts += [v[..., done : block.start]] * (done < block.start) + [piece]
            done = block.stop
        return self.backend.concat(*parts, *[v[..., done:]] * (done < self.size))


def _inside_up_to(cone: Barrier, x: Array, d: Array, limit: float) -> float:
    def inside(alpha: float) -> bool:
        return cone.barrier(x + alpha * d) < math.inf

    low = limit
    while low > 0.0 and not inside(low):
        low /= 2
    high = 2 * low
    for _ in range(BISECTIONS if low < limit else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if inside(middle) else (low, middle)
    return low


class DikinScaling:
    """The barrier at an interior point, on the axes of its Dikin ellipsoid."""

    def __init__(self, domain: Domain, z: Array) -> None:
        self.domain, self.z = domain, z
        self.below, self.above = z - domain.lower, domain.upper - z

    @cached_property
    def gradient(self) -> Array:
        domain = self.domain
        pieces = [block.cone.gradient(block.of(self.z)) for block in domain.blocks]
        return domain.patch(domain.ones / self.above - domain.ones / self.below, pieces)

    @cached_property
    def reach(self) -> Array:
        """The length that stands in for the distance to a bound where there is none."""
        return self.domain.backend.maximum(abs(self.z), 1.0)

    @cached_property
    def stiffness(self) -> Array:
        """The roots of the eigenvalues of the barrier's Hessian."""
        domain, ones = self.domain, self.domain.ones
        pairs = zip(domain.blocks, self._radii_of_cones, strict=True)
        pieces = [block.of(ones) / radii for block, radii in pairs]
        return domain.patch(domain.backend.hypot(ones / self.below, ones / self.above), pieces)

    @cached_property
    def radii(self) -> Array:
        """M of He-Lu (27) is U diag(radii) U'. A variable with equal bounds has the radius 0."""
        domain, backend = self.domain, self.domain.backend
        bounded = backend.minimum(domain.ones / self.stiffness, FAR * self.reach)
        radii = backend.where(self.stiffness > 0.0, bounded, self.reach) * domain.movable
        return domain.patch(radii, self._radii_of_cones)

    def rotate(self, v: Array) -> Array:
        return self._blockwise(v, lambda i: self._axes[i].rotate)

    def unrotate(self, v: Array) -> Array:
        return self._blockwise(v, lambda i: self._axes[i].unrotate)

    @cached_property
    def _axes(self) -> list[Axes]:
        return [block.cone.axes(block.of(self.z)) for block in self.domain.blocks]

    @property
    def _radii_of_cones(self) -> list[Array]:
        return [axes.radii for axes in self._axes]

    def _blockwise(self, v: Array, operator: Callable[[int], Operator]) -> Array:
        domain = self.domain
        pieces = [operator(i)(v[..., b.start : b.stop]) for i, b in enumerate(domain.blocks)]
        return domain.patch(v, pieces)
