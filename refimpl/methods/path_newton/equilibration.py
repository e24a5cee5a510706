"""The variables' units, as path-newton reads them from the rows of the Hessian."""

import numpy as np

from refimpl.core.arrays import Array, Backend
from refimpl.core.geometry.program import Iterate, Program
from refimpl.krylov.equilibrate import equilibrate

UNEVEN_CURVATURE = 1e3  # ratio of two variables' curvatures below which one unit serves for all
OFFSET = 1e4  # multiple of the typical size that marks a variable such as a date
LONGEST_UNIT = 1e9  # length, relative to max(1, |x|). A variable in which f is linear has no other


def typical_size(backend: Backend, x: Array) -> float:
    """The lower median of the entries that are not zero, or 1. One of them may be a date."""
    sizes = backend.sort(backend.take(abs(x), backend.indices(abs(x) > 0.0)))
    return float(sizes[(sizes.shape[0] - 1) // 2]) if sizes.shape[0] else 1.0


def measure_lengths(program: Program, point: Iterate, old: Array | None) -> Array | None:
    """Lengths like those of x, over each of which f bends alike. None if they are much the same.

    The variables of a cone share their unit.
    """
    backend, domain = program.backend, program.domain
    if domain.blocks:
        return None
    own = program.pad(domain.movable[: program.size]) > 0.0
    known, objective = old, program.objective
    if old is None and not objective.functions.has_hessian:
        # Differences lose the rows whose steps are out of proportion.
        widths = (domain.upper - domain.lower)[: program.size]
        known = program.pad(backend.minimum(objective.sizes(point.x[: program.size]), widths))
    shares = 1.0 if known is None else known / backend.largest(known)
    guess = shares * shares
    squares = equilibrate(backend, program.hessian(point), own, guess, np.random.default_rng(0))
    squares = squares * domain.ones
    if not backend.finite(squares):
        return old
    least = domain.backend.smallest(backend.where(own, squares, np.inf))
    units = backend.sqrt(backend.where(own, squares, least))
    sizes = backend.maximum(abs(point.x), abs(program.pad(objective.typical_x)))
    sizes = backend.where(own, sizes, 0.0) / units
    size = typical_size(backend, sizes)
    even = not backend.largest(units * units) > UNEVEN_CURVATURE * least
    if old is None and even and not backend.largest(sizes) > OFFSET * size:
        return None
    lengths = size * units
    return backend.where(
        own, backend.minimum(lengths, LONGEST_UNIT * point.dikin.reach), point.dikin.reach
    )
