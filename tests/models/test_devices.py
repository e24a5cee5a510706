"""The models on a device that refuses NumPy operands, and in float32."""

import array_api_strict as strict
import numpy as np
import pytest
from scipy import sparse

from refimpl import models
from refimpl.core.arrays import to_host

DEVICE = strict.Device("device1")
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


def on_device(dtype):
    return lambda array: strict.asarray(array.astype(dtype), device=DEVICE)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    "put", [on_device(np.float64), on_device(np.float32), lambda array: array.astype(np.float32)]
)
def test_a_fit_stays_where_its_data_is(name, put):
    fit, like = FITS[name](put), put(DATA)
    answer = next(getattr(fit, part) for part in ("W", "x", "coef") if hasattr(fit, part))
    assert fit.success
    assert (type(answer), answer.dtype, answer.device) == (type(like), like.dtype, like.device)
    assert fit.result.fun == pytest.approx(FITS[name](np.asarray).result.fun, rel=1e-3)


def test_the_network():
    host = models.Network(CENTRED, LABELS % 3, (3, 2))
    device = models.Network(on_device(np.float64)(CENTRED), LABELS % 3, (3, 2))
    assert to_host(device.hessp(device.x0, device.x0)) == pytest.approx(
        host.hessp(host.x0, host.x0)
    )


def test_data_that_cannot_be_used_there_is_refused():
    with pytest.raises(TypeError, match="weights is on the host"):
        models.nmf(on_device(np.float64)(DATA), 1, weights=sparse.csr_array(SEEN))
    with pytest.raises(TypeError, match="V must hold real numbers"):
        models.nmf(on_device(np.complex128)(DATA), 1)
