"""Smee-Roosta Theorem 3.13 and Remark 3.15."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import refimpl


def iterates(seed, **options):
    """Algorithm 4 near a solution that is planted, nondegenerate and second-order sufficient."""
    rng, n = np.random.default_rng(seed), 30
    solution = np.where(np.arange(n) < 10, 0.0, rng.uniform(1, 2, n))
    multipliers = np.where(solution == 0, rng.uniform(0.5, 1, n), 0.0)
    root = rng.standard_normal((n, n)) / np.sqrt(n)
    H = root @ root.T / 4 + np.eye(n) / 10

    def fun(x):
        y = x - solution
        return y @ H @ y / 2 + multipliers @ y + (y**3).sum() / 12, H @ y + multipliers + y**2 / 4

    points = [solution + rng.uniform(0, 0.1, n)]
    result = refimpl.minimize(
        fun,
        points[0],
        method="newton-mr-local",
        jac=True,
        hessp=lambda x, v: H @ v + (x - solution) * v / 2,
        bounds=Bounds(0, np.inf),
        tol=1e-13,
        callback=points.append,
        options={"delta": 0.4, **options},  # (44)
        check=True,
    )
    assert result.success
    assert result.report.tallies["newton_mr.separation"].held
    return np.array(points), solution


@pytest.mark.parametrize("seed", range(3))
def test_the_active_set_is_identified_and_then_convergence_is_quadratic(seed):
    points, solution = iterates(seed)
    assert (points[0] > 0).all()
    assert ((points[1:] == 0) == (solution == 0)).all()
    errors = np.linalg.norm(points[1:] - solution, axis=1)
    errors = errors[errors > 1e-13]
    assert len(errors) >= 3
    assert (errors[1:] <= 10 * errors[:-1] ** 2).all()
    assert errors[-1] / errors[-2] < 1e-3


def test_a_fixed_inexactness_gives_only_linear_convergence():
    points, solution = iterates(0, eta=0.1)
    errors = np.linalg.norm(points - solution, axis=1)
    assert (errors[1:] / errors[:-1]).min() > 0.01
