"""The limited-memory model against the textbook BFGS formula on a whole matrix."""

import numpy as np
import pytest

from refimpl.core.arrays import Backend, linalg
from refimpl.methods.face_newton.lbfgs import LimitedMemory

HOST = Backend(np.zeros(1))
N = 30


def taught(h, steps):
    memory = LimitedMemory(HOST, len(h))
    for s in steps:
        memory.learn(s, h @ s, s @ h @ s)
    return memory


def bfgs(memory, h):
    b = np.diag(1 / (memory._size * memory._shape))
    for age in range(max(memory._count - memory._pairs, 0), memory._count):
        s = memory._s[age % memory._pairs]
        b = b - np.outer(b @ s, b @ s) / (s @ b @ s) + np.outer(h @ s, h @ s) / (s @ h @ s)
    return b


@pytest.mark.parametrize("count", [1, 7, 61], ids=["one pair", "a few", "after the ring wraps"])
@pytest.mark.parametrize("fixed", ["none", "all along", "just now"])
def test_the_direction_solves_the_bfgs_system_on_the_face(count, fixed):
    rng = np.random.default_rng(count)
    a = rng.standard_normal((2 * N, N))
    free = np.arange(N) >= (0 if fixed == "none" else 10)
    h, g = a.T @ a, free * rng.standard_normal(N)
    steps = rng.standard_normal((count, N)) * (free if fixed == "all along" else 1.0)
    memory = taught(h, steps)
    direction = memory.direction(g, free, free * 1.0)
    assert not direction[~free].any()
    np.testing.assert_allclose((bfgs(memory, h) @ direction)[free], -g[free], atol=1e-10)


def test_on_a_quadratic_the_last_two_secant_equations_hold():
    rng = np.random.default_rng(0)
    a, steps, free = rng.standard_normal((2 * N, N)), rng.standard_normal((2, N)), np.ones(N, bool)
    memory = taught(a.T @ a, steps)
    for s in steps:
        np.testing.assert_allclose(memory.direction(-a.T @ a @ s, free, free * 1.0), s, atol=1e-10)


def test_the_diagonal_learns_the_curvatures():
    curvatures = np.logspace(-3, 3, N)
    steps = np.random.default_rng(0).standard_normal((100, N)) / np.sqrt(curvatures)
    memory = taught(np.diag(curvatures), steps)
    ratios = memory._size * memory._shape * curvatures
    assert 1 / 2 < ratios.min() <= ratios.max() < 3


@pytest.mark.parametrize("order", [2, 60])
def test_a_singular_system_gives_nan(order):
    assert np.isnan(linalg.solve(HOST, np.ones((order, order)), np.ones(order))).all()


def spread_of_the_diagonal(curvatures):
    """The logarithms of the learnt diagonal over the right one, about their median."""
    rng = np.random.default_rng(0)
    h = np.diag(curvatures) + 0.4 * np.sqrt(np.outer(curvatures, curvatures)) * sum(
        np.eye(curvatures.size, k=k) for k in (-1, 1)
    )
    steps = rng.standard_normal((40, curvatures.size)) / np.sqrt(curvatures)
    logs = np.log(taught(h, steps)._shape * curvatures)
    return logs - np.median(logs)


def test_a_spread_that_chance_explains_is_not_learnt():
    assert np.abs(spread_of_the_diagonal(np.ones(300))).max() < 1e-9


def test_a_few_of_many_variables_may_have_their_own_unit():
    curvatures = np.where(np.arange(1000) == 7, 1e4, 1.0)
    assert np.abs(spread_of_the_diagonal(curvatures)).max() < np.log(10)
