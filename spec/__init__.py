"""What the papers prove, as contracts that judge any solver's records. See docs/checking.md."""

import importlib
from typing import TYPE_CHECKING

from spec import _moved

# A solver imports `spec.records` for every run, but needs the contracts only for a checked one.
if TYPE_CHECKING:
    from spec import optimality
    from spec.engine.checker import Checker
    from spec.engine.contract import REGISTRY, Verdict
    from spec.engine.report import Report
    from spec.engine.request import Request
    from spec.engine.violation import ContractViolation
    from spec.problem.bounded import Problem
else:
    _HOMES = {
        "REGISTRY": "engine.contract",
        "Checker": "engine.checker",
        "ContractViolation": "engine.violation",
        "Problem": "problem.bounded",
        "Report": "engine.report",
        "Request": "engine.request",
        "Verdict": "engine.contract",
    }

    def __getattr__(name):
        if name not in _HOMES:
            return _moved.submodule(__name__, name)
        importlib.import_module("spec.lemmas")  # this fills the registry
        return getattr(importlib.import_module(f"spec.{_HOMES[name]}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = [
    "REGISTRY",
    "Checker",
    "ContractViolation",
    "Problem",
    "Report",
    "Request",
    "Verdict",
    "optimality",
]
