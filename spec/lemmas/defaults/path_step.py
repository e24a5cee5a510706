"""A step of path-newton: its Newton system, its direction and its line search."""

import numpy as np

from spec.engine.contract import Claim, Claims, close, contract, fact, require
from spec.lemmas.common.interior import PathCase
from spec.lemmas.defaults.face_searches import rejection
from spec.problem import rounding
from spec.problem.conic import DENSE_ENTRIES
from spec.problem.rounding import Vector, dot, norm
from spec.records.barrier import NewtonSolve

CONES_PAGE = "docs/cones.md"
PATH_FORCING = 0.03  # the relative residual of a Newton system
PRIMAL_DUAL_FORCING = 0.01  # and that of a primal-dual step's
LARGEST_CONE = 100  # entries, up to which the axes of a cone are formed


def _solve(case: PathCase) -> NewtonSolve[Vector]:
    require(case.record.solve is not None, "a step from conjugate gradients")
    assert case.record.solve is not None
    return case.record.solve


def _scaled(case: PathCase, vectors: Vector) -> Vector:
    """S times each column. On a cone, S has the barrier's axes, and grows with their radii."""
    scale = _solve(case).scale
    result = scale[:, None] * vectors
    for factor, root in zip(case.conic.curved, case.local.roots, strict=True):
        axes = np.linalg.eigh([root.apply(unit) for unit in np.eye(factor.cone.size)])[1]
        result[factor.span] = np.sort(scale[factor.span])[:, None] * (axes.T @ vectors[factor.span])
    return result


@contract("path_newton.direction", CONES_PAGE)
def direction_is_newtons(case: PathCase) -> Claims:
    """A step follows its Newton direction downhill, and only the boundary cuts its first trial."""
    d, direction, site = _solve(case).d, case.record.direction, case.move.site
    yield Claim("grad phi'd <= 0", dot(site.g, direction), 0.0, case.noise)
    share = min(dot(direction, d) / (dot(d, d) or 1.0), 1.0)
    # The direction also removes what rounding has left of b - A z.
    rounded = case.eps**0.5 * (norm(site.x) + norm(d))
    yield close("|direction - a share of d|", norm(direction - share * d), 0.0, rounded)
    whole = (1 - share) * norm(d) <= rounded
    blocked = case.conic.barrier(site.x + 2 * direction) == np.inf
    yield fact("the first trial is all of d, or goes halfway to the boundary", whole or blocked)


@contract("path_newton.step_size", CONES_PAGE)
def step_is_not_too_short(case: PathCase) -> Claims:
    """A step is cut only if the whole of it fails, and so does one at most four times as long."""
    step, site = case.record, case.move.site
    require(step.kind != "escape" and step.alpha < 1.0, "a Newton step that was cut")

    def fails(alpha: float) -> Claim:
        trial = case.problem.advance(site.x, min(alpha, 1.0), step.direction)
        return rejection("a longer trial fails Armijo's rule", site, trial)

    yield fails(1.0)
    yield max(fails(2 * step.alpha), fails(4 * step.alpha), key=lambda claim: claim.margin)


@contract("path_newton.residual", CONES_PAGE)
def newton_system_is_solved(case: PathCase) -> Claims:
    """(H + W) d + A'y = -grad phi has a relative residual of 0.03, in the preconditioner's norm.

    A primal-dual step has g + push for grad phi, and a relative residual of 0.01.
    """
    solve, site, problem = _solve(case), case.site, case.conic
    d, hessian = solve.d, site.hessian
    product = hessian @ d
    largest = max((factor.cone.size for factor in problem.curved), default=0)
    require(largest <= LARGEST_CONE, "cones small enough to form their axes")
    yield Claim(
        "0 <= d'Wd", 0.0, dot(d, solve.weighted), rounding.dot_error(case.eps, d, solve.weighted)
    )
    require(problem.target.size * d.size <= DENSE_ENTRIES, "few enough equalities to factorise")
    rows = problem.matrix if isinstance(problem.matrix, np.ndarray) else problem.matrix.toarray()
    gradient, push, forcing = case.move.site.g, case.mu * case.local.gradient, PATH_FORCING
    if case.record.push is not None:
        push, forcing = case.record.push, PRIMAL_DUAL_FORCING
        gradient = site.g + case.normal + push
    terms = site.g, case.normal, push, product, solve.weighted
    columns = _scaled(
        case, np.column_stack([gradient, gradient + product + solve.weighted, *terms, rows.T])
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
    yield Claim(f"|S r| <= {forcing} |S grad phi|", residual, forcing * first, error)
