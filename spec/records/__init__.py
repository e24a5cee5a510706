"""What a solver did, as frozen records: the only thing that solvers and contracts share.

`V` is the vector type: a solver fills records with its own arrays, and contracts read them as
NumPy arrays. A record is testimony. Contracts recompute every scalar that they judge.
"""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

V = TypeVar("V")

MinresExit = Literal["npc", "inexact", "exact"]
CappedCGExit = Literal["gradient", "iterate", "solved", "direction", "slow"]
OracleExit = Literal["found", "certified", "exhausted", "budget"]
NewtonCGKind = Literal["gradient", "SOL", "NC", "oracle"]
FaceKind = Literal["quasi-newton", "newton", "curvature", "gradient", "escape"]
ModelExit = Literal["solved", "ray", "curvature", "radius", "budget", "breakdown"]
Condition = Literal["projected gradient", "Smee-Roosta (7)", "Xie-Wright (35)"]
Ending = Literal[
    "CONVERGED",
    "MAXITER",
    "MAXFEV",
    "MAXTIME",
    "STALLED",
    "INCONSISTENT",
    "UNBOUNDED",
    "SADDLE",
    "BAD_HESSIAN",
    "INTERRUPTED",
    "CALLBACK",
]


@dataclass(frozen=True)
class Point(Generic[V]):
    """An iterate with its objective value and gradient."""

    x: V
    f: float
    g: V


@dataclass(frozen=True)
class Block(Generic[V]):
    """The operator S H S on the variables `indices`, with S = diag(scale) or the identity."""

    indices: V
    scale: V | None = None


@dataclass(frozen=True)
class MinresIterate(Generic[V]):
    """The iterate s, its residual r = -g - Hs, and the scalars of Smee-Roosta Lemma A.1."""

    s: V
    r: V
    r_norm: float
    r_curvature: float  # r'Hr / r'r
    hs_norm: float
    hr_norm: float


@dataclass(frozen=True)
class MinresRun(Generic[V]):
    """One call of Smee-Roosta Algorithm 3.

    The exits are (9) "npc", (10) "inexact", and "exact" when the residual has vanished.
    `iterates` holds those that the exit tests saw, from s = 0 on.
    """

    g: V
    eta: float
    npc_tol: float
    curvature_first: bool  # whether (9) is tested before (10)
    direction: V
    exit: MinresExit
    iterates: tuple[MinresIterate[V], ...]
    negligible: float = 0.0  # for a residual no longer than this, (10) comes first in any case
    reorthogonalised: bool = False  # a promise that the Lanczos vectors stayed orthogonal

    @property
    def kind(self) -> Literal["SOL", "NPC"]:
        return "NPC" if self.exit == "npc" else "SOL"


@dataclass(frozen=True)
class CappedCGRun(Generic[V]):
    """One call of Xie-Wright Algorithm 3. The exits are named in the order that it prints them."""

    g: V
    eps: float
    zeta: float
    direction: V
    curvature: float  # d'Hd / d'd
    exit: CappedCGExit
    products: int
    zeta_hat: float = 0.0  # a relative residual that ends the solve too, as in their Section 5.1

    @property
    def kind(self) -> Literal["SOL", "NC"]:
        return "SOL" if self.exit == "solved" else "NC"


@dataclass(frozen=True)
class OracleRun(Generic[V]):
    """One call of Xie-Wright Procedure 4.

    On the exit "found", `vector` has unit length and `curvature` is its Rayleigh quotient.
    Otherwise `curvature` bounds the smallest eigenvalue below, with probability 1 - delta. It is
    -eps if "certified" or "exhausted" (the whole space was searched), and less on "budget".
    """

    eps: float
    delta: float
    vector: V | None
    curvature: float
    exit: OracleExit
    products: int
    stored_basis: bool  # if not, `vector` took a second pass, and n steps prove nothing
    start: V | None = None  # given only by an oracle that stops on evidence, as ours does


@dataclass(frozen=True)
class Probe(Generic[V]):
    """A call of the eigenvalue oracle, with the block of the Hessian that it was given."""

    block: Block[V]
    run: OracleRun[V]


@dataclass(frozen=True)
class Visit(Generic[V]):
    """A point at which the solver is about to call the user's function."""

    x: V


@dataclass(frozen=True)
class Start(Generic[V]):
    """The first iterate of a run."""

    point: Point[V]


@dataclass(frozen=True)
class Step(Generic[V]):
    """A move from `before` to `after`, where after.x = P(before.x + alpha * direction)."""

    before: Point[V]
    after: Point[V]
    direction: V
    alpha: float


