"""Runs face-newton and its peers on a workload, and judges them all in the same way."""

import time
import tracemalloc
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import refimpl


def face_newton(work, bounds, maxfev, products=True, check=False):
    return refimpl.minimize(
        work.fun,
        work.x0,
        jac=True,
        hessp=work.hessp if products else None,
        bounds=bounds,
        tol=work.tol,
        options={"maxfev": maxfev},
        check=check,
    )


def scipy_solver(method, **options):
    """Every test but that of the projected gradient is turned off."""

    def solve(work, bounds, maxfev):
        settings = {"gtol": work.tol, "ftol": 0, "maxfun": maxfev, **options}
        with warnings.catch_warnings(action="ignore"):
            return optimize.minimize(
                work.fun, work.x0, jac=True, bounds=bounds, method=method, options=settings
            )

    return solve


SOLVERS = {
    "face-newton": face_newton,
    "gradient only": lambda *problem: face_newton(*problem, products=False),
    "check=True": lambda *problem: face_newton(*problem, check=True),
    "L-BFGS-B": scipy_solver("L-BFGS-B", maxiter=10**6),
    "TNC": scipy_solver("TNC", xtol=0),
}


@dataclass
class Outcome:
    seconds: float
    fun: float
    residual: float  # recomputed from x
    solved: bool
    claimed: bool
    gradients: int
    products: int


def run(solver, work, maxfev=15_000):
    bounds = optimize.Bounds(work.lower, work.upper)
    started = time.perf_counter()
    result = SOLVERS[solver](work, bounds, maxfev)
    seconds = time.perf_counter() - started
    residual = work.residual(result.x)
    # Without hessp each product is paid for in gradients, and is counted among them.
    products = result.nhev if solver in ("face-newton", "check=True") else 0
    solved = residual <= work.tol
    return Outcome(seconds, result.fun, residual, solved, result.success, result.nfev, products)


def traced(solver, work, maxfev=15_000):
    """The outcome, and the peak of all memory allocated during the solve, in vectors like x."""
    tracemalloc.start()
    try:
        outcome = run(solver, work, maxfev)
        return outcome, tracemalloc.get_traced_memory()[1] / work.x0.nbytes
    finally:
        tracemalloc.stop()


def median(outcomes, field):
    return float(np.median([getattr(outcome, field) for outcome in outcomes]))


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
