"""Every method through every status."""

import pickle
import time

import numpy as np
import pytest

from refimpl import Status
from refimpl.core.status import MESSAGES
from refimpl.driver.catalogue import CONIC
from tests.problems import BANANA, BOWL, METHODS, NEWTON_METHODS, SADDLE, Known, assert_solves

BARRIER = list(CONIC)
every_method = pytest.mark.parametrize("method", METHODS + BARRIER)
either_tol = pytest.mark.parametrize("tol", [None, 1e-7])

# Their steps grow as 1 / sqrt(tol) or faster, if the solution is on a bound.
SLOW = ("conic-barrier-newton-cg", "log-barrier-newton-cg")


def within_reach(tol, method):
    return 1e-2 if tol and method in SLOW else tol


def assert_ends(result, status, problem):
    assert result.status == status, result
    assert result.success == (status == Status.CONVERGED)
    assert result.message == MESSAGES[status]
    assert result.fun == problem.fun(result.x)
    np.testing.assert_array_equal(result.jac, problem.jac(result.x))
    assert result.history["fun"][-1] == result.fun
    assert result.best.fun == result.history["fun"].min() == problem.fun(result.best.x)
    assert len(result.history["fun"]) == result.nit + 1
    assert pickle.loads(pickle.dumps(result)).status is status


@every_method
@either_tol
def test_converged(method, tol):
    atol = 1e-5 if method not in SLOW else 1e-2 if tol else 1e-3
    result = assert_solves(BOWL, atol, method=method, tol=within_reach(tol, method))
    assert_ends(result, Status.CONVERGED, BOWL)
    np.testing.assert_allclose(
        result.certificate.multipliers, [0, 0, 1.5], atol=4 * atol if method in SLOW else atol
    )


@every_method
@either_tol
@pytest.mark.parametrize("maxiter", [0, 1])
def test_maxiter(method, tol, maxiter):
    result = BANANA.solve(method=method, tol=tol, options={"maxiter": maxiter})
    assert_ends(result, Status.MAXITER, BANANA)
    assert result.nit == maxiter
    assert not result.certificate.first_order


@every_method
def test_a_solution_at_maxiter_is_still_certified(method):
    tol = within_reach(1e-6, method)
    steps = BOWL.solve(method=method, tol=tol).nit
    assert BOWL.solve(method=method, tol=tol, options={"maxiter": steps}).success


@every_method
@either_tol
def test_maxfev(method, tol):
    calls = []
    fun = lambda x: calls.append(x) or BANANA.fun(x)  # noqa: E731
    result = BANANA.solve(fun=fun, method=method, tol=tol, options={"maxfev": 5})
    assert_ends(result, Status.MAXFEV, BANANA)
    assert result.nfev == len(calls) == 5


