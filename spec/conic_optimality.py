"""The barrier papers' definitions of an approximate solution, as predicates on any answer.

See spec.optimality for the conventions. A cone is one of `refimpl.cones`, or follows its protocol.
Membership of a user's dual cone is known only where He-Lu Lemma 1(vi) shows it.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from spec.optimality import Hessian, xie_wright_4, xie_wright_5
from spec.problem import rounding
from spec.problem.cones import Cone, factors
from spec.problem.rounding import Vector, norm

__all__ = ["he_lu_2", "he_lu_3", "oneill_wright_6"]

EPS = float(np.finfo(float).eps)


def oneill_wright_6(x: ArrayLike, gradient: ArrayLike, hessian: Hessian, eps: float) -> bool:
    """(6) with eps_H = sqrt(eps): Xie-Wright's Definition 4, at a point with x > 0."""
    return xie_wright_4(x, gradient, hessian, eps) and bool(np.min(x) > 0.0)


def he_lu_2(
    x: ArrayLike,
    gradient: ArrayLike,
    cone: Cone,
    eps: float,
    *,
    A: ArrayLike = (),
    b: ArrayLike = (),
    multipliers: ArrayLike = (),
) -> bool:
    """An eps-first-order point, (18) to (20). A x = b need hold only to rounding."""
    point, g, target, y = (np.asarray(v, np.float64).ravel() for v in (x, gradient, b, multipliers))
    if not point.size == g.size == cone.size:
        raise ValueError(
            f"x, gradient and the cone have {point.size}, {g.size}, {cone.size} entries"
        )
    matrix = _rows(A, point.size)
    if not len(matrix) == target.size == y.size:
        raise ValueError(f"A has {len(matrix)} rows, b {target.size} and multipliers {y.size}")
    sizes = np.linalg.norm(matrix, axis=1) * norm(point) + np.abs(target)
    if not (np.abs(matrix @ point - target) <= 10 * rounding.operations(EPS, g.size) * sizes).all():
        return False
    s, scaled = g + y @ matrix, np.zeros(g.size)
    for factor in factors(cone):
        part, dual = point[factor.span], s[factor.span]
        if not (factor.contains(part) and factor.dual_contains(dual, part, 0.0)):
            return False
        scaled[factor.span] = factor.root(part).apply(dual)
    return bool(norm(scaled) <= eps)


def he_lu_3(
    x: ArrayLike,
    gradient: ArrayLike,
    hessian: Hessian,
    cone: Cone,
    eps_g: float,
    eps_h: float,
    *,
    A: ArrayLike = (),
    b: ArrayLike = (),
    multipliers: ArrayLike = (),
) -> bool:
    """An (eps_g, eps_h)-second-order point: Definition 2, and (21)."""
    if not he_lu_2(x, gradient, cone, eps_g, A=A, b=b, multipliers=multipliers):
        return False
    point = np.asarray(x, np.float64).ravel()
    root = np.zeros((point.size, point.size))
    for factor in factors(cone):
        apply = factor.root(point[factor.span]).apply
        root[factor.span, factor.span] = [apply(unit) for unit in np.eye(factor.cone.size)]
    rows = _rows(A, point.size) @ root
    rows = rows[rows.any(axis=1)]
    steps = root @ null_space(rows / np.linalg.norm(rows, axis=1)[:, None]) if len(rows) else root
    if callable(hessian):
        images = np.array([np.ravel(hessian(step)) for step in steps.T]).reshape(steps.T.shape).T
    else:
        images = np.asarray(hessian @ steps)  # type: ignore[operator]
    ones = np.ones(steps.shape[1])
    # With x = 1 and no gradient, Definition 5 is the test of an eigenvalue alone.
    return not ones.size or xie_wright_5(ones, 0 * ones, steps.T @ images, eps_h, p=1.0)


def _rows(matrix: ArrayLike, size: int) -> Vector:
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    return np.asarray(dense, np.float64).reshape(-1, size)
