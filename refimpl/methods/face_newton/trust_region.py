"""face-newton's trust-region steps on a dense model."""

import math

from refimpl.core.arrays import Array, dot
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.method import Task
from refimpl.core.objective import Sample
from refimpl.methods.face_newton.dense_model import dense_model, moving_face
from refimpl.methods.face_newton.line_search import sufficient
from spec.records import FaceKind, FaceStep, Point, Proposal, TrustRegion

RADIUS_TRIALS = 12  # radii tried on one model, each a quarter of the last
GOOD, POOR = 0.7, 0.1  # shares of the predicted decrease that grow and shrink the radius
LINEAR = 2.0  # the share that Newton's step gains if f has none of the model's curvature

CORRECTIONS = 4  # of a rejected step
CORRECTED_SIZE = 100  # variables, beyond which a new model costs too much for that
CORRECTION_REACH = 3.0  # of a correction, in roots of the rise in f
HOPE = 4.0  # a correction is tried if this many times its prediction would undo the rise


class DenseNewton:
    def __init__(self, task: Task[Box]) -> None:
        self._task = task
        self._radius = math.inf
        self._linear_steps = 0

    @property
    def trusted(self) -> bool:
        """False once f has lacked the model's curvature several times in a row."""
        return self._linear_steps < 3

    def step(self, point: Point[Array], face: Face) -> FaceStep[Array] | None:
        """None if the model leads nowhere."""
        task, model = self._task, dense_model(self._task, point, face)
        if model is None:
            return None
        radius = self._radius if self._radius < math.inf else model.first_radius
        self._radius, tried = math.inf, []
        for trial in range(RADIUS_TRIALS):
            proposal = model.propose(radius)
            if proposal is None:
                break
            x, length, predicted, shift, clipped = proposal
            tried.append(Proposal(x, radius, shift, clipped))
            sample = task.objective.sample(x)
            change = self._accepted_change(point, sample)
            if change is None and trial == 0:
                sample, change = self._correct(point, sample, length)
            if change is not None:
                share = change / predicted
                self._linear_steps = self._linear_steps + 1 if abs(share - LINEAR) < 0.1 else 0
                self._radius = length if share > POOR else length / 2
                if share > GOOD:
                    self._radius = max(radius, 3 * length)
                kind: FaceKind = "curvature" if model.indefinite else "newton"
                after = task.objective.point(sample)
                region = TrustRegion(tuple(tried), model.block) if task.checked else None
                move = point, after, after.x - point.x, 1.0
                return FaceStep(*move, kind, task.tol, None, region=region)
            radius = min(radius, length) / 4
        return None

    def _correct(
        self, start: Point[Array], sample: Sample, length: float
    ) -> tuple[Sample, float | None]:
        """A long step in a curved valley climbs the wall. Come down it, far ahead of the start.

        The radius is only what the rise in f calls for, which keeps the correction to the stiff
        directions. A full Newton step from the wall would lose most of the ground gained.
        """
        task = self._task
        for _ in range(CORRECTIONS):
            rise = sample.f - start.f
            if not task.objective.noise.level(start) < rise < math.inf:
                break
            point = task.objective.point(sample)
            face = moving_face(task, point)
            if not (0 < face.size <= CORRECTED_SIZE and task.backend.finite(point.g)):
                break
            model = dense_model(task, point, face)
            proposal = (
                model.propose(min(length, CORRECTION_REACH * math.sqrt(rise))) if model else None
            )
            if proposal is None or -HOPE * proposal.predicted <= rise:
                break
            sample = task.objective.sample(proposal.x)
            change = self._accepted_change(start, sample)
            if change is not None or not sample.f < point.f:
                return sample, change
        return sample, None

    def _accepted_change(self, point: Point[Array], sample: Sample) -> float | None:
        task = self._task
        change = task.objective.noise.change(point, sample)
        if not sufficient(dot(point.g, sample.x - point.x), change):
            return None
        return change if task.backend.finite(task.objective.point(sample).g) else None
