"""Every method, cone and contract on the device, beside NumPy."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from refimpl import Status, cones
from refimpl.core.arrays import norm
from refimpl.methods.face_newton import step_choice
from spec import ContractViolation
from tests.devices.device import HOST, open_device
from tests.devices.problems import SETS, box, quartic, trajectory
from tests.problems import METHODS

both_dtypes = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def compare(device, dtype, make, steps=3):
    """Rounding differs among libraries and piles up, so only the first iterates must agree."""
    (ours, path), (host, host_path) = (trajectory(d, dtype, make(d)) for d in (device, HOST))
    share = float(np.finfo(dtype).eps) ** 0.4
    steps = min(steps, len(host_path))
    np.testing.assert_allclose(path[:steps], host_path[:steps], atol=share * abs(host_path).max())
    assert ours.status == host.status
    assert ours.fun == pytest.approx(host.fun, rel=share)
    return ours


@both_dtypes
@pytest.mark.parametrize("method", METHODS)
def test_the_methods_for_bounds(device, dtype, method):
    given = {"method": method, "bounds": box(6), "tol": 1e-5 if dtype is np.float64 else 1e-2}
    result = compare(device, dtype, lambda d: quartic(d, dtype) | given | {"check": True}, steps=5)
    assert result.success
    assert sum(tally.held for tally in result.report.tallies.values()) > result.nit


def with_matrix(d, dtype):
    arguments = quartic(d, dtype)
    hessp, axes = arguments.pop("hessp"), d.put(np.eye(6), dtype)
    return arguments | {"hess": lambda x: d.xp.stack([hessp(x, axes[i, :]) for i in range(6)])}


def in_two_rows(d, dtype):
    flat, reshape = quartic(d, dtype), d.xp.reshape
    return {
        "fun": lambda x: (flat["fun"](reshape(x, (6,))), flat["jac"](reshape(x, (6,)))),
        "x0": reshape(flat["x0"], (2, 3)),
        "jac": True,
        "bounds": d.put(np.broadcast_to([0.0, 1.0], (2, 3, 2))),
    }


DEFAULT = {
    "quasi-Newton": lambda d, t: quartic(d, t, 30) | {"bounds": box(30)},
    "CG": lambda d, t: quartic(d, t, 120, q=0.0, spread=30.0) | {"bounds": Bounds(-0.1, 1.0)},
    "dense": lambda d, t: quartic(d, t, 18, q=0.0, spread=30.0) | {"bounds": box(18)},
    "preconditioned": lambda d, t: (
        quartic(d, t, 18) | {"bounds": box(18), "options": {"preconditioner": lambda x, v: v / 2}}
    ),
    "from a saddle in a corner": lambda d, t: (
        quartic(d, t, tilt=0.0) | {"x0": d.put(np.zeros(6), t), "bounds": Bounds(0.0)}
    ),
    "a matrix for hess": with_matrix,
    "a matrix for x0": in_two_rows,
    "no hessp": lambda d, t: quartic(d, t) | {"bounds": box(6), "hessp": None},
    "no jac": lambda d, t: quartic(d, t) | {"bounds": box(6), "hessp": None, "jac": None},
}


@both_dtypes
@pytest.mark.parametrize("kind", DEFAULT)
def test_the_default_method_with_its_default_tolerance(device, dtype, kind):
    assert compare(device, dtype, lambda d: DEFAULT[kind](d, dtype) | {"check": True}, 1).success


@both_dtypes
@pytest.mark.parametrize("kind", SETS)
def test_path_newton(device, dtype, kind):
    given = SETS[kind] | {"tol": 1e-2, "check": True}
    # The axes of a cone have arbitrary signs, and random probes on them differ by library.
    ours, _ = trajectory(device, dtype, quartic(device, dtype) | given)
    assert ours.success
    assert ours.fun == pytest.approx(
        refimpl.minimize(**quartic(HOST), **given).fun, abs=given["tol"]
    )
    for multipliers in ours.certificate.constraint_multipliers:
        assert np.isfinite(device.get(multipliers, dtype)).all()


@both_dtypes
@pytest.mark.parametrize(
    ("method", "kind"),
    [("log-barrier-newton-cg", "nonnegative")]
    + [("conic-barrier-newton-cg", kind) for kind in SETS],
)
def test_the_papers_barrier_methods(device, dtype, method, kind):
    given = {"method": method, "tol": 1e-2, "options": {"maxiter": 3}, "check": True}
    assert compare(device, dtype, lambda d: quartic(d, dtype) | SETS[kind] | given).nit == 3


def test_an_empty_set_is_reported(device):
    nowhere = {"cone": cones.SecondOrder(6), "constraints": LinearConstraint(np.eye(1, 6), -2, -1)}
    assert refimpl.minimize(**quartic(device), **nowhere).status == Status.INFEASIBLE


@both_dtypes
@pytest.mark.parametrize("name", ["jac", "hessp"])
def test_a_wrong_derivative_is_caught(device, dtype, name):
    arguments = quartic(device, dtype)
    right = arguments[name]
    arguments[name] = lambda *vectors: 1.1 * right(*vectors)
    with pytest.raises(ContractViolation, match=name):
        refimpl.minimize(**arguments, method="newton-mr", tol=1e-3, check=True)


def test_python_numbers_keep_their_digits(device):
    result = refimpl.minimize(
        lambda x: device.xp.sum((x - 0.1) ** 2) / 2,
        device.put([1.0]),
        jac=lambda x: [float(x[0]) - 0.1],
        bounds=[(device.put(-1.0), 0.1 - 1e-12)],
    )
    assert device.get(result.x) == 0.1 - 1e-12
    assert device.get(result.jac) == pytest.approx(-1e-12, rel=1e-3, abs=0.0)


@pytest.mark.parametrize("size", [0.0, 1e-30, 1e-20, 1e20, 1e30])
def test_a_norm_has_the_whole_range_of_float32(device, size):
    v = device.put([3 * size, 4 * size], np.float32)
    with np.errstate(over="ignore"):
        assert norm(v) == pytest.approx(5 * size, rel=1e-6, abs=0.0)


def test_errors_name_the_entry(device):
    with pytest.raises(ValueError, match="entry 1 is nan"):
        refimpl.minimize(device.xp.sum, device.put([0.0, np.nan]))
    with pytest.raises(TypeError, match="x0 must hold real numbers"):
        refimpl.minimize(device.xp.sum, device.put([1j], np.complex128))


@pytest.mark.parametrize("given", [{"bounds": box(6)}, SETS["product"] | {"tol": 1e-2}])
def test_float32_needs_no_float64_on_the_device(given):
    strict = open_device("strict")
    small = type(strict)("no_float64", strict.xp, strict.xp.Device("no_float64"))
    assert trajectory(small, np.float32, quartic(small, np.float32) | given)[0].success


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_bound_too_small_for_float32_does_not_become_zero(device, sign):
    xp, bounds = device.xp, Bounds(*sorted([sign * 1e-300, sign * np.inf]))

    def entropy(x):
        assert abs(device.get(x, np.float32)).min() >= np.finfo(np.float32).smallest_normal
        return xp.sum(sign * x * xp.log(sign * x)), sign * (xp.log(sign * x) + 1.0)

    result = refimpl.minimize(entropy, device.put([0.0, 0.0], np.float32), jac=True, bounds=bounds)
    assert result.success
    assert device.get(result.x, np.float32) == pytest.approx(sign / np.e, rel=1e-3)


@pytest.mark.parametrize("n", [60, 130], ids=["a learnt diagonal", "a shrunk one"])
@pytest.mark.parametrize("bounds", [None, Bounds(-0.1, 1.0)])
def test_a_devices_quasi_newton_moves_are_numpys(device, bounds, n, monkeypatch):
    """Forty moves fill the ring of pairs, and with bounds they pin variables on the way."""

    def solve(d):
        given = {"hessp": None, "bounds": bounds, "tol": 0.0, "options": {"maxiter": 6}}
        return trajectory(d, np.float64, quartic(d, n=n, q=0.0, spread=10.0) | given)

    host, host_path = solve(HOST)
    # PyTorch's CPU tensors would take NumPy's way.
    monkeypatch.setattr(step_choice, "QuasiNewton", step_choice.DeviceQuasiNewton)
    ours, path = solve(device)
    assert (ours.nfev, ours.nhev) == (host.nfev, 0)
    assert host.nfev > 40
    np.testing.assert_allclose(path, host_path, atol=1e-7)
