"""The user's problem, made ready for a method: as a box, or in He-Lu's standard form."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

import numpy as np

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Curvature, GeometryT, Task
from refimpl.core.objective import Objective
from refimpl.core.status import Status
from refimpl.driver.checking import Auditor
from refimpl.presolve.conflict import Conflict
from spec.records import Point


@dataclass(frozen=True)
class Answer:
    """What holds at the last iterate, in the user's own variables and constraints."""

    gradient: Array
    multipliers: Array  # of the bounds and the cone
    constraint_multipliers: tuple[Array, ...] = ()
    violation: float = 0.0
    of_all_rows: HostVector | None = None  # with those that stand for bounds in a cone


class Formulation(ABC, Generic[GeometryT]):
    """It also words the first and last records of a run, which differ with the geometry."""

    geometry: GeometryT
    objective: Objective
    auditor: Auditor
    start: Point[Array]
    obstacle: Status | None = None  # the reason why there is no feasible start
    conflict: Conflict | None = None

    @abstractmethod
    def begin(self, point: Point[Array]) -> None:
        """Tell the contracts that a run, or a stage of one, starts here."""

    @abstractmethod
    def finish(
        self,
        task: Task[Geometry],
        point: Point[Array],
        status: Status,
        kkt: KKTResidual,
        curvature: Curvature | None,
    ) -> None:
        """Tell the contracts what is claimed for the last iterate."""

    def answer(self, point: Point[Array], kkt: KKTResidual) -> Answer:
        """It follows `finish`, unless there is an obstacle."""
        return Answer(point.g, kkt.multipliers)


class UndefinedStart(ValueError):
    """f or its gradient is not finite at the start of this objective."""

    def __init__(self, message: str, objective: Objective) -> None:
        super().__init__(message)
        self.objective = objective

    def __reduce__(self) -> tuple[type[ValueError], tuple[object, ...]]:
        """The objective holds the user's functions, which may not pickle."""
        return ValueError, self.args


def first_point(objective: Objective) -> Point[Array]:
    """The start with its value and gradient. Unlike a trial point it has no shorter step."""
    advice = "Start where it is defined, or move the bounds away from the singularity"
    sample = objective.start
    if not math.isfinite(sample.f):
        raise UndefinedStart(
            f"fun is not finite at x0: it returned {sample.f}. {advice}", objective
        )
    point, sample.g = objective.point(sample), None  # the objective keeps x0, but need not keep g
    if not objective.functions.backend.finite(point.g):
        i = int(np.flatnonzero(~np.isfinite(to_host(point.g)))[0])
        entry = f"entry {i} is {float(point.g[i])}"
        raise UndefinedStart(
            f"the gradient (jac) is not finite at x0: {entry}. {advice}", objective
        )
    return point
