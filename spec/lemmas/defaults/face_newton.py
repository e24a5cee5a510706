"""The guarantee of face-newton, as docs/methods.md states it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spec.engine.contract import Case, Claim, Claims, contract, fact, require
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.lemmas.common.finish import newton_cg_residual
from spec.lemmas.common.steps import StepCase, seed_if_due
from spec.lemmas.defaults.face_searches import ARMIJO, SearchPart, as_recorded
from spec.lemmas.defaults.trust_region import RegionCase
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem import rounding
from spec.problem.bounded import Site
from spec.problem.rounding import Vector, dot
from spec.problem.sets import projected_gradient
from spec.records import FaceStep

GAIN = 1e-3  # a step is productive if it lowers f by GAIN * tol^(3/2), or halves the residual
PATIENCE = 20  # unproductive steps in a row that call the safeguard


def _residual(site: Site) -> float:
    problem = site.problem
    return float(np.abs(projected_gradient(site.x, site.g, problem.lower, problem.upper)).max())


@dataclass
class Safeguard:
    idle: int = 0
    owed: bool = False  # the second projected Newton-CG step of a pair
    last_halved: float | None = None
    tol: float = 0.0

    def halves(self, site: Site) -> bool:
        residual = _residual(site)
        if self.last_halved is None or not self.tol < self.last_halved >= 2 * residual:
            return False
        self.last_halved = residual
        return True

    def rescued(self, end: Site) -> None:
        self.halves(end)
        self.idle, self.owed = 0, not self.owed


class FaceCase(StepCase[FaceStep[Vector]], judges=FaceStep):
    def parts(self) -> Iterable[Case]:
        yield from super().parts()
        if self._oracle is not None:
            yield self._oracle
        yield from self.searches
        if self._region is not None:
            yield self._region

    @cached_property
    def searches(self) -> list[SearchPart]:
        """The values at points inside a step are tested only when the derivatives are."""
        parts: list[SearchPart] = []
        site, step, due = self.site, self.record, seed_if_due(self.context.ledger) is not None
        for search in step.searches:
            end, inside = None, search.after is not None and search is not step.searches[-1]
            if search.after is not None:
                end = as_recorded(self.context, search.after) if inside else self.end
            previous = parts[-1] if parts else None
            parts.append(SearchPart(self.context, search, site, end, step.tol, previous))
            parts[-1].spot_checked, site = due and inside, end or site
        return parts

    @cached_property
    def _region(self) -> RegionCase | None:
        region = self.record.region
        return None if region is None else RegionCase(self.context, region, self.site, self.end)

    @cached_property
    def _oracle(self) -> OracleCase | None:
        probe = self.record.probe
        return None if probe is None else OracleCase(self.site.block(probe.block), probe.run)

    def events(self) -> Iterable[str]:
        yield f"face-newton step: {self.record.kind}"

    def enter(self, ledger: Ledger) -> None:
        super().enter(ledger)
        page = ledger.page(Safeguard)
        if page.last_halved is None:
            page.last_halved, page.tol = _residual(self.site), self.record.tol
        productive = page.halves(self.end) or self.change.low <= -GAIN * page.tol**1.5
        page.idle, page.owed = 0 if productive else page.idle + 1, False


@contract("face_newton.armijo", "docs/methods.md")
def fast_step_meets_armijo(case: FaceCase) -> Claims:
    """A fast step gains a fixed share of what the gradient predicts for the projected step."""
    require(case.record.kind != "escape", "a step from a point that is not stationary")
    g, moved = case.site.g, case.moved
    error = ARMIJO * rounding.dot_error(case.eps, g, moved)
    yield Claim("f(y) - f(x) <= 1e-4 g'(y - x)", case.change.low, ARMIJO * dot(g, moved), error)


@contract("face_newton.escape", "docs/methods.md")
def escape_gains_from_curvature(case: FaceCase) -> Claims:
    """An escape starts at a stationary point, and lowers f by eps |y - x|^2 / 16 or more."""
    step = case.record
    require(step.kind == "escape", "an escape from a saddle")
    yield Claim("the residual <= tol", _residual(case.site), step.tol, case.site.g_noise)
    yield fact("the oracle found a direction", step.probe and step.probe.run.vector is not None)
    if step.probe is not None:
        block, moved = step.probe.block, case.moved
        if block.scale is not None:  # lengths are then in the units that the oracle saw
            moved = moved[block.indices.astype(np.intp)] / block.scale
        gain = step.probe.run.eps * dot(moved, moved) / 16
        error = rounding.operations(case.eps, case.moved.size) * gain
        yield Claim("eps |y - x|^2 / 16 <= f(x) - f(y)", gain, -case.change.low, error)


@contract("face_newton.guarantee", "docs/methods.md, after Xie-Wright Theorem 3")
def safeguard_is_called_in_time(case: FaceCase) -> Claims:
    """After 20 unproductive steps come two of projected Newton-CG, unless (35) holds already."""
    step, page = case.record, case.context.ledger.page(Safeguard)
    require(step.kind != "escape", "a step from a point that is not stationary")
    require(step.tol > 0.0, "tol > 0")
    claim = Claim("unproductive steps in a row <= 20", page.idle + 1, PATIENCE)
    if claim.margin < 0.0 or page.owed:
        eps_g = step.tol if step.tol < 1.0 else 0.5  # the theorem needs a tolerance below 1
        residual = newton_cg_residual(case.sets(np.sqrt(eps_g)))
        tie = rounding.operations(case.eps, case.moved.size) * eps_g
        claim = Claim("the safeguard is due, so the residual of (35) <= tol", residual, eps_g, tie)
    yield claim
