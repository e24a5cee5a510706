"""path-newton's factorised and quasi-Newton steps, and the curvature that a factorisation shows."""

import numpy as np

from spec.engine.contract import Claim, Claims, contract, fact, require
from spec.lemmas.common.interior import PathCase
from spec.lemmas.common.interior_finish import InteriorFinishCase
from spec.problem import rounding
from spec.problem.rounding import dot, norm

# The solver refines each equation to 1e-8 of its terms where it can. A wrong matrix, weight or
# multiplier misses by a fair share of them.
NEWTON_ACCURACY = 1e-4
INERTIA_PRODUCTS = 1000  # for a Hessian that is too large to form


@contract("path_newton.newton_equation", "docs/constraints.md")
def factorised_step_solves_its_system(case: PathCase) -> Claims:
    """A factorised step solves Newton's equations with the true Hessian and positive weights."""
    step, site, problem = case.record, case.site, case.conic
    require(step.newton is not None, "a step from a factorisation")
    require(problem.exact_hessp, "a Hessian from the user")
    assert step.newton is not None
    assert step.weights is not None
    assert step.push is not None
    d, moving = step.newton, problem.lower < problem.upper
    yield fact("the weights are positive", (step.weights[moving] > 0.0).all())
    curve = site.product(d)
    parts = curve, step.weights * d, site.g, step.push, case.normal
    terms = sum(map(np.abs, parts)) + np.abs(step.multipliers) @ abs(problem.matrix)
    lengths = np.where(moving, np.minimum(case.local.radii, case.local.reach), 0.0)
    # Terms inside H d may cancel, and a product with other signs shows their size.
    terms += np.abs(site.product(d * np.random.default_rng(0).uniform(-1.0, 1.0, d.size)))
    allowance = max(NEWTON_ACCURACY, case.eps**0.5) * norm(lengths * terms)
    yield Claim("|(H + W) d + g + push + A'y| = 0", norm(lengths * sum(parts)), 0.0, allowance)
    # A variable may stop a few roundings short of its bound.
    along = dot(step.direction, d) / (dot(d, d) or 1.0)
    stray = np.abs(step.direction - along * d).max()
    allowance = 8 * case.eps * (np.abs(site.x).max() + norm(step.direction))
    yield Claim("the step is along d", stray, 0.0, allowance)


@contract("path_newton.model_decrease", "docs/constraints.md")
def quasi_newton_step_lowers_its_model(case: PathCase) -> Claims:
    """A quasi-Newton model curves upward along its step, which lowers it with the barrier."""
    step, z = case.record, case.site.x
    require(step.model_product is not None, "a quasi-Newton step")
    assert step.model_product is not None
    d, problem = step.direction, case.conic
    curvature = dot(d, step.model_product)
    error = rounding.dot_error(case.eps, np.abs(step.model_product), d)
    yield Claim("0 <= d'Bd", 0.0, curvature, error)
    barriers = [problem.barrier(v) + case.proximal_term(v)[0] for v in (z + d, z)]
    change = dot(step.before.g + case.normal, d) + curvature / 2
    change += case.mu * (barriers[0] - barriers[1])
    # The model is minimised to a decrement of about 1, which leaves a few times mu.
    yield Claim("the model's change <= 0", change, 0.0, case.noise + error + 10 * case.mu)


@contract("interior.inertia", "He-Lu Definition 3; Sylvester's law of inertia")
def curvature_from_inertia_is_true(case: InteriorFinishCase) -> Claims:
    """A bound on curvature that a factorisation showed is below every eigenvalue of P'HP."""
    bound = case.record.curvature
    require(case.record.by_inertia and bound is not None, "a bound from a factorisation")
    assert bound is not None
    matrix = case.local.reduced(case.site, 0.0, 1.0)
    allowance = 10 * matrix.error
    least = matrix.lowest(bound - allowance, INERTIA_PRODUCTS)
    require(not least.low < bound - allowance <= least.high, "enough products to decide")
    yield Claim("the bound <= the least eigenvalue", bound, least.high, allowance)
