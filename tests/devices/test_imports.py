import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize as so

import refimpl

CODE = """
import sys
import numpy as np
import refimpl, refimpl.cli, refimpl.cones, refimpl.models

assert refimpl.minimize(lambda x: x @ x, [2, 0], tol=0.1, cone=refimpl.cones.SecondOrder(2)).success
assert refimpl.models.sparse_logistic(np.eye(2), [0, 1], 0.1, check=True).success
optional = {"cupy", "cupyx", "dask", "distributed", "jax", "pandas", "sklearn", "torch"}
print(sorted(optional & set(sys.modules)))
"""


def test_no_array_library_is_imported_unless_it_is_used():
    root = Path(refimpl.__file__).parents[1]
    assert (
        subprocess.check_output([sys.executable, "-c", CODE], cwd=root, text=True).strip() == "[]"
    )


def test_autodiff_without_a_tensor_says_what_it_needs():
    with pytest.raises(TypeError, match=r"x0 must be a torch\.Tensor"):
        refimpl.minimize(np.sum, np.ones(2), jac="autodiff")
    with pytest.raises(TypeError, match=r"x0 must be a torch\.Tensor"):
        refimpl.models.Smooth(np.sum, np.ones(2), jac="autodiff")
    with pytest.raises(ValueError, match="needs jac='autodiff' as well"):
        refimpl.minimize(np.sum, np.ones(2), hessp="autodiff")
    with pytest.raises(ValueError, match="Did you mean 'torch'"):
        refimpl.scipy_method(autodiff="pytorch")
    with pytest.raises(ValueError, match="leave jac out"):
        so.minimize(so.rosen, [0, 0], jac=so.rosen_der, method=refimpl.scipy_method(autodiff="jax"))
