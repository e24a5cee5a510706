"""path-newton beside trust-constr, SLSQP and Ipopt, with the same callables, start and tolerance.

Times are CPU time on one thread, the best of three for a run under a second. A peer is stopped at
its time limit. The problems are nonconvex but for two, so objectives may rightly differ.
"""

import resource
import statistics
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import conic_workloads as workloads

TOL = 1e-6
SECONDS = {"trust-constr": 12.0, "SLSQP": 5.0, "Ipopt": 35.0}
SLSQP_SIZE = 500  # beyond this, one of its iterations outlasts the limit

PROBLEMS = {
    "Nonconvex simplex, n = 200": lambda rng: workloads.simplex(200, rng),
    "Nonconvex simplex, n = 2,000": lambda rng: workloads.simplex(2000, rng),
    "Nonconvex second-order cone, n = 200": lambda rng: workloads.second_order(200, rng),
    "NNLS, 400 x 200": lambda rng: workloads.nnls(200, rng),
    "Ridge NMF, 30 x 20, rank 4": lambda rng: workloads.ridge_nmf(30, 20, 4, rng),
    "Nearest correlation, 50 x 50": lambda rng: workloads.nearest_correlation(50, rng),
}


def timed(solve):
    times = []
    while len(times) < 3 and sum(times) < 1.0:
        start = time.process_time()
        outcome = solve()
        times.append(time.process_time() - start)
    return min(times), *outcome


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def memory():
    """This runs first, so that the peak of the process is its own."""
    problem, start = (
        workloads.matrix_free_simplex(100_000, np.random.default_rng(0)),
        time.process_time(),
    )
    result = problem.solve(tol=TOL)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    row = [result.status.name, str(result.nit), f"{seconds:.1f} s", f"{peak:.0f} MB"]
    header = ["Problem", "Status", "Iterations", "Time", "Peak memory of the process"]
    table(header, [["Matrix-free nonconvex simplex, n = 100,000", *row]])


def contest():
    from benchmarks import conic_peers as peers  # casadi would count towards the memory

    times, values = [], []
    for name, build in PROBLEMS.items():
        workload = build(np.random.default_rng(0))
        program = peers.smooth_program(workload)
        ours, result = timed(lambda workload=workload: [workload.solve(tol=TOL)])
        times.append([name, f"{ours:.3f} s" + ("" if result.success else ", failed")])
        values.append([name, f"{result.fun:.6f} ({result.nit})"])
        for peer, limit in SECONDS.items():
            if peer == "SLSQP" and program.x0.size > SLSQP_SIZE:
                times[-1].append("not run")
                values[-1].append("not run")
                continue
            if peer == "Ipopt":
                solve = peers.ipopt_solver(program, TOL, limit)
            else:
                solve = peers.scipy_solver(peer, program, TOL, limit)
            seconds, value, nit, success = timed(solve)
            note = "" if success else ", unfinished"
            times[-1].append(f"{seconds:.3f} s ({seconds / ours:.1f}x{note})")
            values[-1].append(f"{value:.6f} ({nit})")
    table(["Time, and its ratio to ours", "path-newton", *SECONDS], times)
    table(["Objective (iterations)", "path-newton", *SECONDS], values)


def iterations(seeds=10):
    rows = []
    for name, build in PROBLEMS.items():
        results = [build(np.random.default_rng(seed)).solve(tol=TOL) for seed in range(seeds)]
        counts = [result.nit for result in results]
        certified = sum(result.certificate.condition == "He-Lu Definition 2" for result in results)
        solved = sum(result.success for result in results)
        rows.append(
            [name, *(f"{k:g}" for k in (statistics.median(counts), max(counts), solved, certified))]
        )
    table([f"Over {seeds} seeds", "Median iterations", "Most", "Solved", "Not relaxed"], rows)


def main():
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers' advice
        memory()
        contest()
        iterations()


if __name__ == "__main__":
    main()
