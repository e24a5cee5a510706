import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from fuzz.harness import absorb, examples, expect
from refimpl import Status, cones
from spec import Report
from spec.cones import factors
from spec.conic_optimality import he_lu_3, oneill_wright_6
from spec.conic_strategies import KINDS, ConeProblem, Polyhedral, cone_points, cone_problems
from spec.contract import judge
from spec.lemmas.barrier import BarrierCase
from spec.strategies import Quartic, box_problems, powers_of_ten

for paper in ("O'Neill-Wright", "He-Lu"):
    expect(*(f"{paper} step: {kind}" for kind in ("SOL", "NC", "oracle")))
expect(*(f"path-newton step: {kind}" for kind in ("newton", "damped", "escape", "polish")))
expect("certificate: He-Lu Definition 2", "certificate: He-Lu Definition 2, relaxed")
expect("certificate: O'Neill-Wright (6)")

BUILD = {
    "nonnegative": cones.Nonnegative,
    "second-order": cones.SecondOrder,
    "positive semidefinite": lambda size: cones.PSD(math.isqrt(2 * size)),
    "exponential": lambda size: cones.Exponential(),
    "polyhedral": Polyhedral,
}
ENDINGS = (Status.CONVERGED, Status.MAXITER, Status.STALLED, Status.SADDLE)
fractions = st.sampled_from((0.5, 0.9, 0.3, 0.1, 0.01))


def build(shape):
    return cones.Product(*(BUILD[kind](size) for kind, size in shape))


def solve(f, x0, method, tol, declare, options, **where):
    """Half the runs declare the constants, which are then checked too."""
    constants = {"L_H": f.L_H, "f_low": f.f_low} if declare else {}
    keywords = {"jac": f.jac, "hessp": f.hessp, "tol": tol, "options": constants | options}
    result = refimpl.minimize(f.fun, x0, method=method, check=True, **keywords, **where)
    absorb(result.report)
    assert result.status in ENDINGS
    return result


def solve_on_cone(problem, method, tol, declare, options, x0=None):
    f, cone, A, b = problem.objective, build(problem.shape), problem.A, problem.b
    where = {"cone": cone, "constraints": [LinearConstraint(A, b, b)] if len(A) else []}
    result = solve(f, problem.x0 if x0 is None else x0, method, tol, declare, options, **where)
    certificate = result.certificate
    built_in = "polyhedral" not in dict(problem.shape)
    if result.success and certificate.condition == "He-Lu Definition 2" and built_in:
        # The predicate allows nothing for rounding, so it is asked only where that is slight.
        y = np.concatenate([[], *certificate.constraint_multipliers])
        sizes = (np.abs(result.jac).sum() + np.abs(y).sum()) * (1 + np.abs(result.x).max())
        if certificate.second_order and certificate.tol > 1e-11 * sizes:
            hessian, tols = (
                lambda v: f.hessp(result.x, v),
                (certificate.tol, certificate.curvature_tol),
            )
            assert he_lu_3(result.x, result.jac, hessian, cone, *tols, A=A, b=b, multipliers=y)
    return result


@st.composite
def paper_options(draw, tol, maxiter=6):
    options = {name: draw(fractions) for name in ("theta", "zeta", "eta")}
    beta = max(draw(fractions), math.sqrt(tol))
    return options | {"beta": beta, "delta": 1e-10, "maxiter": maxiter}


@examples(50)
@given(cone_points(least_depth=1e-7), powers_of_ten(-6, 6), st.integers(0, 99))
def test_barriers(point, scale, seed):
    shape, x = point
    eps, parts = np.finfo(float).eps, factors(build(shape))
    cases = [BarrierCase(factor, scale * x[factor.span], eps, seed) for factor in parts]
    with np.errstate(all="ignore"):
        verdicts = [verdict for case in cases for verdict in judge(case)]
    absorb(Report.of(verdicts, (), record=point))


