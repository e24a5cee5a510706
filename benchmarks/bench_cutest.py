"""Seventy CUTEst problems, to 1e-6 within 1,000 gradients. Saves a performance profile."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import cutest
from benchmarks.contest import print_table, run

MAXFEV = 1000
SOLVERS = ("face-newton", "gradient only", "L-BFGS-B", "TNC")
COSTS = {
    "gradients": lambda outcome: outcome.gradients,
    "gradients and Hessian products": lambda outcome: outcome.gradients + outcome.products,
}


def plot_profiles(outcomes, path):
    """Dolan and More's profile: the problems solved within a factor of the cheapest solver."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    factors = np.geomspace(1, 32, 300)
    for axes, (name, cost) in zip(figure.subplots(1, 2, sharey=True), COSTS.items(), strict=True):
        costs = np.array([[cost(o) if o.solved else np.inf for o in row] for row in outcomes])
        for solver, row in zip(SOLVERS, costs, strict=True):
            within = np.isfinite(row) & (row <= factors[:, None] * costs.min(axis=0))
            axes.step(factors, within.sum(axis=1), where="post", label=solver)
        axes.set_xscale("log", base=2)
        axes.set(xlabel=f"factor of the fewest {name}", ylim=(0, len(cutest.NAMES)))
    figure.axes[0].set_ylabel("problems solved")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main(path=Path(__file__).parents[1] / "docs" / "cutest-profile.png"):
    works = [cutest.load(name) for name in cutest.NAMES]
    outcomes = [[run(solver, work, MAXFEV) for work in works] for solver in SOLVERS]
    rows = []
    for solver, row in zip(SOLVERS, outcomes, strict=True):
        unsolved = [name for name, o in zip(cutest.NAMES, row, strict=True) if not o.solved]
        false = sum(outcome.claimed and not outcome.solved for outcome in row)
        rows.append([solver, len(row) - len(unsolved), false, ", ".join(unsolved)])
    print_table(["Solver", "Solved", "Success reported above the tolerance", "Unsolved"], rows)
    plot_profiles(outcomes, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
