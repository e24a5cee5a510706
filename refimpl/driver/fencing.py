"""The fence of a problem: which of its rows f must not be called beyond."""

import numpy as np

from refimpl.core.arrays import Array
from refimpl.core.differences.fence import Fence
from refimpl.core.geometry.domain import DikinScaling
from refimpl.core.geometry.equalities import Equalities, Tangent
from refimpl.driver.linear_set import LinearSet
from refimpl.driver.standard_form import StandardForm
from refimpl.methods.path_newton.phase_one import centre


def fence_of(given: LinearSet, form: StandardForm, z: Array) -> Fence | None:
    """z is a point of the interior. None if there is no row to cross."""
    n, own = form.size, form.own
    kept = np.zeros(form.dropped.size, dtype=bool)
    kept[: given.rows.keep_feasible.size] = given.rows.keep_feasible
    count = form.kept.size - (form.lower.size - n)
    equal, unequal = form.kept[:count], form.kept[count:]
    # A row that was dropped holds because the equalities do.
    level = count > 0 and (kept[equal].any() or (kept & form.dropped).any())
    if not (unequal.size or level):
        return None
    face = form.face
    rows = face.matrix[unequal], face.lower[n:][unequal], face.upper[n:][unequal], kept[unequal]

    def find_centre() -> Array:
        return centre(form.equalities, z)[:n]

    if not level:
        return Fence(own, *rows, find_centre)
    equalities = Equalities(own, form.matrix[:count, :n], form.target[:count])
    tangent = Tangent(equalities, _Unrotated(own, z[:n]), own.movable)

    def levelled(x: Array) -> Array:
        """An iterate is left as it is, though the projection would round it."""
        near = own.backend.peak(equalities.primal_residual(x)) <= 10 * own.backend.peak(
            equalities.noise(x)
        )
        return x if near else x + tangent.restoration(equalities.primal_residual(x))

    return Fence(own, *rows, find_centre, levelled, tangent.project)


class _Unrotated(DikinScaling):
    """With the axes of x itself, so that the projection is the orthogonal one in a cone too."""

    def rotate(self, v: Array) -> Array:
        return v

    unrotate = rotate
