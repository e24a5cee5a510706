"""Runs the installed tests of SciPy and scikit-learn on refimpl: `nox -s scipy`.

As a pytest plugin, it sends `scipy.optimize.minimize` to refimpl for the names that both have.
Arguments are passed on to pytest.
"""

import os
import re
import sys
from collections import Counter

import pytest
import scipy.optimize

import refimpl
from refimpl.driver.scipy_names import SCIPY_METHODS

SUITES = {
    "scipy.optimize.tests": "lbfgsb_hessinv lbfgsb_setulb minimize_constrained optimize slsqp tnc",
    "sklearn.gaussian_process.tests": "gpc gpr",
    "sklearn.linear_model.tests": "huber",
    "sklearn.linear_model._glm.tests": "glm",
}

# For each difference that docs/from-scipy.md lists: its tests, and how each of them fails.
DIFFERENCES = {
    "Nonlinear constraints": {".*": "Only linear constraints are supported"},
    "More equalities than variables": {"gh20665_too_many_constraints": "DID NOT RAISE"},
    "Numbers of statuses": {
        "list_of_problems": "Invalid termination condition: 0",
        "respect_maxiter": "MAXITER: 1> == 9",
    },
    "Wording": {
        "callback|callback_stopiteration": "The callback raised",
        "l_bfgs_b_maxiter": "Reached maxiter",
        "minimize_invalid_bounds": "bounds has shape",
    },
    "SciPy's internals": {
        "3": "no attribute 'sk'",
        "minimize_l_bfgs_maxls": "assert not True",
        "minimize_l_bfgs_b_ftol": r"assert np.float64\(1.559",
    },
    "Fixed variables": {"equal_bounds": "nan location mismatch", "all_bounds_equal": r"\d+ == 1"},
    "Counts of iterations": {"issue_9044": "^AssertionError:$"},
    "Repeated points": {"duplicate_evaluations": "Duplicate evaluations"},
    "Last digits": {
        "nested_minimization|minimize_tnc1b|minimize_tnc38": "Not equal to tolerance",
        "slsqp_respect_bounds|minimize_multiple_constraints": "Not equal to tolerance",
        "minimize_(equality|unbounded)_approximated|infeasible_initial": "Not equal to tolerance",
        "no_increase": "INCONSISTENT",
    },
    "NaN in bounds": {"gpr_fit_error": "hold NaN"},
    "Worker processes": {"multi_class_n_jobs": "not almost equal"},
    "A flat objective": {"warning_bounds": "assert 1 == 2"},
}

ORIGINAL = scipy.optimize.minimize
solves, outcomes = [], Counter()


def minimize(fun, x0, args=(), method=None, *rest, **keywords):
    if isinstance(method, str) and method.lower() in SCIPY_METHODS:
        solves.append(method)
        return refimpl.minimize(fun, x0, args, method, *rest, **keywords)
    return ORIGINAL(fun, x0, args, method, *rest, **keywords)


def pytest_configure():
    scipy.optimize.minimize = sys.modules[ORIGINAL.__module__].minimize = minimize


def difference(test, error):
    text = " ".join(f"{type(error).__name__}: {error}".split())
    for name, tests in DIFFERENCES.items():
        if any(re.fullmatch(f"test_({t})", test) and re.search(e, text) for t, e in tests.items()):
            return name
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "call" and solves:
        known = report.failed and call.excinfo and difference(item.originalname, call.excinfo.value)
        if known:
            report.outcome, report.wasxfail = "skipped", known
        outcomes[item.module.__name__.partition(".")[0], known or report.outcome] += 1
    solves.clear()
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("tests that called refimpl")
    for (package, outcome), count in sorted(outcomes.items()):
        terminalreporter.line(f"{package:8} {count:4}  {outcome}")


def pytest_sessionfinish(session):
    if not outcomes:  # the routing is broken, and the tests have only tested SciPy
        session.exitstatus = pytest.ExitCode.NO_TESTS_COLLECTED


if __name__ == "__main__":
    modules = [f"{home}.test_{name}" for home, names in SUITES.items() for name in names.split()]
    quiet = ["-q", "-c", os.devnull, "-p", "no:cacheprovider", "--disable-warnings", "--tb=short"]
    chosen = ["-m", "not slow and not xslow", "--pyargs", *modules, *sys.argv[1:]]
    sys.exit(pytest.main([*quiet, *chosen], plugins=[sys.modules[__name__]]))
