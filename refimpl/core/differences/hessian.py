"""Hessian products by differences of gradients that never leave the box."""

import math

from refimpl.core.arrays import Array, Operator
from refimpl.core.geometry.box import Box


def difference_hessian(
    gradient: Operator, box: Box, x: Array, g: Array, noise: float, sizes: Array
) -> Operator:
    """`noise` is the relative error of a gradient. It changes over distances like `sizes`."""
    backend = box.backend
    below, above = x - box.lower, box.upper - x
    capped = backend.minimum(sizes, 100.0 * (box.upper - box.lower))
    reach = backend.maximum(math.sqrt(noise) * capped, backend.eps**0.8 * abs(x))
    reach = backend.minimum(reach, backend.maximum(below, above))
    reach = backend.where(reach > 0.0, reach, sizes)  # equal bounds

    def product(v: Array) -> Array:
        longest = backend.top(abs(v) / reach)
        step = v / longest
        outside = (step > above) | (-step > below)
        excess, leaves = backend.floats(longest, backend.top(backend.indicator(outside)))
        if not 0.0 < excess < math.inf:  # a v that is not finite leads to no point
            return excess * v
        if not leaves:
            return (gradient(box.project(x + step)) - g) * excess
        # H v = H v1 - H (-v2): the entries that cannot move forward move backward instead.
        ahead = box.project(x + backend.where(outside, 0.0, step))
        behind = box.project(x - backend.where(outside, step, 0.0))
        return (gradient(ahead) - gradient(behind)) * excess

    return product
