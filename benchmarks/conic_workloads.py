"""Problems on cones and linear constraints, each as the plain callables that every solver gets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from benchmarks import workloads
from refimpl import cones, minimize


@dataclass
class ConicWorkload:
    fun: Callable  # the value and the gradient
    hessp: Callable
    x0: np.ndarray
    cone: object = None
    constraints: tuple = ()
    bounds: Bounds | None = None
    hessian: Callable | None = None  # dense, for the peers that need it

    def solve(self, **keywords):
        keywords = {"jac": True, "hessp": self.hessp, "bounds": self.bounds} | keywords
        return minimize(self.fun, self.x0, cone=self.cone, constraints=self.constraints, **keywords)


def quadratic(hessian, linear, x0, cone, *constraints, bounds=None):
    def fun(x):
        hx = hessian @ x
        return x @ (hx / 2 + linear), hx + linear

    where = cone, constraints, bounds
    return ConicWorkload(fun, lambda x, v: hessian @ v, x0, *where, lambda x: hessian)


def unit_sum(n):
    return LinearConstraint(np.ones((1, n)), 1.0, 1.0)


def _indefinite(n, rng):
    """Eigenvalues from about -2 to 2."""
    noise = rng.standard_normal((n, n))
    return (noise + noise.T) / np.sqrt(2 * n)


def simplex(n, rng):
    """A dense indefinite quadratic."""
    hessian, linear = _indefinite(n, rng), rng.standard_normal(n) / np.sqrt(n)
    return quadratic(hessian, linear, np.full(n, 1 / n), cones.Nonnegative(n), unit_sum(n))


def matrix_free_simplex(n, rng):
    """A quadratic whose Hessian is a diagonal minus a matrix of rank five."""
    diagonal, factor = rng.uniform(1.0, 2.0, n), 2 * rng.standard_normal((5, n)) / np.sqrt(n)
    linear = rng.standard_normal(n) / 100

    def hessp(x, v):
        return diagonal * v - (factor @ v) @ factor

    def fun(x):
        hx = hessp(x, x)
        return x @ (hx / 2 + linear), hx + linear

    return ConicWorkload(fun, hessp, np.full(n, 1 / n), cones.Nonnegative(n), (unit_sum(n),))


def second_order(n, rng):
    """An indefinite quadratic on the slice t = 1, which is the unit ball."""
    first = np.eye(1, n)
    hessian, linear = _indefinite(n, rng), rng.standard_normal(n) / np.sqrt(n)
    return quadratic(hessian, linear, first[0], cones.SecondOrder(n), LinearConstraint(first, 1, 1))


def nnls(n, rng):
    """2n rows, with half of the solution zero."""
    matrix = rng.standard_normal((2 * n, n)) / np.sqrt(2 * n)
    target = matrix @ np.maximum(rng.standard_normal(n), 0.0) + 0.01 * rng.standard_normal(2 * n)
    return quadratic(matrix.T @ matrix, -target @ matrix, np.ones(n), cones.Nonnegative(n))


def ridge_nmf(m, n, rank, rng, ridge=0.01):
    """Sparse factors of that rank, with 5% of noise."""
    w, h = (rng.random(shape) * (rng.random(shape) > 0.6) for shape in ((m, rank), (rank, n)))
    data = w @ h / (w @ h).mean() + 0.05 * rng.standard_normal((m, n))
    plain = workloads.nmf(data, rank, rng)

    def fun(z):
        value, gradient = plain.fun(z)
        return value + ridge * (z @ z) / 2, gradient + ridge * z

    def hessp(z, v):
        return plain.hessp(z, v) + ridge * v

    def hessian(z):
        w, h = z[: m * rank].reshape(m, rank), z[m * rank :].reshape(rank, n)
        cross = np.einsum("il,kj->iklj", w, h) + np.einsum(
            "ij,kl->iklj", w @ h - data, np.eye(rank)
        )
        cross = cross.reshape(m * rank, rank * n)
        blocks = [[np.kron(np.eye(m), h @ h.T), cross], [cross.T, np.kron(w.T @ w, np.eye(n))]]
        return np.block(blocks) + ridge * np.eye(z.size)

    return ConicWorkload(fun, hessp, plain.x0, cones.Nonnegative(plain.x0.size), hessian=hessian)


def nearest_correlation(order, rng):
    """To a symmetric matrix with a unit diagonal and other entries uniform in [-1, 1]."""
    cone, upper = cones.PSD(order), np.triu(rng.uniform(-1.0, 1.0, (order, order)), 1)
    identity = cone.pack(np.eye(order))
    rows = sparse.eye_array(cone.size, format="csr")
    diagonal = LinearConstraint(rows[np.flatnonzero(identity)], 1.0, 1.0)
    return quadratic(rows, -cone.pack(upper + upper.T + np.eye(order)), identity, cone, diagonal)
