"""The first iterate of a barrier method, from any x0."""

from refimpl.core.arrays import Array
from refimpl.core.geometry.domain import Domain
from refimpl.core.geometry.equalities import Equalities
from refimpl.core.status import Status
from refimpl.methods.path_newton.equilibration import typical_size
from refimpl.methods.path_newton.phase_one import find_interior, push_inside

START_MARGIN = 1e-8  # a start that is this near the boundary, for the size of x, may be moved in
FAR_FROM_FEASIBLE = 1e3
QUICK = 3  # iterations that can mend the equalities without centring


def interior_start(
    x0: Array, own: Domain, equalities: Equalities, deadline: float, *, as_given: bool
) -> tuple[Array, Status | None]:
    """x0 with its slacks if that is strictly feasible, and else a point near it that is.

    `own` is the domain without the slacks. A start that is `as_given` needs no margin.
    """
    domain, backend, n = equalities.domain, own.backend, own.size
    margin = 0.0 if as_given else max(START_MARGIN, 10 * backend.eps)

    def pushed(size: float, gently: bool) -> Array:
        x = push_inside(own, x0, size, margin, gently=gently)
        # The row of an inequality reads row'x - slack = 0, and those rows come last.
        primal_residual = equalities.primal_residual(
            backend.concat(x, backend.zeros(domain.size - n))
        )
        slacks = (
            -primal_residual[equalities.count - (domain.size - n) :] if domain.size > n else x[:0]
        )
        return push_inside(domain, backend.concat(x, slacks), size, margin, gently=gently)

    inside = own.box.project(x0)
    size = backend.largest(abs(inside)) or 1.0
    if not own.blocks:  # first keep as much of x0 as can be: its small entries may be small units
        z = pushed(typical_size(backend, inside), gently=True)
        z, obstacle = find_interior(domain, equalities, z, size, deadline, QUICK)
        if obstacle is None:
            return z, None
    z = pushed(size, gently=False)
    distance = backend.largest(
        abs(equalities.primal_residual(z))
    )  # at least, since rows have length 1
    if (
        distance > FAR_FROM_FEASIBLE * size
    ):  # x0 is next to zero, and its size is not that of the feasible set
        size = distance
        z = pushed(size, gently=False)
    return find_interior(domain, equalities, z, size, deadline)
