"""Newton-MR two-metric projection: Smee-Roosta Algorithms 1, 2 and 4, with eps_k = sqrt(tol).

docs/papers/smee-roosta.md says how they extend from x >= 0 to a box.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

from refimpl.core.arrays import Array, dot, norm
from refimpl.core.geometry.box import Box, Split
from refimpl.core.geometry.face import Face
from refimpl.core.geometry.kkt import KKTResidual
from refimpl.core.line_search import Attempt, Criterion
from refimpl.core.method import Curvature, Method, OptionsT, Steps, Task
from refimpl.core.options import Options
from refimpl.krylov.minres import minres
from refimpl.methods.papers.xie_wright import NewtonCGOptions, second_order_step
from spec.records import MinresRun, NewtonMRParameters, NewtonMRStep, Point


@dataclass(frozen=True, kw_only=True)
class NewtonMROptions(Options):
    """Algorithm 2. rho and zeta default to the values of the paper's experiments."""

    algorithm: ClassVar[Literal[1, 2, 4]] = 2
    rho: float = 1e-4  # sufficient decrease
    zeta: float = 0.5  # line-search factor
    delta: float | None = None  # radius of the active set, by default eps_k
    theta: float = 1.0
    eta: float | None = None  # a fixed inexactness, as in the experiments, in place of theta's
    reorthogonalise: bool = True  # if false, MINRES is the paper's three-term recurrence

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("rho", 0.0, 0.5)
        self._within("zeta", 0.0, 1.0)
        for name in ("delta", "theta", "eta"):
            self._within(name, 0.0, math.inf)
        if (choice := self.reorthogonalise) not in (True, False):
            raise TypeError(f"option 'reorthogonalise' must be True or False, not {choice!r}")

    def parameters(self, tol: float) -> NewtonMRParameters:
        eps = math.sqrt(tol)
        varsigma = self.varsigma if isinstance(self, MinimalOptions) else 0.0
        printed = (self.delta or eps, self.rho, self.zeta, varsigma, self.theta)
        return NewtonMRParameters(self.algorithm, eps, *printed, self.eta or 0.0)


@dataclass(frozen=True, kw_only=True)
class MinimalOptions(NewtonMROptions):
    """Algorithm 1, whose inexactness must not shrink with the tolerance."""

    algorithm: ClassVar[Literal[1, 2, 4]] = 1
    eta: float | None = 1e-2
    varsigma: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("varsigma", 0.0, math.inf)


@dataclass(frozen=True, kw_only=True)
class LocalOptions(NewtonMROptions):
    """Algorithm 4, with Remark 3.15's inexactness of the order of the gradient."""

    algorithm: ClassVar[Literal[1, 2, 4]] = 4


Step = NewtonMRStep[Array]
Search = Callable[[Point[Array], Array, Criterion, float, Attempt], tuple[float, Point[Array]]]


def algorithm_1(task: Task[Box], point: Point[Array], options: MinimalOptions) -> Step | None:
    """One iteration under minimal assumptions, or None where (7) holds."""
    k = _Iteration(task, point, options)  # the sets (2)
    if _residual(k.sets) <= task.tol:  # (7)
        return None
    eta = options.eta or options.theta * k.parameters.eps
    npc_tol = (point.x.shape[0] + 1) * options.varsigma
    p_active = -k.g_active
    run = k.minres(eta, npc_tol, curvature_first=False)  # docs/errata.md, Lemma B.3
    if run is None or run.kind == "SOL":
        return k.search(task.search.backward, p_active, run)  # Algorithm 5
    return k.search(task.search.forward, p_active, run)  # Algorithm 6


def algorithm_2(task: Task[Box], point: Point[Array], options: NewtonMROptions) -> Step | None:
    """One iteration with the improved rate, or None where (7) holds."""
    k = _Iteration(task, point, options)  # the sets (2)
    flag: Literal["I", "II"]
    if _active_residual(k.sets) > task.tol:  # not (7a) or not (7b)
        flag = "I"
    elif k.sets.inactive_norm > task.tol:  # not (7c)
        flag = "II"
    else:
        return None
    p_active = -k.g_active if flag == "I" else task.backend.zeros(*point.x.shape)
    run = k.minres(options.eta or options.theta * k.parameters.eps, npc_tol=0.0)
    if run is None or run.kind == "SOL":
        return k.search(task.search.backward, p_active, run, flag)  # Algorithm 5
    return k.search(task.search.forward, p_active, run, flag)  # Algorithm 6


