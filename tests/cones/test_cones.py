import pickle

import array_api_strict as strict
import numpy as np
import pytest

import refimpl
from refimpl import cones
from refimpl.cones.custom import Custom
from refimpl.core.arrays import to_host
from spec.conic_strategies import Polyhedral
from tests.conic_problems import assert_at, distance

MIXED = cones.Product(cones.PSD(2), cones.Product(cones.Exponential(), cones.SecondOrder(3)))
ALL = [cones.Nonnegative(3), cones.SecondOrder(4), cones.PSD(3), cones.Exponential(), MIXED]
every_cone = pytest.mark.parametrize("cone", ALL, ids=repr)


def somewhere(cone, seed=0):
    return cone.interior_point() + 0.1 * np.random.default_rng(seed).uniform(-1, 1, cone.size)


@every_cone
def test_the_derivatives_are_the_barriers(cone):
    x, h = somewhere(cone), 1e-6 * np.eye(cone.size)
    slopes = [(cone.barrier(x + step) - cone.barrier(x - step)) / 2e-6 for step in h]
    np.testing.assert_allclose(cone.gradient(x), slopes, atol=1e-8)
    for step in h:
        change = (cone.gradient(x + step) - cone.gradient(x - step)) / 2
        np.testing.assert_allclose(cone.hessp(x, step), change, atol=1e-13)


@every_cone
def test_the_axes_are_orthogonal_and_act_on_stacks(cone):
    for x in (somewhere(cone), cone.interior_point()):
        axes, eye = cone.axes(x), np.eye(cone.size)
        np.testing.assert_allclose(axes.rotate(eye) @ axes.rotate(eye).T, eye, atol=1e-14)
        np.testing.assert_allclose(axes.unrotate(axes.rotate(eye)), eye, atol=1e-14)


@every_cone
def test_the_barrier_is_infinite_outside(cone):
    assert isinstance(cone, cones.Cone)
    for x in (-cone.interior_point(), np.zeros(cone.size), np.full(cone.size, np.nan)):
        assert cone.barrier(x) == np.inf
    assert repr(pickle.loads(pickle.dumps(cone))) == repr(cone)


def test_the_order_of_the_entries():
    assert (
        cones.SecondOrder(3).barrier([5.1, 3, 4])
        < np.inf
        == cones.SecondOrder(3).barrier([3, 4, 5.1])
    )
    assert (
        cones.Exponential().barrier([1, 1, 2.72])
        < np.inf
        == cones.Exponential().barrier([1, 1, 2.71])
    )
    assert cones.Exponential().barrier([-1e3, 1e-200, 1e200]) < np.inf


def test_packing_keeps_inner_products():
    cone, (a, b) = cones.PSD(4), np.random.default_rng(0).standard_normal((2, 4, 4))
    b = b + b.T
    assert cone.pack(a) @ cone.pack(b) == pytest.approx(np.trace(a @ b))
    np.testing.assert_allclose(cone.unpack(cone.pack([a, b])), [(a + a.T) / 2, b])
    np.testing.assert_allclose(cones.PSD(2).pack([[1, 2], [2, 3]]), [1, 2 * 2**0.5, 3])


def test_a_users_axes_survive_a_hessian_that_is_singular_in_float64():
    x = np.array([2 - 1e-11, 1.0])  # the gap 2 x[1] - x[0] is tiny
    radii = Custom(Polyhedral(2)).axes(x).radii
    assert radii.max() == pytest.approx(np.sqrt(2.5), rel=1e-3)  # along x itself


@pytest.mark.parametrize("dtype", [strict.float64, strict.float32])
def test_every_cone_runs_on_another_device(dtype):
    cone = cones.Product(MIXED, cones.Nonnegative(2))
    target = np.random.default_rng(0).standard_normal(cone.size)
    there = strict.asarray(target, dtype=dtype, device=strict.Device("device1"))
    result = refimpl.minimize(
        lambda x: (strict.sum((x - there) ** 2) / 2, x - there), 0 * there, jac=True, cone=cone
    )
    assert (result.x.device, result.x.dtype) == (there.device, dtype)
    expected = refimpl.minimize(x0=0 * target, cone=cone, **distance(target))
    assert result.success
    assert_at(expected, to_host(result.x), atol=3e-3)


def broken(**members):
    cone = Polyhedral(2)
    vars(cone).update(members)
    return cone


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: cones.Nonnegative(0), ValueError, "size of Nonnegative must be at least 1"),
        (lambda: cones.SecondOrder(1), ValueError, "at least 2"),
        (lambda: cones.PSD(2.0), TypeError, "order of PSD must be a whole number"),
        (lambda: cones.PSD(2).pack(np.eye(3)), ValueError, "packs matrices of order 2"),
        (lambda: cones.PSD(2).unpack(np.ones(4)), ValueError, "unpacks vectors of 3"),
        (cones.Product, ValueError, "at least one cone"),
        (lambda: cones.Exponential, TypeError, "not the class"),
        (lambda: "psd", TypeError, "this str lacks size, degree"),
        (lambda: [cones.Nonnegative(2)], TypeError, "Product"),
        (lambda: cones.PSD(2), ValueError, r"has 3 entries, but x0 has 2. Pass cone.pack"),
        (lambda: broken(degree=0.5), ValueError, "degree"),
        (lambda: broken(interior_point=lambda: [1.0]), ValueError, "interior_point has shape"),
        (
            lambda: broken(interior_point=lambda: [-1.0, 1.0]),
            ValueError,
            "not finite at its interior",
        ),
        (lambda: broken(gradient=lambda x: x[:1]), ValueError, "gradient has shape"),
        (lambda: broken(hessp=lambda x, v: -v), ValueError, "hessp is not finite and positive"),
    ],
)
def test_a_bad_cone_is_refused(build, error, message):
    with pytest.raises(error, match=message):
        refimpl.minimize(x0=[1.0, 1.0], cone=build(), **distance(0.0))
