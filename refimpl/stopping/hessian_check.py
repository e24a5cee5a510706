"""The test before curvature is certified: products prove nothing unless they are f's Hessian's."""

import math

import numpy as np

from refimpl.core.arrays import Array, UnusableProducts, norm
from refimpl.core.geometry.protocol import Geometry
from refimpl.core.method import Task
from spec.records import Point

# A forward difference over sqrt(noise) times the variables' sizes has about that relative error.
# This many such errors cover a third derivative that is larger than the sizes suggest.
DIFFERENCE_ERRORS = 100.0
# The steps, in powers of their ratio, from the best one. The longest is a few hundredths of a size.
RUNGS = (-1, 0, 1, 2, 3, 4, 5)
STEADY = 0.05  # within which errors at three lengths of step count as the same
NOTABLE = 1e-3  # a relative error below this may be that of the user's own differences


def wrong_products(error: float, *, automatic: bool) -> UnusableProducts:
    """What to tell the user, if anything."""
    if error < NOTABLE:
        return UnusableProducts()
    advice = (
        "An operation may lack a second derivative, as when its backward pass uses NumPy"
        if automatic
        else "Test them with check=True, or declare them with the option approximate_hessp"
    )
    source = "autodiff's Hessian products" if automatic else "the products of hessp or hess"
    return UnusableProducts(f"{source} disagree with the gradient by {error:.1%}. {advice}")


def product_error(task: Task[Geometry], point: Point[Array]) -> float:
    """The largest relative error that differences of gradients prove in an entry of a product.

    It is 0 if they prove none, and right products nearly always cost one gradient. A wrong product
    has the same error at every length of step. That of noise falls as the step grows, and that of
    a third derivative rises.
    """
    objective, backend = task.objective, task.backend
    x, box = objective.surroundings(point.x)
    share, ratio = math.sqrt(objective.gradient_noise), objective.gradient_noise ** (-1 / 13)
    sizes = _sizes(task, point, x)
    if not backend.largest(sizes):
        return 0.0
    # A generator of its own, so that the check changes no later step.
    draw = np.random.default_rng(0).uniform(-0.5, 0.5, x.shape[0])
    longest = share * ratio ** RUNGS[-1]
    step = box.inward(x, longest * sizes * backend.array(draw + np.copysign(0.5, draw)))
    # In a cone that box lies some way inside, and the whole way to it is feasible.
    d, hessian = (x - point.x + step) / longest, objective.hessian(point)

    def compare(rung: int) -> tuple[Array, Array]:
        """H d by a difference, and from the product with the step as it was rounded."""
        length = share * ratio**rung
        there = task.box.project(point.x + length * d)
        product = hessian((there - point.x) / length)
        return (objective.point(objective.sample(there)).g - point.g) / length, product

    estimates = {0: compare(0)}
    size = abs(estimates[0][0]) + abs(estimates[0][1])
    # An entry whose terms cancel has the error of a typical one. A large gradient adds rounding.
    typical = norm(backend.where(backend.isfinite(size), size * d, 0.0)) / math.sqrt(x.shape[0])
    floor = typical / backend.where(sizes > 0.0, sizes, 1.0) + abs(point.g)
    allowed = DIFFERENCE_ERRORS * share * (size + floor / 10)
    if task.geometry is task.box:  # an error this small cannot carry the curvature past its bound
        allowed = allowed + task.curvature_tol * abs(d) / 10
    doubtful = sizes > 0.0
    for rung in sorted(RUNGS, key=abs):
        difference, product = estimates[rung] = estimates.get(rung) or compare(rung)
        doubtful = doubtful & ~(abs(difference - product) <= allowed)
        if not backend.any(doubtful):
            return 0.0

    ladder = [estimates[rung] for rung in RUNGS]
    errors, worst = [difference - product for difference, product in ladder], 0.0
    for i in range(1, len(RUNGS) - 1):
        scatter = backend.maximum(abs(errors[i - 1] - errors[i]), abs(errors[i + 1] - errors[i]))
        # A coarsely rounded gradient does not change at all over short steps.
        resolved = (ladder[i][0] != 0.0) | (ladder[-1][0] == 0.0)
        # Over steps far longer than f's features, the difference fades and the error is steady too.
        drift = abs(ladder[i - 1][0] - ladder[i + 1][0])
        resolved = resolved & (drift <= 2 * STEADY * abs(ladder[i][0]))
        proven = doubtful & resolved & (scatter < STEADY * abs(errors[i]))
        relative = abs(errors[i]) / (abs(ladder[i][0]) + abs(ladder[i][1]))
        worst = max(worst, backend.largest(backend.where(proven, relative, 0.0)))
    return worst


def _sizes(task: Task[Geometry], point: Point[Array], x: Array) -> Array:
    """How far each variable may move. It is zero for those that no certificate covers."""
    backend, box = task.backend, task.box
    sizes = backend.minimum(task.objective.sizes(x), box.upper - box.lower)
    if task.geometry is box:
        held = box.blocked(x, -point.g) & (abs(point.g) > task.tol)
        return backend.where(held, 0.0, sizes)
    # A barrier method's certificate is scaled by the distance to the bounds.
    return backend.minimum(sizes, backend.minimum(x - box.lower, box.upper - x))
