"""jac="autodiff"."""

import math
import pickle
import weakref
from functools import partial

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeWarning, basinhopping, minimize

import refimpl
from refimpl import cones, models
from tests.devices.device import open_device
from tests.devices.problems import box, quartic, trajectory
from tests.problems import METHODS

torch = pytest.importorskip("torch")


@pytest.fixture
def device(device):
    return device if "torch" in device.name else open_device("torch")


def automatic(arguments):
    return arguments | {"jac": "autodiff", "hessp": None}


@pytest.mark.parametrize("method", [*METHODS, "path-newton"])
def test_the_iterates_are_those_of_derivatives_by_hand(device, method):
    arguments = quartic(device) | {"method": method, "bounds": box(6), "tol": 1e-5, "check": True}
    (ours, path), (_, by_hand) = (
        trajectory(device, np.float64, given) for given in (automatic(arguments), arguments)
    )
    assert ours.success
    assert ours.certificate.finite_differences == ()
    np.testing.assert_allclose(path[:4], by_hand[:4], atol=1e-9)
    assert not ours.x.requires_grad
    assert not ours.jac.requires_grad


@pytest.mark.parametrize("tol", [1e-6, None])
@pytest.mark.parametrize(
    "method", ["face-newton", "newton-mr", "projected-newton-cg", "path-newton"]
)
def test_a_graph_is_built_once_for_each_point(device, method, tol):
    arguments = automatic(quartic(device, n=30)) | {"method": method, "bounds": box(30), "tol": tol}
    fun, calls, alive = arguments.pop("fun"), [], []

    def counted(x):
        alive.append(sum(call() is not None for call in calls))
        calls.append(weakref.ref(value := fun(x)))
        return value

    result = refimpl.minimize(counted, **arguments)
    assert result.success
    assert result.nhev > 10
    assert len(calls) <= result.nfev
    assert max(alive) <= 2


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_parameter_for_x0_under_any_mode(device, mode, dtype):
    target = device.put([[0.5, -1.0], [2.0, 0.25]], dtype).requires_grad_()
    x0 = torch.nn.Parameter(torch.ones_like(target))

    def overwriting(x, power):
        x -= target
        return (x**power).sum() + torch.cosh(x).sum()

    with mode():
        result = refimpl.minimize(overwriting, x0, (2,), jac="Autodiff", bounds=Bounds(0, 1))
    assert result.success
    np.testing.assert_allclose(device.get(result.x, dtype), [[0.5, 0], [1, 0.25]], atol=1e-4)
    assert x0.grad is target.grad is None
    assert (x0 == 1).all()
    assert "CONVERGED" in repr(pickle.loads(pickle.dumps(result)))


def test_the_users_own_derivatives_may_carry_a_graph(device):
    weight = device.put([1.0, 2.0]).requires_grad_()
    result = refimpl.minimize(
        lambda x: (weight * x**2).sum(), weight, jac=lambda x: 2 * weight * x, check=True
    )
    assert result.success
    assert not result.x.requires_grad


@pytest.mark.parametrize("slope", [[1.0, -2.0], "a parameter"])
def test_a_linear_function_has_no_second_graph(device, slope):
    slope = device.put([1.0, -2.0]).requires_grad_(slope == "a parameter")
    result = refimpl.minimize(
        lambda x: slope @ x, device.put([0.5, 0.5]), jac="autodiff", bounds=[(0, 1)], check=True
    )
    assert result.success
    assert list(device.get(result.x)) == [0.0, 1.0]


@pytest.mark.parametrize("outside", [math.inf, torch.tensor(math.nan)])
def test_a_constant_may_mark_the_outside_of_the_domain(device, outside):
    def fun(x):
        return (x - torch.log(x)).sum() if x.min() > 0.0 else outside

    result = refimpl.minimize(fun, device.put([9.0]), method="newton-mr", jac="autodiff")
    assert device.get(result.x) == pytest.approx(1.0)
    assert models.Smooth(fun, device.put([-1.0]), jac="autodiff").jac([-1.0]).isnan().all()


def test_differences_can_stand_in_for_a_second_backward_pass(device):
    arguments = automatic(quartic(device))
    result = refimpl.minimize(**arguments, hess="2-point")
    assert result.success
    assert result.certificate.finite_differences == ("Hessian",)
    assert refimpl.minimize(**arguments, hess="autodiff").certificate.finite_differences == ()


def test_on_a_cone(device):
    cone, target = cones.PSD(2), device.put([[1.0, 2.0], [2.0, 1.0]])
    result = refimpl.minimize(
        lambda x: ((cone.unpack(x) - target) ** 2).sum(),
        cone.pack(device.put(np.eye(2))),
        jac="autodiff",
        cone=cone,
    )
    np.testing.assert_allclose(device.get(cone.unpack(result.x)), 1.5, atol=1e-5)


@pytest.mark.parametrize("hessp", [None, lambda x, v, target: v])
def test_under_an_l1_penalty(device, hessp):
    target = device.put([[3.0, -0.5, -2.0]])
    smooth = models.Smooth(
        lambda x, t: ((x - t) ** 2).sum() / 2, 0 * target, (target,), jac="autodiff", hessp=hessp
    )
    model = models.L1Split(smooth, 1.0)
    x = model.unpack(model.solve(tol=1e-9, check=True).x)
    np.testing.assert_allclose(device.get(x), [[2, 0, -1]], atol=1e-8)


