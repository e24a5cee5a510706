import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from spec import optimality as opt

EPS = 1e-4  # so the active radius is 1e-2, and eps^(3/4) is 1e-3


@pytest.mark.parametrize(
    ("x", "g", "expected"),
    [
        ([0.0, 1.0], [5.0, 0.9e-4], True),
        ([0.0, 1.0], [5.0, 1.1e-4], False),  # (7c)
        ([0.0], [-0.9e-2], True),
        ([0.0], [-1.1e-2], False),  # (7a)
        ([1e-3], [0.09], True),
        ([1e-3], [0.11], False),  # (7b)
        ([-1e-30], [0.0], False),
        ([1.0], [np.nan], False),
    ],
)
def test_smee_roosta_2_1(x, g, expected):
    assert opt.smee_roosta_2_1(x, g, EPS) is expected
    mirrored = opt.smee_roosta_2_1(-np.array(x), -np.array(g), EPS, lower=-np.inf, upper=0.0)
    assert mirrored is expected


@pytest.mark.parametrize(
    ("x", "g", "h", "holds_for"),
    [
        (1.0, 0.0, -0.9e-2, {1, 3, 4, 5}),
        (1.0, 0.0, -1.1e-2, set()),
        (1.0, 1.5e-4, 1.0, {1}),
        (10.0, 0.5e-4, 1.0, {1, 4}),
        (10.0, 0.0, -1e-3, {1, 4}),
        (0.0, -5e-4, -1e9, {1, 5}),
        (0.0, -1.0, 0.0, {5}),
        (0.1, 5e-4, 0.0, {3, 4, 5}),
        (-1e-9, 0.0, 1.0, set()),
        (1.0, 0.0, np.nan, set()),
    ],
)
def test_xie_wright(x, g, h, holds_for):
    holds = {k for k in (1, 3, 4, 5) if getattr(opt, f"xie_wright_{k}")([x], [g], h, EPS)}
    assert holds == holds_for


@pytest.mark.parametrize(
    "form",
    [np.asarray, np.ndarray.tolist, sparse.csr_array, aslinearoperator, lambda H: H.__matmul__],
)
def test_definition_8_ignores_curvature_of_a_variable_on_its_upper_bound(form):
    hessian = form(np.diag([-1.0, 1.0]))
    assert opt.xie_wright_8([2.0, 1.0], [-3.0, 0.0], hessian, EPS, upper=2.0)
    assert not opt.xie_wright_8([2.0, 1.0], [3.0, 0.0], hessian, EPS, upper=2.0)
    assert not opt.xie_wright_8([1.0, 1.0], [0.0, 0.0], hessian, EPS, upper=2.0)


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="gradient has 1"):
        opt.smee_roosta_2_1([1, 1], [0], EPS)
    with pytest.raises(ValueError, match="eps"):
        opt.smee_roosta_2_1([1], [0], -1.0)
    with pytest.raises(ValueError, match="hessian has shape"):
        opt.xie_wright_1([1, 1], [0, 0], np.ones((3, 2)), EPS)
