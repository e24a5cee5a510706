"""The line searches of face-newton's fast steps, kept for the contracts in a checked run."""

from dataclasses import replace

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import ARMIJO, SearchFailed
from refimpl.core.method import Task
from refimpl.methods.face_newton.line_search import Move, search
from spec.records import FaceStep, Point, Search


class SearchLog:
    """A step may be several searches, and may follow one that failed."""

    def __init__(self, task: Task[Box]) -> None:
        self._task = task
        self._entries: list[tuple[Point[Array], Search[Array]]] = []

    def search(
        self,
        point: Point[Array],
        plan: Search[Array],
        end: Array | None = None,
        cut: float = 0.1,
        share: float = ARMIJO,
    ) -> Move:
        """As `line_search.search`, along the direction of `plan`."""
        if not self._task.checked:
            return search(self._task, point, plan.direction, end, cut, share)
        try:
            move = search(self._task, point, plan.direction, end, cut, share)
        except SearchFailed:
            self._entries.append((point, plan))
            raise
        done = replace(plan, after=move.after, alpha=move.alpha, rejected=move.rejected)
        self._entries.append((point, done))
        return move

    def completed(self, step: FaceStep[Array]) -> FaceStep[Array]:
        """The step with its searches. Those from its end are kept for the next."""
        if not self._entries:
            return step
        searches, point = [], step.after
        for origin, entry in reversed(self._entries):
            if entry.after is point:
                searches.append(entry)
                point = origin
            elif entry.after is None and origin is step.before:
                searches.append(entry)
        self._entries = [(origin, entry) for origin, entry in self._entries if origin is step.after]
        if point is not step.before:  # moves on a device are not logged, so the chain may be broken
            searches = [entry for entry in searches if entry.after is None]
        return replace(step, searches=tuple(reversed(searches)))
