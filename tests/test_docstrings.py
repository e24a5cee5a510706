"""Each public function and class has an example in its docstring, and the example runs."""

import doctest
import importlib
import inspect

import pytest

MODULES = ["refimpl", "refimpl.cones", "refimpl.models", "spec", "spec.conformance", "spec.trace"]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if callable(getattr(module, name))
}
PUBLIC["spec.optimality"] = importlib.import_module("spec.optimality")
NEEDS = {"refimpl.models.train": "torch"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    if name in NEEDS:
        pytest.importorskip(NEEDS[name])
    monkeypatch.chdir(tmp_path)
    names = dict(vars(inspect.getmodule(PUBLIC[name])))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, "", 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 0
    assert failed == 0
