"""path-newton on linear constraints, beside Ipopt, SLSQP and Clarabel.

Every solver has its default tolerance, but SLSQP on CUTEst. Times are CPU time on one thread.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import refimpl
from benchmarks import linear_peers as peers
from benchmarks import linear_problems as problems
from benchmarks.contest import print_table
from benchmarks.small_fits import FITS


def timed(solve):
    """The best of three times for a short run, and the answer."""
    times = []
    while len(times) < 3 and sum(times) < 1.0:
        start = time.process_time()
        answer = solve()
        times.append(time.process_time() - start)
    return min(times), answer


def contest(cases, solvers, run=timed):
    """Time is compared with that of the last solver, on the problems that both solve."""
    seconds, solved, claimed = [], [], []
    for problem in cases:
        times, answers = zip(*(run(prepare(problem)) for prepare in solvers.values()), strict=True)
        seconds.append(times)
        solved.append(problem.solved_by(answers))
        claimed.append([claim for _, claim in answers])
    seconds, solved, claimed = np.array(seconds), np.array(solved), np.array(claimed)
    names, rows = np.array([problem.name for problem in cases]), []
    for k, solver in enumerate(solvers):
        won, both = solved[:, k] & claimed[:, k], solved[:, k] & solved[:, -1]
        ratio = stats.gmean(seconds[both, k] / seconds[both, -1])
        false, failed = names[claimed[:, k] & ~solved[:, k]], names[~claimed[:, k]]
        rows.append([solver, won.sum(), f"{ratio:.1f}", " ".join(false), " ".join(failed)])
    print_table([f"{len(cases)} problems", "Solved", "Time", "False success", "Failed"], rows)


def ours(*kinds):
    return {f"path-newton, {k}": lambda p, k=k: peers.path_newton(p, k) for k in kinds}


def cutest(arguments):
    names = Path(arguments.names).read_text().split() if arguments.names else None
    cases = list(map(problems.cutest_problem, names or problems.cutest_names()))

    def once(solve):
        start = time.process_time()
        answer = solve()
        return time.process_time() - start, answer

    contest(cases, ours("hess", "hessp") | {"SLSQP": peers.slsqp, "Ipopt": peers.ipopt}, once)


def quadratic(arguments):
    if arguments.folder is None:
        print("Give --folder, with the Maros-Meszaros problems as .mat files, for the QPs.\n")
        return
    cases = list(problems.quadratic_programmes(arguments.folder))
    contest(cases, ours("hess") | {"Clarabel": peers.clarabel_qp})


def structure(_):
    rows = []
    sizes = [(problems.entropic_transport, 100), *((problems.monotone_fit, 10**k) for k in (4, 5))]
    for build, size in sizes:
        problem = build(size, np.random.default_rng(0))
        for given in ("hess", "hessp"):
            seconds, (x, _) = timed(solve := peers.path_newton(problem, given))
            result, row = solve.result, [problem.name, given]
            rows.append([*row, result.status.name, result.nit, result.nhev, f"{seconds:.2f} s"])
            rows[-1].append(f"{problem.violation(x):.0e}")
    print_table(["Problem", "Given", "Status", "Steps", "Products", "Time", "Violation"], rows)


def fits(_, seeds=5):
    rows, ratios = [], []
    for name, build in FITS.items():
        runs = [
            (refimpl.minimize(**fit), optimize.minimize(**fit, method="SLSQP"))
            for fit in (build(np.random.default_rng(seed)) for seed in range(seeds))
        ]
        calls = np.array([[result.nfev for result in pair] for pair in runs])
        solved = sum(a.success and a.fun <= b.fun + 1e-6 * abs(b.fun) for a, b in runs)
        ratios.append(stats.gmean(calls[:, 0] / calls[:, 1]))
        rows.append([name, solved, *np.median(calls, axis=0).astype(int), f"{ratios[-1]:.1f}"])
    rows.append(["Geometric mean", "", "", "", f"{stats.gmean(ratios):.1f}"])
    print_table(["Fit", f"Solved of {seeds}", "Calls", "SLSQP's", "Ratio"], rows)


def main():
    parts = {part.__name__: part for part in (cutest, quadratic, structure, fits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}. By default all")
    parser.add_argument("--folder", help="of the Maros-Meszaros problems")
    parser.add_argument("--names", help="a file that names some of the CUTEst problems")
    arguments = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in arguments.parts or parts:
            parts[name](arguments)


if __name__ == "__main__":
    main()
