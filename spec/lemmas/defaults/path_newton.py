"""A step of path-newton: its Newton system, its direction and its line search."""

from collections.abc import Iterable

import numpy as np

from spec.engine.context import Context
from spec.engine.contract import Claim, Claims, close, contract, fact, require
from spec.lemmas.common.interior import InteriorCase
from spec.lemmas.defaults.face_searches import ARMIJO, rejection
from spec.problem import rounding
from spec.problem.conic import DENSE_ENTRIES
from spec.problem.rounding import Vector, dot, norm
from spec.records.barrier import NewtonSolve, PathStep

SOURCE = "docs/cones.md"
FORCING = 0.03  # the relative residual of a Newton system
LARGEST_CONE = 100  # entries, up to which the axes of a cone are formed


class PathCase(InteriorCase[PathStep[Vector]], judges=PathStep):
    def __init__(self, context: Context, record: PathStep[Vector]) -> None:
        super().__init__(context, record)
        self.mu, self.newton = record.mu, record.kind in ("newton", "damped", "polish")

    def events(self) -> Iterable[str]:
        yield f"path-newton step: {self.record.kind}"

    def proximal_term(self, z: Vector) -> tuple[float, Vector]:
        anchor, offset = self.record.anchor, np.zeros(z.size)
        offset[: anchor.size] = z[: anchor.size] - anchor
        return self.record.pull * dot(offset, offset) / 2, self.record.pull * offset

    @property
    def solve(self) -> NewtonSolve[Vector]:
        require(self.record.solve is not None, "a record of the Newton system")
        assert self.record.solve is not None
        return self.record.solve

    def scaled(self, vectors: Vector) -> Vector:
        """S times each column. On a cone, S has the barrier's axes, and grows with their radii."""
        scale = self.solve.scale
        result = scale[:, None] * vectors
        for factor, root in zip(self.conic.curved, self.local.roots, strict=True):
            require(factor.cone.size <= LARGEST_CONE, "cones small enough to form their axes")
            axes = np.linalg.eigh([root.apply(unit) for unit in np.eye(factor.cone.size)])[1]
            result[factor.span] = np.sort(scale[factor.span])[:, None] * (
                axes.T @ vectors[factor.span]
            )
        return result


@contract("path_newton.decrease", SOURCE)
def path_step_is_sufficient(case: PathCase) -> Claims:
    """A step of path-newton lowers its barrier function, a Newton step by Armijo's share."""
    move = case.move
    yield fact("mu > 0 in a Newton step", case.mu > 0.0 or not case.newton)
    demand = ARMIJO * min(dot(move.site.g, move.moved), 0.0) if case.newton else 0.0
    yield Claim("phi(y) - phi(x) <= 1e-4 g'(y - x)", move.change.low, demand)


@contract("path_newton.step_size", SOURCE)
def step_is_not_too_short(case: PathCase) -> Claims:
    """A Newton step descends, is cut only by the boundary, and is halved only when it must be."""
    require(case.newton, "a Newton step")
    step, site, d = case.record, case.move.site, case.solve.d
    yield Claim("grad phi'd <= 0", dot(site.g, step.direction), 0.0, case.noise)
    share = min(dot(step.direction, d) / dot(d, d), 1.0)
    # The direction also removes what rounding has left of b - A z.
    rounded = case.eps**0.5 * (norm(site.x) + norm(d))
    yield close("|direction - a share of d|", norm(step.direction - share * d), 0.0, rounded)
    whole = (1 - share) * norm(d) <= rounded
    blocked = case.conic.barrier(site.x + 2 * step.direction) == np.inf
    yield fact("the first trial is all of d, or goes halfway to the boundary", whole or blocked)
    for alpha in {2 * step.alpha, 1.0} if step.alpha < 1.0 else ():
        trial = case.problem.advance(site.x, min(alpha, 1.0), step.direction)
        yield rejection("a longer trial fails Armijo's rule", site, trial)


@contract("path_newton.residual", SOURCE)
def newton_system_is_solved(case: PathCase) -> Claims:
    """(H + W) d + A'y = -grad phi has a relative residual of 0.03, in the preconditioner's norm."""
    solve, site, problem = case.solve, case.site, case.conic
    d, hessian = solve.d, site.hessian
    product = hessian @ d
    yield Claim(
        "0 <= d'Wd", 0.0, dot(d, solve.weighted), rounding.dot_error(case.eps, d, solve.weighted)
    )
    require(problem.target.size * d.size <= DENSE_ENTRIES, "few enough equalities to factorise")
    rows = problem.matrix if isinstance(problem.matrix, np.ndarray) else problem.matrix.toarray()
    gradient = case.move.site.g if solve.gradient is None else solve.gradient
    terms = site.g, case.normal, case.mu * case.local.gradient, product, solve.weighted
    columns = case.scaled(
        np.column_stack([gradient, gradient + product + solve.weighted, *terms, rows.T])
    )
    normals = columns[:, 2 + len(terms) :]
    lengths = np.linalg.norm(normals, axis=0)
    require(np.isfinite(columns).all() and lengths.all(), "a finite barrier Hessian")
    basis, values, _ = np.linalg.svd(normals / lengths, full_matrices=False)
    first, residual = (norm(v - basis @ (v @ basis)) for v in columns.T[:2])  # with the best y
    # Terms of these sizes cancel, and the axes and the projection have errors of their own.
    relative = case.local.errors[1] + rounding.krylov_growth(
        d.size, d.size
    ) * case.eps / values.min(initial=1.0)
    error = relative * np.linalg.norm(columns[:, 2 : 2 + len(terms)], axis=0).sum()
    if site.careful:
        noise = site.g_noise + 10 * hessian.error * norm(d)
        error += solve.scale.max() * noise
    yield Claim("|S r| <= 0.03 |S grad phi|", residual, FORCING * first, error)
