"""A solve imports only what it needs, and every other name is there when it is asked for."""

import subprocess
import sys
from pathlib import Path

import pytest

import refimpl
import spec
from spec._moved import MOVED


def fresh(code):
    root = Path(refimpl.__file__).parents[1]
    return subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()


def test_a_solve_imports_no_contract_and_no_model():
    loaded = fresh(
        "import sys, refimpl; refimpl.minimize(lambda x: x @ x, [1.0]); print(*sys.modules)\n"
        "refimpl.models.nnls, refimpl.reference.verify, refimpl.plotting.plot_history"
    )
    heavy = (
        "spec.lemmas",
        "spec.engine",
        "refimpl.models",
        "refimpl.reference",
        "refimpl.plotting",
    )
    assert [name for name in loaded if name.startswith(heavy)] == []


@pytest.mark.parametrize("first", ["spec.engine.checker", "spec.report", "spec.violation"])
def test_whatever_reads_the_registry_finds_it_full(first):
    code = f"import sys, {first}; print(len(sys.modules['spec.engine.contract'].REGISTRY))"
    assert fresh(code) == [str(len(spec.REGISTRY))]


@pytest.mark.parametrize("package", [refimpl, spec])
def test_every_public_name_is_there(package):
    assert all(hasattr(package, name) and name in dir(package) for name in package.__all__)
    assert not hasattr(package, "no_such_name")


def test_an_earlier_name_of_a_module_is_the_same_module():
    for old, new in MOVED.items():
        assert eval(f"spec.{old}") is eval(f"spec.{new}") is sys.modules[f"spec.{old}"]
