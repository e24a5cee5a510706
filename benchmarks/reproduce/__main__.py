"""Rerun the experiments of Xie-Wright and Smee-Roosta. See docs/experiments.md.

The folder of --data may hold any of Smee-Roosta's data sets: mnist/ and fashion-mnist/ (with the
train-*-ubyte files, gzipped or not), cifar-10-batches-bin/, 20news-18828/ (with a folder for each
group) and olivettifaces.mat.
"""

import argparse
import time
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.reproduce import smee_roosta, xie_wright
from benchmarks.reproduce.output import Bench

# Each advances the bar by 1. Smee-Roosta's Figures 6 and 7 come with their Figures 1 and 2.
EXPERIMENTS = {
    "xw-table-2": xie_wright.table_2,
    "xw-table-3": xie_wright.table_3,
    "xw-figure-1": xie_wright.figure_1,
    "sr-figure-1": smee_roosta.figure_1,
    "sr-figure-2": smee_roosta.figure_2,
    "sr-figure-3": smee_roosta.figure_3,
    "sr-figure-4": smee_roosta.figure_4,
    "sr-figure-5": smee_roosta.figure_5,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("build/reproduce"))
    parser.add_argument("--data", type=Path, help="a folder with any of the paper's data sets")
    parser.add_argument("--effort", type=float, default=1.0, help="scales trials and budgets")
    arguments = parser.parse_args()
    names = arguments.names or list(EXPERIMENTS)
    if unknown := [name for name in names if name not in EXPERIMENTS]:
        parser.error(f"unknown experiment {unknown[0]!r}. The choices: {', '.join(EXPERIMENTS)}")
    if arguments.data is not None and not arguments.data.is_dir():
        parser.error(f"--data: {arguments.data} is not a folder")
    if not 0 < arguments.effort < float("inf"):
        parser.error("--effort must be a positive number")
    arguments.out.mkdir(parents=True, exist_ok=True)

    layout = "{desc}{percentage:3.0f}%|{bar}| {elapsed}"
    # A little more than the sum, which rounding would overshoot.
    with tqdm(total=len(names) + 1e-9, bar_format=layout) as bar, threadpool_limits(1):
        bench = Bench(arguments.out, arguments.data, arguments.effort, bar)
        for name in names:
            bar.set_description(name)
            EXPERIMENTS[name](bench)
    print(f"Wrote {arguments.out} in {time.process_time():.0f} CPU seconds.")


if __name__ == "__main__":
    main()
