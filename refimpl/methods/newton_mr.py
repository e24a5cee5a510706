"""Newton-MR two-metric projection: Smee-Roosta Algorithms 1, 2 and 4, with eps_k = sqrt(tol).

The three share one iteration. They differ in MINRES's tolerances, in whether the active set may
rest, and in whether a step may grow. docs/methods.md says how they extend from x >= 0 to a box.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.box import Split
from refimpl.core.face import Face
from refimpl.core.options import Options
from refimpl.core.task import Curvature, Method, Stationarity, Steps, Task
from refimpl.krylov.minres import minres
from refimpl.methods.projected_newton_cg import NewtonCGOptions, second_order_step
from spec.records import NewtonMRParameters, NewtonMRStep, Point


@dataclass(frozen=True, kw_only=True)
class NewtonMROptions(Options):
    """Algorithm 2. rho and zeta default to the values of the paper's experiments."""

    algorithm: ClassVar[Literal[1, 2, 4]] = 2
    rho: float = 1e-4  # sufficient decrease
    zeta: float = 0.5  # line-search factor
    delta: float | None = None  # radius of the active set, by default eps_k
    theta: float = 1.0
    eta: float | None = None  # a fixed inexactness, as in the experiments, in place of theta's

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("rho", 0.0, 0.5)
        self._within("zeta", 0.0, 1.0)
        for name in ("delta", "theta", "eta"):
            self._within(name, 0.0, math.inf)

    def parameters(self, tol: float) -> NewtonMRParameters:
        eps = math.sqrt(tol)
        printed = (self.delta or eps, self.rho, self.zeta, self.least_curvature(), self.theta)
        return NewtonMRParameters(self.algorithm, eps, *printed, self.eta or 0.0)

    def least_curvature(self) -> float:
        return 0.0

    def inexactness(self, eps: float, g_norm: float) -> float:
        return self.eta or self.theta * eps


@dataclass(frozen=True, kw_only=True)
class MinimalOptions(NewtonMROptions):
    """Algorithm 1, whose inexactness must not shrink with the tolerance."""

    algorithm: ClassVar[Literal[1, 2, 4]] = 1
    eta: float | None = 1e-2
    varsigma: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("varsigma", 0.0, math.inf)

    def least_curvature(self) -> float:
        return self.varsigma


@dataclass(frozen=True, kw_only=True)
class LocalOptions(NewtonMROptions):
    """Algorithm 4, with Remark 3.15's inexactness of the order of the gradient."""

    algorithm: ClassVar[Literal[1, 2, 4]] = 4

    def inexactness(self, eps: float, g_norm: float) -> float:
        return self.eta or self.theta * min(g_norm, 1.0)


def newton_mr(task: Task, point: Point[Array], options: NewtonMROptions) -> Steps:
    parameters = options.parameters(task.tol)
    while True:
        split = task.box.split(point, parameters.delta)
        if _residual(split) > task.tol:
            eta = options.inexactness(parameters.eps, split.inactive_norm)
            step = _step(task, point, split, parameters, eta)
            yield step
            point = step.after
        elif options.second_order:  # beyond the paper, which stops at first order
            borrowed = NewtonCGOptions()
            escape = second_order_step(task, point, borrowed.parameters(task.tol), borrowed.delta)
            if isinstance(escape, Curvature):
                return escape
            yield replace(escape, borrowed=True)
            point = escape.after
        else:
            return None


def _step(
    task: Task, point: Point[Array], split: Split, parameters: NewtonMRParameters, eta: float
) -> NewtonMRStep[Array]:
    backend, algorithm = task.backend, parameters.algorithm
    active_optimal = _active_residual(split) <= task.tol  # (7a) and (7b)
    flag: Literal["I", "II"] = "II" if algorithm == 2 and active_optimal else "I"
    g_active = backend.where(split.active, point.g, 0.0)
    p = -g_active if flag == "I" else backend.zeros(*point.x.shape)

    inactive, run, slope = Face(backend, ~split.active), None, 0.0
    if split.inactive_norm > 0.0:
        g, curvature_first = inactive.restrict(point.g), algorithm != 1  # docs/errata.md, Lemma B.3
        negligible = _negligible(backend.eps, inactive.restrict(point.x), split.inactive_norm)
        run = minres(
            backend,
            inactive.operator(task.objective.hessian(point)),
            g,
            eta,
            (point.x.shape[0] + 1) * parameters.varsigma,
            curvature_first=curvature_first,
            negligible=negligible if curvature_first else 0.0,
            keep_iterates=task.checked,
        )
        p = p + inactive.extend(run.direction)
        slope = min(dot(g, run.direction), 0.0)  # rounding must not license a rise in f

    def sufficient(alpha: float, moved: Array, change: float) -> bool:
        return change <= parameters.rho * (dot(g_active, moved) + alpha * slope)  # (11)

    grow = algorithm != 4 and run is not None and run.kind == "NPC"
    search = task.search.forward if grow else task.search.backward
    alpha, after = search(point, p, sufficient, parameters.zeta)
    return NewtonMRStep(point, after, p, alpha, parameters, flag, inactive.block(), run)


def _negligible(eps: float, x: Array, g_norm: float) -> float:
    """A residual this short may be the rounding of g, or too short to move x (docs/errata.md)."""
    return max(math.sqrt(eps) * g_norm, 100 * eps * norm(x))


def _active_residual(split: Split) -> float:
    return max(split.inward * split.inward, split.active_norm)


def _residual(split: Split) -> float:
    """The smallest tolerance for which (7) holds on these sets."""
    return max(_active_residual(split), split.inactive_norm)


def _stationarity(task: Task, point: Point[Array], options: NewtonMROptions) -> Stationarity:
    radius = options.parameters(task.tol).delta
    split = task.box.split(point, radius)
    return Stationarity("Smee-Roosta (7)", radius, _residual(split), split.multipliers)


NEWTON_MR = Method(NewtonMROptions, newton_mr, _stationarity)
NEWTON_MR_MINIMAL: Method[MinimalOptions] = Method(MinimalOptions, newton_mr, _stationarity)
NEWTON_MR_LOCAL: Method[LocalOptions] = Method(LocalOptions, newton_mr, _stationarity)
