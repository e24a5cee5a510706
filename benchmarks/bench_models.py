"""The models' fitting functions beside specialist solvers, to the same residual.

The residual is the largest entry of P(x - g) - x, recomputed here. A peer's own tolerance means
something else, so each is first run to find the cheapest setting that reaches ours. That search is
not timed. Times are CPU time on one thread, each the best of three, and then a median over seeds.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, sparse
from scipy.special import expit
from sklearn.datasets import load_digits
from sklearn.decomposition import non_negative_factorization
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks.reproduce.data import mnist, synthetic, topics
from refimpl import models

MOST_SWEEPS = 4000
INTERCEPT_SCALING = 1e2


@dataclass
class Contest:
    ours: Callable
    peer: Callable  # already tuned
    judge: Callable  # an answer's objective and residual
    peer_judge: Callable | None = None


def projected(x, g):
    return np.abs(np.maximum(x - g, 0.0) - x).max()


def nmf(data, rank, tol, seed):
    squares = (data * data).sum()

    def judge(factors):
        w, h = factors
        gram, pull = h @ h.T, data @ h.T
        residual = max(projected(w, w @ gram - pull), projected(h, w.T @ w @ h - w.T @ data))
        return (squares + np.vdot(w, w @ gram - 2 * pull)) / 2, residual

    def peer(sweeps, w=None, h=None):
        init = None if w is None else "custom"
        settings = {"init": init, "tol": 0.0, "max_iter": sweeps, "random_state": seed}
        return non_negative_factorization(data, w, h, rank, solver="cd", **settings)[:2]

    def ours():
        fit = models.nmf(data, rank, tol=tol, seed=seed)
        return fit.W, fit.H

    sweeps, factors = 1, peer(1)
    while judge(factors)[1] > tol and sweeps < MOST_SWEEPS:
        more = 1 + sweeps // 30
        sweeps, factors = sweeps + more, peer(more, *factors)
    return Contest(ours, partial(peer, sweeps), judge)


def nnls(a, b, tol):
    def judge(x):
        misfit = a @ x - b
        return misfit @ misfit / 2, projected(x, misfit @ a)

    return Contest(lambda: models.nnls(a, b, tol=tol).x, lambda: optimize.nnls(a, b)[0], judge)


def graded_nnls(seed, m=1000, n=500):
    """Singular values from 1 to 1e-3, and half the solution zero."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((rows, n)))[0] for rows in (m, n))
    a = left * np.logspace(0, -3, n) @ right.T
    truth = np.abs(rng.standard_normal(n)) * (rng.permutation(n) < n // 2)
    return nnls(a, a @ truth + 1e-3 * rng.standard_normal(m), 1e-8)


def uniform_nnls(m, n, seed):
    rng = np.random.default_rng(seed)
    a = rng.random((m, n))
    truth = rng.random(n) * (rng.random(n) < 0.1)
    return nnls(a, a @ truth + 0.1 * rng.standard_normal(m), 1e-8)


def logistic(features, signs, l1, tol, seed):
    """liblinear penalises the intercept a little. It is judged on the problem that it solves."""

    def judge(answer, on_intercept=0.0):
        x, weights = np.append(*answer), np.append(np.full(answer[0].size, l1), on_intercept)
        margins = signs * (features @ x[:-1] + x[-1])
        slopes = -signs * expit(-margins) / signs.size
        moved = x - np.append(slopes @ features, slopes.sum())
        residual = np.abs(np.sign(moved) * np.maximum(np.abs(moved) - weights, 0) - x).max()
        return np.logaddexp(0, -margins).mean() + l1 * np.abs(x[:-1]).sum(), residual

    def peer(own_tol):
        settings = {"tol": own_tol, "intercept_scaling": INTERCEPT_SCALING, "random_state": seed}
        fit = LogisticRegression(
            C=1 / (l1 * signs.size), l1_ratio=1.0, solver="liblinear", max_iter=50, **settings
        ).fit(features, signs)
        return fit.coef_[0], fit.intercept_[0]

    def ours():
        fit = models.sparse_logistic(features, signs, l1, tol=tol)
        return fit.coef, fit.intercept

    peer_judge = partial(judge, on_intercept=l1 / INTERCEPT_SCALING)
    for own_tol in tol * 3.0 ** np.arange(1, -6, -1):
        if peer_judge(peer(own_tol))[1] <= tol:
            break
    return Contest(ours, partial(peer, own_tol), judge, peer_judge)


def mnist_logistic(tol, seed):
    images, digits = mnist()
    rows = np.random.default_rng(seed).permutation(digits.size)
    return logistic(images[rows], np.where(digits[rows] % 2, 1.0, -1.0), 1e-3, tol, seed)


def text_logistic(seed):
    documents, subjects = topics(10_000, 20_000, np.random.default_rng(seed))
    return logistic(
        sparse.csr_array(documents), np.where(subjects % 2, 1.0, -1.0), 1e-4, 1e-7, seed
    )


def synthetic_nmf(m, n, seed):
    """scikit-learn's start refuses the few negative entries, so both solvers get zeros there."""
    return nmf(np.maximum(synthetic(m, n, 15, np.random.default_rng(seed)), 0), 15, 1e-5, seed)


CONTESTS = {
    "`nmf`, synthetic 150 x 100, rank 15, 1e-5": partial(synthetic_nmf, 150, 100),
    "`nmf`, synthetic 600 x 400, rank 15, 1e-5": partial(synthetic_nmf, 600, 400),
    "`nmf`, digits, rank 10, 1e-5": lambda seed: nmf(load_digits().data / 16, 10, 1e-5, seed),
    "`nmf`, sparse 2,000 x 3,000, rank 20, 1e-5": lambda seed: nmf(
        topics(2000, 3000, np.random.default_rng(seed))[0], 20, 1e-5, seed
    ),
    "`nnls`, 1000 x 500, condition 1e3, 1e-8": graded_nnls,
    "`nnls`, uniform 500 x 2000, 1e-8": partial(uniform_nnls, 500, 2000),
    "`nnls`, uniform 5000 x 200, 1e-8": partial(uniform_nnls, 5000, 200),
    "`nnls`, uniform 60 x 30, 1e-8": partial(uniform_nnls, 60, 30),
    "`sparse_logistic`, MNIST 5000 x 784, 1e-5": partial(mnist_logistic, 1e-5),
    "`sparse_logistic`, the same, 1e-7": partial(mnist_logistic, 1e-7),
    "`sparse_logistic`, sparse 10,000 x 20,000, 1e-7": text_logistic,
}


def timed(call, judge, repeats=3):
    """The least time, and the answer's objective and residual."""
    times = []
    while len(times) < repeats and sum(times) < 1.0:
        started = time.process_time()
        answer = call()
        times.append(time.process_time() - started)
    return min(times), *judge(answer)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows whose name has one of these")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    print("| Problem, tolerance | Ours, ms | Peer, ms | Speed | Our f | Its f | Worst residuals |")
    print("|---|---|---|---|---|---|---|")
    for name, build in CONTESTS.items():
        if arguments.words and not any(word in name for word in arguments.words):
            continue
        rows = []
        for contest in map(build, range(arguments.seeds)):
            peer = timed(contest.peer, contest.peer_judge or contest.judge)
            rows.append((timed(contest.ours, contest.judge), peer))
        table = np.array(rows)
        (ours, peer), worst = np.median(table, axis=0), table[:, :, 2].max(axis=0)
        speed = np.median(table[:, 1, 0] / table[:, 0, 0])
        print(
            f"| {name} | {1e3 * ours[0]:.4g} | {1e3 * peer[0]:.4g} | {speed:.2g}x | {ours[1]:.6g}"
            f" | {peer[1]:.6g} | {worst[0]:.0e}, {worst[1]:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
