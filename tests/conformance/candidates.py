"""Right implementations that share nothing with ours, as a user of the kit might write them."""

import math

import numpy as np


def plain_minres(matvec, g, eta, npc_tol, curvature_first=True, dot=np.dot):
    """Short recurrences without reorthogonalisation, and |Hs| from the difference in (16c)."""
    size = phi = np.sqrt(dot(g, g))
    r, v, before = -g, -g / size, 0 * g
    s = w1 = w2 = 0 * g
    cos, sin, beta, near, far = -1, 0, 0, 0, 0
    while True:
        q = matvec(v) - beta * before
        alpha = dot(v, q)
        q = q - alpha * v
        beta = np.sqrt(dot(q, q))
        above, diagonal = cos * near + sin * alpha, sin * near - cos * alpha
        near = -cos * beta
        image = np.sqrt(max(size**2 - phi**2, 0))
        solved = s.any() and phi * np.hypot(diagonal, near) <= eta * image
        if -cos * diagonal <= npc_tol and (curvature_first or not solved):
            return r, "NPC"
        if solved:
            return s, "SOL"
        pivot = np.hypot(diagonal, beta)
        w1, w2 = (v - above * w1 - far * w2) / pivot, w1
        far, cos, sin = sin * beta, diagonal / pivot, beta / pivot
        s, phi = s + cos * phi * w1, sin * phi
        if phi <= np.finfo(g.dtype).eps * size:
            return s, "SOL"
        before, v = v, q / beta
        r = sin**2 * r - phi * cos * v


def conjugate_residuals(matvec, g, eta, npc_tol):
    """Another recurrence for the same iterates."""
    s, r = 0 * g, -g
    p, hp = r, matvec(r)
    hr = hp
    while True:
        if s.any() and np.linalg.norm(hr) <= eta * np.linalg.norm(g + r):
            return s, "SOL"
        energy = r @ hr
        if energy <= npc_tol * (r @ r):
            return r, "NPC"
        alpha = energy / (hp @ hp)
        s, r = s + alpha * p, r - alpha * hp
        hr = matvec(r)
        p, hp = r + (r @ hr) / energy * p, hr + (r @ hr) / energy * hp


def plain_capped_cg(matvec, g, eps, zeta, bound=0.0, dot=np.dot, damping=2):
    """Algorithm 3 line by line, with a fresh product for every test."""

    def damped(v):
        return matvec(v) + damping * eps * v

    def length(v):
        return math.sqrt(dot(v, v))

    def curved(v):
        return dot(v, matvec(v)) < -eps * dot(v, v)

    ys, r, p = [0 * g], g, -g
    if curved(p):
        return p, "NC"
    bound = max(bound, length(matvec(p)) / length(p))
    while True:
        alpha = dot(r, r) / dot(p, damped(p))
        ys.append(ys[-1] + alpha * p)
        r, old = r + alpha * damped(p), r
        p = dot(r, r) / dot(old, old) * p - r
        bound = max(bound, *(length(matvec(v)) / length(v) for v in (p, ys[-1], r) if length(v)))
        kappa = bound / eps + 2
        tau = 1 / (1 + kappa**-0.5)
        if curved(ys[-1]):
            return ys[-1], "NC"
        if length(r) <= zeta / (3 * kappa) * length(g):
            return ys[-1], "SOL"
        if curved(p):
            return p, "NC"
        if length(r) > 2 * kappa**2 / (1 - tau**0.5) * tau ** ((len(ys) - 1) / 2) * length(g):
            y = ys[-1] + dot(r, r) / dot(p, damped(p)) * p
            return next(y - old for old in ys if curved(y - old)), "NC"


def backwards(u, v):
    """Another order of summation."""
    return (u * v)[::-1].cumsum()[-1]


def dense_oracle(matvec, n, eps, delta, rng):
    values, vectors = np.linalg.eigh([matvec(column) for column in np.eye(n)])
    return vectors[:, 0] if values[0] <= -eps / 2 else None


def lanczos_oracle(matvec, n, eps, delta, rng, most=None):
    """Rayleigh-Ritz on a Krylov space that is kept orthonormal."""
    basis, v = np.zeros((0, n)), rng.standard_normal(n)
    while len(basis) < min(n, most or n):
        whole = np.linalg.norm(v)
        for _ in range(2):
            v = v - basis @ v @ basis
        if np.linalg.norm(v) <= 1e-13 * whole:
            break
        basis = np.vstack([basis, v / np.linalg.norm(v)])
        v = matvec(basis[-1])
    values, vectors = np.linalg.eigh(basis @ np.array([matvec(row) for row in basis]).T)
    return vectors[:, 0] @ basis if values[0] <= -eps / 2 else None


def spectral_gradient(fun, x0, jac, hessp, bounds, tol):
    """Projected gradient steps of Barzilai-Borwein length, with backtracking."""
    x, f, g, alpha = x0, fun(x0), jac(x0), 1.0

    def move(alpha):
        return np.clip(x - alpha * g, bounds.lb, bounds.ub)

    def solved():
        return np.minimum(abs(g), np.where(g > 0, x - bounds.lb, bounds.ub - x)).max() <= tol

    for _ in range(100):
        if solved():
            break
        while fun(move(alpha)) > f + 1e-4 * g @ (move(alpha) - x):
            alpha /= 4
        step, x = move(alpha) - x, move(alpha)
        f, g, old = fun(x), jac(x), g
        bend = float(step @ (g - old))
        alpha = min(float(step @ step) / bend, 1e6) if bend > 0 else 1.0
    return {"x": x, "fun": f, "jac": g, "success": solved()}
