import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

import spec
from tests.problems import BANANA, BOWL, METHODS, NEWTON_METHODS, Known, assert_solves

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@pytest.mark.parametrize("tol", [None, 1e-8])
def test_checking_changes_no_iterate_and_no_count(method, tol):
    runs = [
        BANANA.solve(method=method, tol=tol, check=c, options={"maxiter": 40})
        for c in (False, True)
    ]
    for name in ("fun", "residual", "nfev", "njev", "nhev"):
        np.testing.assert_array_equal(runs[0].history[name], runs[1].history[name])
    assert runs[0].x.tobytes() == runs[1].x.tobytes()
    assert runs[0].report is None
    assert runs[1].report.ok


@every_method
def test_no_alarm_at_a_tight_tolerance_with_a_large_f(method):
    assert_solves(BOWL.in_units(constant=1e6), method=method, tol=1e-8, check=True)


@pytest.mark.parametrize("method", NEWTON_METHODS)
def test_no_alarm_when_large_terms_cancel_inside_the_functions(method):
    rng = np.random.default_rng(0)
    A, solution = rng.standard_normal((60, 30)), rng.uniform(10, 20, 30)
    gram, b = A.T @ A, A @ solution
    problem = Known(
        lambda x: x @ gram @ x / 2 - b @ A @ x + b @ b / 2,
        lambda x: gram @ x - b @ A,
        lambda x, v: (gram + 1e4) @ v - 1e4 * v.sum(),
        np.ones(30),
        0.0,
        solution=solution,
    )
    assert_solves(problem, method=method, tol=1e-8, check=True)


def test_no_alarm_when_sums_come_out_differently_each_time():
    rng, terms = np.random.default_rng(0), np.linspace(-50.0, 60.0, 200) / 7
    fun = lambda x: sum(rng.permutation(np.r_[terms, BOWL.fun(x)]))  # noqa: E731
    assert_solves(BOWL, fun=fun, method="projected-newton-cg", tol=1e-8, check=True)


@every_method
@pytest.mark.parametrize("constant", [0.0, 1e6])
@pytest.mark.parametrize("error", [np.array(1.1), np.array([1.0, 0.9, 1.0])], ids=["all", "one"])
@pytest.mark.parametrize(("which", "name"), [("jac", "user.gradient"), ("hessp", "user.hessian")])
def test_a_derivative_wrong_by_a_tenth_is_caught(method, constant, error, which, name):
    problem = BOWL.in_units(constant=constant)
    wrong = {which: lambda *vectors: error * getattr(problem, which)(*vectors)}
    with pytest.raises(spec.ContractViolation) as caught:
        problem.solve(method=method, check=True, **wrong)
    assert caught.value.contract == name
    assert which in caught.value.culprit


def test_c_sol_and_c_nc_need_no_constants():
    report = BANANA.solve(x0=[0.1, 1.0], method="projected-newton-cg", tol=1e-8, check=True).report
    assert report.tallies["newton_cg.c_sol"].held
    assert report.tallies["newton_cg.c_nc"].held
    assert report.tallies["user.lipschitz_hessian"].missing == "a declared L_H"
    assert not report.tallies["user.lipschitz_hessian"].held


def test_a_violation_explains_itself_and_can_be_replayed():
    def hessp(x, v):  # right at the start
        return BANANA.hessp(x, v) * (1.0 if x[0] < -1.2 else 1.5)

    with pytest.raises(spec.ContractViolation) as caught:
        BANANA.solve(hessp=hessp, method="newton-mr", tol=1e-6, check=True)
    error = caught.value
    assert error.iteration > 0
    for part in (
        error.contract,
        error.citation,
        f"iteration {error.iteration}",
        f"{error.lhs:.9g}",
        "hessp",
    ):
        assert part in str(error)
    assert error.replay().outcome == "violated"
    assert error.replay(replace(error.problem, hessp=BANANA.hessp)).outcome == "held"

    copy = pickle.loads(pickle.dumps(error))
    assert str(copy) == str(error)
    assert copy.replay(error.problem) == error.verdict
    with pytest.raises(ValueError, match="replay needs a spec"):
        copy.replay()


def test_a_lemma_that_fails_through_the_users_hessian_blames_it():
    skew = np.triu(np.ones((3, 3)), 1)
    hessp = lambda x, v: BOWL.hessp(x, v) + skew @ v  # noqa: E731
    result = BOWL.solve(hessp=hessp, method="newton-mr", tol=1e-6, check="report")
    lemmas = [v for v in result.report.violations if v.contract.startswith("minres.")]
    assert lemmas
    assert all("your hessp" in violation.culprit for violation in lemmas)
    assert "user.symmetry" in repr(result.report)
    assert not pickle.loads(pickle.dumps(result)).report.ok


def test_the_environment_turns_checking_on(monkeypatch):
    wrong = replace(BOWL, hessp=lambda x, v: 2 * BOWL.hessp(x, v))
    monkeypatch.setenv("REFIMPL_CHECK", "1")
    with pytest.raises(spec.ContractViolation):
        wrong.solve()
    monkeypatch.setenv("REFIMPL_CHECK", "report")
    assert not wrong.solve().report.ok
    monkeypatch.setenv("REFIMPL_CHECK", "0")
    with pytest.warns(OptimizeWarning, match="disagree with the gradient"):
        assert wrong.solve().report is None


def test_an_unknown_record_is_refused():
    problem = spec.Problem(
        fun=BOWL.fun, jac=BOWL.jac, hessp=BOWL.hessp, lower=np.zeros(3), upper=np.ones(3)
    )
    with pytest.raises(TypeError, match="no contract judges a str"):
        spec.Checker(problem).observe("step")


@pytest.mark.parametrize("method", [*METHODS, "path-newton", "log-barrier-newton-cg"])
def test_a_gradient_by_differences_is_taken_as_recorded(method):
    """The checker's own differences may use other steps, and so have other errors."""
    records, options = [], {"maxiter": 12, "f_low": 1e9}
    keywords = {"method": method, "jac": None, "hessp": None, "tol": 1e-4, "check": "report"}
    report = BOWL.solve(**keywords, options=options | {"trace": records.append}).report
    problem = report.violations[0].problem
    checker = spec.Checker(replace(problem, jac=lambda x: problem.jac(x) + 1e-6, f_low=None))
    for record in records:
        checker.observe(record)
    assert checker.report.tallies["step.arc"].held >= 2
