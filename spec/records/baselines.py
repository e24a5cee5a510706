"""What the first-order baselines did. See spec.records."""

from dataclasses import dataclass
from typing import Generic

from spec.records import Step, V


@dataclass(frozen=True)
class GradientStep(Step[V]):
    """An iteration of projected gradient: Xie-Wright Algorithm 2."""

    rho: float
    zeta: float


@dataclass(frozen=True)
class Proximal(Generic[V]):
    """end = P(origin - size * g(origin)), where `size` is `trial` times a power of zeta."""

    origin: V
    end: V
    trial: float
    size: float
    zeta: float
    g: V | None = None  # at the origin. It is read only if it came from finite differences


@dataclass(frozen=True)
class FistaStep(Step[V]):
    """An iteration of FISTA. Its origin is x + (lead - x) / t, and t = 1 starts afresh."""

    proximal: Proximal[V]
    lead: V
    t: float


@dataclass(frozen=True)
class MomentumStep(Step[V]):
    """A gradient step from `before`, then a push away from `behind` if that lowers f."""

    proximal: Proximal[V]
    behind: V  # the end of the gradient step before this one
    beta: float
