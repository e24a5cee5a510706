"""Fits and likelihoods as people write them: in physical units, often without a gradient."""

import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

import refimpl
from refimpl import Status
from spec import ContractViolation
from tests.problems import Known, assert_solves, bowl

with_or_without_jac = pytest.mark.parametrize("given", [{}, {"jac": None}], ids=["jac", "no jac"])
either_default = pytest.mark.parametrize("method", ["face-newton", "path-newton"])


def known(fun, x0, solution, lower=-np.inf, upper=np.inf):
    """With the exact gradient, from a complex step."""

    def jac(x):
        return np.array([fun(x + 1e-50j * axis).imag / 1e-50 for axis in np.eye(x.size)])

    return Known(fun, jac, None, *(np.array(v, float) for v in (x0, lower, upper, solution)))


def fit(model, x0, solution, lower=-np.inf):
    data = model(np.array(solution))
    return known(lambda p: np.sum((model(p) - data) ** 2), x0, solution, lower)


def decay(lifetime, height=1e4):
    t = lifetime * np.linspace(0, 5, 30)
    start, solution = [height, lifetime, 0], [3 * height, 0.8 * lifetime, height / 2]
    lower = [0, lifetime / 1e3, -np.inf]
    return fit(lambda p: p[0] * np.exp(-t / p[1]) + p[2], start, solution, lower)


def peak(centre, width):
    t = centre + width * np.linspace(-12, 12, 60)
    start, solution = [7, centre - width / 2, 1.5 * width, 0], [10, centre, width, 1]
    lower = [0, -np.inf, width / 100, -np.inf]
    return fit(
        lambda p: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3], start, solution, lower
    )


def normal_sample(mean, x0):
    """The second parameter is the logarithm of the deviation, whose estimate is 0."""
    draws = np.random.default_rng(1).standard_normal(100)
    data = mean + (draws - draws.mean()) / draws.std()
    fun = lambda p: 100 * p[1] + np.sum((data - p[0]) ** 2) / 2 * np.exp(-2 * p[1])  # noqa: E731
    return known(fun, x0, [mean, 0])


# Near its minimum, f is what rounding leaves of 20 - 20.
RIPPLES = known(lambda x: 20 + np.sum(x * x - 10 * np.cos(6 * x)), [0.1, -0.07], [0, 0], -5, 5)


def in_single(problem):
    """The same functions, rounded to float32 on the way in and out."""

    def rounded(function):
        return lambda x: np.float64(np.float32(function(np.float64(np.float32(x)))))

    return replace(problem, fun=rounded(problem.fun), jac=rounded(problem.jac))


@either_default
@with_or_without_jac
@pytest.mark.parametrize(
    ("centre", "width"), [(656.3, 0.3), (2_460_000.5, 0.1), (1.8e9, 600), (5e-7, 1e-9)]
)
def test_a_narrow_peak_far_from_zero(centre, width, method, given):
    atol = 1e-3 * np.array([1, width, width, 1])
    assert_solves(peak(centre, width), atol, method=method, **given)


@either_default
@with_or_without_jac
def test_a_date_does_not_hide_the_other_parameters(method, given):
    assert_solves(normal_sample(1.8e9, [1.8e9 - 3, -0.5]), 1e-3, method=method, **given)


@pytest.mark.parametrize("lifetime", [1e-9, 1.0, 1e6])
def test_a_constraint_that_is_slack_changes_nothing(lifetime):
    problem, slack = decay(lifetime), LinearConstraint([1, 0, 0], ub=1e5)
    assert_solves(problem, 1e-5 * problem.solution, constraints=slack)


@with_or_without_jac
@pytest.mark.parametrize("problem", [peak(656.3, 0.3), decay(1e6, 100.0)], ids=["peak", "decay"])
def test_a_float32_start(problem, given):
    x0 = problem.x0.astype(np.float32)
    result = problem.solve(x0=x0, **given)
    assert result.success
    assert result.fun < 1e-6 * problem.fun(x0)


@with_or_without_jac
def test_a_loss_that_works_in_float32_ends_promptly(given):
    problem = in_single(known(lambda x: np.cosh(x - 1).sum(), [0.5, -1, 2], [1, 1, 1]))
    assert assert_solves(problem, 1e-3, **given).nfev < (1500 if given else 100)


def test_a_variable_that_starts_at_zero_does_not_take_a_large_unit():
    problem = in_single(decay(1e3, 1e-3))
    assert_solves(problem, 1e-3 * problem.solution)