@examples(40)
@given(cone_problems(("nonnegative",), 0), powers_of_ten(-8, -0.5), st.booleans(), st.data())
def test_log_barrier(problem, tol, declare, data):
    options = data.draw(paper_options(tol)) | {"zeta_bar": data.draw(fractions)}
    result = solve_on_cone(problem, "log-barrier-newton-cg", tol, declare, options)
    if result.success:
        hessian = lambda v: problem.objective.hessp(result.x, v)  # noqa: E731
        assert oneill_wright_6(result.x, result.jac, hessian, tol)


@pytest.mark.parametrize("kind", KINDS)
@examples(12)
@given(powers_of_ten(-6, -0.25), st.booleans(), st.data())
def test_conic_barrier(kind, tol, declare, data):
    problem, options = data.draw(cone_problems((kind,))), data.draw(paper_options(tol))
    solve_on_cone(problem, "conic-barrier-newton-cg", tol, declare, options)


@pytest.mark.parametrize("method", ["log-barrier-newton-cg", "conic-barrier-newton-cg"])
@examples(12)
@given(box_problems(max_condition=1e6), powers_of_ten(-6, -0.5), st.data())
def test_the_papers_methods_in_any_box(method, problem, tol, data):
    options, bounds = data.draw(paper_options(tol)), Bounds(problem.lower, problem.upper)
    solve(problem.objective, problem.x0, method, tol, False, options, bounds=bounds)


@examples(20)
@given(cone_problems(), st.none() | powers_of_ten(-7, -1), st.booleans())
def test_path_newton(problem, tol, outside):
    """The default solves all of these, from a start that is feasible or not."""
    x0 = -problem.x0 if outside else None
    assert solve_on_cone(problem, "path-newton", tol, False, {"maxiter": 500}, x0).success


@examples(20)
@given(box_problems(max_condition=1e6), st.integers(0, 2**32 - 1), st.integers(0, 4))
def test_path_newton_with_inequalities(problem, seed, count):
    """The rows pass near a point inside the box, and the last repeats the first."""
    rng, low, high = np.random.default_rng(seed), problem.lower, problem.upper
    middle = (np.maximum(low, problem.x0 - 1) + np.minimum(high, problem.x0 + 1)) / 2
    A = rng.standard_normal((count, middle.size))
    gaps = np.where(rng.random(count) < 0.3, 0.0, rng.choice([0.01, 1.0, np.inf], (2, count)))
    limits = A @ middle - gaps[0], A @ middle + gaps[1]
    rows = [LinearConstraint(A, *limits), LinearConstraint(A[:1], limits[0][:1], limits[1][:1])]
    where = {"bounds": Bounds(low, high), "constraints": rows}
    options = {"maxiter": 500}
    assert solve(
        problem.objective, problem.x0, "path-newton", None, False, options, **where
    ).success


@pytest.mark.parametrize("method", ["log-barrier-newton-cg", "conic-barrier-newton-cg", None])
@pytest.mark.parametrize("x0", [(1.0, 1.0), (1.0, 1.1)])
def test_rare_steps(method, x0):
    """Draws reach the oracle's step only a few times. On and beside this saddle it is certain."""
    # The linear term cancels He-Lu's barrier, and the turn keeps CG off the negative curvature.
    mu = 0.5 * 0.01 / (2 * (0.25 + math.sqrt(2)))
    f = Quartic([[0.0, 1.0], [1.0, 0.0]], [mu, mu], np.eye(2), [1.0, 1.0], q=4.0, c=0.0)
    problem = ConeProblem(f, (("nonnegative", 2),), list(x0), np.zeros((0, 2)), [])
    result = solve_on_cone(problem, method, 0.01, True, {})
    assert result.success
    assert result.fun < -0.1


def test_a_solution_far_from_its_start_is_polished():
    f = Quartic(1e-3 * np.eye(9), np.zeros(9), np.eye(9), [25.0] + [1.0] * 8, q=1e-9, c=0.0)
    problem = ConeProblem(f, (("nonnegative", 9),), np.ones(9), np.zeros((0, 9)), [])
    result = solve_on_cone(problem, None, 1e-6, False, {})
    assert result.certificate.condition == "He-Lu Definition 2"
