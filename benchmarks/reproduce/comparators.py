"""The papers' competitors that are not methods of refimpl. Each yields its iterates for ever."""

import numpy as np

INNER_LIMIT = 1000


def projected(x, g):
    """Xie-Wright (38)."""
    return np.where(x > 0, g, np.minimum(g, 0))


def _alternate(solve, data, w, h):
    """Alternating nonnegative least squares. A solve that takes no step tightens its tolerance."""
    factors, tols = [w.T, h], [1e-3, 1e-3]
    while True:
        for k, target in enumerate((data.T, data)):
            x, other = factors[k], factors[1 - k]
            gram, pull, state = other @ other.T, other @ target, {}
            for count in range(INNER_LIMIT):
                g = gram @ x - pull
                if np.linalg.norm(projected(x, g)) <= tols[k]:
                    tols[k] /= 1 if count else 10
                    break
                x = solve(x, g, gram, state)
            factors[k] = x
        yield factors[0].T, factors[1]


def _sufficient(moved, g, gram):
    """Armijo's test with sigma = 0.01, for a quadratic."""
    return 0.99 * np.vdot(g, moved) + np.vdot(moved, gram @ moved) / 2 <= 0


def _gradient_step(x, g, gram, state):
    """The step size starts from the last one, and goes up or down by tens."""
    alpha = state.get("alpha", 1.0)
    y = np.maximum(x - alpha * g, 0)
    if _sufficient(y - x, g, gram):
        while _sufficient((z := np.maximum(x - 10 * alpha * g, 0)) - x, g, gram) and (z != y).any():
            alpha, y = 10 * alpha, z
    while not _sufficient(y - x, g, gram):
        alpha /= 10
        y = np.maximum(x - alpha * g, 0)
    state["alpha"] = alpha
    return y


def _two_metric_step(x, g, gram, state):
    """Newton's step on the free entries of each column, and the gradient's on the rest."""
    near = min(1e-6, np.linalg.norm(x - np.maximum(x - g, 0)))
    free = ~((x <= near) & (g > 0)).T
    matrices = np.where(free[:, :, None] & free[:, None, :], gram, np.eye(len(gram)))
    d = np.linalg.solve(matrices, g.T[:, :, None])[:, :, 0].T
    alpha = np.ones(x.shape[1])
    for _ in range(50):
        moved = np.maximum(x - alpha * d, 0) - x
        failed = np.sum(moved * (0.99 * g + gram @ moved / 2), axis=0) > 0
        if not failed.any():
            break
        alpha[failed] /= 2
    return x + moved


def alspgrad(data, w, h):
    """Each least squares problem by projected gradient."""
    return _alternate(_gradient_step, data, w, h)


def pnm(data, w, h):
    """Each least squares problem by two-metric projection."""
    return _alternate(_two_metric_step, data, w, h)


class Composite:
    """f(x) + l1 |x|_1 as it stands, which is how Smee and Roosta give it to FISTA and PGM."""

    def __init__(self, smooth, l1):
        self.smooth, self.weights, self.calls = smooth, l1 * smooth.penalised, 0

    def value(self, x):
        self.calls += 1
        return self.smooth.fun(x)

    def gradient(self, x):
        self.calls += 1
        return self.smooth.jac(x)

    def penalty(self, x):
        return self.weights @ np.abs(x)

    def step(self, x, g, size):
        y = x - size * g
        return np.sign(y) * np.maximum(np.abs(y) - size * self.weights, 0)


def proximal_fista(problem):
    x = y = problem.smooth.x0
    size = t = 1.0
    while True:
        f, g, old = problem.value(y), problem.gradient(y), x
        while True:
            x = problem.step(y, g, size)
            value = problem.value(x)
            if value <= f + g @ (x - y) + (x - y) @ (x - y) / (2 * size):
                break
            size /= 2
        t_old, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        y = x + (t_old - 1) / t * (x - old)
        yield value + problem.penalty(x)


def proximal_momentum(problem, size, beta=0.9):
    x = y = problem.smooth.x0
    while True:
        old, x = x, problem.step(y, problem.gradient(y), size)
        candidates = x, x + beta * (x - old)
        values = [problem.value(z) + problem.penalty(z) for z in candidates]
        y = candidates[np.argmin(values)]
        yield min(values)
