"""The active and inactive variables of Smee-Roosta (2) and Xie-Wright (16), in any box."""

import numpy as np

from spec.problem.rounding import Vector, norm


class Sets:
    """A variable within `radius` of a bound is active, and the nearer bound is its own.

    A variable with equal bounds is a constant, so its gradient meets no condition.
    """

    def __init__(
        self,
        x: Vector,
        g: Vector,
        lower: Vector,
        upper: Vector,
        radius: float,
        dtype: type[np.float32 | np.float64] = np.float64,
    ) -> None:
        self.x, self.g = x, g
        # Membership is exact, so distances are rounded as the solver's were.
        below, above = (np.asarray(v, dtype).astype(np.float64) for v in (x - lower, upper - x))
        distance = np.minimum(below, above)
        self.feasible = bool((distance >= 0.0).all())
        self.active = distance <= float(dtype(radius))
        self.inactive = np.flatnonzero(~self.active)
        self.scale: Vector = np.where(self.active, distance, 1.0)
        # The rate at which f falls on leaving the nearer bound, and the room to do so.
        fall = np.where(below < above, -g, np.where(above < below, g, np.abs(g)))
        self.pull: Vector = np.where(self.active & (lower < upper), fall, 0.0)
        self.room: Vector = np.maximum(below, above)
        self.inward: float = self.pull.max(initial=0.0)
        self.active_norm = norm(distance[self.active] * g[self.active])
        self.inactive_norm = norm(g[self.inactive])

    def widest_room(self, pull: float) -> float:
        """The most room of a variable that is pulled inward harder than `pull`.

        On x >= 0 it is infinite. In a box it limits what a gradient step can gain.
        """
        return float(self.room[self.pull > pull].max(initial=0.0)) or np.inf


def projected_gradient(x: Vector, g: Vector, lower: Vector, upper: Vector) -> Vector:
    """Xie-Wright (38)."""
    g = np.where(x <= lower, np.minimum(g, 0.0), g)
    return np.where(x >= upper, np.maximum(g, 0.0), g)
