import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from fuzz.harness import absorb, examples, expect, seeds
from refimpl import Status, cones
from spec import Report
from spec.conic_optimality import he_lu_3, oneill_wright_6
from spec.conic_strategies import KINDS, ConeProblem, Polyhedral, cone_points, cone_problems
from spec.engine.contract import judge
from spec.lemmas.he_lu.barrier import BarrierCase
from spec.problem.cones import factors
from spec.records.barrier import BarrierStep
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
LOG, CONIC = PAPERS = ("log-barrier-newton-cg", "conic-barrier-newton-cg")
ENDINGS = (Status.CONVERGED, Status.MAXITER, Status.STALLED, Status.SADDLE)
fractions = st.sampled_from((0.5, 0.9, 0.3, 0.1, 0.01))


def build(shape):
    return cones.Product(*(BUILD[kind](size) for kind, size in shape))


def solve(f, x0, method, tol, declare, options, **where):
    """Half the runs declare the constants, which are then checked too."""
    constants = {"L_H": f.L_H, "f_low": f.f_low} if declare else {}
    records = []
    options = constants | options | {"trace": records.append}
    keywords = {"jac": f.jac, "hessp": f.hessp, "tol": tol, "options": options}
    result = refimpl.minimize(f.fun, x0, method=method, check=True, **keywords, **where)
    absorb(result.report)
    assert result.status in ENDINGS
    result["steps"] = [record for record in records if isinstance(record, BarrierStep)]
    result["finish"] = records[-1]
    if result.success and method in PAPERS:
        assert result.certificate.second_order == options.get("second_order", True)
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
    result = solve_on_cone(problem, LOG, tol, declare, options)
    if result.success:
        hessian = lambda v: problem.objective.hessp(result.x, v)  # noqa: E731
        assert oneill_wright_6(result.x, result.jac, hessian, tol)


@pytest.mark.parametrize("kind", KINDS)
@examples(12)
@given(powers_of_ten(-6, -0.25), st.booleans(), st.data())
def test_conic_barrier(kind, tol, declare, data):
    problem, options = data.draw(cone_problems((kind,))), data.draw(paper_options(tol))
    solve_on_cone(problem, CONIC, tol, declare, options)


@pytest.mark.parametrize("method", PAPERS)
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


@pytest.mark.parametrize("seed", seeds(4))
def test_path_newton_on_a_polyhedron_by_cg(seed):
    """The Hessian is too large to be formed at once, and is convex for half the seeds."""
    rng, n = np.random.default_rng(seed), 40
    turn, A = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.standard_normal((3, n))
    values = np.geomspace(1, 30, n) * np.where(rng.random(n) < 0.1 * (seed % 2), -1, 1)
    x0, z = rng.uniform(0.5, 2.0, (2, n))
    f = Quartic(turn * values @ turn.T, rng.normal(0, 5, n), turn, z, q=1.0, c=0.0)
    bounds = Bounds(rng.choice([0.0, 0.0, -np.inf], n), rng.choice([3.0, np.inf], n))
    rows = LinearConstraint(A, A @ x0 - [0.0, 1.0, np.inf], A @ x0 + [0.0, 1.0, 0.1])
    result = solve(f, x0, "path-newton", 1e-6, False, {}, bounds=bounds, constraints=rows)
    assert result.success


@pytest.mark.parametrize("method", [*PAPERS, None])
@pytest.mark.parametrize("x0", [(1.0, 1.0), (1.0, 1.1)])
@pytest.mark.parametrize("options", [{}, {"second_order": True}])
def test_rare_steps(method, x0, options):
    """Draws reach the oracle's step only a few times. On and beside this saddle it is certain."""
    # The linear term cancels He-Lu's barrier, and the turn keeps CG off the negative curvature.
    mu = 0.5 * 0.01 / (2 * (0.25 + math.sqrt(2)))
    f = Quartic([[0.0, 1.0], [1.0, 0.0]], [mu, mu], np.eye(2), [1.0, 1.0], q=4.0, c=0.0)
    problem = ConeProblem(f, (("nonnegative", 2),), list(x0), np.zeros((0, 2)), [])
    result = solve_on_cone(problem, method, 0.01, True, options)
    assert result.success
    assert result.fun < -0.1


