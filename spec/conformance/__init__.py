"""Fuzz your own solver against the contracts. See docs/conformance.md. It needs the extra `fuzz`.

Each call returns a `spec.Report`, or raises `spec.ContractViolation` with a shrunk input.
"""

from spec.conformance.krylov import check_capped_cg, check_eigen_oracle, check_minres
from spec.conformance.minimizer import check_minimizer

__all__ = ["check_capped_cg", "check_eigen_oracle", "check_minimizer", "check_minres"]
