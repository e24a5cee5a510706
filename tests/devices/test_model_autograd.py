"""Each model's value, gradient and Hessian product, beside autograd on its formula."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from refimpl import models
from refimpl.core.arrays import to_host

torch = pytest.importorskip("torch")
F, T = torch.nn.functional, torch.asarray

RNG = np.random.default_rng(0)
V = RNG.random((7, 5)) * (RNG.random((7, 5)) < 0.8) + np.eye(7, 5) + np.eye(7, 5, k=-2)
WEIGHTS = RNG.random((7, 5)) * (RNG.random((7, 5)) < 0.8) + np.eye(7, 5) + np.eye(7, 5, k=-2)
X, B, LABELS = RNG.standard_normal((7, 5)), RNG.standard_normal((7, 2)), np.arange(7)

KINDS = {"dense": np.asarray, "sparse": sparse.csr_array, "tensor": T}
kinds = pytest.mark.parametrize("kind", KINDS)


def agree(model, formula):
    rng = np.random.default_rng(1)
    for _ in range(3):
        x, v = rng.random(model.size) + 0.01, rng.standard_normal(model.size)
        value, product = torch.autograd.functional.hvp(formula, T(x), T(v))
        assert model.fun(x) == pytest.approx(value.item(), rel=1e-12)
        np.testing.assert_allclose(
            to_host(model.jac(x)), torch.func.grad(formula)(T(x)), atol=1e-11
        )
        np.testing.assert_allclose(to_host(model.hessp(x, v)), product, atol=1e-11)


def tscad(x, weight=0.25, a=3.0):
    t = ((x - weight) / ((a - 1) * weight)).clamp(0.0, 1.0)
    return weight * (x.clamp(max=weight) + (a - 1) * weight * (t - t**3 + t**4 / 2)).sum()


PENALTIES = {
    None: lambda x: 0.0,
    models.Ridge(0.3): lambda x: 0.15 * (x**2).sum(),
    models.L1(0.3): lambda x: 0.3 * x.sum(),
    models.TSCAD(0.25): tscad,
}


@kinds
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("loss", ["euclidean", "cosine"])
def test_nmf(kind, weights, penalty, loss):
    root = T(np.sqrt(1.0 if weights is None else weights))

    def formula(x):
        fitted, data = root * (x[:14].reshape(7, 2) @ x[14:].reshape(2, 5)), root * T(V)
        if loss == "euclidean":
            return ((fitted - data) ** 2).sum() / 2 + PENALTIES[penalty](x)
        ratio = (fitted**2).sum(1) / (data**2).sum(1)
        anchor = 0.0 if penalty is None else (ratio - 1 - ratio.log()) / 4
        return (1 - F.cosine_similarity(fitted, data) + anchor).mean() + PENALTIES[penalty](x)

    agree(models.NMF(KINDS[kind](V), 2, loss=loss, penalty=penalty, weights=weights), formula)


@pytest.mark.parametrize("make", [*KINDS.values(), aslinearoperator])
def test_least_squares(make):
    agree(
        models.LeastSquares(make(X), B), lambda x: ((T(X) @ x.reshape(5, 2) - T(B)) ** 2).sum() / 2
    )


def test_a_sparse_tensor_is_refused():
    with pytest.raises(TypeError, match="A is a sparse tensor"):
        models.LeastSquares(T(X).to_sparse(), B)


def logistic(x):
    return F.binary_cross_entropy_with_logits(T(X) @ x[:5] + x[5:].sum(), T(LABELS % 2.0))


@kinds
@pytest.mark.parametrize("intercept", [True, False])
def test_logistic(kind, intercept):
    agree(models.Logistic(KINDS[kind](X), LABELS % 2, intercept=intercept), logistic)


@kinds
@pytest.mark.parametrize("reference", [True, False])
def test_multinomial(kind, reference):
    def formula(x):
        layer = x.reshape(6, -1)
        return F.cross_entropy(
            F.pad(T(X) @ layer[:5] + layer[5], (0, int(reference))), T(LABELS % 3)
        )

    agree(models.Multinomial(KINDS[kind](X), LABELS % 3, reference=reference), formula)


@kinds
def test_network(kind):
    def formula(x):
        first, second, third = x.split([6 * 4, 5 * 2, 3 * 3])
        z = T(X) @ first.reshape(6, 4)[:5] + first[-4:]
        z = F.silu(z) @ second.reshape(5, 2)[:4] + second[-2:]
        return F.cross_entropy(F.silu(z) @ third.reshape(3, 3)[:2] + third[-3:], T(LABELS % 3))

    agree(models.Network(KINDS[kind](X), LABELS % 3, (4, 2)), formula)


@kinds
def test_l1_split(kind):
    def formula(z):
        return logistic(z[:6] - F.pad(z[6:], (0, 1))) + 0.1 * (z[:5].sum() + z[6:].sum())

    agree(models.L1Split(models.Logistic(KINDS[kind](X), LABELS % 2), 0.1), formula)
