"""What was concluded from the linear constraints alone, and the answer in the user's own terms.

The *quantities* are the variables, followed by the value of each row. Each has two limits.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SparseVector:
    places: tuple[int, ...]
    entries: tuple[float, ...]


@dataclass(frozen=True)
class Presolve:
    """Each of `proofs` is weights on the rows. In turn they force quantities onto their limits.

    `pinned` has the value of each quantity that the solver then holds still. A `refutation` is
    weights that show the rows to conflict, by `conflict`.
    """

    rows: tuple[SparseVector, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    tolerance: float  # relative
    proofs: tuple[SparseVector, ...]
    pinned: SparseVector
    refutation: SparseVector | None = None
    conflict: float = 0.0


@dataclass(frozen=True)
class Postsolve:
    """The last iterate, with the multipliers of all the rows and the largest violation of one."""

    presolve: Presolve
    x: tuple[float, ...]
    gradient: tuple[float, ...]
    row_multipliers: tuple[float, ...]
    violation: float
