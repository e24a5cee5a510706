"""face-newton beside L-BFGS-B on the six workloads: medians over seeds."""

import sys

import numpy as np
from scipy.stats import gmean

from benchmarks.contest import median, print_table, run, traced
from benchmarks.workloads import WORKLOADS

SOLVERS = ("face-newton", "gradient only", "L-BFGS-B")
SPEEDS = {  # each column is the first solver's time over the second's
    "Speed against L-BFGS-B": ("L-BFGS-B", "face-newton"),
    "The same, gradient only": ("L-BFGS-B", "gradient only"),
    "Time with `check=True`": ("check=True", "face-newton"),
}


def main(seeds=5):
    details, ratios = [], {}
    for name, build in WORKLOADS.items():
        works = [build(np.random.default_rng(seed)) for seed in range(seeds)]
        # Tracing slows a solve, so memory has a run of its own. That also warms up.
        peaks = {s: traced(s, works[0])[1] for s in SOLVERS}
        rounds = [
            {solver: run(solver, work) for solver in (*SOLVERS, "check=True")} for work in works
        ]
        ratios[name] = [
            np.median([outcomes[a].seconds / outcomes[b].seconds for outcomes in rounds])
            for a, b in SPEEDS.values()
        ]
        for solver in SOLVERS:
            runs = [outcomes[solver] for outcomes in rounds]
            details.append(
                [
                    f"{name}, n = {works[0].x0.size:,}" if solver == "face-newton" else "",
                    solver,
                    f"{median(runs, 'seconds'):.3f}",
                    f"{sum(outcome.solved for outcome in runs)}/{seeds}",
                    f"{median(runs, 'residual'):.0e}",
                    f"{median(runs, 'fun'):.7g}",
                    f"{median(runs, 'gradients'):.0f}",
                    f"{median(runs, 'products'):.0f}",
                    f"{peaks[solver] * works[0].x0.nbytes / 1e6:.1f}",
                ]
            )
    ratios["**Geometric mean**"] = gmean(list(ratios.values()))
    rows = [[name, *(f"{ratio:.2f}x" for ratio in row)] for name, row in ratios.items()]
    print_table(["Workload", *SPEEDS], rows)
    columns = ["Seconds", "Solved", "Residual", "Objective", "Gradients", "Products", "Peak MB"]
    print_table(["Workload", "Solver", *columns], details)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
