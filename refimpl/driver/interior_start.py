"""The first iterate of a barrier method, from any x0."""

import math

from refimpl.core.arrays import Array
from refimpl.core.differences.interior import InteriorObjective
from refimpl.driver.standard_form import StandardForm
from refimpl.methods.path_newton.equilibration import typical_size
from refimpl.methods.path_newton.phase_one import Found, find_interior, push_inside
from refimpl.methods.path_newton.primal_dual_start import primal_dual_start

START_MARGIN = 1e-8  # a start that is this near the boundary, for the size of x, may be moved in
ON_THE_LIMIT = 1e3  # roundings of its row, within which a slack is
FAR_FROM_FEASIBLE = 1e3
QUICK = 3  # iterations that can mend the equalities without centring
RETREATS = (1e-3, 1e-6, 1e-9)  # shares of the usual way in from x0
PARABOLA = 0.26  # of its rise, that f has made halfway if its minimum is within 2% of the start


def interior_start(
    x0: Array, form: StandardForm, deadline: float, *, as_given: bool, share: float = 1.0
) -> Found:
    """x0 with its slacks if that is strictly feasible, and else a point near it that is.

    A start that is `as_given` needs no margin. `share` is that of the usual way in to go.
    """
    own, domain, equalities = form.own, form.domain, form.equalities
    backend, n = own.backend, own.size
    direct = backend.on_host and not (as_given or own.blocks)
    margin = 0.0 if as_given else max(START_MARGIN, 10 * backend.eps)

    def pushed(size: float, gently: bool) -> Array:
        x = push_inside(own, x0, size, margin, gently=gently)
        z = backend.concat(x, backend.zeros(domain.size - n))
        if domain.size > n:  # the row of an inequality reads row'x - slack = 0, and those come last
            last = slice(equalities.count - (domain.size - n), None)
            slacks, blur = -equalities.primal_residual(z)[last], equalities.noise(z)[last]
            for limit in () if as_given else (domain.lower[n:], domain.upper[n:]):
                slacks = backend.where(abs(slacks - limit) <= ON_THE_LIMIT * blur, limit, slacks)
            z = backend.concat(x, slacks)
        return push_inside(domain, z, size, margin, gently=gently)

    inside = own.box.project(x0)
    size = share * (backend.largest(abs(inside)) or 1.0)
    if not own.blocks:  # first keep as much of x0 as can be: its small entries may be small units
        z = pushed(share * typical_size(backend, inside), gently=True)
        if direct:
            return primal_dual_start(equalities, z, size, deadline)
        found = find_interior(domain, equalities, z, size, deadline, QUICK)
        if found.obstacle is None:
            return found
    z = pushed(size, gently=False)
    distance = backend.peak(equalities.primal_residual(z))  # at least, since rows have length 1
    if distance > FAR_FROM_FEASIBLE * size:  # x0 is next to zero, which says nothing of the set
        size = distance
        z = pushed(size, gently=False)
    return find_interior(domain, equalities, z, size, deadline)


def retreat(
    objective: InteriorObjective, x0: Array, z: Array, form: StandardForm, deadline: float
) -> Array:
    """A start nearer to x0 than z, if f only climbs, and ever faster, on the way between them.

    The way in is a share of the size of x. For a date, that is far beyond where f makes sense.
    """
    backend, n, x0 = form.own.backend, form.own.size, form.own.box.project(x0)
    for share in RETREATS:
        far, way = objective.start.f, backend.peak(z[:n] - x0)
        if not way or (math.isfinite(far) and not backend.peak(x0)):  # zero has no size to mislead
            break
        nearer, obstacle, _ = interior_start(x0, form, deadline, as_given=False, share=share)
        if obstacle is not None or not backend.peak(nearer[:n] - x0) < way / 2:
            break
        if objective.functions.automatic and math.isfinite(far):
            objective.point(objective.start)  # while its graph is still at hand
        near = objective.sample(nearer[:n])
        if math.isfinite(far) and not (
            near.f < far
            and 0.0
            <= objective.sample((z + nearer)[:n] / 2).f - near.f
            <= PARABOLA * (far - near.f)
        ):
            break
        objective.start_at(near)
        z = nearer
    return z
