"""What a barrier method did. See spec.records for the conventions.

Vectors are those of the standard form: the user's variables, then one slack for each inequality.
A `Point` holds f and its gradient, without the barrier. A method may work on f / `unit`, and then
its mu and its multipliers belong to that function.
"""

from dataclasses import dataclass
from typing import Generic, Literal

from spec.records import CappedCGRun, Ending, OracleRun, Point, V

BarrierKind = Literal["SOL", "NC", "oracle"]
PathKind = Literal["newton", "damped", "escape", "polish"]
ConicCondition = Literal["He-Lu Definition 2", "He-Lu Definition 2, relaxed", "O'Neill-Wright (6)"]


@dataclass(frozen=True)
class InteriorVisit(Generic[V]):
    """A point at which the solver is about to call the user's function. It has no slacks."""

    x: V


@dataclass(frozen=True)
class InteriorStart(Generic[V]):
    """The first iterate of a run."""

    point: Point[V]


@dataclass(frozen=True)
class InteriorStep(Generic[V]):
    """A move to after.x = before.x + alpha * direction, which lowers f + mu B."""

    before: Point[V]
    after: Point[V]
    direction: V
    alpha: float
    multipliers: V  # of the equalities, at `before`


@dataclass(frozen=True)
class BarrierParameters:
    """The inputs of either paper's algorithm. Only O'Neill-Wright has `zeta_bar`."""

    eps: float
    mu: float
    beta: float
    theta: float
    eta: float
    zeta: float
    zeta_bar: float = 0.0
    unit: float = 1.0


@dataclass(frozen=True)
class BarrierStep(InteriorStep[V]):
    """`d` is the paper's d^k, and `inner` the call that led to it."""

    parameters: BarrierParameters
    kind: BarrierKind
    d: V
    inner: CappedCGRun[V] | OracleRun[V]


@dataclass(frozen=True)
class LogBarrierStep(BarrierStep[V]):
    """An iteration of O'Neill-Wright Algorithm 1."""


@dataclass(frozen=True)
class ConicBarrierStep(BarrierStep[V]):
    """An iteration of He-Lu Algorithm 2, with the symmetric root of (27) as M_k."""


@dataclass(frozen=True)
class NewtonSolve(Generic[V]):
    """d solves (H + W) d + A'y = -grad phi, where H is the Hessian of f and `weighted` is W d.

    The residual r is measured by |S r|, where `scale` is the diagonal of S on the barrier's axes.
    """

    d: V
    weighted: V
    scale: V


@dataclass(frozen=True)
class PathStep(InteriorStep[V]):
    """A step of path-newton, on f + mu (B + pull |x - anchor|^2 / 2).

    An "escape" with mu = 0 is a step of the default stop, under any barrier method.
    """

    kind: PathKind
    mu: float
    pull: float
    anchor: V  # in the user's variables
    solve: NewtonSolve[V] | None = None  # kept only in a checked run
    # A factorised step solves (H + diag(weights)) newton + g + push + A' multipliers = 0.
    # A primal-dual step by CG has a `solve`, with g + push in place of grad phi.
    newton: V | None = None
    weights: V | None = None
    push: V | None = None
    model_product: V | None = None  # of a quasi-Newton model's Hessian with `direction`


@dataclass(frozen=True)
class InteriorFinish(Generic[V]):
    """The last iterate of a run, what the solver claims for it, and what the run cost.

    The claim is that g + A' multipliers - excess lies in the dual cone, as Lemma 1(vi) shows at
    the point `witness`. `probe` ran on the scaled and projected Hessian of f / unit.
    """

    point: Point[V]
    success: bool
    condition: ConicCondition
    tol: float
    residual: float
    multipliers: V
    excess: V
    witness: V
    curvature: float | None  # the lower bound that is claimed, if any
    probe: OracleRun[V] | None
    products: int
    parameters: BarrierParameters | None  # None for path-newton
    rtol: float = 0.0  # that the default stop found to hold. 0 if a tol was given
    by_inertia: bool = False  # whether a factorisation showed `curvature`, and no probe
    status: Ending | None = None  # why the run ended, as the user is told
