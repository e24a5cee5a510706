"""Hessian products by differences of gradients, for a problem that has no `hessp`."""

from typing import TYPE_CHECKING

import numpy as np

from spec.problem.rounding import Vector

if TYPE_CHECKING:
    from spec.problem.bounded import Problem


def difference_product(problem: "Problem", x: Vector, g: Vector, step: float, v: Vector) -> Vector:
    """H v from g = jac(x). No variable moves by more than `step` times its size, or leaves the set.

    Entries of v that have more room behind them move backward, at the cost of a second gradient.
    """
    if not v.any():
        return np.zeros(v.size)
    ahead, behind = problem.room(x, v), problem.room(x, -v)
    sizes = np.maximum(np.abs(x), np.abs(x).max() / 100 or 1.0)
    moving = v != 0.0
    t = step * np.min(sizes[moving] / np.abs(v[moving]))
    t = min(t, np.sqrt(step) * np.min(np.maximum(ahead, behind)[moving]))
    forward = ahead >= 2 * t
    high, low = (
        problem.jac(problem.advance(x, t, part)) if part.any() else g
        for part in (np.where(forward, v, 0.0), np.where(forward, 0.0, -v))
    )
    return np.asarray((high - low) / t)
