"""Maximum likelihood. Each workload gives its function, its start and its two bounds."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax


def weibull(rng, units=500, horizon=1500.0):
    """The shape and the scale in hours, from a life test that stops at the horizon."""
    hours = np.minimum(1200 * rng.weibull(1.8, units), horizon)
    failed = hours < horizon
    failures = failed.sum()

    def fun(x):
        shape, scale = x
        logs = np.log(hours / scale)
        hazard = np.exp(shape * logs)
        value = hazard.sum() - failures * np.log(shape / scale) - (shape - 1) * (logs @ failed)
        by_shape = hazard @ logs - failures / shape - logs @ failed
        return value, np.array([by_shape, shape / scale * (failures - hazard.sum())])

    return fun, [1.0, hours.mean()], [0.05, 1.0], [20.0, np.inf]


def garch(rng, days=2500):
    """GARCH(1, 1) with a mean, on daily returns in per cent."""
    returns, variance = np.empty(days), 1.0
    for day, noise in enumerate(rng.standard_normal(days)):
        returns[day] = 0.04 + np.sqrt(variance) * noise
        variance = 0.03 + 0.09 * variance * noise**2 + 0.88 * variance
    first = returns.var()

    def fun(x):
        mean, omega, alpha, beta = x
        e = returns - mean
        h = lfilter([1.0], [1.0, -beta], np.r_[first, omega + alpha * e[:-1] ** 2])
        adjoint = lfilter([1.0], [1.0, -beta], (0.5 * (1 - e**2 / h) / h)[::-1])[::-1][1:]
        by_mean = -np.sum(e / h) - 2 * alpha * adjoint @ e[:-1]
        gradient = [by_mean, adjoint.sum(), adjoint @ e[:-1] ** 2, adjoint @ h[:-1]]
        return 0.5 * np.sum(np.log(h) + e**2 / h), np.array(gradient)

    return (
        fun,
        [returns.mean(), 0.1 * first, 0.1, 0.8],
        [-np.inf, 1e-6, 0, 0],
        [np.inf] * 2 + [1, 1],
    )


def mixture(rng, fish=3000):
    """Three year classes in the lengths of fish, in cm: logits, means and deviations."""
    year = rng.choice(3, fish, p=[0.5, 0.3, 0.2])
    lengths = rng.normal(np.array([22.0, 33.0, 42.0])[year], np.array([3.0, 4.0, 5.0])[year])

    def fun(x):
        weights, means, deviations = softmax(np.r_[0.0, x[:2]]), x[2:5], x[5:]
        z = (lengths - means[:, None]) / deviations[:, None]
        logs = np.log(weights / deviations)[:, None] - 0.5 * z**2
        total = np.logaddexp.reduce(logs)
        share = np.exp(logs - total)
        by_logit = (fish * weights - share.sum(1))[1:]
        by_mean, by_deviation = -(share * z).sum(1), (share * (1 - z**2)).sum(1)
        return -total.sum(), np.r_[by_logit, by_mean / deviations, by_deviation / deviations]

    start = np.r_[0, 0, np.quantile(lengths, [1 / 6, 1 / 2, 5 / 6]), [lengths.std()] * 3]
    return fun, start, [-np.inf] * 2 + [0] * 3 + [0.1] * 3, np.inf


def factor_analysis(rng, items=30, factors=4, people=400):
    """Loadings and uniquenesses of a correlation matrix, from its principal components."""
    scores = rng.standard_normal((people, factors)) @ rng.standard_normal((factors, items))
    scores += rng.uniform(0.2, 2, items) * rng.standard_normal(scores.shape)
    sample = np.corrcoef(scores.T)

    def fun(x):
        loadings = x[items:].reshape(items, factors)
        model = loadings @ loadings.T + np.diag(x[:items])
        inverse = np.linalg.inv(model)
        slope = inverse - inverse @ sample @ inverse
        value = np.linalg.slogdet(model)[1] + np.vdot(inverse, sample)
        return value, np.r_[np.diag(slope), 2 * (slope @ loadings).ravel()]

    values, vectors = np.linalg.eigh(sample)
    start = np.r_[np.full(items, 0.5), (vectors * np.sqrt(values))[:, -factors:].ravel()]
    free = np.full(items * factors, np.inf)
    return fun, start, np.r_[np.full(items, 0.005), -free], np.r_[np.ones(items), free]
