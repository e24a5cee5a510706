"""A point that meets the rows within their tolerance, or a proof that there is none."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from refimpl.core.arrays import HostVector
from refimpl.presolve.highs import column_units, linear_programme
from refimpl.presolve.polyhedron import Polyhedron, Tolerance, scaled

LP_REFINEMENTS = 8
# A limit this many violations away is left out until it is violated. HiGHS would put a variable on
# a bound of 1e15, where rounding hides every conflict.
OUT_OF_REACH = 1e6
SUM_ROUNDINGS = 10  # of a row's terms: a violation that no point could do without


@dataclass(frozen=True)
class LeastViolation:
    """`weights` are the rows' multipliers. They leave a negative room if x is not feasible."""

    x: HostVector
    weights: HostVector


def mend_or_refute(
    polyhedron: Polyhedron, tolerance: Tolerance, deadline: float
) -> tuple[Polyhedron, HostVector] | HostVector | None:
    """The set with its rows moved just enough to hold a point, and that point.

    If the tolerance does not allow that, the weights that prove it. None if HiGHS decides neither.
    The least sum of violations moves few rows. The least largest violation has the last word, and
    its multipliers are a vertex, so no row can be left out of the conflict (Gleeson and Ryan).
    """
    for largest in (False, True):
        least = _least_violation(polyhedron, tolerance, deadline, largest=largest)
        x, weights = least.x, least.weights
        room = polyhedron.room(polyhedron.slopes(weights))
        if largest and room < -(np.abs(weights) @ tolerance.of_rows):
            return weights
        if (_beyond_rounding(polyhedron, x) <= tolerance.of_rows).all():
            return _moved_to(polyhedron, x), x
    return None


def _beyond_rounding(polyhedron: Polyhedron, x: HostVector) -> HostVector:
    rounding = SUM_ROUNDINGS * np.finfo(float).eps * (polyhedron.magnitudes @ np.abs(x))
    violations = polyhedron.violations(x)
    return np.where(violations > rounding, violations, 0.0)


def _moved_to(polyhedron: Polyhedron, x: HostVector) -> Polyhedron:
    values, lower, upper = polyhedron.quantities(x), polyhedron.lower, polyhedron.upper
    moved = np.append(np.zeros(x.size, dtype=bool), _beyond_rounding(polyhedron, x) > 0.0)
    equal = moved & (lower == upper)
    lower = np.where(equal | (moved & (values < lower)), values, lower)
    upper = np.where(equal | (moved & (values > upper)), values, upper)
    return Polyhedron(polyhedron.matrix, lower, upper)


def _least_violation(
    polyhedron: Polyhedron, tolerance: Tolerance, deadline: float, *, largest: bool
) -> LeastViolation:
    """HiGHS resolves only 1e-7, so it is asked again for the correction, magnified."""
    n = polyhedron.size
    least = LeastViolation(polyhedron.nearest_to_zero[:n], np.zeros(polyhedron.matrix.shape[0]))
    before = np.inf
    for _ in range(LP_REFINEMENTS):
        violation = float(_beyond_rounding(polyhedron, least.x).max(initial=0.0))
        if violation <= tolerance.rounding / 100 or before / 2 < violation < 2 * before:
            break
        better = _corrected(polyhedron, least.x, violation, tolerance.of_rows, deadline, largest)
        if better is None:
            break
        least, before = better, violation
    return least


def _corrected(
    polyhedron: Polyhedron,
    x: HostVector,
    violation: float,
    allowed: HostVector,
    deadline: float,
    largest: bool,
) -> LeastViolation | None:
    """Minimise the sum of the violations, or the `largest`, in units of what is allowed."""
    n, values, units = polyhedron.size, polyhedron.quantities(x), column_units(polyhedron.matrix)
    zoom = min(violation, max(1.0, violation / OUT_OF_REACH))
    sides = np.array([values - polyhedron.lower, polyhedron.upper - values])
    sides[:, :n] /= units
    sides = np.where(sides <= OUT_OF_REACH * violation, sides / zoom, np.inf)
    side, rows = np.nonzero(sides[:, n:] < np.inf)
    signs, shares = 2.0 * side - 1.0, allowed[rows] / np.sqrt(allowed.min() * allowed.max())
    elastic = sparse.csr_array(shares[:, None]) if largest else sparse.eye_array(rows.size)
    cost = np.ones(1) if largest else shares.max() / shares
    none = np.zeros(cost.size)
    answer = linear_programme(
        np.append(np.zeros(n), cost),
        sparse.hstack([scaled(polyhedron.matrix[rows], signs, units), -elastic]),
        sides[side, n + rows],
        None,
        np.zeros(0),
        (np.append(-sides[0, :n], none), np.append(sides[1, :n], none + np.inf)),
        deadline,
    )
    if answer is None:
        return None
    x = np.clip(x + zoom * units * answer.x[:n], polyhedron.lower[:n], polyhedron.upper[:n])
    weights = np.bincount(rows, signs * answer.of_inequalities, allowed.size)
    return LeastViolation(x, weights.astype(np.float64))
