"""Why a feasible set is empty."""

from dataclasses import dataclass

NAMED = 8  # rows, and bounds, that a message lists


@dataclass(frozen=True)
class Conflict:
    """The value of `certificate.conflict`: constraints that cannot all hold.

    Attributes
    ----------
    rows : tuple of (int, int)
        For each row, the index of its constraint in `constraints`, and its index within that.
    bounds : tuple of int
        The variables whose bounds take part, as indices into the flattened x.
    size : float
        Within those bounds, one of the rows is always violated by this much, in its own units.
    cone : bool
        Whether the cone takes part. Then `size` is an estimate.
    """

    rows: tuple[tuple[int, int], ...]
    bounds: tuple[int, ...]
    size: float
    cone: bool = False

    def __str__(self) -> str:
        parts = _first([f"row {row} of constraints[{i}]" for i, row in self.rows])
        if self.bounds:
            parts.append("the bounds of " + ", ".join(_first([f"x[{j}]" for j in self.bounds])))
        return f"These conflict by {self.size:.3g}: {', '.join(parts + ['the cone'] * self.cone)}."


def _first(names: list[str]) -> list[str]:
    return names[:NAMED] + [f"{len(names) - NAMED} more"] * (len(names) > NAMED)
