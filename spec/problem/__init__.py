"""The problem as the contracts see it: functions, feasible sets, matrices and their rounding."""

from spec.problem.bounded import Problem, Site

__all__ = ["Problem", "Site"]
