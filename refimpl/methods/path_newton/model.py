"""What conjugate gradients know of the Newton system beforehand: its diagonal, and the damping."""

import math

import numpy as np

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.status import Status, Stop
from refimpl.methods.path_newton.equilibration import measure_lengths

SPREAD = 1e4  # how far a weight may stray from mu
REMEASURE = 24  # steps, after which units that were even are measured again
DIAGONAL_PROBES = 3
AGREEMENT = 0.3  # of the probes, relative to their mean, for an entry of the diagonal to count
DOMINANT = 0.5  # share of the entries that must count for the probes to be made again


class Model:
    """What carries over from one Newton system to the next.

    On the central path the barrier's Hessian has the weight mu. Off it, and above all just after
    mu has fallen, a gap times its multiplier is the better weight: one for each end of an interval,
    and one for all the cones.
    """

    def __init__(self, program: Program, start: Iterate, rng: np.random.Generator) -> None:
        self._program, self._rng = program, rng
        probe = program.backend.random_unit(rng, program.domain.size)
        self._dominant = not program.domain.blocks  # until probes show the diagonal not to be
        self._signs = program.backend.where(probe < 0.0, -program.domain.ones, 1.0)
        self.lengths = measure_lengths(program, start, None)
        self._points, self.damping = 0, 0.0
        self.reset(0.0)

    def adopt(self, point: Iterate, products: Array, mu: float) -> None:
        """Take the weights of a primal-dual method, for the lower ends and then the upper."""
        size, self._points = self._program.domain.size, self._points + 1
        self._low, self._high = products[:size], products[size:]
        self.damping = self.damping / 10 if self.damping > mu / 10 else 0.0
        if self.lengths is not None or self._points % REMEASURE == 0:
            self.lengths = measure_lengths(self._program, point, self.lengths)

    def diagonal(self, point: Iterate, hessian: Operator) -> Array:
        """A positive stand-in for the diagonal of f's Hessian.

        For random signs v, (H v) / v is the diagonal but for the rest of each row (Bekas,
        Kokiopoulou and Saad). Where such probes disagree, one curvature serves, in the units.
        """
        program, backend, domain = self._program, self._program.backend, self._program.domain
        own = program.pad(domain.ones[: program.size])
        common = self.curvature(point, hessian) * own / self.units**2
        if not self._dominant:
            return common
        lengths = backend.where(domain.movable > 0.0, self.radii(point), 1.0)
        estimates = []
        for _ in range(DIAGONAL_PROBES):
            v = lengths * backend.array(
                self._rng.choice([-1.0, 1.0], domain.size)
                * self._rng.uniform(0.5, 1.0, domain.size)
            )
            estimates.append(hessian(v * domain.movable) / v)
        mean = sum(estimates[1:], estimates[0]) / DIAGONAL_PROBES
        scatter = sum((abs(e - mean) for e in estimates), 0.0 * mean) / DIAGONAL_PROBES
        counts = scatter < AGREEMENT * mean
        self._dominant = backend.total(backend.indicator(counts)) > DOMINANT * program.size
        return backend.where(counts, mean, common) if self._dominant else common

    @property
    def units(self) -> Array:
        return self._program.domain.ones if self.lengths is None else self.lengths

    def curvature(self, point: Iterate, hessian: Operator) -> float:
        """The size of f's Hessian in `units`, on the long axes. The barrier rules the others."""
        program, dikin = self._program, point.dikin
        size = program.backend.largest(abs(point.x[: program.size])) or 1.0
        shares = dikin.radii / size if self.lengths is None else self.radii(point) / self.lengths
        weights = program.pad(program.backend.minimum(shares, 1.0)[: program.size])
        scale = weights * self.units
        value = norm(scale * dikin.rotate(hessian(dikin.unrotate(scale * self._signs))))
        value /= norm(weights * weights) or 1.0
        if not math.isfinite(value):
            raise Stop(Status.BAD_HESSIAN)
        return value

    def reset(self, mu: float) -> None:
        self._low = self._high = mu * self._program.domain.ones
        self._conic = mu
        self.damping = 0.0  # a further weight, against negative curvature

    def hasten(self, point: Iterate, mu: float) -> None:
        """With the weight mu, a gap that is far too small would only double at each step."""
        backend, dikin = self._program.backend, point.dikin
        self._low, self._high = (
            backend.where(product < mu / SPREAD**1.5, mu / SPREAD, mu * self._program.domain.ones)
            for product in (dikin.below * abs(point.g), dikin.above * abs(point.g))
        )

    def radii(self, point: Iterate) -> Array:
        """How far each variable may be trusted to move."""
        backend, dikin = self._program.backend, point.dikin
        if self.lengths is None:
            return dikin.radii
        room = self._program.domain.ones / dikin.stiffness
        return backend.minimum(room, self.lengths) * self._program.domain.movable

    def resistance(self, point: Iterate) -> Array:
        """The root of what the barrier and the damping add to the Hessian, on the axes."""
        domain, dikin = self._program.domain, point.dikin
        backend = domain.backend
        ends = backend.sqrt(self._low) / dikin.below, backend.sqrt(self._high) / dikin.above
        root = backend.hypot(*ends)
        if domain.blocks:
            root = backend.where(domain.conic, math.sqrt(self._conic) * dikin.stiffness, root)
        if self.damping:
            root = backend.hypot(root, math.sqrt(self.damping) * self.inverse_radii(point))
        return root

    def inverse_radii(self, point: Iterate) -> Array:
        domain = self._program.domain
        return domain.movable / (self.radii(point) + (domain.ones - domain.movable))

    def update(self, before: Iterate, after: Iterate, d: Array, alpha: float, mu: float) -> None:
        """A Newton step on gap * multiplier = mu. Of the full step d, alpha was taken."""
        backend, old = self._program.backend, before.dikin
        moved = after.x - before.x

        def renewed(weight: Array, full: Array, taken: Array) -> Array:
            product = backend.maximum(-(weight * full) + mu, 0.01 * weight) * (taken + 1.0)
            return backend.minimum(backend.maximum(product, mu / SPREAD), mu * SPREAD)

        d = max(alpha, 1.0) * d
        self._low = renewed(self._low, d / old.below, moved / old.below)
        self._high = renewed(self._high, -d / old.above, -moved / old.above)
        self._conic += min(alpha, 1.0) * (mu - self._conic)
        self.damping = self.damping / 10 if self.damping > mu / 10 else 0.0
