"""The tests of the user's derivatives raise no false alarm, miss nothing, and say what is wrong."""

import pickle

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import spec
from tests.problems import BOWL, Known
from tests.spec.faults import violated


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("labelled", [False, True], ids=["log-sum-exp", "cross-entropy"])
def test_no_alarm_when_a_softmax_saturates(seed, labelled):
    rng = np.random.default_rng(seed)
    A, label = 10 * rng.standard_normal((6, 4)), labelled * np.eye(6)[0]

    def hessp(x, v):
        p, u = softmax(A @ x), A @ v
        return (p * u - p * (p @ u)) @ A

    problem = Known(
        lambda x: logsumexp(A @ x) - label @ A @ x,
        lambda x: (softmax(A @ x) - label) @ A,
        hessp,
        3 * rng.standard_normal(4),
        -5.0,
        5.0,
    )
    problem.solve(check=True, options={"maxiter": 8})


@pytest.mark.parametrize("seed", [3, 16, 43])
def test_no_alarm_on_entropy_with_a_tiny_lower_bound(seed):
    """Beside the singularity, a table of differences can take x log x for noise."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    c, A = rng.standard_normal(n) * (1 + 2 * (seed % 3)), rng.standard_normal((3, n))
    problem = Known(
        lambda x: x @ np.log(x) + c @ x + np.sum((A @ x - 1) ** 2),
        lambda x: np.log(x) + 1 + c + 2 * (A @ x - 1) @ A,
        lambda x, v: v / x + 2 * (A @ v) @ A,
        rng.random(n) * (rng.random(n) < 0.7) + 1e-30,
        1e-30,
    )
    tol = 1e-8 if seed % 2 else None
    problem.solve(method="projected-newton-cg", tol=tol, check=True, options={"maxiter": 30})


def least_squares(size, seed, dtype=np.float64, ridge=0.0):
    rng = np.random.default_rng(seed)
    A, b = (rng.standard_normal(shape).astype(dtype) for shape in ((4 * size, size), 4 * size))
    return Known(
        lambda x: np.sum((A @ x - b) ** 2) + ridge * x @ x,
        lambda x: 2 * (A @ x - b) @ A + 2 * ridge * x,
        lambda x, v: 2 * (A @ v) @ A + 2 * ridge * v,
        np.zeros(size, dtype),
    )


def first_violation(problem, **changes):
    with pytest.raises(spec.ContractViolation) as caught:
        problem.solve(check=True, **changes)
    return caught.value


@pytest.mark.parametrize("seed", range(4))
def test_a_ridge_without_its_factor_of_two_is_caught(seed):
    problem = least_squares(30, seed, ridge=1e-4)
    problem.solve(hessp=None, check=True)
    violation = first_violation(problem, jac=lambda x: problem.jac(x) - 1e-4 * x, hessp=None)
    assert violation.contract == "user.gradient"


@pytest.mark.parametrize("size", [5, 30, 100])
def test_a_wrong_entry_of_jac_in_float32_is_blamed_on_jac(size):
    problem, factors = least_squares(size, 0, np.float32), np.ones(size, np.float32)
    factors[3] = 1.3
    violation = first_violation(problem, x0=factors, jac=lambda x: factors * problem.jac(x))
    assert violation.culprit.startswith("your jac")
    wrong = {"x0": factors, "hessp": lambda x, v: factors * problem.hessp(x, factors * v)}
    assert first_violation(problem, **wrong).culprit.startswith("your hessp")


@pytest.mark.parametrize("size", [4, 300])
def test_a_violation_names_the_wrong_entries(size):
    problem, x0, error = least_squares(size, 0), np.ones(size), np.zeros(size)
    error[[1, -1]] = 5.0, -30.0
    violation = first_violation(problem, x0=x0, jac=lambda x: problem.jac(x) + error)
    assert [entry.at for entry in violation.entries] == [(1,), (size - 1,)]
    for (i,), given, estimated in pickle.loads(pickle.dumps(violation)).entries:
        assert estimated == pytest.approx(problem.jac(x0)[i], abs=1.0)
        assert given - estimated == pytest.approx(error[i], rel=1e-3)
        assert f"gradient[{i}]: given {given:.8g}, estimated {estimated:.8g}" in str(violation)

    def hessp(x, v):
        return problem.hessp(x, v) + 40 * v[2] * np.eye(size)[0]

    report = problem.solve(x0=x0, hessp=hessp, check="report", options={"maxiter": 0}).report
    true = problem.hessp(x0, np.eye(size)[2])[0]
    wrong, skew = report.violations[:2]
    assert (wrong.contract, skew.contract) == ("user.hessian", "user.symmetry")
    assert wrong.entries == (((0, 2), pytest.approx(true + 40), pytest.approx(true)),)
    assert sorted(skew.entries[0].at) == [0, 2]


@pytest.mark.parametrize("method", [None, "newton-mr", "projected-newton-cg", "path-newton"])
def test_an_approximate_hessian_can_be_declared(method):
    keywords = {"method": method, "tol": 1e-6, "hessp": lambda x, v: BOWL.hessp(x, v) + v / 2}
    assert "user.hessian" in violated(BOWL.solve(**keywords, check="report").report)
    options = {"approximate_hessp": True, "second_order": True}
    result = BOWL.solve(**keywords, options=options, check=True)
    assert result.success
    assert result.certificate.approximate_hessp
    assert not result.certificate.second_order
    assert "declared approximate" in str(result)
    assert not result.report.tallies["user.hessian"].held
    with pytest.raises(TypeError, match="approximate_hessp"):
        BOWL.solve(options={"approximate_hessp": "yes"})


@pytest.mark.parametrize("method", ["conic-barrier-newton-cg", "path-newton"])
def test_a_value_in_float32_beside_a_bound_is_not_blamed_on_jac(method):
    problem = Known(
        lambda x: float(np.float32(x[0] ** 2 / 2 + 0.06 * x[0] - 1000)),
        lambda x: x + 0.06,
        lambda x, v: v,
        np.zeros(1),
        0.0,
    )
    result = problem.solve(method=method, tol=1e-6, check=True, options={"maxiter": 25})
    assert result.status.name != "INCONSISTENT"
