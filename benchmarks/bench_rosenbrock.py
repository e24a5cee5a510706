"""Bounded Rosenbrock with n = 10, where f is so cheap that the solver's own overhead decides."""

import time

import numpy as np
from scipy import optimize
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import refimpl
from benchmarks.contest import print_table

REPEATS = 50
CASES = {
    "(-1.2, 1, ...) in [-2, 2]": (np.tile([-1.2, 1.0], 5), (-2, 2)),
    "(-1.2, 1, ...) in [-2, 0.8]": (np.tile([-1.2, 1.0], 5), (-2, 0.8)),
    "0 in [-2, 2]": (np.zeros(10), (-2, 2)),
    "0.5 in [0, 0.9]": (np.full(10, 0.5), (0, 0.9)),
    "2 in [0, 5]": (np.full(10, 2.0), (0, 5)),
}


def timed(minimize, x0, sides, **settings):
    started = time.perf_counter()
    result = minimize(rosen, x0, jac=rosen_der, bounds=[sides] * x0.size, **settings)
    seconds = time.perf_counter() - started
    assert np.abs(np.clip(result.x - rosen_der(result.x), *sides) - result.x).max() <= 1e-6
    return seconds, result.nfev


def main():
    rows, options = [], {"gtol": 1e-6, "ftol": 0}
    for name, case in CASES.items():
        rounds = [
            (
                *timed(refimpl.minimize, *case, hessp=rosen_hess_prod, tol=1e-6),
                *timed(optimize.minimize, *case, method="L-BFGS-B", options=options),
            )
            for _ in range(REPEATS)
        ]
        ours, our_count, theirs, their_count = np.median(rounds, axis=0)
        cells = (
            f"{1e3 * ours:.1f} ms, {our_count:.0f} values",
            f"{1e3 * theirs:.1f} ms, {their_count:.0f} values",
        )
        rows.append([name, *cells, f"{ours / theirs:.2f}x"])
    print_table(["Start and box", "face-newton", "L-BFGS-B", "Time against L-BFGS-B"], rows)


if __name__ == "__main__":
    main()
