"""No curvature is certified from products that a difference of gradients has not borne out."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning

import refimpl
from refimpl import cones
from refimpl.stopping import supervisor
from tests.problems import METHODS

BARRIERS = ["path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg"]


def hill(top=2.0, stiff=0.0):
    """sum((u^2 - 1)^2) + u'u for u = x - top, with products that leave out the first term."""

    def fun(x):
        u = x - top
        return np.sum((u**2 - 1) ** 2 + u**2) + stiff * u[0] ** 2

    def jac(x):
        u = x - top
        return 4 * u**3 - 2 * u + 2 * stiff * u[0] * (np.arange(u.size) == 0)

    def hessp(x, v):
        return 2 * v + 2 * stiff * v[0] * (np.arange(v.size) == 0)

    return {"fun": fun, "x0": np.full(2, top), "jac": jac, "hessp": hessp}


def assert_off_the_hill(**arguments):
    with pytest.warns(OptimizeWarning, match="hessp or hess disagree with the gradient"):
        result = refimpl.minimize(**arguments)
    assert result.success
    assert "Hessian" in result.certificate.finite_differences
    assert abs(result.x[-1] - arguments["x0"][-1]) == pytest.approx(0.5**0.5, abs=0.05)


@pytest.mark.parametrize("tol", [None, 1e-2])
@pytest.mark.parametrize("method", [*METHODS, *BARRIERS])
def test_every_method_leaves_a_maximum_that_hessp_hides(method, tol):
    bounds = Bounds(0.0, 4.0) if method != "log-barrier-newton-cg" else Bounds(0.0)
    options = {"second_order": True}
    assert_off_the_hill(**hill(), method=method, bounds=bounds, tol=tol, options=options)


@pytest.mark.parametrize(
    "given",
    [
        hill(stiff=1e5) | {"tol": 1e-6},
        hill() | {"jac": None, "tol": 1e-5},
        hill() | {"hessp": None, "hess": lambda x: 2 * np.eye(2)},
        hill() | {"x0": np.full(2, 2.0, np.float32)},
        hill() | {"x0": np.full(500, 2.0)},
        hill(np.array([9.0, 2.0])) | {"cone": cones.SecondOrder(2), "tol": 1e-6},
        hill(0.0) | {"bounds": Bounds(0.0)},
        hill() | {"constraints": LinearConstraint([1, 1], 4, 4)},
    ],
)
def test_so_does_the_default_in_any_setting(given):
    assert_off_the_hill(**given)


def test_a_declared_approximation_is_left_alone_and_certifies_nothing():
    result = refimpl.minimize(**hill(), tol=1e-6, options={"approximate_hessp": True})
    assert (result.success, result.certificate.second_order) == (True, False)


def test_a_slight_error_is_replaced_without_a_warning():
    slight = {"jac": lambda x: 2e6 * x, "hessp": lambda x, v: 2.0002e6 * v, "tol": 1e-6}
    result = refimpl.minimize(lambda x: 1e6 * x @ x, np.ones(3), **slight)
    assert (result.success, result.certificate.finite_differences) == (True, ("Hessian",))


RNG = np.random.default_rng(0)
A, C = RNG.standard_normal((40, 30)), RNG.random(30)
LEAST_SQUARES = {
    "fun": lambda x: np.sum((A @ x - 1) ** 2) / 2,
    "x0": np.ones(30),
    "jac": lambda x: (A @ x - 1) @ A,
    "hessp": lambda x, v: A @ v @ A,
}
ENTROPY = {
    "fun": lambda x: x @ (np.log(x) + 9 * C),
    "x0": np.ones(30),
    "jac": lambda x: np.log(x) + 1 + 9 * C,
    "hessp": lambda x, v: v / x,
}


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize(
    "given",
    [
        {},
        {"bounds": Bounds(0.0)},
        {"method": "projected-newton-cg"},
        {"cone": cones.SecondOrder(30)},
        {"bounds": Bounds(0.0), "method": "path-newton"},
    ],
)
def test_right_products_cost_one_gradient(given, tol, monkeypatch):
    checked = refimpl.minimize(**LEAST_SQUARES, **given, tol=tol)
    monkeypatch.setattr(supervisor, "product_error", lambda *_: 0.0)
    unchecked = refimpl.minimize(**LEAST_SQUARES, **given, tol=tol)
    assert checked.certificate.second_order
    assert (checked.njev, checked.nhev) == (unchecked.njev + 1, unchecked.nhev + 1)


@pytest.mark.parametrize(
    "given",
    [
        LEAST_SQUARES | {"jac": lambda x: np.float32(LEAST_SQUARES["jac"](np.float32(x)))},
        LEAST_SQUARES | {"jac": lambda x: np.round(LEAST_SQUARES["jac"](x), 5)},
        LEAST_SQUARES | {"jac": lambda x: LEAST_SQUARES["jac"](x) + 1e-6 * np.sin(1e12 * x)},
        LEAST_SQUARES | {"jac": None},
        LEAST_SQUARES | {"cone": cones.SecondOrder(30)},
        ENTROPY | {"bounds": Bounds(1e-300)},
        ENTROPY | {"bounds": Bounds(0.0), "constraints": LinearConstraint(np.ones(30), 1, 1)},
    ],
)
def test_noise_and_steep_curvature_are_not_blamed_on_the_products(given):
    result = refimpl.minimize(**given, tol=1e-4)
    assert result.certificate.curvature_bound is not None
    assert "Hessian" not in result.certificate.finite_differences
