"""What a round costs on a local cluster of two processes, and from what size the cluster pays.

See docs/dask.md. Every process has one BLAS thread. Times are by the wall
clock, and are means over a second or more.
"""

import argparse
import time
from functools import partial

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait
from threadpoolctl import threadpool_limits

from refimpl import models

WIDTH = 200
L1, STEPS = 1e-2, 3
LEAST = 1.0  # seconds for which a measurement repeats
# Each loss, with its number of classes and the numbers of rows to try.
LOSSES = {
    "Logistic": (models.Logistic, 2, (10_000, 30_000, 100_000, 300_000, 1_000_000)),
    "Multinomial": (models.Multinomial, 10, (3_000, 10_000, 30_000, 100_000, 300_000)),
    "Network": (models.Network, 10, (300, 1_000, 3_000, 10_000, 30_000)),
}


def seconds(function):
    start, count = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < LEAST:
        function()
        count += 1
    return elapsed / count


def contestants(kind, classes, rows, width=WIDTH, count=2):
    """The same loss in this process, and on `count` blocks on the workers."""
    X = da.random.default_rng(0).standard_normal((rows, width), chunks=(rows // count, width))
    whole, noise = X.compute(scheduler="synchronous"), np.random.default_rng(1).gumbel
    y = np.argmax(whole[:, :classes] + noise(size=(rows, classes)), axis=1)
    build, X = partial(kind, classes=range(classes), rows=rows), X.persist()
    wait(X)
    return build(whole, y), models.RowSum(build, X, y)


def product_time(model):
    product = partial(model.hessp, model.x0, model.x0 + 1.0)
    product()
    return seconds(product)


def solve_time(model):
    """A fixed number of steps. Rounding may change their counts, so the time is for one call."""
    split, results = models.L1Split(model, L1), []
    options = {"maxiter": STEPS, "second_order": False}
    elapsed = seconds(lambda: results.append(split.solve(options=options)))
    return elapsed / (results[0].nfev + results[0].nhev)


def overhead():
    print("| Blocks | Variables | A round |\n|---|---|---|")
    for count, width in ((2, 200), (8, 200), (32, 200), (2, 100_000)):
        model = contestants(models.Logistic, 2, 2 * count, width, count)[1]
        print(f"| {count} | {width:,} | {1e3 * product_time(model):.0f} ms |", flush=True)


def crossover(names):
    print("\n| Loss | Rows | Data | Product, one process | Speed of a product | Speed of a solve |")
    print("|---|---|---|---|---|---|")
    for name in names:
        kind, classes, sizes = LOSSES[name]
        for rows in sizes:
            pair = contestants(kind, classes, rows)
            (here, there), solves = map(product_time, pair), [*map(solve_time, pair)]
            del pair  # before the next is built
            print(
                f"| {name} | {rows:,} | {8 * rows * WIDTH / 1e6:,.1f} MB | {1e3 * here:.1f} ms"
                f" | {here / there:.2f}x | {solves[0] / solves[1]:.2f}x |",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loss", choices=LOSSES, action="append", help="run only these")
    names = parser.parse_args().loss or LOSSES
    # Dask's workers would hand each freed array back to the system: see docs/dask.md.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **private
    )
    with threadpool_limits(1), cluster, Client(cluster):
        overhead()
        crossover(names)


if __name__ == "__main__":
    main()
