"""Torsion up to a million variables, and the cost of one Krylov iteration at that size."""

import time

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

import refimpl
from benchmarks.contest import print_table, traced
from benchmarks.workloads import torsion

SIDES = (316, 562, 1000)
ITERATIONS = 150


def solves():
    rows = []
    for side in SIDES:
        outcome, vectors = traced("face-newton", torsion(side))
        each = outcome.seconds / outcome.products
        rows.append(
            [
                f"{side**2:,}",
                f"{outcome.residual:.0e}" if outcome.solved and outcome.claimed else "not solved",
                f"{outcome.seconds:.1f}",
                outcome.products,
                f"{1e9 * each / side**2:.1f}",
                f"{vectors:.1f}",
            ]
        )
    columns = ["Residual", "Seconds", "Products", "ns per product and variable", "Peak vectors"]
    print_table(["n", *columns], rows)


class Enough(Exception):
    pass


def seconds_per_product(work, solve):
    """The mean time from one product to the next, once the solve is under way."""
    stamps = []

    def hessp(x, v):
        stamps.append(time.perf_counter())
        if len(stamps) > ITERATIONS:
            raise Enough
        return work.hessp(x, v)

    try:
        solve(hessp)
    except Enough:
        return float(np.diff(stamps[10:]).mean())
    raise AssertionError("the solve ended too soon to be timed")


def iterations():
    work = torsion(SIDES[-1])
    size, b = work.x0.size, -work.fun(work.x0)[1]
    solvers = {
        "face-newton": lambda hessp: refimpl.minimize(
            work.fun, work.x0, jac=True, hessp=hessp, tol=work.tol
        ),
        "`scipy.sparse.linalg.minres`": lambda hessp: minres(
            LinearOperator((size, size), lambda v: hessp(None, v), dtype=float), b, rtol=1e-14
        ),
    }
    rounds = [[seconds_per_product(work, solve) for solve in solvers.values()] for _ in range(3)]
    times = np.median(rounds, axis=0)
    rows = [
        [name, f"{1e3 * t:.1f}", f"{t / times[1]:.2f}x"]
        for name, t in zip(solvers, times, strict=True)
    ]
    print_table([f"Solver, n = {size:,}", "ms per iteration", "Time against SciPy's"], rows)


if __name__ == "__main__":
    iterations()
    solves()
