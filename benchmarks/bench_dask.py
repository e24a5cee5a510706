"""What a round costs on a local cluster of two processes, and from what size the cluster pays.

Every process has one BLAS thread. Times are by the wall clock: a median for a round, and one run
for a fit.
"""

import argparse
import time
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from refimpl import models

WIDTH = 200
L1, TOL = 1e-2, 1e-6


def seconds(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def data(rows, width, blocks=2):
    """The same matrix on the workers and here, and its labels."""
    X = da.random.default_rng(0).standard_normal((rows, width), chunks=(rows // blocks, width))
    whole, noise = X.compute(scheduler="synchronous"), np.random.default_rng(1).normal(size=rows)
    return X.persist(), whole, whole[:, :10].sum(axis=1) + noise > 0


def product_time(model, repeats):
    product = partial(model.hessp, model.x0, model.x0 + 1.0)
    product()
    return seconds(product, repeats)


def summed(X, y):
    return models.RowSum(partial(models.Logistic, classes=[False, True], rows=len(y)), X, y)


def overhead():
    print("| Blocks | Variables | A round with next to no arithmetic |\n|---|---|---|")
    for blocks, width in ((2, 200), (8, 200), (32, 200), (2, 100_000)):
        X, _, y = data(2 * blocks, width, blocks)
        cost = product_time(summed(X, y), 15)
        print(f"| {blocks} | {width:,} | {1e3 * cost:.0f} ms |", flush=True)


def crossover(sizes):
    print(
        "\n| Rows | Data | Product, one process | Speed of the cluster"
        " | Fit, one process | Speed of the cluster |"
    )
    print("|---|---|---|---|---|---|")
    for rows in sizes:
        X, whole, y = data(rows, WIDTH)
        products = [product_time(model, 9) for model in (models.Logistic(whole, y), summed(X, y))]
        fits = [seconds(partial(fit, features, y), 1) for features in (whole, X)]
        print(
            f"| {rows:,} | {whole.nbytes / 1e6:,.0f} MB"
            f" | {1e3 * products[0]:.0f} ms | {products[0] / products[1]:.2f}x"
            f" | {fits[0]:.2f} s | {fits[0] / fits[1]:.2f}x |",
            flush=True,
        )


def fit(X, y):
    if not models.sparse_logistic(X, y, L1, tol=TOL).success:
        raise RuntimeError("a fit did not converge")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[10_000, 100_000, 300_000])
    sizes = parser.parse_args().rows
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **private
    )
    with threadpool_limits(1), cluster, Client(cluster):
        overhead()
        crossover(sizes)


if __name__ == "__main__":
    main()
