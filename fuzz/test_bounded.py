import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import refimpl
from fuzz.harness import TOTAL, absorb, examples, expect
from refimpl import Status
from spec import optimality
from spec.problem.sets import Sets
from spec.records import (
    FailedSearch,
    NewtonCGParameters,
    NewtonCGStep,
    NewtonMRParameters,
    NewtonMRStep,
    Step,
)
from spec.strategies import BoxProblem, Quartic, box_problems, powers_of_ten

for kind in ("SOL", "NPC", "gradient"):
    expect(*(f"Newton-MR {algorithm} step: {kind}" for algorithm in ("1", "2 Type I", "4")))
expect("Newton-MR 2 Type II step: SOL", "Newton-MR 2 Type II step: NPC")
expect("line search: forward", "line search: backward")
expect(*(f"Newton-CG step: {kind}" for kind in ("gradient", "SOL", "NC", "oracle")))
expect(*(f"face-newton step: {kind}" for kind in ("newton", "curvature", "escape")))

MAXITER = 25
tolerances = powers_of_ten(-9, -0.5)
fractions = st.sampled_from((0.5, 0.9, 0.3, 0.1, 0.01))


def solve(problem, method, tol, declare, options, maxiter=MAXITER, absorb=absorb):
    """Half the runs declare the constants. The rest are judged by the tighter stand-ins."""
    f, records = problem.objective, []
    constants = {"L_g": f.L_g, "L_H": f.L_H, "f_low": f.f_low} if declare else {}
    result = refimpl.minimize(
        f.fun,
        problem.x0,
        method=method,
        jac=f.jac,
        hessp=f.hessp,
        bounds=Bounds(problem.lower, problem.upper),
        tol=tol,
        options={"maxiter": maxiter, "trace": records.append, **constants, **options},
        check=True,
    )
    absorb(result.report)
    assert result.status in (Status.CONVERGED, Status.MAXITER, Status.STALLED, Status.SADDLE)
    result["records"] = records
    return result


def steps(result, kind):
    return [record for record in result.records if isinstance(record, kind)]


def assert_second_order(problem, result, tol, delta):
    """A success is no saddle, and its oracle calls risk delta in all: delta / (k (k + 1)) each."""
    runs = [step.inner for step in steps(result, NewtonCGStep) if step.kind == "oracle"]
    probe = result.records[-1].probe
    for k, run in enumerate(runs + ([probe.run] if probe else []), start=1):
        assert run.delta == pytest.approx(delta / (k * (k + 1)), rel=1e-12, abs=0)
    if result.success:
        certificate = result.certificate
        scaled = Sets(result.x, result.jac, problem.lower, problem.upper, np.sqrt(tol)).scale
        hessian = np.array([problem.objective.hessp(result.x, v) for v in np.diag(scaled)]) * scaled
        assert certificate.failure_probability == (delta if probe else 0.0)
        assert certificate.curvature_bound == (-np.sqrt(tol) if probe else 0.0)
        assert np.linalg.eigvalsh(hessian)[0] >= certificate.curvature_bound


def newton_mr_options(method):
    options = {
        "rho": st.sampled_from((None, 0.1, 0.25, 0.49)),
        "zeta": st.none() | fractions,
        "delta": st.none() | powers_of_ten(-4, 0),
        "theta": st.none() | powers_of_ten(-2, 2),
        "eta": st.none() | powers_of_ten(-6, 1),
        "second_order": st.sampled_from((None, None, True)),
        "reorthogonalise": st.sampled_from((True, True, False)),
    }
    if method == "newton-mr-minimal":
        options["varsigma"] = st.none() | powers_of_ten(-8, 0)
    return st.tuples(st.just(method), st.fixed_dictionaries(options))


ALGORITHMS = {"newton-mr": 2, "newton-mr-minimal": 1, "newton-mr-local": 4}


def assert_as_asked(result, method, tol, options):
    """Contracts judge a step by the parameters that it tells. These are docs/methods.md's."""
    algorithm, eps = ALGORITHMS[method], np.sqrt(tol)
    asked = {"rho": 1e-4, "zeta": 0.5, "delta": eps, "theta": 1.0, "eta": 0.0, "varsigma": 0.0}
    asked |= {"eta": 1e-2, "varsigma": 1e-8} if algorithm == 1 else {}
    asked |= {name: value for name, value in options.items() if value is not None}
    printed = [asked[name] for name in ("delta", "rho", "zeta", "varsigma", "theta", "eta")]
    assert result.records[-1].radius == asked["delta"]
    for step in steps(result, NewtonMRStep):
        assert step.parameters == NewtonMRParameters(algorithm, eps, *printed)
        if step.minres is not None and algorithm != 1:
            x, g = (
                np.linalg.norm(v[step.inactive.indices]) for v in (step.before.x, step.before.g)
            )
            assert np.isclose(step.minres.negligible, max(2**-26 * g, 100 * 2**-52 * x), 1e-9, 0)


