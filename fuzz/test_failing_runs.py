"""Runs that must fail, or may. The contracts judge why they gave up, and whom they blamed."""

import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import refimpl
from fuzz.harness import absorb, absorb_endings, examples, seeds
from fuzz.test_long_runs import unshrunk
from refimpl import Status
from refimpl.driver.catalogue import BOUNDED, CONIC
from spec.strategies import Quartic, box_problems, powers_of_ten

METHODS = [*sorted(BOUNDED), *CONIC]
SEARCHING = ["newton-mr", "newton-mr-minimal", "projected-newton-cg", "projected-gradient"]
problems = box_problems(max_size=3, max_condition=100)
tolerances = st.sampled_from((None, 1e-6, 1e-6))


def run(f, x0, method, tol, bounds=None, maxiter=12, options=(), **faulty):
    """f, but for the functions in `faulty`."""
    functions = {"fun": f.fun, "jac": f.jac, "hessp": f.hessp} | faulty
    asked = {"method": method, "tol": tol, "options": {"maxiter": maxiter, **dict(options)}}
    with np.errstate(all="ignore"):
        result = refimpl.minimize(x0=x0, bounds=bounds, check="report", **functions, **asked)
    (absorb_endings if faulty else absorb)(result.report)
    return result


def run_in_box(problem, method, tol, **more):
    bounds = Bounds(problem.lower, problem.upper)
    return run(problem.objective, problem.x0, method, tol, bounds, **more)


def bowl(seed, n=3, c=1.0):
    rng = np.random.default_rng(seed)
    root, z = rng.standard_normal((n, n)), rng.uniform(1, 2, n)
    f = Quartic(np.eye(n) + root @ root.T, np.zeros(n), np.eye(n), z, q=1.0, c=c)
    return f, z + rng.uniform(0.2, 0.9, n)


@unshrunk(examples(40))
@given(
    problems,
    st.sampled_from(METHODS),
    tolerances,
    st.sampled_from((-1, 0, 1)),
    powers_of_ten(-3, 1),
)
def test_a_wrong_gradient(problem, method, tol, factor, offset):
    f = problem.objective
    run_in_box(problem, method, tol, jac=lambda x: factor * f.jac(x) + offset)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("method", [*SEARCHING, "face-newton"])
@pytest.mark.parametrize("c", [0.0, 100.0])
def test_a_gradient_of_the_wrong_sign_is_blamed(method, c, seed):
    f, x0 = bowl(seed, c=c)
    result = run(f, x0, method, 1e-6, maxiter=60, jac=lambda x: -f.jac(x))
    assert result.status == Status.INCONSISTENT


@unshrunk(examples(30))
@given(
    problems, st.sampled_from(METHODS), tolerances, st.sampled_from((np.nan, np.inf, "skew", -1))
)
def test_a_wrong_hessian(problem, method, tol, fault):
    f = problem.objective

    def hessp(x, v):
        return f.hessp(x, v) + f.L_g * np.cumsum(v) if fault == "skew" else fault * f.hessp(x, v)

    run_in_box(problem, method, tol, hessp=hessp, options={"maxtime": 1.0})


@unshrunk(examples(30))
@given(problems, st.sampled_from(METHODS), tolerances, powers_of_ten(-14, -6))
def test_noise_in_f(problem, method, tol, noise):
    def fun(x):
        draw = np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1)
        return problem.objective.fun(x) + noise * draw

    run_in_box(problem, method, tol, maxiter=30, fun=fun)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("method", [*SEARCHING, "face-newton", "conic-barrier-newton-cg"])
@pytest.mark.parametrize("given", [{}, {"jac": None}])
def test_a_start_on_the_edge_of_the_domain(method, given, seed):
    """f is NaN wherever it would be lower."""
    f, x0 = bowl(seed)

    def fun(x):
        return f.fun(x) if f.fun(x) >= f.fun(x0) else np.nan

    loosened = {"zeta_hat": 0.1} if method == "projected-newton-cg" else {}
    result = run(f, x0, method, 1e-6, maxiter=60, options=loosened, fun=fun, **given)
    assert not result.success


@pytest.mark.parametrize("method", SEARCHING[:3])
def test_negative_curvature_that_leads_out_of_the_domain(method):
    f = Quartic([[-1.0]], [1.0], [[1.0]], [1.0], q=1.0, c=0.0)
    result = run(f, f.z, method, 1e-6, fun=lambda x: f.fun(x) if x[0] >= 1.0 else np.nan)
    assert result.status == Status.STALLED


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("method", [*SEARCHING, "face-newton"])
@pytest.mark.parametrize("c", [0.0, 1e6])
def test_a_tolerance_below_rounding(method, c, seed):
    """The last steps are shortened and change f by less than its rounding."""
    f, x0 = bowl(seed, n=2, c=c)
    f = Quartic(f.A, f.A @ [0.3, 0.1], f.B, f.z, f.q, f.c)
    near = run(f, x0, "face-newton", 1e-6).x
    run(f, near, method, 1e-30, maxiter=40)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_residual_whose_square_underflows(seed):
    """In float32, this tol asks CG for a residual of 1e-21. The Hessian is not to blame."""
    root = np.random.default_rng(seed).standard_normal((2, 2))
    A, b = np.float32(100 * root @ root.T + np.eye(2)), np.float32([300, 200])
    f = SimpleNamespace(
        fun=lambda x: x @ (A @ x / 2 + b), jac=lambda x: A @ x + b, hessp=lambda x, v: A @ v
    )
    run(f, np.float32([1.5, 1e-5]), "log-barrier-newton-cg", 1e-20, Bounds(0, np.inf), maxiter=6)


@pytest.mark.parametrize("method", SEARCHING)
@pytest.mark.parametrize("stiffness", [1e10, 1e20, 1e30, 1e40])
def test_a_step_that_must_be_very_short(method, stiffness):
    """From its bound x moves along -g, and a step size above 2 / stiffness overshoots."""
    f = Quartic([[stiffness]], [-1.0], [[1.0]], [0.0], q=0.0, c=0.0, R=1.0)
    result = run(f, [0.0], method, 1e-6, Bounds(0, np.inf), maxiter=1)
    assert result.nit == (stiffness < 1e31)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize(
    "method", ["face-newton", "newton-mr", "projected-gradient", "path-newton"]
)
def test_a_missing_bound(method, seed):
    slope = np.random.default_rng(seed).uniform(0.5, 2.0, 2) * [1, -1]
    f = Quartic(np.zeros((2, 2)), slope, np.eye(2), np.zeros(2), q=0.0, c=0.0, R=1.0)
    result = run(f, np.ones(2), method, 1e-6, Bounds(0, np.inf), maxiter=200)
    assert result.status == Status.UNBOUNDED


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("method", ["face-newton", "projected-newton-cg", *CONIC])
def test_curvature_that_f_does_not_show(method, seed):
    f, _ = bowl(seed, c=0.0)
    asked = {"bounds": Bounds(f.z - 1, f.z + 1), "options": {"second_order": True}}
    result = run(f, f.z, method, 1e-4, hessp=lambda x, v: -f.hessp(x, v), **asked)
    assert result.status != Status.CONVERGED or result.certificate.finite_differences