def test_a_solution_far_from_its_start_is_polished():
    f = Quartic(1e-3 * np.eye(9), np.zeros(9), np.eye(9), [25.0] + [1.0] * 8, q=1e-9, c=0.0)
    problem = ConeProblem(f, (("nonnegative", 9),), np.ones(9), np.zeros((0, 9)), [])
    result = solve_on_cone(problem, None, 1e-6, False, {})
    assert result.certificate.condition == "He-Lu Definition 2"


def on_a_line(method, slope, curvature, q, tol, **options):
    """From 0 with no bound, where the barrier and the scaling drop out."""
    f = Quartic([[curvature]], [slope], [[1.0]], [0.0], q=q, c=0.0)
    return solve(f, np.zeros(1), method, tol, True, options, bounds=Bounds(-np.inf, np.inf))


@pytest.mark.parametrize("method", PAPERS)
@pytest.mark.parametrize(
    ("kind", "slope", "curvature"),
    [("SOL", 0.06, 0.0), ("SOL", 1.0, 0.0), ("NC", 0.02, -0.3), ("oracle", 0.0, -0.3)],
)
def test_a_fine_search_finds_the_edge_of_its_criterion(method, kind, slope, curvature):
    """Halving seldom tells one criterion from another, but steps of 1% do."""
    q = 100.0 if slope == 1.0 else 15.0
    (step,) = on_a_line(method, slope, curvature, q, 0.01, theta=0.99, eta=0.9, maxiter=1).steps
    assert step.kind == kind
    assert step.alpha < 1.0


@pytest.mark.parametrize(("method", "slope"), [(LOG, 5 / 64), (CONIC, 1 / 128)])
def test_a_residual_at_its_threshold_is_small_enough(method, slope):
    """The thresholds are eps_g and (1 - beta) mu, both exact in binary here."""
    result = on_a_line(method, slope, 1.0, 1.0, 5 / 64, second_order=False, maxiter=1)
    assert result.success
    assert not result.steps


@pytest.mark.parametrize(("method", "eps", "beta"), [(LOG, 1e-6, 0.9), (CONIC, 1e-4, 0.5)])
@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_the_defaults_hold_in_any_unit_of_f(method, eps, beta, size):
    result = on_a_line(method, size, size, size, None, maxiter=20)
    assert result.success
    assert (result.finish.parameters.eps, result.finish.parameters.beta) == (eps, beta)


@pytest.mark.parametrize("method", PAPERS)
def test_curvature_that_f_does_not_show_is_reported_as_a_saddle(method):
    def fun(x):
        return 0.0 if x[0] == 1.0 else np.nan

    given = {"jac": lambda x: 0 * x, "hessp": lambda x, v: -v, "bounds": Bounds(0, 2), "tol": 1e-6}
    assert refimpl.minimize(fun, [1.0], method=method, **given).status == Status.SADDLE


@pytest.mark.parametrize("method", PAPERS)
@examples(8)
@given(powers_of_ten(-0.7, 0.5), st.integers(0, 2**32 - 1))
def test_a_saddle_at_the_centre_of_a_box(method, depth, seed):
    """The barrier's share of the curvature differs between the narrow, wide and free variables."""
    rng, widths = np.random.default_rng(seed), np.array([0.9, 3.0, np.inf])
    v = rng.choice([-1.0, 1.0], 3) * rng.uniform(0.5, 1.0, 3) / (1.0, 2.0, 1.0)
    f = Quartic(-depth * np.outer(v, v), np.zeros(3), np.eye(3), np.zeros(3), q=1.0, c=0.0)
    where = {"bounds": Bounds(-widths, widths)}
    (step,) = solve(f, np.zeros(3), method, 1e-3, True, {"maxiter": 1}, **where).steps
    assert step.kind == "oracle"