@examples(400)
@given(box_problems(), tolerances, st.booleans(), st.one_of(*map(newton_mr_options, ALGORITHMS)))
def test_newton_mr(problem, tol, declare, choice):
    method, options = choice
    result = solve(problem, method, tol, declare, options)
    assert_as_asked(result, method, tol, options)
    if options["second_order"]:
        assert_second_order(problem, result, tol, 1e-6)
        assert all(step.borrowed for step in steps(result, NewtonCGStep))
    else:
        assert result.certificate.curvature_bound is None
    if result.success and options["delta"] is None:
        box = {"lower": problem.lower, "upper": problem.upper}
        assert optimality.smee_roosta_2_1(result.x, result.jac, tol, **box)


@examples(220)
@given(
    box_problems(),
    tolerances,
    st.booleans(),
    st.none() | st.tuples(fractions, fractions, fractions),
    st.sampled_from((None, None, True, False)),
)
def test_projected_newton_cg(problem, tol, declare, drawn, second_order):
    theta, zeta, share = drawn or (0.5, 0.5, 0.8)
    asked = {"theta": theta, "zeta": zeta, "eta": share * (1 - zeta) / 2}
    options = {"delta": 1e-10, "second_order": second_order, **(asked if drawn else {})}
    result = solve(problem, "projected-newton-cg", tol, declare, options)
    assert result.records[-1].radius == np.sqrt(tol)
    for step in steps(result, NewtonCGStep):
        assert step.parameters == NewtonCGParameters(tol, np.sqrt(tol), **asked)
        assert getattr(step.inner, "zeta_hat", 0.0) == 0.0
    if second_order is False:
        assert result.certificate.curvature_bound is None
        return
    assert_second_order(problem, result, tol, 1e-10)
    if result.success:
        hessian = lambda v: problem.objective.hessp(result.x, v)  # noqa: E731
        box = {"lower": problem.lower, "upper": problem.upper}
        assert optimality.xie_wright_8(result.x, result.jac, hessian, tol, **box)


@examples(300)
@given(box_problems(), powers_of_ten(-9, 1), st.booleans())
def test_face_newton(problem, tol, declare):
    """On these problems the default never runs out of steps, and only rounding stops it short."""
    result = solve(problem, "face-newton", tol, declare, {}, maxiter=2000)
    f = problem.objective
    rounding = 1e3 * np.finfo(float).eps * f.L_g * (1 + np.abs(result.x).max())
    assert result.success or result.certificate.residual <= max(rounding, tol)
    assert result.status != Status.MAXITER


@pytest.mark.parametrize("method", ["newton-mr", "projected-newton-cg", "face-newton"])
@pytest.mark.parametrize("x0", [(1.0, 1.0), (1.0, 1.1), (0.0, 1.1)])
def test_rare_steps(method, x0):
    """Draws reach a few steps only a few times. On and beside this saddle they are certain."""
    f = Quartic([[1.0, 0.0], [0.0, -1.0]], [0.0, 0.0], np.eye(2), [1.0, 1.0], q=1.0, c=0.0)
    problem = BoxProblem(f, list(x0), [0.0, 0.0], [np.inf, np.inf])
    assert solve(problem, method, 1e-6, True, {}).success


@pytest.mark.parametrize("method", ALGORITHMS)
@pytest.mark.parametrize("seed", range(4))
def test_a_singular_hessian_does_not_stall(method, seed):
    """MINRES is left with a residual that is only the rounding of g, and has no curvature."""
    rng = np.random.default_rng(seed)
    rows, z = rng.standard_normal((2, 5)), 10 + rng.random(5)
    f = Quartic(rows.T @ rows, np.zeros(5), np.eye(5), z, q=0.0, c=0.0, R=1.0)
    x0 = z + 10 * np.linalg.svd(rows)[2][-1] + 1e-3 * rng.standard_normal(5)
    problem = BoxProblem(f, x0, np.full(5, -np.inf), np.full(5, np.inf))
    result = solve(problem, method, 1e-9, False, {"eta": 1e-6})
    assert result.success
    assert result.nit <= 2


def line(slope, curvature=0.0, x0=0.0, lower=0.0, upper=np.inf):
    f = Quartic([[curvature]], [slope], [[1.0]], [x0], q=0.0, c=0.0, R=1.0)
    return BoxProblem(f, [x0], [lower], [upper])


