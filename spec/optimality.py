"""The papers' definitions of an approximate solution, as predicates on any solver's answer.

Each takes the point, the gradient there, and for second order the Hessian there: a matrix, or a
function v -> Hv. The Hessian is formed, so this costs n products and O(n^3) time. Nothing is
allowed for rounding, except in the smallest eigenvalue. An infeasible point meets no definition.

Examples
--------
The origin is stationary for f = x1^2 - x2^2, but it is a saddle:

>>> x, gradient, hessian = [0, 0], [0, 0], [[2, 0], [0, -2]]
>>> smee_roosta_2_1(x, gradient, eps=1e-6, lower=-1)
True
>>> xie_wright_1(x, gradient, hessian, eps=1e-6, lower=-1)
False
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spec.problem.rounding import Vector, norm
from spec.problem.sets import Sets

__all__ = [
    "smee_roosta_2_1",
    "xie_wright_1",
    "xie_wright_3",
    "xie_wright_4",
    "xie_wright_5",
    "xie_wright_8",
]

Hessian: TypeAlias = ArrayLike | Callable[[Vector], Vector]


def smee_roosta_2_1(
    x: ArrayLike,
    gradient: ArrayLike,
    eps: float,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
) -> bool:
    """An eps-first-order point, (7). The paper has x >= 0. In a box the nearer bound decides."""
    sets = _sets(x, gradient, eps, lower, upper)
    return sets.feasible and bool(
        sets.inward <= eps**0.5 and sets.active_norm <= eps and sets.inactive_norm <= eps
    )


def xie_wright_1(
    x: ArrayLike,
    gradient: ArrayLike,
    hessian: Hessian,
    eps: float,
    p: float = 0.5,
    *,
    lower: ArrayLike = 0.0,
) -> bool:
    """An (eps, p)-second-order point, (9). Give a free variable the lower bound -inf."""
    return xie_wright_8(x, gradient, hessian, eps, p, lower=lower)


def xie_wright_3(
    x: ArrayLike, gradient: ArrayLike, hessian: Hessian, eps: float, p: float = 0.5
) -> bool:
    """(13), for x >= 0."""
    return xie_wright_5(x, gradient, hessian, eps, p) and bool(np.min(gradient) >= -eps)


def xie_wright_4(
    x: ArrayLike, gradient: ArrayLike, hessian: Hessian, eps: float, p: float = 0.5
) -> bool:
    """(14), for x >= 0: Definition 3 with x capped at 1."""
    return xie_wright_3(np.minimum(x, 1.0), gradient, hessian, eps, p)


def xie_wright_5(
    x: ArrayLike, gradient: ArrayLike, hessian: Hessian, eps: float, p: float = 0.5
) -> bool:
    """(15), for x >= 0."""
    sets = _sets(x, gradient, eps, 0.0, np.inf)
    first_order = sets.feasible and bool(np.abs(sets.x * sets.g).max() <= eps)
    return first_order and _curved_above(hessian, sets.x, -(eps**p))


def xie_wright_8(
    x: ArrayLike,
    gradient: ArrayLike,
    hessian: Hessian,
    eps: float,
    p: float = 0.5,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
) -> bool:
    """Definition 1 for two-sided bounds.

    The paper needs a box at least 2 sqrt(eps) wide. In a narrower one the nearer bound decides.
    """
    sets = _sets(x, gradient, eps, lower, upper)
    first_order = bool(norm(sets.scale * sets.g) <= 2 * eps and sets.inward <= eps**0.75)
    return sets.feasible and first_order and _curved_above(hessian, sets.scale, -(eps**p))


def _sets(x: ArrayLike, g: ArrayLike, eps: float, lower: ArrayLike, upper: ArrayLike) -> Sets:
    point, gradient = (np.asarray(v, dtype=np.float64) for v in (x, g))
    if point.size != gradient.size:
        raise ValueError(f"x has {point.size} entries, but gradient has {gradient.size}")
    if not eps >= 0.0:
        raise ValueError(f"eps must not be negative, but is {eps}")
    low, high = (np.broadcast_to(np.asarray(b, np.float64), point.shape) for b in (lower, upper))
    return Sets(point.ravel(), gradient.ravel(), low.ravel(), high.ravel(), eps**0.5)


def _curved_above(hessian: Hessian, scale: Vector, bound: float) -> bool:
    """Whether S H S >= bound I. The eigenvalue is computed to a few eps of the largest."""
    if callable(hessian):
        matrix = np.array([np.ravel(hessian(column)) for column in np.eye(scale.size)])
    else:
        matrix = np.atleast_2d(hessian @ np.eye(scale.size) if np.ndim(hessian) else hessian)  # type: ignore[operator]
    if matrix.shape != (scale.size, scale.size):
        raise ValueError(f"hessian has shape {matrix.shape}, but x has {scale.size} entries")
    scaled = scale[:, None] * (matrix + matrix.T) / 2 * scale
    if not np.isfinite(scaled).all():
        return False
    values = np.linalg.eigvalsh(scaled)
    return bool(values[0] >= bound - scale.size * np.finfo(float).eps * np.abs(values).max())
