"""Dense quartics of a given size and condition number, as the first line of a trace."""

import json

import numpy as np


def hard_quartic(n, condition, seed, *, convex=True, bounded=False, dtype="float64", **asked):
    rng = np.random.default_rng([n, seed])
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    spectrum = np.geomspace(1, condition, n)
    if not convex:
        spectrum[: 1 + n // 10] *= -1
    A = (turn * spectrum @ turn.T).astype(dtype)
    b, z, x0 = (rng.uniform(*span, n).astype(dtype).tolist() for span in ((-3, 3), (0, 2), (0, 3)))
    f = {"type": "Quartic", "A": ((A + A.T) / 2).tolist(), "b": b, "z": z, "q": 1, "c": 0, "R": 10}
    # In float32 the gradient's own rounding is about 1e-7 |A|.
    tol = 1e-6 if dtype == "float64" else min(1e-3 * condition**0.5, 0.9)
    header = {"type": "Header", "version": 1, "method": "newton-mr", "tol": tol, "x0": x0}
    header |= {"lower": [0] * n} if bounded else {}
    return json.dumps(header | {"objective": f, "dtype": dtype} | asked, separators=(",", ":"))
