"""JAX's arrays and pytrees for x0, with derivatives by hand or from JAX."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize as so

import refimpl
from refimpl import cones, models
from tests.problems import METHODS

jax = pytest.importorskip("jax")
jnp = jax.numpy

RNG = np.random.default_rng(0)
X = RNG.standard_normal((40, 3))
Y = X @ [1.0, -2.0, 0.5] + 3.0


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64():
        yield


def wells(x):
    return jnp.sum((x**2 - 1) ** 2)


def misfit(p, X, y):
    return jnp.mean((X @ p["w"] + p["b"] - y) ** 2)


def start():
    return {"w": jnp.zeros(3), "b": 0.0}


@pytest.mark.parametrize("method", [*METHODS, "path-newton"])
@pytest.mark.parametrize("jac", ["autodiff", jax.grad(wells)])
def test_an_array(method, jac):
    x0, seen = jnp.full((2, 2), 0.3), []
    given = {"bounds": so.Bounds(0.0, [0.5, 2.0]), "tol": 1e-5, "callback": seen.append}
    result = refimpl.minimize(wells, x0, method=method, jac=jac, check=True, **given)
    assert result.success
    np.testing.assert_allclose(result.x, [[0.5, 1.0]] * 2, atol=1e-3)
    for array in (result.x, result.jac, result.certificate.multipliers, seen[0]):
        assert isinstance(array, jax.Array)
        assert (array.shape, array.dtype) == (x0.shape, x0.dtype)


@pytest.mark.parametrize("jac", ["autodiff", jax.grad(misfit), None])
def test_a_pytree(jac):
    bounds = {"w": (jnp.array([0.0, -5.0, 1.0]), None), "b": None}
    result = refimpl.minimize(misfit, start(), (X, Y), jac=jac, bounds=bounds)
    limits = [0.0, -5.0, 1.0, -np.inf], np.inf
    want = so.lsq_linear(np.c_[X, np.ones(40)], Y, limits, method="bvls").x
    assert result.success
    np.testing.assert_allclose([*result.x["w"], result.x["b"]], want, atol=1e-6)
    assert result.certificate.multipliers["w"][2] > 0.0
    assert "CONVERGED" in repr(pickle.loads(pickle.dumps(result)))


def test_the_users_own_products_and_preconditioner_get_pytrees():
    def hessp(p, v, *data):
        return jax.jvp(lambda q: jax.grad(misfit)(q, *data), (p,), (v,))[1]

    options = {"preconditioner": lambda p, v, *data: {"w": v["w"] / 2, "b": v["b"]}}
    result = refimpl.minimize(misfit, start(), (X, Y), jac="autodiff", hessp=hessp, options=options)
    assert result.x["b"] == pytest.approx(3.0)


def test_each_function_is_compiled_once(caplog):
    traced = []

    def rosenbrock(x, power, weight):
        traced.append(isinstance(weight, jax.core.Tracer))
        return jnp.sum(weight * (x[1:] - x[:-1] ** 2) ** int(power) + (1 - x[:-1]) ** 2)

    with jax.log_compiles():
        args = (2, np.full(9, 100.0))
        result = refimpl.minimize(rosenbrock, jnp.zeros(10), args, "newton-mr", "autodiff")
    assert result.success
    assert min(result.nfev, result.nhev) > 20
    assert result.certificate.finite_differences == ()
    assert traced == [True, True]
    assert len(re.findall(r"Compiling jit\((?:value|product)\)", caplog.text)) == 2


@pytest.mark.parametrize("dtype", ["float32", "bfloat16", "float16", "int32"])
def test_without_the_64_bit_mode(dtype):
    with jax.enable_x64(False):
        x0, upper = jnp.zeros(3, dtype), jnp.array([0.5, 2.0, 2.0], "bfloat16")
        result = refimpl.minimize(wells, x0, jac="autodiff", bounds=so.Bounds(0.0, upper))
    assert result.success
    assert result.x.dtype == np.float32
    np.testing.assert_allclose(result.x, [0.5, 1.0, 1.0], atol=1e-4)


def test_a_subnormal_bound_is_not_taken_for_zero():
    result = refimpl.minimize(
        lambda x: jnp.sum(x * jnp.log(x)), jnp.zeros(2), jac="autodiff", bounds=so.Bounds(5e-324)
    )
    np.testing.assert_allclose(result.x, np.exp(-1.0), rtol=1e-6)


def test_a_function_that_cannot_be_compiled_runs_with_a_warning():
    with pytest.warns(RuntimeWarning, match="without jax.jit") as caught:
        result = refimpl.minimize(
            lambda x: wells(x) if x[0] > -5 else jnp.inf, jnp.full(2, 0.5), jac="autodiff"
        )
    assert len(caught) == 1
    np.testing.assert_allclose(result.x, 1.0)


@pytest.mark.parametrize("hide", ["stop_gradient", "callback"])
def test_differences_replace_second_derivatives_that_are_wrong_or_missing(hide):
    def backward(x, g):
        if hide == "callback":
            return (g * jax.pure_callback(lambda y: 4 * y * (y**2 - 1), x, x),)
        return (g * jax.lax.stop_gradient(4 * x * (x**2 - 1)),)

    opaque = jax.custom_vjp(wells)
    opaque.defvjp(lambda x: (wells(x), x), backward)
    with pytest.warns(so.OptimizeWarning, match="differences of gradients instead"):
        result = refimpl.minimize(lambda x: opaque(x) + x @ x, jnp.zeros(3), jac="autodiff")
    np.testing.assert_allclose(abs(result.x), 0.5**0.5, atol=1e-6)


def test_constraints_and_cones_see_the_entries():
    total = so.LinearConstraint(np.ones(4), 1.0, 1.0)
    given = {"constraints": total, "cone": cones.Nonnegative(4), "tol": 1e-6}
    result = refimpl.minimize(misfit, start(), (X, Y), jac="autodiff", **given)
    assert result.success
    assert result.x["w"].sum() + result.x["b"] == pytest.approx(1.0)


def test_a_list_of_numbers_is_a_vector_unless_jax_differentiates():
    x0 = [jnp.asarray(0.5), 0.5]
    assert isinstance(refimpl.minimize(lambda x: x @ x, x0).x, np.ndarray)
    result = refimpl.minimize(lambda x: wells(x[0]) + wells(x[1]), x0, jac="autodiff")
    assert result.x == pytest.approx([1.0, 1.0])
    assert isinstance(result.x, list)


@pytest.mark.parametrize("jac", ["autodiff", jax.grad(misfit)])
def test_under_an_l1_penalty(jac):
    model = models.L1Split(models.Smooth(misfit, start(), (X, Y), jac=jac), [0.0, 9.0, 9.0, 9.0])
    fitted = model.unpack(model.solve(tol=1e-8).x)
    assert (fitted["w"] == 0.0).all()
    assert fitted["b"] == pytest.approx(Y.mean())


def test_the_models_take_its_data():
    data = jnp.asarray(X)
    np.testing.assert_array_equal(models.nnls(data, jnp.asarray(Y)).x, models.nnls(X, Y).x)
    assert models.nmf(abs(data), 2).success
    fit = models.sparse_logistic(data, (data[:, 0] > 0).astype("bfloat16"), 0.01)
    assert (fit.predict(data) == (X[:, 0] > 0)).mean() > 0.9


@pytest.mark.parametrize("x0", [np.full(2, 0.5), jnp.full(2, 0.5, "float32")])
def test_inside_scipy(x0):
    with pytest.warns(so.OptimizeWarning, match="autodiff='jax'"):
        so.minimize(wells, x0, jac="autodiff", method=refimpl.scipy_method())
    result = so.minimize(wells, x0, method=refimpl.scipy_method(autodiff="jax"))
    assert (result.success, result.certificate.finite_differences) == (True, ())
    assert type(result.x) is np.ndarray


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"bounds": {"w": (0, 1)}}, ValueError, "bounds must have the structure of x0"),
        ({"bounds": {"w": ([0, 0], 1), "b": None}}, ValueError, r"leaf of shape \(3,\)"),
        ({"jac": lambda p, *_: [p["b"], p["w"]]}, ValueError, "jac must have the structure"),
        ({"jac": lambda p, *_: {"w": p["b"], "b": p["w"]}}, ValueError, "leaves of shapes"),
        ({"fun": lambda p, *_: p["w"]}, ValueError, r"has shape \(3,\)"),
        ({"fun": lambda p, *_: (p["b"], p)}, TypeError, "not a tuple"),
        ({"fun": lambda p, *_: float(p["b"])}, TypeError, "float"),
        ({"x0": {"w": jnp.array([1j]), "b": 0.0}}, TypeError, "x0 must hold real numbers"),
    ],
)
def test_bad_input(given, error, message):
    with pytest.raises(error, match=message):
        refimpl.minimize(
            **{"fun": misfit, "x0": start(), "args": (X, Y), "jac": "autodiff"} | given
        )


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[2] / "docs" / "devices.md").read_text(encoding="utf-8")
    (code,) = (
        code for code in re.findall(r"^```py\n(.*?)^```", page, re.M | re.S) if "jax" in code
    )
    exec(code, {})
