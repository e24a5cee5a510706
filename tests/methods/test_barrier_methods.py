"""Known answers, and the iteration counts that docs/cones.md promises."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from scipy.optimize import Bounds, LinearConstraint, brentq

import refimpl
from benchmarks import conic_workloads as workloads
from fuzz.test_cones import build as fuzzed_cone
from refimpl import cones
from spec.conic_optimality import he_lu_3, oneill_wright_6
from spec.conic_strategies import Polyhedral, cone_problems
from spec.examples import Quartic
from tests.conic_problems import (
    CONIC,
    LOG,
    ON_SIMPLEX,
    PATH,
    POSITIVE,
    TARGET,
    assert_at,
    distance,
    linear,
    on_simplex,
    unit_sum,
)

# He-Lu's own method needs thousands of steps for each further digit.
both = pytest.mark.parametrize(("method", "tol", "atol"), [(PATH, 1e-9, 1e-7), (CONIC, 0.01, 0.02)])


def solve(x0, cone, method, tol, A=(), b=(), **functions):
    """Solve, and judge the answer by Definition 3 from outside the solver."""
    rows = [LinearConstraint(A, b, b)] if len(A) else []
    check = method == PATH
    result = refimpl.minimize(
        x0=x0, cone=cone, constraints=rows, method=method, tol=tol, check=check, **functions
    )
    assert result.certificate.second_order
    y = np.concatenate([[], *result.certificate.constraint_multipliers])
    hessian = lambda v: functions["hessp"](result.x, v)  # noqa: E731
    assert he_lu_3(result.x, result.jac, hessian, cone, tol, tol**0.5, A=A, b=b, multipliers=y)
    return result


@both
def test_projection_onto_the_simplex(method, tol, atol):
    target = np.random.default_rng(0).standard_normal(8)
    shift = brentq(lambda t: np.maximum(target - t, 0).sum() - 1, -9, 9, xtol=1e-14)
    cone, A = cones.Nonnegative(8), np.ones((1, 8))
    result = solve(np.zeros(8), cone, method, tol, A, [1], **distance(target))
    assert_at(result, np.maximum(target - shift, 0), atol)
    np.testing.assert_allclose(result.certificate.constraint_multipliers, [[shift]], atol=atol)
    np.testing.assert_allclose(
        result.certificate.multipliers, np.maximum(shift - target, 0), atol=2 * atol
    )


@both
@pytest.mark.parametrize(("t", "x"), [(1, [3, 1.8, 2.4]), (6, [6, 3, 4]), (-6, [0, 0, 0])])
def test_projection_onto_the_second_order_cone(method, tol, atol, t, x):
    target = np.array([t, 3.0, 4.0])
    assert_at(solve(target, cones.SecondOrder(3), method, tol, **distance(target)), x, atol)


@both
def test_nearest_correlation_matrix(method, tol, atol):
    """By symmetry X has the off-diagonal (a, b, a), and it is singular: b = 2 a^2 - 1."""
    cone, near = cones.PSD(3), [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    a = brentq(lambda a: (a - 1) + 2 * a * (2 * a * a - 1), 0.5, 1, xtol=1e-14)
    b, A = 2 * a * a - 1, cone.pack([np.diag(row) for row in np.eye(3)])
    result = solve(cone.pack(near), cone, method, tol, A, np.ones(3), **distance(cone.pack(near)))
    assert_at(result, cone.pack([[1, a, b], [a, 1, a], [b, a, 1]]), atol)


FACES = np.arange(1.0, 7.0)


def loaded_die():
    """The distribution of most entropy with the mean 4.5."""
    rate = brentq(lambda t: np.exp(t * FACES) @ (FACES - 4.5), 0, 1, xtol=1e-14)
    return np.exp(rate * FACES) / np.exp(rate * FACES).sum()


@both
def test_maximum_entropy(method, tol, atol):
    entropy = {
        "fun": lambda x: x @ np.log(x),
        "jac": lambda x: 1 + np.log(x),
        "hessp": lambda x, v: v / x,
    }
    A = np.array([np.ones(6), FACES])
    result = solve(np.eye(6)[0], cones.Nonnegative(6), method, tol, A, [1, 4.5], **entropy)
    assert_at(result, loaded_die(), atol)


def test_maximum_entropy_in_exponential_cones():
    """(t, p, 1) is in the cone just when t <= -p log p."""
    cone = cones.Product(*[cones.Exponential()] * 6)
    A = np.vstack([np.kron([np.ones(6), FACES], [0, 1, 0]), np.kron(np.eye(6), [0, 0, 1])])
    slope = linear(np.tile([-1, 0, 0], 6))
    result = solve(np.zeros(18), cone, PATH, 1e-8, A, [1, 4.5, *[1] * 6], **slope)
    np.testing.assert_allclose(result.x[1::3], loaded_die(), atol=1e-7)


@pytest.mark.parametrize(
    ("method", "tol", "n"), [(PATH, 1e-6, 200), (PATH, None, 50), (CONIC, 0.01, 3)]
)
def test_a_concave_quadratic_leaves_the_centre_of_the_simplex(method, tol, n):
    problem = distance(0.0, -2.0) | {"cone": cones.Nonnegative(n), "constraints": unit_sum(n)}
    problem |= {"x0": np.full(n, 1 / n), "method": method, "tol": tol}
    results = [refimpl.minimize(**problem, options={"seed": seed}) for seed in (0, 0, 1)]
    for result in results:
        assert_at(result, np.eye(n)[result.x.argmax()], 2 * (tol or 1e-6))
    assert (results[0].x == results[1].x).all()
    assert (results[0].x != results[2].x).any()
    stuck = refimpl.minimize(**problem, options={"second_order": False})
    assert_at(stuck, problem["x0"])
    assert stuck.certificate.curvature_bound is None


@pytest.mark.parametrize("p", [0.25, 0.5, 0.8])
@pytest.mark.parametrize(("method", "tol", "atol"), [(PATH, 1e-7, 1e-6), (LOG, 1e-3, 2e-3)])
def test_least_squares_with_a_sum_of_powers(method, tol, atol, p):
    """A is orthogonal, so each entry solves x - t + p x^(p - 1) / 10 = 0, or has no root."""
    A, t = (
        np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0],
        np.array([2, 1, -1, -0.5]),
    )
    result = refimpl.minimize(
        lambda x: np.sum((A @ (x - t)) ** 2) / 2 + np.sum(x**p) / 10,
        np.ones(4),
        jac=lambda x: A.T @ A @ (x - t) + p * x ** (p - 1) / 10,
        hessp=lambda x, v: A.T @ A @ v + p * (p - 1) * x ** (p - 2) * v / 10,
        cone=cones.Nonnegative(4),
        method=method,
        tol=tol,
        check=method == PATH,
    )
    roots = [brentq(lambda x, c=c: x - c + p * x ** (p - 1) / 10, 0.5, 3) for c in t[:2]]
    assert_at(result, [*roots, 0, 0], 2 * atol)


def test_the_log_barrier_method_meets_its_conditions():
    result = refimpl.minimize(
        x0=np.ones(3), method=LOG, bounds=POSITIVE, tol=1e-4, **distance(TARGET)
    )
    assert_at(result, [0.8, 0.5, 0], 2e-4)
    assert oneill_wright_6(result.x, result.jac, np.eye(3), 1e-4)


@pytest.mark.parametrize("method", [LOG, CONIC])
def test_the_papers_methods_take_any_box(method):
    bounds = [(None, None), (0.6, 2), (None, -1.5), (3, 3)]
    problem = distance(np.array([*TARGET, 0]))
    result = refimpl.minimize(x0=np.zeros(4), method=method, bounds=bounds, tol=2e-3, **problem)
    assert_at(result, [0.8, 0.6, -1.5, 3], 0.02)


def test_a_users_own_cone():
    result = refimpl.minimize(
        x0=[0, 0], cone=Polyhedral(2), check=True, **distance(np.array([5, 0]))
    )
    assert_at(result, [4, 2])
    assert result.report.tallies["barrier.self_concordant"].held


def test_a_cone_with_bounds_on_its_variables():
    bounds, problem = Bounds([1, -np.inf, 0], [1, 0.5, np.inf]), distance(np.array([1, 2, 2]))
    result = refimpl.minimize(
        x0=[0, 0, 0], cone=cones.SecondOrder(3), bounds=bounds, check=True, **problem
    )
    assert_at(result, [1, 0.5, 0.75**0.5])
    assert result.x[0] == 1
    np.testing.assert_array_equal(result.certificate.multipliers, result.jac)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "build",
    [
        lambda rng: workloads.simplex(100, rng),
        lambda rng: workloads.second_order(100, rng),
        lambda rng: workloads.nnls(100, rng),
        lambda rng: workloads.ridge_nmf(30, 20, 4, rng),
        lambda rng: workloads.nearest_correlation(15, rng),
    ],
)
def test_sixty_iterations_are_enough(build, seed):
    result = build(np.random.default_rng(seed)).solve(tol=1e-6)
    assert result.success
    assert result.certificate.condition == "He-Lu Definition 2"
    assert result.nit <= 60


@pytest.mark.parametrize(
    "build",
    [
        lambda rng: workloads.matrix_free_simplex(20_000, rng),
        lambda rng: workloads.ConicWorkload(
            lambda x: (x @ x / 2 - x.sum(), x - 1),
            lambda x, v: v,
            np.zeros(20_050),
            cones.Product(cones.SecondOrder(15_000), cones.PSD(100)),
        ),
    ],
)
def test_memory_is_a_multiple_of_n(build):
    problem = build(np.random.default_rng(0))
    tracemalloc.start()
    try:
        assert problem.solve(tol=1e-4).success
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 120 * problem.x0.nbytes


@pytest.mark.parametrize("method", [PATH, CONIC])
def test_checking_changes_no_iterate(method):
    plain, checked = (on_simplex(method=method, tol=0.05, check=check) for check in (False, True))
    assert_at(plain, ON_SIMPLEX, 0.05)
    assert (plain.x == checked.x).all()
    assert (plain.nfev, plain.nhev) == (checked.nfev, checked.nhev)


def test_a_long_way_along_a_curved_boundary():
    """The start is nearly a saddle, so the first mu is far too small for what follows."""
    rng, cone = np.random.default_rng(1), cones.Product(cones.SecondOrder(4), cones.Exponential())
    turn, x0 = np.linalg.qr(rng.standard_normal((7, 7)))[0], cone.interior_point()
    f = Quartic(turn * np.linspace(-500, 300, 7) @ turn.T, np.full(7, 1e-3), turn, x0, 0.1, 0.0)
    result = refimpl.minimize(f.fun, x0, jac=f.jac, hessp=f.hessp, cone=cone)
    assert result.success
    assert result.nit < 80


@settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(cone_problems())
def test_the_fuzzers_starts_are_strictly_feasible(problem):
    assert fuzzed_cone(problem.shape).barrier(problem.x0) < np.inf
    np.testing.assert_array_equal(problem.A @ problem.x0, problem.b)


def test_a_failed_corrector_gives_way_to_newtons_own_direction():
    assert workloads.ridge_nmf(30, 20, 4, np.random.default_rng(4)).solve(tol=1e-6).success
