"""Learning. Each workload gives its function, its start and its two bounds."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import expit


def kernel_svm(rng, points=800, cost=1.0):
    """The dual of a support vector machine with a Gaussian kernel and no intercept."""
    features = rng.standard_normal((points, 10))
    sign = np.sign(features[:, 0] * features[:, 1] + features[:, 2] + rng.normal(0, 0.5, points))
    gram = np.outer(sign, sign) * np.exp(-0.1 * cdist(features, features, "sqeuclidean"))

    def fun(x):
        margins = gram @ x
        return 0.5 * x @ margins - x.sum(), margins - 1

    return fun, np.zeros(points), 0.0, cost


def ratings(rng, players=2000, games=40_000):
    """Bradley-Terry strengths on the Elo scale. Some players play far more than others."""
    skill, activity = rng.normal(1500, 300, players), rng.lognormal(0, 1, players)
    first, second = rng.choice(players, (2, games), p=activity / activity.sum())
    per_point = np.log(10) / 400
    won = rng.random(games) < expit(per_point * (skill[first] - skill[second]))
    winner, loser = np.where(won, first, second), np.where(won, second, first)

    def fun(x):
        lead, prior = per_point * (x[winner] - x[loser]), (x - 1500) / 500
        upset = per_point * expit(-lead)
        gradient = np.bincount(loser, upset, players) - np.bincount(winner, upset, players)
        return np.logaddexp(0, -lead).sum() + 0.5 * prior @ prior, gradient + prior / 500

    return fun, np.full(players, 1500.0), 1000.0, 2800.0


def completion(rng, users=2000, items=500, rank=4, seen=40_000, ridge=1.0):
    """Nonnegative tastes and traits, from star ratings of a few items by each user."""
    user, item = np.divmod(np.sort(rng.choice(users * items, seen, replace=False)), items)
    starts = np.searchsorted(user, np.arange(users + 1))

    def predict(factors):
        return np.einsum("ij,ij->i", factors.take(user, 0), factors.take(users + item, 0))

    stars = rng.normal(predict(rng.gamma(3, 0.28, (users + items, rank))), 0.4).round().clip(1, 5)

    def fun(x):
        factors = x.reshape(-1, rank)
        r = predict(factors) - stars
        misfit = sparse.csr_array((r, item, starts), shape=(users, items))
        gradient = np.vstack([misfit @ factors[users:], misfit.T @ factors[:users]])
        return 0.5 * (r @ r + ridge * x @ x), gradient.ravel() + ridge * x

    return fun, rng.random((users + items) * rank), 0.0, np.inf
