"""face-newton's steps on a dense model: More and Sorensen's conditions, and the radius."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Claim, Claims, contract, fact, require
from spec.engine.ledger import Ledger
from spec.lazy import cached_property
from spec.lemmas.defaults.face_searches import FACE_NEWTON_PAGE, rejection
from spec.problem import rounding
from spec.problem.bounded import Site, change
from spec.problem.matrix import FORMED
from spec.problem.rounding import Vector, dot, norm
from spec.records import Block, TrustRegion


@dataclass
class Radius:
    """The least radius that a dense step may start from, if it is step number `iteration`."""

    iteration: int = -1
    least: float = 0.0


class RegionCase(RecordCase[TrustRegion[Vector]]):
    """Lengths are those of the model: a move s has the length |s / scale|."""

    def __init__(
        self, context: Context, record: TrustRegion[Vector], site: Site, end: Site
    ) -> None:
        super().__init__(context, record)
        self.site, self.end, self.last = site, end, record.proposals[-1]
        self.indices = record.block.indices.astype(np.intp)
        self.scale = (
            np.ones(self.indices.size) if record.block.scale is None else record.block.scale
        )
        self.step = self.last.x - site.x
        # The rounding of x + s, as a length.
        self.grain = 2 * self.eps * self.length(np.abs(site.x) + np.abs(self.step))

    def length(self, step: Vector) -> float:
        return norm(step[self.indices] / self.scale)

    @cached_property
    def product(self) -> Vector:
        return self.site.hessian @ self.step

    def enter(self, ledger: Ledger) -> None:
        page, share = ledger.page(Radius), 0.0
        if "product" in vars(self):  # or else the model could not be evaluated
            predicted = dot(self.site.g + self.product / 2, self.step)
            # The solver may have measured more noise than we have, and used the trapezoid rule.
            trapezoid = dot(self.site.g + self.end.g, self.end.x - self.site.x) / 2
            highest = max(change(self.site, self.end).high, trapezoid)
            share = (highest + self.site.f_noise) / predicted
        # The solver's thresholds are 0.7 and 0.1, for its own rounding of the share.
        factor = 3.0 if share > 0.8 else 1.0 if share > 0.2 else 0.5
        page.iteration, page.least = ledger.iteration + 1, factor * self.length(self.step)
        if self.last.radius == np.inf and share > 0.6:  # the next model then chooses its own
            page.iteration = -1


@contract("face_newton.trust_region", FACE_NEWTON_PAGE)
def proposal_solves_the_subproblem(case: RegionCase) -> Claims:
    """A dense step lowers its model. If no bound is in its way, it minimises it within the radius.

    That is (H + shift I) s = -g, with H + shift I semidefinite and no larger a shift than needed.
    """
    site, problem, last, indices = case.site, case.problem, case.last, case.indices
    movable = ((site.x > problem.lower) | (site.g < 0.0)) & (
        (site.x < problem.upper) | (site.g > 0)
    )
    free = movable[indices]
    require(0 < free.sum() <= FORMED, "a Hessian small enough to form")
    # The solver's own products, of unit vectors, since a hessp may lose more digits on others.
    columns, scale = site.block(Block(case.record.block.indices[free])).dense, case.scale[free]
    dense = scale[:, None] * (columns + columns.T) / 2 * scale
    require(np.isfinite(dense).all(), "finite Hessian products")
    spectrum = np.linalg.eigvalsh(dense)
    size = np.abs(spectrum).max()
    length, g = case.length(case.step), case.scale * site.g[indices]
    growth = rounding.krylov_growth(1, indices.size) + indices.size  # of an eigendecomposition
    model, curvature_error = dot(site.g + case.product / 2, case.step), growth * case.eps * size
    error = curvature_error * length + growth * case.eps * norm(g)
    yield Claim("g's + s'Hs / 2 <= 0", model, 0.0, error * length)
    if last.clipped:
        return
    yield Claim("|s| <= 1.1 radius", length, 1.1 * last.radius, case.grain + case.eps**0.5 * length)
    lowest = spectrum[0]
    yield Claim("0 <= H + shift I", -last.shift, lowest, curvature_error)
    needed = max(-1.02 * lowest, 0.0) + 2 * curvature_error + 4 * case.eps
    if last.shift > needed:
        yield Claim("with a larger shift, 0.9 radius <= |s|", 0.9 * last.radius, length, case.grain)
    s = (case.step[indices] / case.scale)[free]
    residual = g[free] + dense @ s + last.shift * s
    error += (size + last.shift) * (case.grain + growth * case.eps * length)
    if lowest < 0.0 and last.shift <= needed:  # the hard case adds some of the lowest eigenvector
        error += 1.1 * (last.shift + lowest + curvature_error) * min(last.radius, 2 * length)
    yield Claim("|(H + shift I) s + g| = 0", norm(residual), 0.0, error)


@contract("face_newton.radius", FACE_NEWTON_PAGE)
def radius_shrinks_only_when_it_must(case: RegionCase) -> Claims:
    """The radius follows from the last step's, and falls fourfold only when a proposal fails."""
    proposals, ledger, site = case.record.proposals, case.context.ledger, case.site
    page, share = ledger.page(Radius), rounding.operations(case.eps, case.indices.size)
    yield fact("the radius is positive", case.last.radius > 0.0)
    if page.iteration == ledger.iteration:
        least, radius = page.least, proposals[0].radius
        yield Claim("what the last step earned <= the radius", least, radius, share * least)
    for longer, shorter in pairwise(proposals):
        yield rejection("a longer proposal fails Armijo's rule", site, longer.x)
        least = min(longer.radius, case.length(longer.x - site.x)) / 4
        yield Claim("a quarter of its length <= the radius", least, shorter.radius, share * least)
    if (case.last.x != case.end.x).any():
        yield fact("only a first proposal is corrected", len(proposals) == 1)
        yield rejection("the corrected proposal fails Armijo's rule", site, case.last.x)