def first_step(problem, method, tol, **options):
    result = solve(problem, method, tol, False, options, maxiter=1, absorb=TOTAL.merge)
    return next(iter(steps(result, Step)), None)


def test_ties_fall_as_printed():
    """Contracts accept either side of a tie. These numbers leave nothing to rounding."""
    mr, cg, tol = "newton-mr", "projected-newton-cg", 2.0**-4
    for method in (mr, cg):
        assert first_step(line(tol, 1.0, x0=1.0), method, tol) is None  # |g| = tol
        assert first_step(line(2**-2, x0=2**-2), method, tol) is None  # x g = tol
    assert first_step(line(1.0, 1.5, x0=9.0), mr, tol, rho=0.25, eta=1e-9).alpha == 1.0
    assert first_step(line(-1.0, 1.5), mr, tol, rho=0.25).alpha == 1.0  # (11) is not strict
    assert first_step(line(-1.0, 1.0), cg, tol).alpha == 0.5  # and Xie-Wright's tests are
    escape = first_step(line(0.0, -1.0, x0=9.0), cg, tol)
    assert escape.direction == -escape.inner.vector  # sgn(0) = 1
    f = Quartic(np.eye(2), [2**-2, 1.0], np.eye(2), [2**-2, 9.0], q=0.0, c=0.0, R=1.0)
    assert first_step(BoxProblem(f, f.z, [0.0, 0.0], [np.inf] * 2), mr, tol).flag == "II"


@pytest.mark.parametrize("slope", [0.125, 0.1249, 0.1251])
def test_the_pull_on_an_active_variable_counts_from_eps_to_three_halves(slope):
    step = first_step(line(-slope, 1.0), "projected-newton-cg", 2.0**-4 * (1 + 1e-9))
    assert (step is not None) == (slope > 0.125)


def test_a_loosened_solve_is_tightened_when_its_search_fails():
    """Xie-Wright's Section 5.1: zeta_hat falls tenfold, down to rounding."""
    records = []
    result = refimpl.minimize(
        lambda x: 0.0 if x[0] == 9.0 else np.nan,
        [9.0],
        method="projected-newton-cg",
        jac=lambda x: x - 8.0,
        hessp=lambda x, v: v,
        tol=1e-6,
        options={"zeta_hat": 0.1, "trace": records.append},
        check=True,
    )
    absorb(result.report)
    asked = [r.attempt.inner.zeta_hat for r in records if isinstance(r, FailedSearch)]
    assert result.status == Status.STALLED
    assert np.allclose(asked, 10.0 ** -np.arange(1, 17), 1e-9, 0)


def test_curvature_that_f_does_not_show_is_reported_as_a_saddle():
    def fun(x):
        return 0.0 if x[0] == 1.0 else np.nan

    given = {"jac": lambda x: 0 * x, "hessp": lambda x, v: -v, "tol": 1e-6}
    assert (
        refimpl.minimize(fun, [1.0], method="projected-newton-cg", **given).status == Status.SADDLE
    )


@pytest.mark.parametrize("q", 2.0 ** np.arange(0, 10, 0.5))
def test_a_step_from_a_saddle_backtracks(q):
    """Drawn saddles are seldom so narrow that the oracle's whole step overshoots."""
    f = Quartic([[-1.0]], [0.0], [[1.0]], [0.0], q=4 * q, c=0.0)
    problem = BoxProblem(f, [0.0], [-np.inf], [np.inf])
    assert first_step(problem, "projected-newton-cg", 1e-6).alpha < 1.0


@pytest.mark.parametrize("method", ["newton-mr", "projected-newton-cg"])
@examples(15)
@given(box_problems(max_size=4, max_condition=100), st.sampled_from("fg"), powers_of_ten(-1, 1))
def test_a_search_that_meets_a_hole(method, problem, undefined, radius):
    """Beyond a radius around x0, either f or its gradient is NaN."""
    f, x0 = problem.objective, problem.x0

    def hole(x, name):
        return np.nan if name == undefined and np.abs(x - x0).max() > radius else 0.0

    holed = {"fun": lambda x: f.fun(x) + hole(x, "f"), "jac": lambda x: f.jac(x) + hole(x, "g")}
    where = {"x0": x0, "bounds": Bounds(problem.lower, problem.upper), "options": {"maxiter": 6}}
    result = refimpl.minimize(**holed, **where, hessp=f.hessp, method=method, tol=1e-6, check=True)
    absorb(result.report)
    assert result.status in (Status.CONVERGED, Status.MAXITER, Status.STALLED, Status.SADDLE)
