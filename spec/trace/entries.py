"""The lines of a trace that are not a solver's records.

The names of these classes and of their fields are the format. A later release may add a class, or
a field with a default, and may change nothing else. The same holds for the records.
"""

from dataclasses import dataclass, field
from typing import Generic, Literal

from spec.records import V

VERSION = 1

ConeKind = Literal["nonnegative", "second-order", "positive semidefinite", "exponential", "free"]


@dataclass(frozen=True)
class Sparse(Generic[V]):
    """Compressed rows: row i has the `columns` and `values` from starts[i] to starts[i + 1] - 1."""

    starts: V
    columns: V
    values: V


@dataclass(frozen=True)
class Quartic(Generic[V]):
    """A `spec.strategies.Quartic`. Matrices are given by rows, and B defaults to the identity."""

    A: tuple[V, ...] | Sparse[V]
    b: V
    B: tuple[V, ...] | Sparse[V]
    z: V
    q: float
    c: float
    R: float


@dataclass(frozen=True)
class Recorded:
    """A function that is known only through the trace's evaluations."""

    exact_jac: bool = True
    exact_hessp: bool = True


@dataclass(frozen=True)
class Cone:
    kind: ConeKind
    size: int


@dataclass(frozen=True)
class StandardForm(Generic[V]):
    """matrix z = target, where z is x followed by the slacks. The last rows have one slack each."""

    cones: tuple[Cone, ...]
    matrix: tuple[V, ...]
    target: V | None
    slacks: int = 0


@dataclass(frozen=True)
class Header(Generic[V]):
    """The first line: what was asked of the solver."""

    version: int
    method: str
    tol: float | None
    x0: V
    lower: V | None
    upper: V | None
    objective: Quartic[V] | Recorded
    options: dict[str, float] = field(default_factory=dict)
    dtype: Literal["float64", "float32"] = "float64"
    constraints: StandardForm[V] | None = None  # for a barrier method


@dataclass(frozen=True)
class Evaluation(Generic[V]):
    """f, g or the product hv of the Hessian with v. x defaults to that of the one before."""

    x: V | None = None
    f: float | None = None
    g: V | None = None
    v: V | None = None
    hv: V | None = None


@dataclass(frozen=True)
class Iterate(Generic[V]):
    """An iterate of a solver that tells nothing else."""

    x: V


@dataclass(frozen=True)
class End:
    """The last line, without which a trace is truncated. The costs are for `refimpl bench`."""

    success: bool = False
    seconds: float | None = None
    nfev: int | None = None
    njev: int | None = None
    nhev: int | None = None