@pytest.mark.parametrize(
    ("fun", "error", "message"),
    [
        (lambda x: (x @ x).item(), TypeError, r"without float\(\)"),
        (lambda x: (x @ x).detach(), TypeError, "finds no way"),
        (lambda x: torch.ones((), requires_grad=True) * 2, TypeError, "finds no way"),
        (lambda x: (x @ x, 2 * x), TypeError, "real tensor, not tuple"),
        (lambda x: x @ x * 1j, TypeError, "real tensor, not torch.complex"),
        (lambda x: x * x, ValueError, r"has shape \(2,\)"),
    ],
)
def test_a_function_that_autograd_cannot_follow(device, fun, error, message):
    with pytest.raises(error, match=message):
        refimpl.minimize(fun, device.put([1.0, 2.0]), jac="autodiff")


both_halves = pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])


@both_halves
def test_half_precision_starts_bounds_and_labels_work(half):
    x0, pairs = torch.ones(2, dtype=half), torch.tensor([[0.5, 2.0], [-1.0, 2.0]], dtype=half)
    for bounds in (pairs, [tuple(pair) for pair in pairs]):
        result = refimpl.minimize(
            lambda x: x @ x, x0, jac="autodiff", bounds=bounds, tol=x0[0] / 99
        )
        assert result.x.tolist() == pytest.approx([0.5, 0.0], abs=0.01)
    X = torch.linspace(-1, 1, 20, dtype=half)[:, None]
    labels = (X[:, 0] > 0).to(half)
    assert models.sparse_logistic(X, labels, x0[0] / 99).predict(X).tolist() == labels.tolist()
    assert models.nnls(X, X[:, 0], upper=pairs[0, 0]).x.tolist() == [0.5]


@both_halves
@pytest.mark.parametrize(
    "solve", [refimpl.minimize, lambda *a, **k: models.Smooth(*a, **k).solve()]
)
def test_a_function_that_needs_half_precision_is_refused_by_name(half, solve):
    A = torch.eye(2, dtype=half)
    with pytest.raises(TypeError, match=f"x0 is {half}.*to float32"):
        solve(lambda x: (A @ x).square().sum(), A[0], jac="autodiff")
    with pytest.raises(RuntimeError, match="size of tensor"):
        solve(lambda x: (x + torch.ones(3)).sum(), A[0], jac="autodiff")


@pytest.mark.parametrize(
    ("x0", "convert"), [(torch.ones(2).double(), lambda x: x), (np.ones(2), torch.as_tensor)]
)
def test_inside_scipy(x0, convert):
    def fun(x):
        return ((convert(x) - 2) ** 2).sum()

    with pytest.warns(OptimizeWarning, match="autodiff='torch'") as caught:
        minimize(fun, x0, jac="autodiff", method=refimpl.scipy_method())
    assert len(caught) == 1
    method = pickle.loads(pickle.dumps(refimpl.scipy_method(autodiff="torch")))
    result = minimize(fun, x0, method=method)
    assert (result.success, result.certificate.finite_differences) == (True, ())
    local = {"method": method}
    assert basinhopping(fun, np.ones(2), 1, minimizer_kwargs=local).x == pytest.approx(2.0)


def wells_with(backward):
    """sum((x^2 - 1)^2) + x'x, whose strict maximum at 0 looks like a minimum without the wells."""

    class Wells(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return ((x**2 - 1) ** 2).sum()

    Wells.backward = staticmethod(backward)
    return lambda x: Wells.apply(x) + x @ x


def slope(x):
    return 4 * x * (x**2 - 1)


BACKWARDS = {
    "once": torch.autograd.function.once_differentiable(lambda c, g: g * slope(*c.saved_tensors)),
    "NumPy": lambda c, g: g * torch.as_tensor(slope(c.saved_tensors[0].detach().numpy())),
    "raising": lambda c, g: g * torch.as_tensor(slope(c.saved_tensors[0].numpy())),
}


@pytest.mark.parametrize("backward", BACKWARDS)
@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("method", ["face-newton", "projected-newton-cg", "path-newton", "a model"])
def test_curvature_that_autograd_drops_is_found_by_differences(backward, tol, method):
    fun, x0 = wells_with(BACKWARDS[backward]), torch.zeros(3).double()
    solve = partial(refimpl.minimize, fun, x0, method=method, jac="autodiff")
    if method == "a model":
        solve = models.Smooth(fun, x0, jac="autodiff").solve
    with pytest.warns(OptimizeWarning, match="auto.*differences of gradients instead"):
        result = solve(tol=tol)
    assert result.success
    assert result.certificate.finite_differences == ("Hessian",)
    np.testing.assert_allclose(result.x.abs(), 0.5**0.5, atol=1e-4)


def test_so_is_curvature_whose_absence_makes_a_minimum_look_like_a_saddle():
    wells = wells_with(BACKWARDS["once"])
    with pytest.warns(OptimizeWarning, match="autodiff's Hessian products disagree"):
        result = refimpl.minimize(
            lambda x: wells(x) - 2 * x @ x, torch.ones(3).double(), jac="autodiff", tol=1e-6
        )
    assert result.certificate.second_order
