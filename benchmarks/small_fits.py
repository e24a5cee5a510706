"""Likelihood fits with a few parameters and no derivatives, shaped like those of arch and pyhf.

Each is the keywords of `minimize`, with its constraints as the dicts that those libraries write.
"""

import numpy as np
from scipy import signal, special


def garch(rng, persistence, asymmetric=False):
    """GARCH(1, 1), or its GJR form. Stationarity binds if the true `persistence` is 1."""
    shocks, variance = np.empty(1500), 1.0
    for t, draw in enumerate(rng.standard_normal(shocks.size)):
        shocks[t] = np.sqrt(variance) * draw
        variance = 0.05 + 0.1 * shocks[t] ** 2 + (persistence - 0.1) * variance
    returns, weights = shocks + 0.05, np.array([0, 0, 1, *[0.5] * asymmetric, 1])

    def fun(p):
        errors = returns - p[0]
        news = (p[2] + (p[3] * (errors < 0) if asymmetric else 0.0)) * errors**2
        inputs = p[1] + np.append(p[2] * returns[:50].var(), news[:-1])
        variances = signal.lfilter([1], [1, -p[-1]], inputs, zi=[p[-1] * returns[:50].var()])[0]
        return np.sum(np.log(variances) + errors**2 / variances) / 2

    return {
        "fun": fun,
        "x0": np.array([returns.mean(), 0.1 * returns.var(), 0.05, *[0.05] * asymmetric, 0.8]),
        "bounds": [(None, None), (1e-8, 10 * returns.var()), *[(0, 1)] * (weights.size - 2)],
        "constraints": {"type": "ineq", "fun": lambda p: 1 - weights @ p},
    }


def binned(rng, bins, fixed=None):
    """A signal's strength, and a factor on the background of each bin that a side band limits."""
    background, peak = rng.uniform(30, 80, bins), rng.uniform(2, 12, bins)
    side_band = 1 / rng.uniform(0.05, 0.2, bins) ** 2
    counts = np.concatenate([rng.poisson(background + peak), side_band])

    def fun(p):
        means = np.concatenate([p[0] * peak + p[1:] * background, p[1:] * side_band])
        return 2 * np.sum(means - special.xlogy(counts, means) + special.gammaln(counts + 1))

    held = (lambda p: 10 - p[0]) if fixed is None else (lambda p: p[0] - fixed)
    return {
        "fun": fun,
        "x0": np.ones(bins + 1),
        "bounds": [(0, 10), *[(1e-10, 10)] * bins],
        "constraints": {"type": "ineq" if fixed is None else "eq", "fun": held},
    }


def mixture(rng, parts):
    """The weights of known normal components, of which the last is absent."""
    centres = 1.5 * np.arange(parts)
    sample = rng.choice(centres[:-1], 400) + rng.standard_normal(400)
    densities = np.exp(-(np.subtract.outer(sample, centres) ** 2) / 2)
    return {
        "fun": lambda w: -np.log(densities @ w).sum(),
        "x0": np.full(parts, 1 / parts),
        "bounds": [(0, 1)] * parts,
        "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1},
    }


FITS = {
    "GARCH": lambda rng: garch(rng, 0.95),
    "GARCH, integrated": lambda rng: garch(rng, 1.0),
    "GJR-GARCH": lambda rng: garch(rng, 0.95, asymmetric=True),
    "2 bins": lambda rng: binned(rng, 2),
    "2 bins, fixed signal": lambda rng: binned(rng, 2, fixed=0.5),
    "10 bins": lambda rng: binned(rng, 10),
    "10 bins, fixed signal": lambda rng: binned(rng, 10, fixed=0.5),
    "Mixture of 5": lambda rng: mixture(rng, 5),
}
