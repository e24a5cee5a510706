"""The parts of the experiments that a wrong table would not betray."""

import gzip
from itertools import islice

import numpy as np
import pytest
from scipy.io import savemat

from benchmarks.reproduce import comparators, data
from refimpl import models


@pytest.mark.parametrize("scheme", [comparators.alspgrad, comparators.pnm])
def test_the_alternating_schemes_find_the_factorisation(scheme):
    matrix = data.synthetic(20, 15, 2, np.random.default_rng(0))
    model = models.NMF(matrix, 2)
    *_, (w, h) = islice(scheme(matrix, *model.unpack(model.x0)), 15)
    assert np.sum((w @ h - matrix) ** 2) / 2 == pytest.approx(models.nmf(matrix, 2).result.fun)


@pytest.mark.parametrize(
    "scheme", [comparators.proximal_fista, lambda p: comparators.proximal_momentum(p, 0.25)]
)
def test_the_proximal_schemes_find_the_l1_optimum(scheme):
    features, labels = 3 * np.random.default_rng(0).standard_normal((40, 5)), np.arange(40) % 2
    problem = comparators.Composite(models.Logistic(features, labels), 0.05)
    *_, value = islice(scheme(problem), 200)
    assert value == pytest.approx(models.L1Split(problem.smooth, 0.05).solve(tol=1e-9).fun)
    assert 600 <= problem.calls <= 610


def test_the_papers_data_sets_are_read_from_a_folder(tmp_path):
    pixels = np.arange(24, dtype=np.uint8)
    files = {
        "train-images-idx3-ubyte": np.array([2051, 2, 3, 4], ">u4").tobytes() + pixels.tobytes(),
        "train-labels-idx1-ubyte": np.array([2049, 2], ">u4").tobytes() + bytes([7, 4]),
    }
    for folder in ("mnist", "fashion-mnist", "cifar-10-batches-bin", "20news-18828/a"):
        (tmp_path / folder).mkdir(parents=True)
    for name, content in files.items():
        (tmp_path / "mnist" / name).write_bytes(content)
        (tmp_path / "fashion-mnist" / f"{name}.gz").write_bytes(gzip.compress(content))
    (tmp_path / "cifar-10-batches-bin/data_batch_1.bin").write_bytes(bytes([9] + [255] * 3072))
    (tmp_path / "20news-18828/a/1").write_text("newton and the curvature")
    savemat(tmp_path / "olivettifaces.mat", {"faces": pixels.reshape(12, 2)})

    assert data.parity(tmp_path).labels.tolist() == [1, 0]
    assert np.allclose(data.network_images(tmp_path).features, pixels.reshape(2, 12) / 255)
    cifar = data.ten_classes(tmp_path)
    assert (cifar.labels.tolist(), cifar.features.sum()) == ([9], 3072)
    assert data.text(tmp_path).features.shape == (1, 2)
    assert data.faces(tmp_path).features.shape == (2, 12)
    assert "digits" in data.ten_classes(tmp_path / "mnist").name  # what is absent has a stand-in
