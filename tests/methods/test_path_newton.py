"""path-newton on polyhedra: flat directions, many sides, structure, and few calls."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds
from scipy.optimize import LinearConstraint as Rows
from scipy.special import xlogy

import refimpl
from benchmarks import linear_problems, small_fits
from refimpl import Status
from refimpl.core.arrays.saddle import SaddleMatrix
from tests.conic_problems import POSITIVE, assert_at, distance, linear, unit_sum


@pytest.mark.parametrize("given", [("jac",), ("jac", "hessp"), ()], ids=len)
def test_a_flat_free_direction_is_not_unbounded(given):
    """The least t with t >= 12 x_i - sum(x). Adding a constant to x changes nothing."""
    rows, cost = np.c_[12 * np.eye(12) - 1, -np.ones(12)], linear(np.eye(13)[-1])
    x0, derivatives = np.append(np.arange(12.0), 0), {name: cost[name] for name in given}
    result = refimpl.minimize(cost["fun"], x0, constraints=Rows(rows, ub=0), **derivatives)
    assert result.success
    assert abs(result.fun) < 1e-6
    assert np.abs(result.x).max() < 100
    assert (rows @ result.x).max() < 1e-11


@pytest.mark.parametrize("x0", [(0.0, 0.999), (0.9, -0.1), (30.0, 40.0)])
def test_a_polygon_of_many_sides_from_anywhere(x0):
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    rows = Rows(np.c_[np.cos(angles), np.sin(angles)], ub=1)
    result = refimpl.minimize(x0=x0, constraints=rows, **linear([0, 1]))
    assert result.success
    assert result.fun == pytest.approx(-1, abs=1e-6)
    assert result.nit <= 40


def test_a_diagonal_hessian_is_found_from_its_products():
    p = linear_problems.entropic_transport(30, np.random.default_rng(0))
    result = refimpl.minimize(p.fun, p.x0, jac=True, hessp=lambda x, v: p.hess(x) @ v, **p.where)
    assert result.success
    assert p.criticality(result.x) < 1e-6
    assert result.nhev < 100


def test_a_dominant_diagonal_preconditions_cg():
    n = 2500
    rng = np.random.default_rng(0)
    cost, mixing = 12 * rng.random(n), rng.standard_normal((3, n)) / 30
    result = refimpl.minimize(
        lambda x: cost @ x + xlogy(x, x).sum() + np.sum((mixing @ x) ** 2) / 2,
        np.full(n, 1 / n),
        jac=lambda x: cost + np.log(x) + 1 + mixing @ x @ mixing,
        hessp=lambda x, v: v / x + mixing @ v @ mixing,
        bounds=POSITIVE,
        constraints=unit_sum(n),
        options={"second_order": False},
    )
    assert result.success
    assert np.ptp(result.jac[result.x > 1e-5]) < 1e-3
    assert result.nhev < 300


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.csr_array.toarray])
def test_a_matrix_is_factorised_and_certifies_curvature(kind):
    """An ill-conditioned smoother, on which CG would take thousands of products."""
    n = 150
    eye, y = sparse.eye_array(n, format="csr"), np.sin(np.linspace(0, 5, n))
    bend = eye[2:] - 2 * eye[1:-1] + eye[:-2]
    H = sparse.csr_array(eye + 1e5 * bend.T @ bend)
    result = refimpl.minimize(
        lambda x: (x @ (H @ x / 2 - y), H @ x - y),
        np.zeros(n),
        jac=True,
        hess=lambda x: kind(H),
        bounds=[(0, 0), *[(None, None)] * (n - 1)],
        constraints=Rows(eye[1:] - eye[:-1], 0),
        tol=1e-7,
    )
    assert result.certificate.second_order
    assert result.certificate.failure_probability == 0.0
    assert result.nhev <= result.nit + 5 <= 35


def test_products_give_way_to_a_matrix_when_cg_is_slow():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((60, 60)))[0]
    H, target = basis * np.geomspace(1e-6, 1, 60) @ basis.T, rng.dirichlet(np.full(60, 9.0))
    result = refimpl.minimize(
        lambda x: ((x - target) @ H @ (x - target) / 2, H @ (x - target)),
        np.ones(60),
        jac=True,
        hessp=lambda x, v: H @ v,
        bounds=POSITIVE,
        constraints=unit_sum(60),
        tol=1e-14,
    )
    assert_at(result, target)
    assert result.nhev < 400


@pytest.mark.parametrize("n", [4, 200])
def test_a_sparse_concave_problem_ends_at_a_vertex(n):
    weights = np.linspace(1, 2, n)
    result = refimpl.minimize(
        lambda x: (-weights @ x**2, -2 * weights * x),
        1 / weights / np.sum(1 / weights),  # the maximum
        jac=True,
        hess=lambda x: sparse.diags_array(-2 * weights),
        bounds=POSITIVE,
        constraints=unit_sum(n),
    )
    assert result.certificate.second_order
    assert result.x.max() == pytest.approx(1.0)


@pytest.mark.parametrize("matrix", [np.triu(np.ones((3, 3))), np.full((3, 3), np.nan)])
def test_a_matrix_that_is_no_hessian_is_named(matrix):
    problem = distance(0.0) | {"hessp": None, "hess": lambda x: matrix, "tol": 1e-6}
    result = refimpl.minimize(x0=[1, 2, 3], constraints=unit_sum(3), **problem)
    assert result.status == Status.BAD_HESSIAN


@pytest.mark.parametrize("size", [20, 150])
def test_the_system_keeps_its_rows_at_a_degenerate_vertex(size):
    """Fewer variables are loose than there are rows, so A W^-1 A' is singular to rounding."""
    rng, count = np.random.default_rng(0), size // 2
    rows = sparse.csr_array(
        sparse.random(count, size, 4 / size, random_state=1) + sparse.eye(count, size)
    )
    weights = np.where(rng.random(size) < 0.3, 1e-9, 1e9)
    factors = SaddleMatrix(rows, np.ones(size, dtype=bool), size).factorise(None, weights, 1.0)
    top = rng.standard_normal(size)
    d, y = factors.solve(top, np.zeros(count), np.zeros(count))
    assert np.abs(rows @ d).max() <= 1e-14 * np.abs(d).max()
    assert np.abs(weights * d + y @ rows - top).max() <= 1e-7 * np.abs(y).max()


def test_small_fits_without_derivatives_cost_a_few_times_slsqps_calls():
    ratios = []
    for name in ("GARCH", "GARCH, integrated", "10 bins, fixed signal", "Mixture of 5"):
        fit = small_fits.FITS[name](np.random.default_rng(7))
        ours, theirs = refimpl.minimize(**fit), optimize.minimize(**fit, method="SLSQP")
        assert ours.success
        assert ours.fun <= theirs.fun + 1e-5
        ratios.append(ours.nfev / theirs.nfev)
    assert np.prod(ratios) ** (1 / 4) < 3


def test_a_long_valley_without_derivatives():
    where = {"bounds": Bounds(-5, 5), "constraints": Rows(np.ones(3), ub=10)}
    assert_at(refimpl.minimize(optimize.rosen, [-3.0, -4.0, 4.0], **where), np.ones(3), 1e-5)