@with_or_without_jac
@pytest.mark.parametrize(
    "problem", [normal_sample(0.0, [1, 1]), RIPPLES, decay(1e-3)], ids=["zero", "ripples", "decay"]
)
def test_a_restart_from_the_answer_succeeds(problem, given):
    atol = 1e-6 * np.where(problem.solution, problem.solution, 1.0)
    answer = assert_solves(problem, atol, **given).x
    assert_solves(problem, atol, x0=answer, **given)


@pytest.mark.parametrize("x0", [1e-16, 1e-10, 1e-6])
def test_a_tiny_start_that_f_cannot_tell_from_zero_is_no_unit(x0):
    assert_solves(normal_sample(0.0, [x0, x0]), 1e-6, jac=None)


@either_default
@pytest.mark.parametrize("problem", [RIPPLES, decay(1e-9)], ids=["ripples", "decay"])
def test_a_right_gradient_is_not_blamed(problem, method):
    atol = 1e-5 * np.where(problem.solution, problem.solution, 1.0)
    assert_solves(problem, atol, method=method, check=True)


def test_a_wrong_gradient_is_still_blamed_beside_a_cancellation():
    with pytest.raises(ContractViolation, match="your jac"):
        RIPPLES.solve(jac=lambda x: 1.1 * RIPPLES.jac(x), check=True)


@pytest.mark.parametrize(
    "mistake", [lambda g: g * [1, 1, 0], lambda g: g + 0.1], ids=["lost", "off"]
)
def test_a_wrong_gradient_is_no_success_from_any_start(mistake):
    for x0 in np.random.default_rng(0).uniform(-2, 2, (8, 3)):
        problem = Known(rosen, lambda x: mistake(rosen_der(x)), None, x0)
        assert problem.solve().status == Status.INCONSISTENT


@either_default
@pytest.mark.parametrize("lost", range(3))
def test_an_entry_of_the_gradient_is_missed_in_any_unit(lost, method):
    problem = decay(1e-9)
    result = problem.solve(jac=lambda x: problem.jac(x) * (np.arange(3) != lost), method=method)
    assert result.status == Status.INCONSISTENT


def test_differences_leave_a_saddle_in_a_corner():
    result = Known(lambda x: (x[0] * x[1] - 1) ** 2, None, None, np.zeros(2), 0.0).solve()
    assert result.success
    assert result.fun < 1e-12


@pytest.mark.parametrize(
    "method", ["path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg"]
)
@pytest.mark.parametrize("given", [{}, {"hessp": None}], ids=["hessp", "no hessp"])
def test_a_barrier_method_sees_a_variable_in_a_narrow_box(method, given):
    """The first variable has a range of 2e-9 near 1, and matters as much as the others."""
    units, offset = np.array([1e-9, 1, 1]), np.array([1.0, 0, 0])
    plain = bowl(centre=(1.0, 0.5, 1.2), pull=(0, 0, 0)).in_units(of_x=units)
    problem = Known(
        lambda x: plain.fun(x - offset),
        lambda x: plain.jac(x - offset),
        lambda x, v: plain.hessp(x - offset, v),
        *(v + offset for v in (plain.x0, plain.lower, plain.upper, plain.solution)),
    )
    assert_solves(problem, 1e-2 * units, method=method, **given)


def test_he_lu_stops_where_a_variable_does_not_matter():
    problem = known(lambda x: (x[0] - 2) ** 2 + 0 * x[1], [1, 1], [2, 1], 0)
    assert_solves(problem, [1e-3, 1], method="conic-barrier-newton-cg")


@either_default
@with_or_without_jac
def test_a_penalty_cliff_is_neither_climbed_nor_a_solution(method, given):
    problem = Known(
        lambda x: np.sum((x - 3) ** 2) if x @ x < 1 else 1e9,
        lambda x: 2 * (x - 3) * (x @ x < 1),
        None,
        np.array([0.4, -0.1]),
    )
    result = problem.solve(method=method, options={"maxiter": 60}, **given)
    assert not result.success
    assert result.fun < problem.fun(problem.x0)


@either_default
@pytest.mark.parametrize("fall", [lambda t: t / 1000, np.log], ids=["linear", "log"])
def test_a_valley_that_falls_for_ever_is_unbounded(fall, method):
    problem = known(lambda x: (x[0] - x[1]) ** 2 - fall(x[1]), [2.5, 1.5], [0, 0], 1)
    assert problem.solve(method=method).status == Status.UNBOUNDED