def algorithm_4(task: Task[Box], point: Point[Array], options: LocalOptions) -> Step | None:
    """One iteration of the local phase, or None where (7) holds."""
    k = _Iteration(task, point, options)  # the sets (2)
    if _residual(k.sets) <= task.tol:
        return None
    eta = options.eta or options.theta * min(k.sets.inactive_norm, 1.0)  # Remark 3.15
    p_active = -k.g_active
    run = k.minres(eta, npc_tol=0.0)
    return k.search(task.search.backward, p_active, run)  # Algorithm 5


class _Iteration:
    """The lines that the three algorithms print alike."""

    def __init__(self, task: Task[Box], point: Point[Array], options: NewtonMROptions) -> None:
        self._task, self._point, self._options = task, point, options
        self.parameters = options.parameters(task.tol)
        self.sets = task.box.split(point, self.parameters.delta)
        self.g_active = task.backend.where(self.sets.active, point.g, 0.0)
        self._inactive = Face(task.backend, ~self.sets.active)

    def minres(
        self, eta: float, npc_tol: float, *, curvature_first: bool = True
    ) -> MinresRun[Array] | None:
        """Algorithm 3 on the inactive set, or None if the gradient there is zero."""
        task, point, inactive = self._task, self._point, self._inactive
        if not self.sets.inactive_norm > 0.0:
            return None
        x, g_norm = inactive.restrict(point.x), self.sets.inactive_norm
        return minres(
            task.backend,
            inactive.operator(task.objective.hessian(point)),
            inactive.restrict(point.g),
            eta,
            npc_tol,
            curvature_first=curvature_first,
            negligible=_negligible(task.backend.eps, x, g_norm) if curvature_first else 0.0,
            keep_iterates=task.checked,
            reorthogonalise=bool(self._options.reorthogonalise),
        )

    def search(
        self,
        line_search: Search,
        p_active: Array,
        run: MinresRun[Array] | None,
        flag: Literal["I", "II"] = "I",
    ) -> Step:
        """Join the two parts of p, find alpha by (11), and move to P(x + alpha p)."""
        point, parameters, p, slope = self._point, self.parameters, p_active, 0.0
        if run is not None:
            p = p + self._inactive.extend(run.direction)
            slope = min(dot(run.g, run.direction), 0.0)  # rounding must not license a rise in f

        def sufficient(alpha: float, moved: Array, change: float) -> bool:
            return change <= parameters.rho * (dot(self.g_active, moved) + alpha * slope)  # (11)

        def step(alpha: float, after: Point[Array]) -> Step:
            inactive = self._inactive.block()
            return NewtonMRStep(point, after, p, alpha, parameters, flag, inactive, run)

        return step(*line_search(point, p, sufficient, parameters.zeta, step))


def _iterate(
    iteration: Callable[[Task[Box], Point[Array], OptionsT], Step | None],
    task: Task[Box],
    point: Point[Array],
    options: OptionsT,
) -> Steps:
    """The paper stops at first order. On request, Xie-Wright's last branch looks at curvature."""
    while True:
        while (step := iteration(task, point, options)) is not None:
            yield step
            point = step.after
        if not options.second_order:
            return None
        borrowed = NewtonCGOptions()
        escape = second_order_step(task, point, borrowed.parameters(task.tol), borrowed.delta)
        if isinstance(escape, Curvature):
            return escape
        yield replace(escape, borrowed=True)
        point = escape.after


def _negligible(eps: float, x: Array, g_norm: float) -> float:
    """A residual this short may be the rounding of g, or too short to move x (docs/errata.md)."""
    return max(math.sqrt(eps) * g_norm, 100 * eps * norm(x))


def _active_residual(split: Split) -> float:
    return max(split.inward * split.inward, split.active_norm)


def _residual(split: Split) -> float:
    """The smallest tolerance for which (7) holds on these sets."""
    return max(_active_residual(split), split.inactive_norm)


def _kkt_residual(task: Task[Box], point: Point[Array], options: NewtonMROptions) -> KKTResidual:
    radius = options.parameters(task.tol).delta
    split = task.box.split(point, radius)
    return KKTResidual("Smee-Roosta (7)", _residual(split), split.multipliers, radius)


NEWTON_MR = Method(NewtonMROptions, partial(_iterate, algorithm_2), _kkt_residual)
NEWTON_MR_MINIMAL = Method[Box, MinimalOptions](
    MinimalOptions, partial(_iterate, algorithm_1), _kkt_residual
)
NEWTON_MR_LOCAL = Method[Box, LocalOptions](
    LocalOptions, partial(_iterate, algorithm_4), _kkt_residual
)
