"""The quantities that can only be on a limit."""

import numpy as np
from scipy import sparse

from refimpl.core.arrays import HostVector
from refimpl.presolve.highs import column_units, linear_programme
from refimpl.presolve.polyhedron import (
    DATA_ROUNDINGS,
    Polyhedron,
    Reduction,
    Tolerance,
    row_of_each_entry,
    scaled,
)

ROUNDS = 30  # of forcing rows. What a longer chain forces is left to the linear programme
ON_A_LIMIT = 10  # times the rounding of the data: how near a vertex from HiGHS comes to its limits


def close_slivers(polyhedron: Polyhedron, eps: float) -> Polyhedron:
    """Limits with hardly a number between them become one."""
    lower, upper = polyhedron.lower, polyhedron.upper
    slivers = (upper - lower <= 4 * eps * np.abs(upper)) & (upper < np.inf)
    return polyhedron.pinned(slivers, np.zeros_like(slivers))


def forcing_rows(polyhedron: Polyhedron, eps: float) -> tuple[Polyhedron, list[Reduction]]:
    """Pin each row that the bounds let only just reach its limit, and its variables with it.

    That is the usual reason for a missing interior, and it takes no linear algebra to see.
    """
    matrix, n, reductions = polyhedron.matrix, polyhedron.size, []
    count, owner, columns = matrix.shape[0], row_of_each_entry(matrix), matrix.indices
    for _ in range(ROUNDS):
        lower, upper = polyhedron.lower, polyhedron.upper
        signs, open_rows = np.zeros(count), np.bincount(owner, (lower < upper)[columns], count) > 0
        for sign, limits in ((1.0, upper[n:]), (-1.0, lower[n:])):
            terms = matrix.data * np.where(sign * matrix.data > 0.0, lower[columns], upper[columns])
            miss = np.abs(np.bincount(owner, terms, count) - limits)
            rounding = DATA_ROUNDINGS * eps * np.bincount(owner, np.abs(terms), count)
            signs[open_rows & (miss <= rounding) & (miss < np.inf)] = sign
        pushes = signs[owner] * matrix.data
        to_lower = np.append(np.bincount(columns, pushes > 0.0, n) > 0, signs < 0.0)
        to_upper = np.append(np.bincount(columns, pushes < 0.0, n) > 0, signs > 0.0)
        if not signs.any() or (to_lower & to_upper & (lower < upper)).any():
            break  # rows that pull a variable both ways are in conflict
        rows = np.flatnonzero(signs)
        weights = sparse.csr_array(
            (signs[rows], rows, np.arange(rows.size + 1)), (rows.size, count)
        )
        reductions.append(Reduction(weights, (to_lower | to_upper) & (lower < upper)))
        polyhedron = polyhedron.pinned(to_lower, to_upper)
    return polyhedron, reductions


def minimal_face(
    polyhedron: Polyhedron, x: HostVector, tolerance: Tolerance, deadline: float
) -> tuple[Polyhedron, list[Reduction], HostVector]:
    """Pin all that is forced, given a feasible x. Also return a point inside what is left.

    Freund, Roundy and Todd's programme is solved on the cone of feasible directions d at x:
    maximise sum(t) for 0 <= t <= 1, where d takes each quantity that is on a limit at least t away
    from it. Then t is 0 just where that cannot be done, and the multipliers prove it. The cone has
    no right sides, and so none of their rounding.
    """
    matrix, n, lower, upper = polyhedron.matrix, polyhedron.size, polyhedron.lower, polyhedron.upper
    values, fixed = polyhedron.quantities(x), lower == upper
    below, above = values - lower, upper - values
    blur = DATA_ROUNDINGS * tolerance.eps * (polyhedron.magnitudes @ np.abs(x)) + tolerance.rounding
    blur = ON_A_LIMIT * np.append(blur @ polyhedron.magnitudes, blur)
    active = np.flatnonzero(~fixed & (np.minimum(below, above) <= blur))
    if not active.size:
        return polyhedron, [], x
    inward = np.where(below <= above, 1.0, -1.0)[active]
    units = column_units(matrix)
    whole = sparse.vstack([sparse.eye_array(n), scaled(matrix, columns=units)], format="csr")
    equal = n + np.flatnonzero(fixed[n:])
    reach = np.where(fixed[:n], 0.0, np.inf)
    answer = linear_programme(
        np.append(np.zeros(n), -np.ones(active.size)),
        sparse.hstack([scaled(whole[active], -inward), sparse.eye_array(active.size)]),
        np.zeros(active.size),
        sparse.hstack([whole[equal], sparse.csr_array((equal.size, active.size))]),
        np.zeros(equal.size),
        (np.append(-reach, np.zeros(active.size)), np.append(reach, np.ones(active.size))),
        deadline,
    )
    if answer is None:
        return polyhedron, [], x
    weights = np.zeros(lower.size)
    weights[active], weights[equal] = -inward * answer.of_inequalities, answer.of_equalities
    slopes = polyhedron.slopes(weights[n:])
    forced = (slopes != 0.0) & ~fixed
    if not abs(polyhedron.room(slopes)) <= np.abs(slopes) @ blur:  # the proof does not hold
        forced[:] = False
    face = polyhedron.pinned(forced & (slopes > 0.0), forced & (slopes < 0.0))
    reductions = [Reduction(sparse.csr_array(weights[None, n:]), forced)] * bool(forced.any())
    return face, reductions, _moved_inside(face, x, units * answer.x[:n])


def _moved_inside(face: Polyhedron, x: HostVector, d: HostVector) -> HostVector:
    """Halfway to the next limit along d, and by no more than the size of x."""
    values, rates, n = face.quantities(x), face.quantities(d), face.size
    ahead = np.where(rates > 0.0, face.upper - values, values - face.lower)
    moving = (face.lower < face.upper) & (rates != 0.0)
    longest = np.min(ahead[moving] / np.abs(rates[moving]), initial=np.inf)
    step = min(longest / 2, (np.abs(x).max() or 1.0) / (np.abs(d).max() or 1.0))
    return np.clip(x + step * d, face.lower[:n], face.upper[:n])
