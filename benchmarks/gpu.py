"""The same fits on NumPy and on a device, called as a user would call them, warm starts included.

The data is on the device before the clock starts, and a first fit compiles the kernels. The network
has no fitting function, and takes a fixed number of steps.
"""

import argparse
import sys
import time

import numpy as np

from refimpl import models
from refimpl.core.arrays import to_host
from tests.devices.device import HOST, NAMES, Unavailable, open_device

STEPS = 10


def problems(scale):
    rng, rows, width = np.random.default_rng(0), round(20_000 * scale), round(2_000 * scale)
    X = rng.standard_normal((rows, width))
    scores = X[:, :10].sum(axis=1) + rng.standard_normal(rows)
    V = rng.random((rows, 10)) @ rng.random((10, width)) + 0.1 * rng.random((rows, width))
    return {
        "`nnls`": (X, lambda data: models.nnls(data, scores).result),
        "`sparse_logistic`": (
            X,
            lambda data: models.sparse_logistic(data, scores > 0, 1e-2).result,
        ),
        "`nmf`, rank 10": (V, lambda data: models.nmf(data, 10).result),
        f"Network, {STEPS} steps": (X, lambda data: network(data, scores > 0)),
    }


def network(X, y):
    return models.L1Split(models.Network(X, y), 1e-4).solve(options={"maxiter": STEPS})


def measure(fit, data):
    """The seconds of a whole fit, and its result."""
    fit(data)
    start = time.perf_counter()
    result = fit(data)
    to_host(result.x)  # waits for the device
    return time.perf_counter() - start, result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=NAMES, default="cupy")
    parser.add_argument("--scale", type=float, default=1.0, help="of 20,000 x 2,000 data")
    arguments = parser.parse_args()
    try:
        device = open_device(arguments.device)
    except Unavailable as error:
        sys.exit(str(error))
    print(f"| Fit | dtype | NumPy | Speed of {device.name} | NumPy's f | Its f | Statuses |")
    print("|---|---|---|---|---|---|---|")
    for name, (data, fit) in problems(arguments.scale).items():
        for dtype in (np.float64, np.float32):
            (host, ours), (there, theirs) = (
                measure(fit, d.put(data, dtype)) for d in (HOST, device)
            )
            print(
                f"| {name} | {dtype.__name__} | {1e3 * host:.0f} ms | {host / there:.2f}x"
                f" | {ours.fun:.6g} | {theirs.fun:.6g}"
                f" | {ours.status.name}, {theirs.status.name} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
