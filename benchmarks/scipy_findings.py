"""SciPy's solvers for bounds under `check_minimizer`: `python -m benchmarks.scipy_findings`."""

import warnings
from collections import Counter

import numpy as np
import scipy
from scipy.optimize import minimize

import refimpl
from spec.conformance import check_minimizer

EXAMPLES = 500
CONTRACTS = ("box.feasible", "point.values", "answer.first_order", "answer.second_order")
CONTRACTS += ("answer.descent", "answer.progress", "answer.form")

# `tol` also sets the tolerances on f and x. These leave only the one on the gradient.
GRADIENT_ONLY = {"L-BFGS-B": {"ftol": 0.0}, "TNC": {"ftol": 0.0, "xtol": 0.0}}


def scipys(method, options, endings):
    def candidate(fun, x0, jac, hessp, bounds, tol):
        with warnings.catch_warnings(action="ignore"):
            result = minimize(fun, x0, (), method, jac, bounds=bounds, tol=tol, options=options)
        moved = np.clip(result.x - jac(result.x), bounds.lb, bounds.ub) - result.x
        if result.success and np.abs(moved).max() > tol:
            endings[result.message] += 1
        return result

    return candidate


def main():
    print(f"SciPy {scipy.__version__}\n\n| Solver | {' | '.join(f'`{c}`' for c in CONTRACTS)} |")
    print("|---|" + "--:|" * len(CONTRACTS))
    candidates, endings = {}, {}
    for method, strict in GRADIENT_ONLY.items():
        for name, options in ((method, {}), (f"{method}, gradient test only", strict)):
            candidates[name] = scipys(method, options, endings.setdefault(name, Counter()))
    for name, candidate in (candidates | {"face-newton": refimpl.minimize}).items():
        report = check_minimizer(candidate, second_order=True, examples=EXAMPLES, raising=False)
        print(f"| {name} | {' | '.join(str(report.tallies[c].violated) for c in CONTRACTS)} |")
    print("\nThe messages of successes at which |P(x - g) - x| exceeds tol:")
    for name, messages in endings.items():
        print(f"- {name}: {dict(messages)}")


if __name__ == "__main__":
    main()
