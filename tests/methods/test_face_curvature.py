import numpy as np
import pytest

from tests.problems import Known


def quadratic(H, x0, lower=-1.0, upper=1.0):
    H = np.asarray(H, float)
    product = (lambda v: H * v) if H.ndim == 1 else H.__matmul__
    return Known(
        lambda x: x @ product(x) / 2,
        product,
        lambda x, v: product(v),
        np.array(x0, float),
        lower,
        upper,
    )


def test_a_large_face_gets_a_probe_and_an_honest_bound():
    problem = quadratic(np.logspace(-2, 2, 600), np.zeros(600))
    probed = problem.solve(tol=1e-8, check=True)
    assert probed.success
    assert probed.nhev <= 30
    assert probed.certificate.curvature_bound < -1e-4
    assert not probed.certificate.second_order
    assert "a partial probe" in repr(probed)
    assert problem.solve(
        tol=1e-8, options={"second_order": True}, check=True
    ).certificate.second_order


@pytest.mark.parametrize("n", [300, 5000])
def test_second_order_finds_what_a_probe_misses(n):
    problem = quadratic(np.r_[-0.02, np.linspace(0.001, 100, n - 1)], np.zeros(n))
    assert problem.solve(tol=1e-5).fun == 0.0
    result = problem.solve(tol=1e-5, options={"second_order": True}, check=True)
    assert result.certificate.second_order
    assert result.fun == pytest.approx(-0.01)


@pytest.mark.parametrize(
    ("H", "minimum"),
    [
        ([[1, -2], [-2, 1]], -1.0),  # the way down leads into the box
        ([[1, 2], [2, 1]], 0.0),  # it leads out, and the corner is the minimum
        ([[0, 5, -1], [5, 1, 5], [-1, 5, 0]], -1.0),  # it is on a smaller face than the lowest mode
        ([[1, 0], [0, 1]], 0.0),
    ],
)
def test_a_degenerate_corner(H, minimum):
    result = quadratic(H, np.zeros(len(H)), lower=0.0).solve(tol=1e-8, check=True)
    assert result.success
    assert result.fun == pytest.approx(minimum)


def test_curvature_within_the_error_of_the_products_is_not_certified():
    flat = quadratic([1e9, 0.0], [0.0, 0.0])
    result = flat.solve(hessp=lambda x, v: [1e9, -1e-2] * v, tol=1e-8)
    assert result.success
    assert result.certificate.curvature_bound is None
