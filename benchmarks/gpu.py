"""The same solves on NumPy and on a device: their times, and how far their iterates are apart.

The data is on the device before the clock starts, and a first solve compiles the kernels.
"""

import argparse
import sys
import time

import numpy as np

from refimpl import models
from refimpl.core.arrays import to_host
from tests.devices.device import HOST, NAMES, Unavailable, open_device

STEPS = 10
COMPARED = 2  # iterates. After a long run of CG, one rounding in the data moves them by 1e-2


def problems(scale):
    rng, rows, width = np.random.default_rng(0), round(20_000 * scale), round(2_000 * scale)
    X = rng.standard_normal((rows, width))
    scores = X[:, :10].sum(axis=1) + rng.standard_normal(rows)
    V = rng.random((rows, 10)) @ rng.random((10, width))
    init = rng.random((rows, 10)), rng.random((10, width))
    return {
        "Nonnegative least squares": lambda put: models.LeastSquares(put(X), scores, lower=0.0),
        "Sparse logistic": lambda put: models.L1Split(models.Logistic(put(X), scores > 0), 1e-2),
        "NMF, rank 10": lambda put: models.NMF(put(V), 10, init=init),
        "Network": lambda put: models.L1Split(models.Network(put(X), scores > 0), 1e-4),
    }


def measure(make, device, dtype):
    """Seconds for each call of the model, and the first iterates."""
    model, iterates = make(lambda array: device.put(array, dtype)), []
    model.solve(options={"maxiter": COMPARED}, callback=lambda x: iterates.append(to_host(x)))
    start = time.perf_counter()
    result = model.solve(options={"maxiter": STEPS})
    to_host(result.x)  # waits for the device
    return (time.perf_counter() - start) / (result.nfev + result.nhev), iterates


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=NAMES, default="cupy")
    parser.add_argument("--scale", type=float, default=1.0, help="of 20,000 x 2,000 data")
    arguments = parser.parse_args()
    try:
        device = open_device(arguments.device)
    except Unavailable as error:
        sys.exit(str(error))
    print(f"| Problem | dtype | NumPy, a call | Speed of {device.name} | Iterates differ by |")
    print("|---|---|---|---|---|")
    for name, make in problems(arguments.scale).items():
        for dtype in (np.float64, np.float32):
            (host, ours), (there, theirs) = (measure(make, d, dtype) for d in (HOST, device))
            gap = max(abs(a - b).max() / abs(a).max() for a, b in zip(ours, theirs, strict=False))
            print(
                f"| {name} | {dtype.__name__} | {1e3 * host:.1f} ms | {host / there:.2f}x"
                f" | {gap:.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
