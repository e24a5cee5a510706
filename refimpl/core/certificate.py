"""What a run established at the point that it returns."""

from dataclasses import dataclass

from refimpl.core.arrays import Array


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
    constraint_multipliers: tuple[Array, ...] = ()  # one array for each LinearConstraint

    @property
    def first_order(self) -> bool:
        return self.residual <= self.tol

    @property
    def second_order(self) -> bool:
        bound = self.curvature_bound
        return self.first_order and bound is not None and bound >= -self.curvature_tol

    def __repr__(self) -> str:
        relation = "<=" if self.first_order else ">"
        lines = [f"{self.condition}: residual {self.residual:.2e} {relation} tol {self.tol:.2e}"]
        if self.curvature_bound is None:
            lines.append("curvature not certified")
        else:
            if not self.second_order:
                lines.append("no negative curvature found by a partial probe, which proves only:")
            lines.append(
                f"curvature >= {self.curvature_bound:.2e}, with failure probability"
                f" <= {self.failure_probability:g}"
            )
        if self.finite_differences:
            lines.append(f"{' and '.join(self.finite_differences)} by finite differences")
        return "\n".join(lines)
