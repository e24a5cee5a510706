"""mypy accepts right uses of the models, and rejects wrong ones."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# A line that mypy must reject ends with the code of its error.
PROGRAM = """
from typing import assert_type

import numpy as np
import scipy.sparse

from refimpl import models


class Tensor:
    def __dlpack_device__(self) -> tuple[int, int]: return 2, 0


class JaxArray(Tensor):
    at: object


V = np.ones((3, 2))
fit = models.nmf(V, 1, tol=1e-6, penalty=models.Ridge(0.1))
print(fit.W.sum(), np.abs(fit.W @ fit.H - V).max())
models.nnls([[1.0]], [1.0], upper=2).x.mean()
models.nmf(scipy.sparse.csr_array(V), 1).H.argmax()
models.nmf(JaxArray(), 1).W.sum()
models.sparse_logistic(V, [0, 1, 1], 0.1).predict_proba(V).argmax(axis=1)
assert_type(models.nmf(Tensor(), 1).W, Tensor)
assert_type(models.nnls(Tensor(), Tensor()).x, Tensor)
assert_type(models.sparse_logistic(Tensor(), [0, 1], l1=0.1).coef, Tensor)

fit.W.cuda()  # attr-defined
fit.coef  # attr-defined
models.nmf(Tensor(), 1).W.sum()  # attr-defined
models.nmf(V, "1")  # call-overload
models.nmf(V, 1, penalty="ridge")  # call-overload
models.nnls(V, V, tolerance=1e-6)  # call-overload
"""


def test_the_arrays_of_a_fit_follow_its_data(tmp_path):
    pytest.importorskip("mypy")
    pytest.importorskip("scipy-stubs")
    (tmp_path / "user.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", tmp_path / "user.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = re.findall(r"user\.py:(\d+): error: .*\[([a-z-]+)\]$", output, re.M)
    lines = enumerate(PROGRAM.splitlines(), start=1)
    expected = {(str(i), line.split("# ")[1]) for i, line in lines if "# " in line}
    assert set(found) == expected, output