@pytest.mark.parametrize("method", ["face-newton", "newton-mr"])
@pytest.mark.parametrize("seed", range(6))
def test_a_singular_quadratic_with_a_slope_is_unbounded(seed, method):
    rng = np.random.default_rng(seed)
    root, slope, x0 = rng.standard_normal((3, 4)), *rng.standard_normal((2, 4))
    H = root.T @ root
    problem = Known(
        lambda x: x @ (H @ x / 2 + slope), lambda x: H @ x + slope, lambda x, v: H @ v, x0
    )
    assert problem.solve(method=method).status == Status.UNBOUNDED


@pytest.mark.parametrize(("method", "size"), [("face-newton", 40), ("path-newton", 3)])
def test_a_run_goes_on_through_an_inflection(method, size):
    cubes = Known(
        lambda x: np.sum(x**3),
        lambda x: 3 * x**2,
        lambda x, v: 6 * x * v,
        np.linspace(0.2, 0.9, size),
        -1,
        1,
    )
    assert cubes.solve(method=method, check=True).fun == pytest.approx(-size)


def test_differences_stop_where_a_loss_is_zero():
    rng = np.random.default_rng(3)
    rows = rng.standard_normal((18, 6))
    rows *= np.sign(rows @ rng.standard_normal(6))[:, None]
    hinge = Known(lambda x: np.sum(np.minimum(rows @ x - 1, 0) ** 2), None, None, np.zeros(6))
    result = hinge.solve(options={"maxfev": 10_000})
    assert (result.success, result.fun) == (True, 0.0)


def test_a_singularity_on_the_bound_is_not_taken_for_noise():
    roots = Known(lambda x: np.sum(np.sqrt(x)), None, None, np.array([0.5, 0.5]), 0.0)
    result = roots.solve(constraints=LinearConstraint([1, 1], 1, 1), check=True)
    assert result.fun == pytest.approx(1.0, abs=1e-4)


@pytest.mark.parametrize("method", ["log-barrier-newton-cg", "path-newton", "face-newton"])
def test_differences_of_an_infinite_gradient_lead_to_no_call_at_nan(method):
    problem = bowl()
    spiky = lambda x: problem.jac(x) + (0.0 if (x == problem.x0).all() else np.inf)  # noqa: E731
    assert not problem.solve(jac=spiky, hessp=None, method=method).success


def test_the_stairs_of_a_small_loss_are_no_wrong_gradient():
    for c in np.round(np.random.default_rng(0).normal(0, 0.01, (40, 3)), 4):
        loss = Known(
            lambda x, c=c: np.log(np.cosh(x - c)).sum(),
            lambda x, c=c: np.tanh(x - c),
            None,
            np.zeros(3),
            0.0,
            solution=np.maximum(c, 0),
        )
        for x0 in (1e-6, 1e-3):
            assert_solves(loss, x0=np.full(3, x0))


@pytest.mark.parametrize("check", [False, True])
def test_fun_may_wait_for_a_solve_in_another_thread(check):
    problem, inner = bowl(), []

    def fun(x):
        if len(inner) < 3:  # the start, and the first calls of the contracts
            inner.append(pool.submit(problem.solve, check=check).result(60))
        return problem.fun(x)

    with ThreadPoolExecutor(1) as pool:
        assert_solves(problem, fun=fun, check=check)
    assert all(result.success for result in inner)


@pytest.mark.parametrize("x0", [1e-10, 1e-17])
def test_a_start_next_to_zero_finds_the_feasible_set(x0):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((8, 8))
    middle = rows @ rng.uniform(0.1, 0.9, 8)
    problem = Known(lambda x: x @ x, lambda x: 2 * x, None, np.full(8, x0), 0.0, 1.0)
    assert problem.solve(constraints=LinearConstraint(rows, middle - 1, middle + 1)).success


@either_default
@pytest.mark.parametrize("noise", [3e-4, 1e-3])
def test_a_spike_in_a_noisy_f_is_no_solution(noise, method):
    x0 = np.array([3.0, 0.2])

    def fun(x):  # like a simulation that goes wrong at one point
        jitter = noise * (zlib.crc32(x.tobytes()) / 2**31 - 1)
        return np.sum((x - 1) ** 2) / 100 + jitter - 0.1 * np.array_equal(x, x0)

    result = refimpl.minimize(fun, x0, method=method, options={"maxiter": 30})
    assert not result.success or np.allclose(result.x, 1.0, atol=0.5)
