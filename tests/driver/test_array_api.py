"""The same code on array-api-strict, whose second device refuses NumPy and silent transfers."""

import array_api_strict as xp
import numpy as np
import pytest
from scipy.optimize import Bounds

import refimpl
from tests.problems import METHODS

DEVICE = xp.Device("device1")


def solve(array, total, method, tol, derivatives):
    weights = array([1.0, 2.0, 3.0, -4.0])
    given = {
        "jac": lambda x: 4 * x**3 - 2 * weights * x + 1,
        "hessp": lambda x, v: (12 * x**2 - 2 * weights) * v,
    }
    return refimpl.minimize(
        lambda x: total(x**4 - weights * x**2 + x),
        array([1.0, 0.3, 2.0, 1.0]),
        method=method,
        bounds=Bounds(0.0, [np.inf, 3, 1, 1]),
        tol=tol,
        check=True,
        **dict(list(given.items())[:derivatives]),
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("tol", "derivatives"), [(1e-6, 2), (None, 1), (1e-5, 0)])
def test_the_answer_is_numpys_and_stays_on_the_device(method, tol, derivatives):
    strict = solve(lambda v: xp.asarray(v, device=DEVICE), xp.sum, method, tol, derivatives)
    plain = solve(np.array, np.sum, method, tol, derivatives)
    assert strict.success
    assert strict.x.device == strict.jac.device == strict.certificate.multipliers.device == DEVICE
    np.testing.assert_allclose(
        np.from_dlpack(strict.x.to_device(xp.Device("CPU_DEVICE"))), plain.x, atol=1e-5
    )
    assert "CONVERGED" in repr(strict)
