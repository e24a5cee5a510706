"""What the outer loop needs of a run, whatever the shape of its feasible set."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from refimpl.core.arrays import Array, HostVector
from refimpl.core.functions import Functions
from refimpl.core.objective import Objective
from refimpl.core.options import Options
from refimpl.driver.result import Certificate
from spec.engine.report import Report
from spec.records import Point

CheckMode = Literal["off", "raise", "report"]


@dataclass(frozen=True)
class Request:
    """The arguments of `minimize`, parsed as far as all methods agree. Vectors are flat."""

    functions: Functions
    x0: Array
    lower: HostVector
    upper: HostVector
    tol: float | None
    options: Mapping[str, object]
    check: CheckMode
    method: str = ""


class Course(Protocol):
    """One run, set up and standing at its first iterate."""

    objective: Objective
    options: Options

    @property
    def point(self) -> Point[Array]:
        """The current iterate, in the user's variables."""

    @property
    def report(self) -> Report | None: ...

    def steps(self, limit: int) -> Generator[None, None, None]:
        """Yield after each step. Return once the certificate holds, or else raise `Stop`.

        After `limit` steps, certify the point or raise `Stop(Status.MAXITER)`.
        """

    def residual(self) -> float:
        """The first-order residual of the current iterate."""

    def conclude(self, success: bool) -> Certificate:
        """State what holds at the current iterate, and have that checked."""
