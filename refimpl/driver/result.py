"""What a run returns: the result, and the certificate of what holds at its point."""

import textwrap
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import Array
from refimpl.core.arrays.libraries import entries_of
from refimpl.presolve.conflict import Conflict


@dataclass(frozen=True, repr=False)
class Certificate:
    """The value of `result.certificate`. See docs/api.md for each field."""

    condition: str
    tol: float
    residual: float
    multipliers: Array
    curvature_tol: float
    curvature_bound: float | None
    failure_probability: float | None
    finite_differences: tuple[str, ...]
    constraint_multipliers: tuple[Array, ...] = ()  # one array for each constraint
    rtol: float | None = None
    approximate_hessp: bool = False  # if so, curvature_bound is not about the Hessian of f
    constraint_violation: float = 0.0
    conflict: Conflict | None = None

    @property
    def first_order(self) -> bool:
        return self.residual <= self.tol

    @property
    def second_order(self) -> bool:
        bound = None if self.approximate_hessp else self.curvature_bound
        return self.first_order and bound is not None and bound >= -self.curvature_tol

    def __repr__(self) -> str:
        relation = "<=" if self.first_order else ">"
        lines = [f"{self.condition}: residual {self.residual:.2e} {relation} tol {self.tol:.2e}"]
        if self.curvature_bound is None:
            lines.append("curvature not certified")
        else:
            if self.approximate_hessp:
                lines.append("for hessp, which is declared approximate, and not for f itself:")
            elif not self.second_order:
                lines.append("no negative curvature found by a partial probe, which proves only:")
            lines.append(
                f"curvature >= {self.curvature_bound:.2e}, with failure probability"
                f" <= {self.failure_probability:g}"
            )
        if self.finite_differences:
            lines.append(f"{' and '.join(self.finite_differences)} by finite differences")
        return "\n".join(lines)


class Result(OptimizeResult):
    """SciPy's result, printed as a short table."""

    def __repr__(self) -> str:
        if "certificate" not in self:  # SciPy's global optimisers rebuild results
            return super().__repr__()
        x = np.array2string(entries_of(self["x"]), precision=6, threshold=8, edgeitems=3)
        rows = {
            "success": str(self["success"]),
            "status": f"{int(self['status'])} ({self['status'].name})",
            "message": textwrap.fill(self["message"], 80),
            "fun": f"{self['fun']:.10g}",
            "x": x,
            "work": ", ".join(f"{name} {self[name]}" for name in ("nit", "nfev", "njev", "nhev")),
            "certificate": repr(self["certificate"]),
        }
        if self["report"] is not None:
            rows["report"] = self["report"].summary()
        return "\n".join(
            f"{name:>11}  " + text.replace("\n", "\n" + " " * 13) for name, text in rows.items()
        )
