"""What a barrier method is given, and what it gives back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, TypeAlias

import numpy as np

from refimpl.core.arrays import Array
from refimpl.core.geometry.kkt import DualEstimate, KKTResidual
from refimpl.core.merit import Iterate, Program
from refimpl.core.method import OptionsT
from spec.records import OracleRun
from spec.records.barrier import BarrierParameters, InteriorStep


@dataclass
class ConicTask:
    """One run. The method keeps the fields from `dual` on up to date, in the units of f."""

    program: Program
    rng: np.random.Generator
    asked: float | None  # the user's tol
    dual: DualEstimate
    tol: float
    curvature_tol: float
    parameters: BarrierParameters | None = None
    oracle_calls: int = 0
    overhead: int = 0  # products that only tol=None called for


@dataclass(frozen=True)
class ConicCurvature:
    """A lower bound on the scaled Hessian along the equalities, at the last iterate."""

    bound: float
    failure_probability: float
    run: OracleRun[Array]


# A method yields each step with its end. It returns only at a stationary point, or raises `Stop`.
ConicSteps: TypeAlias = Generator[tuple[InteriorStep[Array], Iterate], None, ConicCurvature | None]


@dataclass(frozen=True)
class ConicMethod(Generic[OptionsT]):
    options: type[OptionsT]
    steps: Callable[[ConicTask, Iterate, OptionsT], ConicSteps]
    kkt: Callable[[Program, Iterate, DualEstimate], KKTResidual]
    from_paper: bool = True  # it needs 0 < tol < 1, and starts from any interior x0 as it is