@dataclass(frozen=True)
class NewtonMRParameters:
    """Smee-Roosta's parameters. Here eps is their eps_k, the square root of the tolerance."""

    algorithm: Literal[1, 2, 4]
    eps: float
    delta: float
    rho: float
    zeta: float
    varsigma: float
    theta: float = 0.0  # MINRES's eta is theta eps, or theta min(|g|, 1) in Algorithm 4
    eta: float = 0.0  # unless this fixes it


@dataclass(frozen=True)
class NewtonMRStep(Step[V]):
    """An iteration of Smee-Roosta Algorithm 1, 2 or 4. Only Algorithm 2 has Type II steps."""

    parameters: NewtonMRParameters
    flag: Literal["I", "II"]
    inactive: Block[V]
    minres: MinresRun[V] | None  # None when the gradient on the inactive set is zero


@dataclass(frozen=True)
class NewtonCGParameters:
    """Xie-Wright's parameters, with eps_k held at eps_h as in their Theorem 3."""

    eps_g: float
    eps_h: float
    theta: float
    zeta: float
    eta: float


@dataclass(frozen=True)
class NewtonCGStep(Step[V]):
    """An iteration of Xie-Wright Algorithm 1. `inner` ran on `block`; a gradient step has none."""

    parameters: NewtonCGParameters
    kind: NewtonCGKind
    block: Block[V] | None
    inner: CappedCGRun[V] | OracleRun[V] | None
    borrowed: bool = False  # an oracle step that another method took at its own stationary point


@dataclass(frozen=True)
class SecantPair(Generic[V]):
    """The newest pair of an L-BFGS model, scaled to s'y = 1.

    It is `exact` if the direction solves the model on a face that holds s.
    """

    s: V
    y: V
    exact: bool


@dataclass(frozen=True)
class ModelSolve(Generic[V]):
    """How CG on the quadratic model ended. A residual r has the squared size r' diag(scale) r."""

    exit: ModelExit
    forcing: float
    products: int
    scale: V | None = None


@dataclass(frozen=True)
class Search(Generic[V]):
    """A line search of face-newton, from the end of the last. It failed if `after` is None."""

    kind: Literal["first", "quasi-newton", "newton-cg"]
    direction: V
    pair: SecantPair[V] | None = None
    solve: ModelSolve[V] | None = None
    after: Point[V] | None = None
    alpha: float = 0.0
    rejected: float = 0.0  # the last step size that failed


@dataclass(frozen=True)
class Proposal(Generic[V]):
    """The minimiser x of a model with H + shift I. It is `clipped` if a bound was in its way."""

    x: V
    radius: float
    shift: float
    clipped: bool


@dataclass(frozen=True)
class TrustRegion(Generic[V]):
    """The proposals of a dense step in turn, on the model's variables and in its units."""

    proposals: tuple[Proposal[V], ...]
    block: Block[V]


@dataclass(frozen=True)
class FaceStep(Step[V]):
    """A step of face-newton's own. Its safeguard takes a NewtonCGStep instead."""

    kind: FaceKind
    tol: float
    probe: Probe[V] | None  # what led to an "escape"
    searches: tuple[Search[V], ...] = ()  # these two are kept only in a checked run
    region: TrustRegion[V] | None = None


@dataclass(frozen=True)
class FailedSearch(Generic[V]):
    """A search that gave up on P(origin.x + alpha * direction) for alpha = 1, shrink, shrink^2, ...

    The run may go on with another direction. `attempt` is the step that a paper's method was about
    to take, with alpha = 0. It says which inequality the search had to meet.
    """

    origin: Point[V]
    direction: V
    shrink: float
    blames_gradient: bool
    forward: bool = False  # whether it would have lengthened an acceptable unit step
    attempt: NewtonMRStep[V] | NewtonCGStep[V] | None = None


@dataclass(frozen=True)
class Finish(Generic[V]):
    """The last iterate of a run, what the solver claims for it, and what the run cost."""

    point: Point[V]
    success: bool
    condition: Condition
    tol: float
    radius: float  # a variable this close to a bound counts as active
    residual: float
    curvature: float | None  # the lower bound that is claimed, if any
    probe: Probe[V] | None
    products: int
    bound_multipliers: V | None = None  # as the user is given them
    rtol: float = 0.0  # that the default stop found to hold. 0 if a tol was given
    status: Ending | None = None  # why the run ended, as the user is told
