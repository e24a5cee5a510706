"""What the papers prove, as contracts that judge any solver's records. See docs/checking.md."""

from spec import _moved, optimality  # noqa: F401
from spec import lemmas as _lemmas  # noqa: F401  (importing them fills the registry)
from spec.engine.checker import Checker
from spec.engine.contract import REGISTRY, Verdict
from spec.engine.report import Report
from spec.engine.request import Request
from spec.engine.violation import ContractViolation
from spec.problem.bounded import Problem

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
