"""What a method is given, and what it gives back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from refimpl.core.arrays import Array
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.kkt import KKTResidual, projected_gradient
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.line_search import LineSearch
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from spec.records import Block, OracleRun, Point, Step
from spec.records.barrier import BarrierParameters, InteriorStep

GeometryT = TypeVar("GeometryT", bound=Geometry, covariant=True)
OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass
class Task(Generic[GeometryT]):
    """The problem and the tools of one run."""

    geometry: GeometryT
    objective: Objective
    rng: np.random.Generator
    tol: float
    curvature_tol: float  # how far below zero the curvature of a solution may be
    checked: bool = False  # contracts will read the records, so keep what only they need
    staged: bool = False  # tol is one of a falling sequence, in whatever units f happens to have
    rtol: float = 0.0  # the relative tolerance from which the last stage's tol came
    scipy_moves: bool = False  # as L-BFGS-B's: each is a step, in the span of the gradients
    oracle_calls: int = 0
    state: object = None  # what a method keeps when it is started again with a tighter tol
    parameters: BarrierParameters | None = None  # with which a paper's barrier method last ran
    overhead: int = 0  # Hessian products that were not the method's own
    witness: Callable[[object], None] | None = None  # takes the records that are not steps

    def __post_init__(self) -> None:
        self.backend, self.box = self.geometry.backend, self.geometry.box
        self.search = LineSearch(self.objective, self.box, self.witness)


@dataclass(frozen=True)
class Curvature:
    """A lower bound on the Hessian at the last iterate, with the oracle's run that proved it."""

    bound: float
    failure_probability: float
    run: OracleRun[Array] | None  # None if no variable can move
    block: Block[Array] | None = None  # of a box. A barrier method scales and projects instead


AnyStep: TypeAlias = Step[Array] | InteriorStep[Array]

# A method yields its steps. It returns only at a stationary point, and else raises `Stop`.
Steps: TypeAlias = Generator[AnyStep, None, Curvature | None]


@dataclass(frozen=True)
class Method(Generic[GeometryT, OptionsT]):
    options: type[OptionsT]
    steps: Callable[[Task[GeometryT], Point[Array], OptionsT], Steps]
    kkt_residual: Callable[[Task[GeometryT], Point[Array], OptionsT], KKTResidual]
    # At a stationary point: a step along negative curvature, or what is certified of its absence.
    # None stands for the search of a box's faces.
    escape: (
        Callable[[Task[GeometryT], Point[Array], OptionsT], AnyStep | Curvature | None] | None
    ) = None
    rtol: float = 0.0  # the least that is asked of it by default
    tol_below: float = 1.0  # the papers' theorems need tol < 1
    certifies: bool = False  # whether it certifies curvature in full, unless told not to
    fast: bool = False  # its steps grow without limit, and near a solution gain many digits


def projected_residual(task: Task[Box], point: Point[Array], options: Options) -> KKTResidual:
    return projected_gradient(task.box, point)
