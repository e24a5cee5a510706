"""What a method is given, and what it gives back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from refimpl.core.arrays import Array, Backend
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import LineSearch
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from spec.records import Condition, Point, Probe, Step

OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass
class Task:
    """The problem and the tools of one run."""

    backend: Backend
    objective: Objective
    box: Box
    search: LineSearch
    tol: float
    curvature_tol: float  # how far below zero the curvature of a solution may be
    rng: np.random.Generator
    checked: bool  # contracts will read the records, so keep what only they need
    scale_free: bool = False  # the user gave no tol, so the driver sets one for each stage
    oracle_calls: int = 0
    learnt: object = None  # what a method keeps when it is started again with a tighter tol


@dataclass(frozen=True)
class Stationarity:
    """How far a point is from a method's first-order condition, which reads residual <= tol."""

    condition: Condition
    radius: float
    residual: float
    multipliers: Array


def projected_stationarity(task: Task, point: Point[Array], options: Options) -> Stationarity:
    multipliers = point.g - task.box.projected_gradient(point)
    return Stationarity("projected gradient", 0.0, task.box.residual(point), multipliers)


@dataclass(frozen=True)
class Curvature:
    """A lower bound on the Hessian at the last iterate."""

    bound: float
    failure_probability: float
    probe: Probe[Array] | None  # None if no variable can move


# A method yields its steps. It returns only at a stationary point, and else raises `Stop`.
Steps: TypeAlias = Generator[Step[Array], None, Curvature | None]


@dataclass(frozen=True)
class Method(Generic[OptionsT]):
    options: type[OptionsT]
    steps: Callable[[Task, Point[Array], OptionsT], Steps]
    stationarity: Callable[[Task, Point[Array], OptionsT], Stationarity]
    tol_below: float = 1.0  # the papers' theorems need tol < 1
    certifies: bool = False  # whether it certifies curvature in full, unless told not to
    fast: bool = False  # its steps grow without limit, and near a solution gain many digits
