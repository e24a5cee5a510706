"""The barrier methods' merit function, as an objective that the one line search can serve."""

import math
from dataclasses import dataclass

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.lazy import cached_property
from refimpl.core.line_search import Criterion, LineSearch
from refimpl.core.noise import NoiseEstimate
from refimpl.core.objective import Objective, Sample
from spec.records import Point

# Rounding a step moves f by eps |g|'|z| or so, however small f is.
STEP_ROUNDINGS = 10


@dataclass
class _Trial(Sample):
    inner: Sample  # of the user's f
    barrier: float
    iterate: Iterate | None = None


@dataclass(frozen=True)
class _Evaluated(Point[Array]):
    iterate: Iterate


class _NoiseOfF(NoiseEstimate):
    """Sees how coarsely f is rounded, which the slope of the barrier would hide."""

    def _value(self, x: Array) -> float:
        trial = self._objective.sample(x)
        return trial.inner.f if isinstance(trial, _Trial) else math.inf


class _MeritNoise(NoiseEstimate):
    def __init__(self, merit: Objective, box: Box, unit: float) -> None:
        super().__init__(merit, box)
        self._of_f, self._unit = _NoiseOfF(merit, box), unit
        self.floor = 0.0

    def level(self, point: Point[Array]) -> float:
        of_f = self._of_f.level(Point(point.x, 0.0, point.g)) / self._unit
        return max(super().level(point), self.floor, of_f)

    def measure(self, point: Point[Array], direction: Array, box: Box | None = None) -> bool:
        before = self.level(point)
        super().measure(point, direction)
        self._of_f.measure(Point(point.x, 0.0, point.g), direction)
        return self.level(point) > before


class Merit(Objective):
    """f / unit + mu (B + pull |x - anchor|^2 / 2) + multipliers'(A z - b).

    The last term is zero but for rounding. Without it that rounding, times the large normal part
    of the gradient, would swamp the changes near a solution.
    """

    def __init__(
        self, program: Program, mu: float, anchor: Array, pull: float = 0.0, unit: float = 1.0
    ) -> None:
        box = program.domain.box
        super().__init__(program.objective.functions, box)
        self._program, self.mu, self.pull, self._unit = program, mu, pull, unit
        self.anchor = anchor[: program.size]
        self._multipliers = program.backend.zeros(program.equalities.count)
        self.noise = self._noise_estimate = _MeritNoise(self, box, unit)
        self._search = LineSearch(self, box)

    @cached_property
    def typical_x(self) -> Array:
        return self._program.pad(self._program.objective.typical_x)

    def resolves(self, x: Array, step: Array) -> bool:
        """The barrier's gradient is exact."""
        return True

    @property
    def rounding(self) -> float:
        """The change that rounding the step of the present search may cause."""
        return self._noise_estimate.floor

    def proximal_gradient(self, z: Array) -> Array:
        """The gradient of the term that holds x near its anchor."""
        return self._program.pad((self.mu * self.pull) * (z[: self._program.size] - self.anchor))

    def gradient(self, point: Iterate) -> Array:
        """Without the multipliers' term."""
        gradient = point.g / self._unit + self.mu * point.dikin.gradient
        return gradient + self.proximal_gradient(point.x) if self.pull else gradient

    def search(
        self,
        point: Iterate,
        multipliers: Array,
        direction: Array,
        criterion: Criterion,
        shrink: float,
        *,
        forward: bool = False,
    ) -> tuple[float, Iterate]:
        """Backtrack from the unit step, or if `forward` also lengthen it while the merit falls."""
        self._multipliers = multipliers
        start = self._evaluated(point, self._merit(point.x, point.f, point.barrier))
        sizes = abs(point.g) / self._unit + abs(start.g - point.g / self._unit)
        self._noise_estimate.floor = (
            STEP_ROUNDINGS * self._program.backend.eps * dot(sizes, abs(point.x))
        )
        if forward:
            found = self._search.forward(start, direction, criterion, shrink, while_falling=True)
        else:
            found = self._search.backward(start, direction, criterion, shrink)
        alpha, end = found
        assert isinstance(end, _Evaluated)
        return alpha, end.iterate

    def sample(self, x: Array) -> Sample:
        """The user's function is not called outside the domain."""
        barrier = self._program.domain.barrier(x)
        if barrier == math.inf:
            return Sample(x, math.inf, None)
        inner = self._program.objective.sample(x[: self._program.size])
        return _Trial(x, self._merit(x, inner.f, barrier), None, inner, barrier)

    def point(self, sample: Sample) -> Point[Array]:
        assert isinstance(sample, _Trial)
        if sample.iterate is None:
            inner = self._program.objective.point(sample.inner)
            sample.iterate = self._program.iterate(sample.x, inner, sample.barrier)
        return self._evaluated(sample.iterate, sample.f)

    def _evaluated(self, point: Iterate, value: float) -> _Evaluated:
        normal = self._program.equalities.combine(self._multipliers)
        return _Evaluated(point.x, value, self.gradient(point) + normal, point)

    def _merit(self, z: Array, f: float, barrier: float) -> float:
        if self.pull:
            offset = z[: self._program.size] - self.anchor
            barrier += self.pull * dot(offset, offset) / 2
        primal_residual = self._program.equalities.primal_residual(z)
        return f / self._unit + self.mu * barrier - dot(self._multipliers, primal_residual)