@every_method
def test_maxtime(method, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    result = BANANA.solve(
        method=method, options={"maxtime": 5}, callback=lambda _: clock.insert(0, 6.0)
    )
    assert_ends(result, Status.MAXTIME, BANANA)
    assert result.fun < BANANA.fun(BANANA.x0)


@every_method
def test_stalled(method):
    """No float is the root of 2, so the gradient cannot fall this far."""
    problem = Known(
        lambda x: x[0] ** 3 / 3 - 2 * x[0],
        lambda x: x**2 - 2,
        lambda x, v: 2 * x * v,
        np.ones(1),
        0.0,
    )
    result = problem.solve(method=method, tol=1e-30)
    assert_ends(result, Status.STALLED, problem)
    assert result.x[0] == pytest.approx(np.sqrt(2), abs=1e-14)


@every_method
@either_tol
@pytest.mark.parametrize(
    "jac",
    [lambda x: -BOWL.jac(x), lambda x: BOWL.jac(x) + np.array([-0.3, 0, 0]), np.zeros_like],
    ids=["reversed", "offset", "zero"],
)
def test_inconsistent(method, tol, jac):
    problem = Known(BOWL.fun, jac, BOWL.hessp, BOWL.x0, 0.0, 2.0)
    assert_ends(
        problem.solve(method=method, tol=within_reach(tol, method)), Status.INCONSISTENT, problem
    )


@every_method
@either_tol
@pytest.mark.parametrize("power", [1, 2, 3])
def test_unbounded(method, tol, power):
    problem = Known(
        lambda x: -(x[0] ** power),
        lambda x: -power * x ** (power - 1),
        lambda x, v: -power * (power - 1) * x ** (power - 2) * v,
        np.ones(1),
        0.0,
    )
    result = problem.solve(method=method, tol=tol, options={"maxiter": 300})
    assert_ends(result, Status.UNBOUNDED, problem)


@every_method
@either_tol
def test_saddle(method, tol):
    """The Hessian shows a way down that f does not have."""
    problem = Known(lambda x: x @ x, lambda x: 2 * x, lambda x, v: [2, -2] * v, np.zeros(2))
    result = problem.solve(method=method, tol=tol, options={"second_order": True})
    assert_ends(result, Status.SADDLE, problem)
    assert result.certificate.curvature_bound is None


@every_method
@pytest.mark.parametrize("setting", [{}, {"tol": 1e-7, "options": {"second_order": True}}])
def test_a_true_saddle_is_left(method, setting):
    atol = 1e-3 if method in SLOW else 1e-5  # with tol=None, He-Lu runs at 1e-4
    assert assert_solves(
        SADDLE, atol, method=method, check=True, **setting
    ).certificate.second_order


@every_method
@either_tol
def test_without_second_order_nothing_is_claimed_of_curvature(method, tol):
    result = SADDLE.solve(method=method, tol=tol, options={"second_order": False})
    assert (result.success, result.nit) == (True, 0)
    assert not result.certificate.second_order
    assert "curvature not certified" in repr(result)


@every_method
def test_bad_hessian(method):
    options = {"second_order": True}
    result = BOWL.solve(method=method, hessp=lambda x, v: np.nan * v, tol=1e-7, options=options)
    assert_ends(result, Status.BAD_HESSIAN, BOWL)


@every_method
def test_callback(method):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    result = BANANA.solve(method=method, callback=callback)
    assert_ends(result, Status.CALLBACK, BANANA)
    assert (result.status, result.nit, result.fun) == (99, 2, seen[-1].fun)


@pytest.mark.parametrize(("method", "tol"), [("fista", 1e-9)])
def test_the_best_point_is_kept_if_f_has_risen_since(method, tol):
    seen = [BOWL.fun(start := np.array([1.2, 0.3, 1e-3]))]

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if seen[-1] > seen[-2]:
            raise StopIteration

    result = BOWL.solve(method=method, tol=tol, x0=start, callback=callback)
    assert_ends(result, Status.CALLBACK, BOWL)
    assert result.best.fun == seen[-2] < result.fun
    np.testing.assert_array_equal(result.best.jac, BOWL.jac(result.best.x))


@pytest.mark.parametrize("method", ["projected-gradient", "log-barrier-newton-cg"])
def test_a_long_slope_that_ends_is_not_unbounded(method):
    problem = Known(
        lambda x: np.hypot(1.0, x[0] - 1e9),
        lambda x: (x - 1e9) / np.hypot(1.0, x - 1e9),
        lambda x, v: v / np.hypot(1.0, x - 1e9) ** 3,
        np.ones(1),
        0.0,
    )
    assert_ends(problem.solve(method=method, options={"maxiter": 70}), Status.MAXITER, problem)


@every_method
def test_interrupted(method):
    seen = []

    def fun(x):
        if len(seen) == 2:
            raise KeyboardInterrupt
        return BANANA.fun(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        BANANA.solve(fun=fun, method=method, callback=seen.append)
    assert_ends(caught.value.result, Status.INTERRUPTED, BANANA)
    np.testing.assert_array_equal(caught.value.result.x, seen[-1])


@pytest.mark.parametrize("method", NEWTON_METHODS + BARRIER)
@pytest.mark.parametrize("where", ["fun", "jac", "hessp", "callback"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, RuntimeError, StopIteration])
def test_an_exception_of_the_users_arrives_unchanged(method, where, kind):
    error, calls = kind("mine"), []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise error
        return getattr(BANANA, where, lambda x: None)(*arguments)

    if (where, kind) == ("callback", StopIteration):
        assert BANANA.solve(method=method, callback=failing).status == Status.CALLBACK
        return
    with pytest.raises(kind) as caught:
        BANANA.solve(method=method, **{where: failing})
    assert caught.value is error
