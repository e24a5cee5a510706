"""A strictly feasible point of a polyhedron, by primal-dual steps toward its analytic centre.

It is several times as fast as phase_one.py, but proves nothing if it finds none.
"""

import time

from refimpl.core.arrays import Array
from refimpl.core.geometry.domain import DikinScaling, Domain
from refimpl.core.geometry.equalities import Equalities
from refimpl.core.status import Status, Stop
from refimpl.methods.path_newton.complementarity import Pairs
from refimpl.methods.path_newton.factorised import FactorisedSystem
from refimpl.methods.path_newton.phase_one import FEASIBLE, PUSH, Found

TO_BOUNDARY = 0.95
ATTEMPTS = 60  # steps
SLOW_STEPS = 6  # steps in a row that hardly lower the residual
# The share of the first residual below which steps that still meet the boundary show that the
# set has no interior, or one that is too thin to find this way.
EXHAUSTED = 1e-11


def primal_dual_start(equalities: Equalities, z: Array, size: float, deadline: float) -> Found:
    """From z inside the domain. `size` is that of x0, of which as much is kept as can be."""
    try:
        return _search(equalities, z, size, deadline)
    except Stop as stop:
        return Found(z, Status.MAXTIME if stop.status is Status.MAXTIME else Status.NO_INTERIOR)


def _search(equalities: Equalities, z: Array, size: float, deadline: float) -> Found:
    domain, backend = equalities.domain, equalities.domain.backend
    if domain.barrier(z) == float("inf"):
        return Found(z, Status.NO_INTERIOR)
    products: Array | float = 1.0
    left, idle, anchor, radius = 1.0, 0, z, 10 * size
    for attempt in range(ATTEMPTS):
        if equalities.excess(z) <= FEASIBLE:
            return Found(z)
        if time.monotonic() > deadline:
            raise Stop(Status.MAXTIME)
        pairs = Pairs(DikinScaling(domain, z), products)
        system = FactorisedSystem(equalities, z, None, pairs.weights + radius**-2)
        restoration = system.estimate(0.0 * z)
        if TO_BOUNDARY * pairs.direction(restoration, 1.0).primal >= 1.0:
            restoration = system.solve(0.0 * z)[0]
            if TO_BOUNDARY * pairs.direction(restoration, 1.0).primal >= 0.99:
                z = _without_dust(domain, z + restoration, z)
                if backend.peak(restoration) <= backend.eps**0.5 * backend.peak(z):
                    return Found(z)  # a step this short brings no error of its own
                continue
        if attempt == 0:
            z, before = _with_room(equalities, z), z
            anchor, radius = z, 10 * max(size, backend.peak(z - before))
            continue
        gradient = pairs.push(1.0) + (z - anchor) / radius**2  # or an unbounded set has no centre
        direction = pairs.direction(system.estimate(gradient), 1.0)
        if direction.length < 1.0:  # Mehrotra's correction, for the step that can be taken
            reach = min(direction.primal, 1.0) * min(direction.dual, 1.0)
            targets = 1.0 - reach * pairs.products * direction.rates * direction.growth
            other = system.estimate(gradient + pairs.push(targets - 1.0))
            direction = max(direction, pairs.direction(other, targets), key=lambda d: d.primal)
        primal, dual = (min(TO_BOUNDARY * most, 1.0) for most in (direction.primal, direction.dual))
        products = pairs.after(direction, primal, dual)
        z, left, idle = (
            z + primal * direction.d,
            left * (1.0 - primal),
            (idle + 1) * (primal < 0.01),
        )
        radius = max(radius, backend.peak(z - anchor))
        if idle >= SLOW_STEPS or 0.0 < left < EXHAUSTED or domain.barrier(z) == float("inf"):
            break
    return Found(z, Status.NO_INTERIOR)


def _without_dust(domain: Domain, z: Array, before: Array) -> Array:
    """What cancellation leaves of a zero would pass for a variable with a tiny unit."""
    backend = domain.backend
    dust = (abs(z) <= 4 * backend.eps * abs(before)) & (domain.lower < 0.0) & (domain.upper > 0.0)
    return backend.where(dust, 0.0, z)


def _with_room(equalities: Equalities, z: Array) -> Array:
    """Mehrotra's start: the nearest point on the equalities, moved in as far as it was outside."""
    domain, backend = equalities.domain, equalities.domain.backend
    nearest = z + FactorisedSystem(equalities, z, None, domain.ones).estimate(0.0 * z)
    outside = backend.largest(backend.maximum(domain.lower - nearest, nearest - domain.upper))
    room = max(outside, PUSH * backend.peak(nearest - z))
    room_of_each = backend.minimum((domain.upper - domain.lower) / 4, room)
    room_of_each = backend.maximum(room_of_each, 0.0)
    inside = backend.minimum(
        backend.maximum(nearest, domain.lower + room_of_each), domain.upper - room_of_each
    )
    return backend.where((inside > domain.lower) & (inside < domain.upper), inside, z)
