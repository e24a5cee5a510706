"""Constraints as SciPy's users spell them: dicts, NonlinearConstraint and keep_feasible."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.optimize import LinearConstraint as Rows

import refimpl
from refimpl import cones
from tests.conic_problems import ON_SIMPLEX, TARGET, assert_at, distance, on_simplex

INF = np.inf


@pytest.mark.parametrize(
    ("constraints", "multiplier"),
    [
        ({"type": "eq", "fun": lambda x: x.sum() - 1}, 0.15),
        ({"type": "INEQ", "fun": lambda x, total: total - x.sum(), "args": (1,)}, -0.15),
        (
            [{"type": "eq", "fun": lambda x: 1e9 * (x.sum() - 1), "jac": lambda x: [1e9] * 3}],
            15e-11,
        ),
        (NonlinearConstraint(lambda x: [np.abs(x).sum() + 7, x[0]], -INF, [8, 5]), 0.15),
        (NonlinearConstraint(np.sum, 1, 1, jac=lambda x: sparse.csr_array(np.ones((1, 3)))), 0.15),
    ],
)
def test_an_affine_function_is_a_linear_constraint(constraints, multiplier):
    result = on_simplex([3.0, 0.0, 1.0], constraints=constraints, check=True)
    assert_at(result, ON_SIMPLEX)
    assert result.certificate.constraint_multipliers[0][0] == pytest.approx(multiplier, rel=1e-5)


def test_probes_have_the_shape_of_x0_and_stay_in_the_bounds():
    def columns(x):
        assert x.shape == (2, 2)
        assert ((x >= 0.1) & (x <= 0.8)).all()
        return x.sum(axis=0) - 1

    problem = distance(np.array([[5.0, 0.5], [0.0, 0.5]]))
    where = {"bounds": Bounds(0.1, 0.8), "constraints": {"type": "eq", "fun": columns}}
    assert_at(refimpl.minimize(x0=np.zeros((2, 2)), **problem, **where), [[0.8, 0.5], [0.2, 0.5]])


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1 - x @ x,
        lambda x: x[0] * x[1],
        lambda x: math.exp(x[0]) - 2,
        lambda x: 1 - x.max(),
        lambda x: 1 - x.sum() + 1e-9 * x[0] ** 2,
        lambda x: np.nan,
    ],
)
@pytest.mark.parametrize("x0", [np.zeros(3), np.ones(3)])
def test_a_nonlinear_one_is_refused_by_name(fun, x0):
    rows = [Rows(np.ones(3), 0), {"type": "ineq", "fun": lambda x: [x[0], fun(x)]}]
    with pytest.raises(TypeError, match=r"constraints\[1\] is nonlinear in its entry 1"):
        on_simplex(x0, constraints=rows, fun=pytest.fail)


def test_a_wrong_jacobian_is_refused():
    with pytest.raises(ValueError, match="or its jac is wrong"):
        on_simplex(constraints={"type": "eq", "fun": np.sum, "jac": lambda x: [1, 1, 2]})


def test_a_dent_that_the_probes_miss_is_found_at_the_answer():
    def dented(x):
        return 1 - x.sum() - max(1e-3 - np.abs(x - ON_SIMPLEX).max(), 0)

    with pytest.raises(TypeError, match="at the answer"):
        on_simplex(constraints={"type": "ineq", "fun": dented})


def guarded(functions, A, low, high, calls):
    def guard(name, function):
        def call(x, *more):
            calls.append(name)
            assert (low - 1e-14 <= A @ x).all()
            assert (A @ x <= high + 1e-14).all()
            return function(x, *more)

        return call

    return {name: guard(name, function) for name, function in functions.items()}


KEPT = {
    "a face": ([[1, 1, 1]], -INF, 1, ON_SIMPLEX),
    "a corner": ([[1, -1, 0], [1, 2, 1]], -INF, [0, 0.9], [0.3, 0.3, 0]),
    "an equality": ([[1, 1, 1]], 1, 1, ON_SIMPLEX),
    "a pair that is one": ([[1, 1, 1], [-1, -1, -1]], -INF, [1, -1], ON_SIMPLEX),
}


@pytest.mark.parametrize("given", [("fun",), ("fun", "jac"), ("fun", "jac", "hessp")], ids=len)
@pytest.mark.parametrize("name", KEPT)
def test_no_call_is_beyond_a_row_that_is_kept(name, given):
    A, low, high, x = map(np.array, KEPT[name])
    calls, functions = [], {key: distance(TARGET)[key] for key in given}
    where = {"bounds": Bounds(0, INF), "constraints": Rows(A, low, high, keep_feasible=True)}
    problem = guarded(functions, A, low, high, calls) | where | {"x0": [0.1, 0.2, 0.3]}
    assert_at(result := refimpl.minimize(**problem), x, 1e-5)
    assert result.nfev == calls.count("fun")
    if "jac" in given:
        assert result.njev == calls.count("jac")
        np.testing.assert_allclose(result.jac, result.x - TARGET, atol=1e-14)
        assert np.abs(result.certificate.multipliers[:2]).max() < 1e-5
    if len(given) != 2:
        assert refimpl.minimize(check=True, **problem).success


def test_nor_beside_a_cone_with_value_and_gradient_in_one():
    A, target = np.array([[1.0, 0.0, 0.0]]), np.array([2.0, 3.0, 0.0])
    both = {"fun": lambda x: (np.sum((x - target) ** 2), 2 * (x - target))}
    where = {"cone": cones.SecondOrder(3), "constraints": Rows(A, ub=1, keep_feasible=True)}
    result = refimpl.minimize(x0=np.ones(3), jac=True, **guarded(both, A, -INF, 1, []), **where)
    assert_at(result, [1, 1, 0])


@pytest.mark.parametrize("jac", [False, True])
def test_a_function_that_is_undefined_beyond_a_row_needs_no_flag(jac):
    counts = np.array([5.0, 3.0])

    def undefined_beyond(function):
        return lambda p: function(p) * (1.0 if p.sum() <= 1 else np.nan)

    result = refimpl.minimize(
        undefined_beyond(lambda p: -counts @ np.log(p)),
        [0.1, 0.1],
        jac=undefined_beyond(lambda p: -counts / p) if jac else None,
        bounds=Bounds(0, 1),
        constraints=Rows([1, 1], ub=1),
    )
    assert_at(result, counts / 8, 1e-5)
