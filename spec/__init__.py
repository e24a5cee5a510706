"""What the papers prove, as contracts that judge any solver's records. See docs/checking.md."""

from spec import lemmas as _lemmas  # noqa: F401  (importing them fills the registry)
from spec import optimality
from spec.checker import Checker
from spec.contract import REGISTRY, Verdict
from spec.problem import Problem
from spec.report import Report
from spec.violation import ContractViolation

__all__ = ["REGISTRY", "Checker", "ContractViolation", "Problem", "Report", "Verdict", "optimality"]
