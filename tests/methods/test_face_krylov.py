"""The inner solver of face-newton's Newton steps, and the scaling that it is given."""

import math

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from refimpl.core.arrays import Backend
from refimpl.core.geometry.box import Box
from refimpl.krylov.box_cg import Quadratic, box_cg
from refimpl.krylov.equilibrate import equilibrate

HOST = Backend(np.zeros(1))


def least_squares(seed, n=40, decades=1.5):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((rows, n)))[0] for rows in (2 * n, n))
    a = left * np.logspace(0, -decades, n) @ right.T
    return a, a @ rng.standard_normal(n)


def solve(h, g, lower=-np.inf, upper=np.inf, *, scale=1.0, inverse=None, **limits):
    box = Box(HOST, np.full(len(g), lower), np.full(len(g), upper))
    model = Quadratic(box, np.zeros(len(g)), np.array(g), lambda v: h @ v, scale, inverse)
    settings = {"forcing": 1e-11, "tol": 0.0, "radius": math.inf, "budget": 5000}
    return box_cg(model, **settings | limits)


def exact_inverse(h):
    def on_face(free):
        def apply(r):
            z = np.zeros(len(r))
            z[free] = np.linalg.solve(h[np.ix_(free, free)], r[free])
            return z

        return apply

    return on_face


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sides", [(0.0, np.inf), (-0.3, 0.5), (-np.inf, np.inf)])
@pytest.mark.parametrize("aid", ["none", "diagonal", "exact"])
def test_it_finds_the_minimum_in_the_box(seed, sides, aid):
    a, b = least_squares(seed, decades=3 if aid == "exact" else 1.5)
    h = a.T @ a
    aids = {"diagonal": {"scale": 1 / np.diag(h)}, "exact": {"inverse": exact_inverse(h)}}
    solution = solve(h, -a.T @ b, *sides, **aids.get(aid, {}))
    expected = lsq_linear(a, b, sides, method="bvls", tol=1e-15).x
    assert solution.exit == "solved"
    assert sides[0] <= solution.x.min() <= solution.x.max() <= sides[1]
    np.testing.assert_allclose(solution.x, expected, atol=1e-5)


def test_without_bounds_it_takes_one_product_for_each_distinct_eigenvalue():
    assert solve(np.diag([1.0, 2.0, 5.0] * 10), np.ones(30)).products == 3


def test_it_stops_at_the_tolerance_on_the_largest_entry():
    a, b = least_squares(0)
    h, g = a.T @ a, -a.T @ b
    loose = solve(h, g, tol=1e-3)
    assert 1e-8 < np.abs(g + h @ loose.x).max() <= 1e-3


@pytest.mark.parametrize(("limit", "value"), [("budget", 3), ("radius", 0.5)])
@pytest.mark.parametrize("lower", [-np.inf, 0.0])
def test_a_limit_leaves_a_lower_point(limit, value, lower):
    a, b = least_squares(0)
    h, g = a.T @ a, -a.T @ b
    solution = solve(h, g, lower, **{limit: value})
    assert solution.exit == limit
    assert solution.products <= 5
    assert solution.x @ (g + h @ solution.x / 2) < 0


def test_negative_curvature_at_once_gives_a_ray_and_later_an_iterate():
    h = np.diag([1.0, -1.0])
    at_once, later = solve(h, [0.1, 1.0]), solve(h, [1.0, 0.1])
    assert at_once.exit == later.exit == "curvature"
    np.testing.assert_array_equal(at_once.ray, [-0.1, -1.0])
    assert later.ray is None
    assert later.x @ ([1.0, 0.1] + h @ later.x / 2) < 0


@pytest.mark.parametrize(
    ("h", "inverse"),
    [
        (np.full((2, 2), np.nan), None),
        (np.eye(2), lambda free: lambda r: -r),
        (np.eye(2) * 1e-320, None),
    ],
    ids=["NaN", "negative preconditioner", "overflow"],
)
def test_a_breakdown_leaves_x_where_it_was(h, inverse):
    with np.errstate(all="ignore"):
        solution = solve(h, [1.0, 2.0], inverse=inverse)
    assert solution.exit == "breakdown"
    assert not solution.x.any()


def scaling_of(h):
    everything = np.ones(len(h), bool)
    with np.errstate(all="ignore"):
        return equilibrate(HOST, lambda v: h @ v, everything, 1.0, np.random.default_rng(0))


def test_equilibration_undoes_sixteen_decades():
    a, _ = least_squares(0, n=100, decades=0.5)
    units = np.logspace(-4, 4, 100)
    h = a.T @ a * units * units[:, None]
    root = np.sqrt(scaling_of(h))
    assert np.linalg.cond(h * root * root[:, None]) < 10 * np.linalg.cond(a.T @ a)


@pytest.mark.parametrize("factor", [1.0, 0.0, np.nan])
def test_equilibration_leaves_alone_what_it_cannot_improve(factor):
    laplacian = 2 * np.eye(200) - np.eye(200, k=1) / 2 - np.eye(200, k=-1) / 2
    assert scaling_of(factor * laplacian) == 1.0
