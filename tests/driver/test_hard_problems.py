"""The kinds of problem on which bounded solvers are known to go wrong."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import xlogy

from refimpl import Status
from tests.problems import BANANA, BOWL, METHODS, SADDLE, Known, assert_solves, bowl

every_method = pytest.mark.parametrize("method", METHODS)
DERIVATIVES = {"both": {}, "jac": {"hessp": None}, "neither": {"jac": None, "hessp": None}}
any_derivatives = pytest.mark.parametrize("given", DERIVATIVES.values(), ids=DERIVATIVES)

UNITS = {
    "tiny f": {"of_f": 1e-14},
    "huge f": {"of_f": 1e14},
    "tiny x": {"of_x": 1e-6},
    "huge x": {"of_x": 1e7},
    "constant": {"constant": -1e6},
}


@any_derivatives
@pytest.mark.parametrize("units", UNITS.values(), ids=UNITS)
@pytest.mark.parametrize("problem", [BOWL, BANANA, SADDLE], ids=["bowl", "banana", "saddle"])
def test_the_default_stop_has_no_units(problem, units, given):
    if problem is SADDLE and "jac" in given and "of_x" in units:
        problem = replace(problem, x0=np.array([0.0, 0.3]))  # differences take their unit from x0
    atol = (1e-3 if "jac" in given else 1e-6) * units.get("of_x", 1.0)
    assert_solves(problem.in_units(**units), atol, **given)


@pytest.mark.parametrize("problem", [BOWL, BANANA, SADDLE], ids=["bowl", "banana", "saddle"])
def test_each_variable_may_have_its_own_unit(problem):
    units = np.array([1e-4, 1e4, 1.0])[: problem.x0.size]
    assert_solves(problem.in_units(of_x=units), 1e-6 * units, check=True)


@every_method
@pytest.mark.parametrize("units", UNITS.values(), ids=UNITS)
def test_no_method_is_fooled_by_units(method, units):
    problem = BOWL.in_units(**units)
    result = problem.solve(method=method, options={"maxiter": 60})
    error = np.abs(result.x - problem.solution).max() / units.get("of_x", 1.0)
    assert error < 1e-5 or not result.success


@any_derivatives
def test_a_flat_minimum(given):
    c = np.array([0.0, 2.0])
    problem = Known(
        lambda x: np.sum((x - c) ** 4),
        lambda x: 4 * (x - c) ** 3,
        lambda x, v: 12 * (x - c) ** 2 * v,
        np.array([1.0, -1.0]),
        solution=c,
    )
    assert assert_solves(problem, 1e-4, **given).nit < 200


def test_a_variable_with_a_large_offset():
    shifted = Known(
        lambda x: BOWL.fun(x - 1e9),
        lambda x: BOWL.jac(x - 1e9),
        lambda x, v: BOWL.hessp(x - 1e9, v),
        BOWL.x0 + 1e9,
        1e9,
        solution=BOWL.solution + 1e9,
    )
    assert_solves(shifted, 1e-3)


def test_the_floor_of_a_narrow_valley_is_no_solution():
    result = BANANA.solve(x0=[3000.0, 9e6 + 50], options={"maxiter": 20})
    assert not result.success or np.allclose(result.x, 1.0)


@every_method
def test_a_restart_from_the_solution_succeeds(method):
    assert_solves(BOWL, method=method, x0=BOWL.solve(method=method).x)


@pytest.mark.filterwarnings("ignore:the products of hessp or hess disagree")
def test_a_hessian_that_is_far_too_large_does_not_loosen_the_stop():
    result = BOWL.solve(hessp=lambda x, v: 1e14 * v, options={"maxiter": 50})
    assert not result.success or np.allclose(result.x, BOWL.solution, atol=1e-5)


@every_method
def test_a_factorisation_started_at_zero(method):
    target = np.outer([2.0, 1.0], [0.5, 1.0, 1.5])

    def jac(z):
        misfit = np.outer(z[:2], z[2:]) - target
        return np.r_[misfit @ z[2:], z[:2] @ misfit]

    def hessp(z, v):  # the gradient is a cubic, so this difference is exact
        return (8 * (jac(z + v) - jac(z - v)) - jac(z + 2 * v) + jac(z - 2 * v)) / 12

    fun = lambda z: np.sum((np.outer(z[:2], z[2:]) - target) ** 2) / 2  # noqa: E731
    unit = lambda z, v: (size := np.abs(v).max() or 1.0) * hessp(z, v / size)  # noqa: E731
    result = Known(fun, jac, unit, np.zeros(5), 0.0).solve(method=method, options={"maxiter": 500})
    assert result.success or method == "newton-mr-local"  # which needs an isolated minimum
    assert result.fun < (1e-10 if result.success else 1e-2)


@every_method
def test_least_squares_without_full_rank(method):
    u, v = np.array([0.6, 0.8, 0.0]), np.array([0.8, -0.6, 0.3])
    A, b = np.column_stack([u, v, u + v, 3 * u, 0 * v]), 2 * u + v / 3
    problem = Known(
        lambda x: np.sum((A @ x - b) ** 2) / 2,
        lambda x: (A @ x - b) @ A,
        lambda x, v: A @ v @ A,
        np.ones(5),
        0.0,
    )
    result = problem.solve(method=method)
    assert result.success
    np.testing.assert_allclose(A @ result.x, b, atol=1e-6)


@every_method
@any_derivatives
def test_a_solution_on_both_sides_of_the_box(method, given):
    problem = bowl((2.0, 0.7, 0.0), (-1.0, 0.0, 1.0))
    result = assert_solves(problem, method=method, check=True, **given)
    assert len(result.certificate.finite_differences) == len(given)
    assert ("by finite differences" in repr(result)) == bool(given)


@every_method
@any_derivatives
@pytest.mark.parametrize("width", [0.0, 1e-9, 2.3e-16])
def test_equal_bounds_and_narrow_boxes(method, given, width):
    lower, upper = np.array([1.0, 0.0, 0.0]), np.array([1.0 + width, 2.0, 2.0])
    problem = bowl(pull=(4.0, 0.0, 1.5), lower=lower, upper=upper)  # x0 is outside, too
    result = problem.solve(method=method, **given)
    np.testing.assert_allclose(result.x, problem.solution, atol=1e-4)
    assert result.success


@every_method
@any_derivatives
def test_nothing_can_move(method, given):
    result = assert_solves(bowl(lower=BOWL.solution, upper=BOWL.solution), method=method, **given)
    assert result.nit == 0


@every_method
@pytest.mark.parametrize("undefined", [np.nan, np.inf, -np.inf])
def test_a_trial_point_where_f_is_undefined_shortens_the_step(method, undefined):
    problem = Known(
        lambda x: 5 * x[0] - np.log(x[0]) if x[0] > 0 else undefined,
        lambda x: 5 - 1 / x,
        lambda x, v: v / x**2,
        np.array([3.0]),
        solution=0.2,
    )
    assert_solves(problem, method=method, check=True)


@every_method
def test_a_gradient_that_is_infinite_on_the_bound(method):
    problem = Known(
        lambda x: np.sum(xlogy(x, x) + x),
        lambda x: np.log(x) + 2,
        lambda x, v: v / x,
        np.array([1.5, 0.01]),
        0.0,
        2.0,
        np.exp(-2),
    )
    assert_solves(problem, method=method, check=True)


def test_differences_beside_a_region_where_f_is_undefined():
    problem = Known(lambda x: np.sqrt(x[0]) ** 4 - x[0], None, None, np.zeros(1), solution=0.5)
    assert_solves(problem)


@every_method
def test_a_start_where_f_is_undefined_is_refused(method):
    with pytest.raises(ValueError, match="fun is not finite at x0: it returned nan"):
        BOWL.solve(fun=lambda x: np.nan, method=method)
    with pytest.raises(ValueError, match=r"\(jac\) is not finite at x0: entry 1 is inf"):
        BOWL.solve(jac=lambda x: [0, np.inf, 0], method=method)


@pytest.mark.parametrize(
    ("tol", "constant"), [(None, 0.0), (1e-6, 0.0), (1e-6, 1e3), (None, 1e9), (1e-6, 1e9)]
)
def test_differences_of_a_coarse_f_give_no_false_success(tol, constant):
    result = BOWL.solve(
        fun=lambda x: np.float32(BOWL.fun(x) + constant), jac=None, hessp=None, tol=tol
    )
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert not result.success or np.allclose(result.x, BOWL.solution, atol=1e-3)


@every_method
def test_functions_may_overwrite_their_arguments_and_reuse_their_output(method):
    output = np.empty(3)

    def careless(function, reuse):
        def call(*vectors):
            value = function(*vectors)
            for vector in vectors:
                vector[:] = np.nan
            if reuse:
                output[:] = value
            return output if reuse else value

        return call

    problem = replace(
        BOWL,
        fun=careless(BOWL.fun, False),
        jac=careless(BOWL.jac, True),
        hessp=careless(BOWL.hessp, True),
    )
    result = problem.solve(method=method, callback=lambda x: x.fill(np.nan))
    np.testing.assert_array_equal(result.x, BOWL.solve(method=method).x)
    np.testing.assert_array_equal(BOWL.x0, bowl().x0)


def test_solves_nest_and_run_in_threads():
    gate, inner = threading.Barrier(len(METHODS)), SADDLE.solve().x

    def job(method):
        def callback(x):
            if not waited:
                waited.append(gate.wait(60))
                np.testing.assert_array_equal(SADDLE.solve(check=True).x, inner)

        waited = []
        return BOWL.solve(method=method, callback=callback, check=True).x

    with ThreadPoolExecutor(len(METHODS)) as pool:
        for method, x in zip(METHODS, pool.map(job, METHODS), strict=True):
            np.testing.assert_array_equal(x, BOWL.solve(method=method).x)


@pytest.mark.parametrize("x0", [[0.0, 0.0], [1.0, 0.5]])
def test_an_inflection_is_no_solution(x0):
    problem = Known(
        lambda x: x[0] ** 3 + x[1] ** 2,
        lambda x: np.array([3 * x[0] ** 2, 2 * x[1]]),
        lambda x, v: np.array([6 * x[0], 2]) * v,
        np.array(x0),
        -1.0,
        1.0,
        np.array([-1.0, 0.0]),
    )
    assert assert_solves(problem, check=True).fun == pytest.approx(-1.0)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_a_start_at_zero_says_nothing_of_the_unit(unit):
    problem = Known(
        lambda x: np.sum((x - 2) ** 2),
        lambda x: 2 * (x - 2),
        lambda x, v: 2 * v,
        np.zeros(2),
        solution=2.0,
    )
    assert_solves(problem.in_units(of_x=unit), 1e-8 * unit)


def test_a_solution_at_zero_but_for_rounding():
    problem = Known(
        lambda x: np.sum((x + 0.3 - 3 * 0.1) ** 2),
        lambda x: 2 * (x + 1.3 - 1 - 0.3) + 1e-17,
        None,
        np.zeros(2),
        solution=0.0,
    )
    assert_solves(problem, 1e-12)


def test_differences_of_a_linear_f_that_ignores_a_variable():
    assert_solves(
        Known(lambda x: 1.1 + x[0], None, None, np.ones(2), 0.0, 2.0, np.array([0.0, 1.0]))
    )


def test_the_long_ripples_of_fista_are_no_stall():
    assert_solves(BANANA, method="fista", x0=[0.5, 0.5], tol=1e-6)
