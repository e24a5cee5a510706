"""Our calls, held against the real CuPy. It imports without a GPU, but can make no array."""

import ast
import functools
import inspect
import re
from pathlib import Path

import array_api_compat
import array_api_strict as strict
import numpy as np
import pytest

import refimpl
from refimpl import cones
from refimpl.core.arrays import Array, to_host
from tests.devices.device import open_device
from tests.devices.problems import SETS, box, quartic

SOURCE = Path(refimpl.__file__).parent
STRICT = open_device("strict")


@pytest.fixture(scope="module")
def cupy():
    return pytest.importorskip("cupy")


def _path(node):
    """("linalg", "eigh") for the expression `self._xp.linalg.eigh`, and None for any other."""
    text = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
    match = re.fullmatch(r"(?:\w+\.)*_?xp\.([\w.]+)", text)
    return match and tuple(match[1].split("."))


@functools.cache
def uses():
    """Each (file, name, call) in the source. The call is None where a name is only mentioned."""
    found = []
    for file in sorted(SOURCE.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            call = node if isinstance(node, ast.Call) else None
            if path := _path(call.func if call else node):
                found.append((file, path, call))
    return found


def test_only_the_adapter_names_the_librarys_functions():
    assert {file.parent for file, _, _ in uses()} == {SOURCE / "core" / "arrays"}
    assert {("asarray",), ("linalg", "eigh"), ("float32",)} <= {path for _, path, _ in uses()}


def misfit(cupy, path, call):
    """Why CuPy would refuse this use, or None."""
    import array_api_compat.cupy as xp

    try:
        function = functools.reduce(getattr, path, xp)
    except AttributeError as error:
        return str(error)
    if call is None:
        return None
    count, keywords = len(call.args), [keyword.arg for keyword in call.keywords]
    if isinstance(function, cupy.ufunc):
        return None if (count, keywords) == (function.nin, []) else "not its operands"
    try:
        bound = inspect.signature(function).bind(*[None] * count, **dict.fromkeys(keywords))
    except TypeError as error:
        return str(error)
    # array-api-compat hands a keyword that it does not know to CuPy, which may not know it either.
    return f"passes on {bound.arguments['kwargs']}" if bound.arguments.get("kwargs") else None


def test_cupy_takes_every_name_and_keyword(cupy):
    faults = {
        (file.name, path): misfit(cupy, path, call)
        for file, path, call in uses()
        if misfit(cupy, path, call)
    }
    assert faults == {}


@pytest.mark.parametrize(
    "code", ["xp.errstate()", "xp.max(v, initial=0)", "xp.zeros(3, like=v)", "xp.exp(v, where=m)"]
)
def test_that_check_can_fail(cupy, code):
    call = ast.parse(code, mode="eval").body
    assert misfit(cupy, _path(call.func), call)


def test_cupys_array_has_every_member(cupy):
    members = {
        name
        for name, item in vars(Array).items()
        if inspect.isfunction(item) or isinstance(item, property)
    }
    members |= {"get", "dtype", "device", "mT", "__iadd__", "__isub__", "__imul__", "__bool__"}
    assert "__matmul__" in members
    assert [name for name in members if not hasattr(cupy.ndarray, name)] == []


def test_a_cupy_array_is_fetched_by_get(cupy, monkeypatch):
    class Fetched(cupy.ndarray):
        def get(self):
            return np.arange(3.0)

    empty = cupy.ndarray.__new__(Fetched, (0,), _no_init=True)
    assert array_api_compat.is_cupy_array(empty)
    assert list(to_host(empty)) == [0.0, 1.0, 2.0]


def test_cupys_factorisations_do_not_raise_so_we_use_no_cholesky(cupy):
    import cupyx

    assert cupyx.geterr()["linalg"] == "ignore"
    assert ("linalg", "cholesky") not in {path for _, path, _ in uses()}


@pytest.fixture
def silent_linalg(monkeypatch):
    """As on CuPy, a factorisation that fails returns numbers all the same."""

    def silenced(function, garbage):
        def call(matrix, *rest):
            try:
                return function(matrix, *rest)
            except np.linalg.LinAlgError:
                return garbage(matrix, *rest)

        return call

    linalg = strict.linalg
    monkeypatch.setattr(linalg, "cholesky", silenced(linalg.cholesky, abs))
    monkeypatch.setattr(linalg, "solve", silenced(linalg.solve, lambda _, b: b * np.inf))


@pytest.mark.usefixtures("silent_linalg")
def test_an_indefinite_matrix_is_outside_the_cone_even_so():
    cone, indefinite = cones.PSD(3), STRICT.put([[1.0, 2.0, 0], [2.0, 1.0, 0], [0, 0, 1.0]])
    assert np.isfinite(to_host(strict.linalg.cholesky(indefinite))).all()
    assert cone.barrier(cone.pack(indefinite)) == np.inf
    arguments = quartic(STRICT) | SETS["semidefinite"] | {"x0": cone.pack(indefinite), "tol": 1e-2}
    result = refimpl.minimize(**arguments)
    assert result.success
    assert np.linalg.eigvalsh(to_host(cone.unpack(result.x))).min() > 0.0


@pytest.mark.usefixtures("silent_linalg")
def test_the_default_method_outlives_solves_that_fail(monkeypatch):
    solve, failures = strict.linalg.solve, []

    def singular(matrix, b):
        failures.append(b)
        return solve(0.0 * matrix, b)

    monkeypatch.setattr(strict.linalg, "solve", singular)
    assert refimpl.minimize(**quartic(STRICT, n=18, q=0.0), bounds=box(18), tol=1e-6).success
    assert failures


def test_sparse_data_of_cupys_is_refused_by_name(cupy):
    from cupyx.scipy.sparse import csr_matrix

    with pytest.raises(TypeError, match=r"A is a csr_matrix of cupyx\.scipy\.sparse"):
        refimpl.models.nnls(csr_matrix.__new__(csr_matrix), [1.0])
