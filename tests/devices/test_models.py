"""The models on the device, and in float32."""

import numpy as np
import pytest
from scipy import sparse

from refimpl import models
from refimpl.core.arrays import to_host
from refimpl.models.hals import HALS
from tests.devices.device import HOST

RNG = np.random.default_rng(0)
DATA = RNG.random((15, 2)) @ RNG.random((2, 6)) + 0.1 * RNG.random((15, 6))
CENTRED, LABELS, SEEN = RNG.standard_normal((15, 3)), np.arange(15), RNG.random((15, 6)) < 0.9

FITS = {
    "nmf": lambda put: models.nmf(put(DATA), 1),
    "weighted nmf": lambda put: models.nmf(put(DATA), 1, weights=SEEN, penalty=models.TSCAD(1.0)),
    "cosine nmf": lambda put: models.nmf(put(DATA), 1, loss="cosine", penalty=models.L1(1e-3)),
    "nnls": lambda put: models.nnls(put(CENTRED), put(DATA[:, 0])),
    "logistic": lambda put: models.sparse_logistic(put(CENTRED), put(LABELS % 2), 0.02),
    "multinomial": lambda put: models.sparse_logistic(put(CENTRED), LABELS % 3, 0.02),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    ("on_host", "dtype"), [(False, np.float64), (False, np.float32), (True, np.float32)]
)
def test_a_fit_stays_where_its_data_is(device, name, on_host, dtype):
    device = HOST if on_host else device
    fit = FITS[name](lambda array: device.put(array, dtype))
    answer = next(getattr(fit, part) for part in ("W", "x", "coef") if hasattr(fit, part))
    assert fit.success
    assert np.isfinite(device.get(answer, dtype)).all()
    assert fit.result.fun == pytest.approx(FITS[name](np.asarray).result.fun, rel=1e-3)


def test_a_fit_predicts_there(device):
    X = device.put(CENTRED)
    fit, host = (
        models.sparse_logistic(data, LABELS % 3, 0.02, check=True) for data in (X, CENTRED)
    )
    assert device.get(fit.predict_proba(X)) == pytest.approx(host.predict_proba(CENTRED), abs=1e-5)
    assert (fit.predict(X) == host.predict(CENTRED)).all()


def test_the_network(device):
    host = models.Network(CENTRED, LABELS % 3, (3, 2))
    model = models.Network(device.put(CENTRED), LABELS % 3, (3, 2))
    assert to_host(model.hessp(model.x0, model.x0)) == pytest.approx(host.hessp(host.x0, host.x0))
    split = models.L1Split(model, 1e-2)
    result = split.solve(method="newton-mr", options={"maxiter": 3}, check=True)
    assert device.get(result.x).min() < 0.0 < result.fun < split.fun(split.x0)


def test_data_that_cannot_be_used_there_is_refused(device):
    with pytest.raises(TypeError, match="weights is on the host"):
        models.nmf(device.put(DATA), 1, weights=sparse.csr_array(SEEN))
    with pytest.raises(TypeError, match="V must hold real numbers"):
        models.nmf(device.put(DATA, np.complex128), 1)
    with pytest.raises(ValueError, match=r"V\[0, 1\] is NaN"):
        models.nmf(device.put([[1.0, np.nan]]), 1)


@pytest.mark.parametrize("columns", [slice(0, 5), slice(0, 6, 2)])
def test_strided_data_is_not_copied_in_each_product(device, columns):
    view = device.put(DATA)[:, columns]
    held = models.LeastSquares(view, DATA[:, 0]).matrix.raw
    assert (device.get(held) == DATA[:, columns]).all()
    if device.name == "cupy":  # its products take nothing else as it is
        assert held.flags.c_contiguous
    elif "torch" in device.name:
        assert held.stride(1) == 1
    on_host = models.LeastSquares(DATA[:, columns], DATA[:, 0]).matrix.raw
    assert on_host.strides[1] == 8
    assert np.shares_memory(on_host, DATA) == (columns.step is None)


@pytest.mark.parametrize("name", ["nnls", "logistic", "multinomial"])
def test_the_warm_start_leaves_no_step_to_take_there_either(device, name):
    assert FITS[name](device.put).result.nit == FITS[name](np.asarray).result.nit == 0


@pytest.mark.parametrize("penalty", [None, models.L1(0.1)])
def test_block_updates_solve_an_nmf_and_never_raise_f(device, penalty):
    V = np.random.default_rng(1).random((20, 15))
    model = models.NMF(device.put(V), 4, penalty=penalty)
    hals, (w, h), values = HALS(model.data, 4, penalty), model.unpack(model.x0), []
    for _ in range(10):
        values.append(model.fun(model.backend.pack(w, h)))
        h = hals._sweep(h, w.T, hals._pull_on_h(w.T, h), 1.85)[0]
    assert (np.diff(values) < 1e-12).all()
    fit = models.nmf(device.put(V), 4, penalty=penalty)
    assert fit.success
    assert fit.result.nit <= 2
    assert fit.result.fun == pytest.approx(models.nmf(V, 4, penalty=penalty).result.fun, rel=0.01)


def test_numbers_may_be_0_d_arrays(device):
    tol, penalty = device.put(1e-3), models.Ridge(device.put(0.1))
    fit = models.nmf(device.put(DATA), 1, tol=tol, penalty=penalty)
    assert (fit.success, fit.result.certificate.tol) == (True, 1e-3)
