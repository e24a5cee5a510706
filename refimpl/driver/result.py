"""What a run returns: the result, and the certificate of what holds at its point."""

import textwrap
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import Array, HostVector
from refimpl.core.arrays.libraries import entries_of
from refimpl.core.status import Status
from refimpl.driver.inverse_hessian import InverseHessian
from refimpl.presolve.conflict import Conflict


@dataclass(frozen=True, repr=False)
class Certificate:
    """The value of `result.certificate`: what was established at `result.x`.

    Attributes
    ----------
    condition : str
        The name of the first-order condition, such as "projected gradient".
    tol : float
        The absolute tolerance: the one given, or what the relative test came to. It is 0 if a run
        under the relative test failed.
    residual : float
        The least tolerance for which the condition holds.
    first_order : bool
        Whether ``residual <= tol``.
    rtol : float or None
        The relative accuracy that a success met. None under an absolute tolerance.
    multipliers : array
        Of the bounds, in the shape of x: positive on a lower bound, negative on an upper, and else
        0. With a cone, the dual vector.
    constraint_multipliers : tuple of arrays
        One array for each constraint. An entry is positive at `ub` and negative at `lb`, and 0 for
        a row that was dropped as redundant.
    constraint_violation : float
        The most by which x misses a linear constraint.
    conflict : object or None
        After `INFEASIBLE`, a small set of constraints that conflict. Its `rows` are pairs of a
        constraint's index and a row's index within it, `bounds` has the variables whose bounds take
        part, and `cone` says whether the cone does. One of those rows is always violated by `size`,
        which with a cone is an estimate.
    curvature_bound : float or None
        A lower bound on the Hessian's eigenvalues, for the variables off their bounds. None if
        curvature was not certified.
    failure_probability : float or None
        The chance that this bound, which comes from a random probe, is false.
    curvature_tol : float
        How far below zero the curvature of a solution may be.
    second_order : bool
        Whether `first_order` holds, and ``curvature_bound >= -curvature_tol``.
    approximate_hessp : bool
        Whether the option of that name was given. The bound is then about your matrix and not
        about f, so `second_order` is false.
    finite_differences : tuple of str
        Which of "gradient" and "Hessian" were approximated. The claims are about those
        approximations.

    Examples
    --------
    >>> import refimpl
    >>> result = refimpl.minimize(lambda x: x @ x, [1.0, 2.0], jac=lambda x: 2 * x, tol=1e-8)
    >>> result.certificate.first_order, result.certificate.finite_differences
    (True, ('Hessian',))
    """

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
    """SciPy's result, printed as a short table. `refimpl.minimize` describes its fields."""

    status: Status
    certificate: Certificate
    method: str
    hess_inv: InverseHessian | None
    best: OptimizeResult
    history: dict[str, HostVector]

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