def test_cg_goes_on_until_each_entry_of_its_residual_is_small():
    """On the few variables of a drawn problem, CG is exact before either of its tests is met."""
    f = Quartic(np.diag(np.linspace(1, 2, 20)), np.full(20, 0.1), np.eye(20), np.ones(20), 1.0, 0.0)
    options = {"zeta_bar": 0.01, "maxiter": 1}
    assert solve(f, np.ones(20), LOG, 1e-6, False, options, bounds=Bounds(0, np.inf)).steps


def bent(f, x0, s, w, wall):
    """f to second order at x0, with w added to its gradient at x0 + s, and a wall beyond that."""
    u, c = s / (s @ s), 2 * (w @ s) / 3

    def at(formula):
        return lambda x, *v: formula(x, w @ (x - x0), t := u @ (x - x0), max(t - 1, 0.0), *v)

    def hessp(x, a, t, over, v):
        along = (2 * a - 6 * c * t + 6 * wall * over) * (u @ v) + 2 * t * (w @ v)
        return f.hessp(x, v) + along * u + 2 * t * (u @ v) * w

    def jac(x, a, t, over):
        return f.jac(x) + t * t * w + (2 * a * t - 3 * c * t * t + 3 * wall * over**2) * u

    def fun(x, a, t, over):
        return f.fun(x) + a * t * t - c * t**3 + wall * over**3

    return SimpleNamespace(fun=at(fun), jac=at(jac), hessp=at(hessp))


@pytest.mark.parametrize("aim", [0.98, 1.02, -0.5])
@pytest.mark.parametrize(("kind", "alpha"), [("SOL", 1), ("SOL", 0.5), ("NC", 1), ("oracle", 1)])
def test_the_second_estimate_of_the_multipliers_decides(kind, alpha, aim):
    """In He-Lu's Algorithm 2 the first estimate nearly always has the smaller residual.

    So f is bent until, after one step, the second has `aim` times the threshold along that step.
    """
    rng = np.random.default_rng(0)
    x0, root = rng.uniform(0.5, 1.5, 4), rng.standard_normal((4, 4))
    A = np.array([1 / x0, rng.standard_normal(4)])  # x0 is the barrier's centre
    H = (np.eye(4) + root @ root.T / 4) * (1.0 if kind == "SOL" else -0.5)
    g = rng.standard_normal(2) @ A + (kind != "oracle") * 0.3 * rng.standard_normal(4)
    f = Quartic(H, g, np.eye(4), x0, q=1e-3, c=0.0)
    where = {"cone": cones.Nonnegative(4), "constraints": LinearConstraint(A, A @ x0, A @ x0)}

    def run(f, steps):
        return solve(f, x0, CONIC, 0.01, False, {"maxiter": steps, "beta": 0.4}, **where)

    def estimate(x, gradient):  # (34)
        return -np.linalg.lstsq((A * x).T, x * gradient, rcond=None)[0]

    (step,) = run(f, 1).steps
    s, mu = alpha * step.direction, step.parameters.mu * step.parameters.unit
    second = estimate(x0, H @ s + g - mu / x0) * ((kind, alpha) == ("SOL", 1))
    x1, residual = x0 + s, aim * 0.6 * mu * (s / x0) / np.linalg.norm(s / x0)
    g1 = residual / x1 + mu / x0 - second @ A
    f = bent(f, x0, s, g1 - f.jac(x1), wall=10.0 * (alpha < 1))
    run(f, 2)  # for the contracts to judge the branch that follows
    result = run(f, 1)
    assert (result.steps[0].kind, result.steps[0].alpha) == (kind, alpha)
    multipliers, witness = (second, x0) if aim == 0.98 else (estimate(x1, g1 - mu / x1), x1)
    assert result.certificate.constraint_multipliers[0] == pytest.approx(multipliers, abs=1e-4 * mu)
    assert result.finish.witness == pytest.approx(witness)
