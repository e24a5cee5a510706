"""`models.train`."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from refimpl import Status, models

torch = pytest.importorskip("torch")
nn, F = torch.nn, torch.nn.functional

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 5))
Y = X[:, 0] - X[:, 1] + RNG.standard_normal(60) > 0.5


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def logistic(dtype=torch.float64, *layers):
    net = nn.Sequential(*layers, nn.Linear(5, 1)).to(dtype)
    features, labels = torch.asarray(X, dtype=dtype), torch.asarray(Y, dtype=dtype)
    return net, lambda: F.binary_cross_entropy_with_logits(net(features)[:, 0], labels)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_an_l1_penalty_gives_the_answer_of_sparse_logistic(dtype):
    net, loss = logistic(dtype)
    weight = net[0].weight
    fit, known = models.train(net, loss, l1=0.05, check=True), models.sparse_logistic(X, Y, 0.05)
    assert fit.success
    assert net[0].weight is weight
    assert weight.grad is None
    np.testing.assert_allclose(weight.detach()[0], known.coef, atol=1e-3)
    assert list(weight.detach()[0] == 0) == list(known.coef == 0) != [False] * 5
    assert net[0].bias.item() == pytest.approx(known.intercept, abs=1e-3)
    assert "Converged" in repr(fit)


def test_bounds_by_name_give_the_answer_of_nnls():
    net, A, b = nn.Linear(5, 1).double(), torch.asarray(X), torch.asarray(X[:, 0] - X[:, 1] + 1)
    net.bias.requires_grad_(False).zero_()
    upper = torch.tensor([0.5, 9, 9, 9, 9])
    fit = models.train(
        net, lambda: F.mse_loss(net(A)[:, 0], b), lower={"weight": 0}, upper={"weight": upper}
    )
    assert fit.success
    known = models.nnls(X, b, upper=upper).x
    np.testing.assert_allclose(net.weight.detach()[0], known, atol=1e-7)
    assert net.bias == 0


def test_tied_weights_stay_tied_and_buffers_stay_as_they_were():
    shared, norm = nn.Linear(5, 5), nn.BatchNorm1d(5)
    twin = nn.Linear(5, 5)
    twin.weight = shared.weight
    net, loss = logistic(torch.float64, shared, nn.Tanh(), twin, norm)
    before = loss().item()
    mean = norm.running_mean.clone()
    options = {"maxiter": 5}
    fit = models.train(
        net, loss, lower=-1, upper=1, method="newton-mr", options=options, check=True
    )
    assert fit.result.x.shape == (25 + 5 + 5 + 10 + 6,)
    assert twin.weight is shared.weight
    assert (norm.running_mean == mean).all()
    assert loss().item() == pytest.approx(fit.result.fun)
    assert fit.result.fun < before
    assert max(p.abs().max() for p in net.parameters()) <= 1


def test_a_callback_finds_the_iterate_in_the_module():
    net, loss = logistic()
    seen = []

    def callback(intermediate_result):
        seen.append(loss().item() - intermediate_result.fun)

    assert models.train(net, loss, callback=callback).success
    assert seen == pytest.approx([0.0] * len(seen), abs=1e-12)
    assert seen

    def stop(x):
        raise StopIteration

    assert models.train(*logistic(), callback=stop).result.status == Status.CALLBACK


def test_ctrl_c_leaves_the_best_point_in_the_module():
    net, loss = logistic()
    before, count = loss().item(), iter(range(999))

    def interrupted():
        if next(count) == 9:
            raise KeyboardInterrupt
        return loss()

    with pytest.raises(KeyboardInterrupt) as caught:
        models.train(net, interrupted, method="projected-gradient", lower=-0.1)
    assert before > loss().item() == pytest.approx(caught.value.result.fun)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"module": math.sin}, TypeError, "must be a torch.nn.Module"),
        ({"module": nn.Tanh()}, ValueError, "no parameter"),
        ({"module": nn.Linear(1, 1).half()}, TypeError, "torch.float16 on cpu"),
        ({"loss": 1.0}, TypeError, "loss must be a function"),
        ({"l1": {"0.wieght": 1}}, ValueError, "Did you mean '0.weight'"),
        ({"l1": -1}, ValueError, "l1 must not be negative"),
        ({"lower": {"0.bias": [0, 0]}}, ValueError, r"shape \(2,\) for '0.bias'"),
        ({"lower": 1, "upper": 0}, ValueError, "crossed"),
    ],
)
def test_bad_input(arguments, error, message):
    net, loss = logistic()
    with pytest.raises(error, match=message):
        models.train(**{"module": net, "loss": loss} | arguments)


def test_a_parameter_that_the_loss_holds_itself_is_named():
    net, loss = logistic()
    weight = net[0].weight
    with pytest.raises(ValueError, match=r"'0\.weight' through a reference"):
        models.train(net, lambda: loss() + weight.square().sum())
    assert models.train(net, lambda: loss() + 100 * net[0].weight.square().sum()).success
    assert weight.abs().max() < 0.01


def test_a_kernel_without_a_second_derivative_gets_differences():
    net, Z = nn.Linear(5, 5).double(), torch.asarray(X).reshape(1, 1, 60, 5)

    def loss():
        return F.mse_loss(F.scaled_dot_product_attention(net(Z), Z, Z), Z)

    before, fit = loss().item(), models.train(net, loss, l1=0.01, tol=1e-5)
    assert fit.success
    assert fit.result.certificate.finite_differences == ("Hessian",)
    assert loss() < before / 2
    assert not models.train(*logistic()).result.certificate.finite_differences


def test_dropout_is_named():
    with pytest.raises(ValueError, match=r"module\.eval\(\)"):
        models.train(*logistic(torch.float32, nn.Dropout()))


def test_the_manuals_examples_run():
    page = (Path(__file__).parents[2] / "docs" / "devices.md").read_text(encoding="utf-8")
    examples = [
        code for code in re.findall(r"^```py\n(.*?)^```", page, re.M | re.S) if "torch" in code
    ]
    namespace = {}
    for code in examples:
        exec(code, namespace)
    assert len(examples) == 2
