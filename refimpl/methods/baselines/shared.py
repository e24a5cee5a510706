"""What the first-order baselines share: their stop, and a gradient step that learns its size."""

from collections.abc import Callable
from dataclasses import dataclass

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.method import Curvature, Steps, Task
from refimpl.core.options import Options
from refimpl.methods.negative_curvature import escape_or_certify
from spec.records import Point, Step
from spec.records.baselines import Proximal

# A method's next step from the last iterate. It keeps its momentum between calls.
Advance = Callable[[Point[Array]], Step[Array]]


def until_stationary(
    task: Task[Box], point: Point[Array], options: Options, start: Callable[[Point[Array]], Advance]
) -> Steps:
    """Step until the projected gradient is within tol. An escape from a saddle starts afresh."""
    advance = start(point)
    while True:
        if task.box.residual(point) > task.tol:
            step = advance(point)
        else:  # curvature is beyond these methods, so it is looked at only on request
            escape = escape_or_certify(task, point, bool(options.second_order))
            if escape is None or isinstance(escape, Curvature):
                return escape
            step, advance = escape, start(escape.after)
        yield step
        point = step.after


@dataclass(frozen=True, kw_only=True)
class ProximalOptions(Options):
    alpha: float = 1.0  # the first step size. It only shrinks
    zeta: float = 0.5  # by this factor

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("alpha", 0.0, float("inf"))
        self._within("zeta", 0.0, 1.0)


class ProximalSteps:
    """Gradient steps so short that f stays under its model f + g'd + |d|^2 / (2 size)."""

    def __init__(self, task: Task[Box], options: ProximalOptions) -> None:
        self._task, self._size, self._zeta = task, options.alpha, options.zeta

    def take(self, origin: Point[Array]) -> tuple[Proximal[Array], Point[Array]]:
        search, trial = self._task.search, self._size

        def under_the_model(alpha: float, moved: Array, change: float) -> bool:
            model = dot(origin.g, moved) + dot(moved, moved) / (2 * alpha * trial)
            # Rounding in f is no evidence against a size that has served so far.
            return change <= model + (search.noise.level(origin) if alpha == 1.0 else 0.0)

        alpha, end = search.backward(origin, -trial * origin.g, under_the_model, self._zeta)
        if alpha < 1.0 and self._too_long(origin, end, alpha):
            self._size = alpha * trial
        return Proximal(origin.x, end.x, trial, alpha * trial, self._zeta, origin.g), end

    def _too_long(self, origin: Point[Array], end: Point[Array], alpha: float) -> bool:
        """Whether the size was at fault, and not noise in f. Once shrunk, it never grows."""
        moved, change = end.x - origin.x, end.f - origin.f
        first, last = dot(origin.g, moved), dot(end.g, moved)
        if -change > max(
            self._task.objective.noise.level(origin), 4 * abs(change - (first + last) / 2)
        ):
            return True  # f fell plainly, and as the gradients say
        # Or else their curvature must rule out the old size, and call for one as short as this.
        return self._size * (last - first) > max(1.0, self._zeta / (2 * alpha)) * dot(moved, moved)
