"""The Hessian by differences of gradients, or of values, that never leave the box."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from refimpl.core.arrays import Array, HostVector, Operator, to_host
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face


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


def hessian_from_values(
    value: Callable[[Array], float], box: Box, x: Array, f: float, face: Face, steps: HostVector
) -> Array:
    """On k variables, from k^2 / 2 values. `steps` are those of the gradient's differences.

    If that matrix is too ill-conditioned for its error, as many again extrapolate it.
    """
    backend, chosen, centre = box.backend, to_host(face.indices), to_host(x)
    below, above = centre - to_host(box.lower), to_host(box.upper) - centre
    steps = np.minimum(3 * steps, np.maximum(below, above) / 4.001)
    steps = (centre + np.where(above >= below, steps, -steps)).astype(centre.dtype) - centre

    def one_sided(h: HostVector) -> HostVector:
        def rise(*axes: int) -> float:
            moved = centre.copy()
            np.add.at(moved, list(axes), h[list(axes)])
            return value(box.project(backend.array(moved))) - f if h[list(axes)].all() else 0.0

        single, matrix = [rise(i) for i in chosen], np.zeros((face.size, face.size))
        for (a, i), (b, j) in combinations_with_replacement(enumerate(chosen), 2):
            if area := float(h[i]) * float(h[j]):
                matrix[a, b] = matrix[b, a] = (rise(i, j) - single[a] - single[b]) / area
        return matrix

    matrix = one_sided(steps)
    roots = np.sqrt(np.abs(matrix.diagonal()))
    if np.isfinite(matrix).all() and (seen := roots > 0.0).any():
        least = np.linalg.eigvalsh((matrix / roots / roots[:, None])[seen][:, seen])[0]
        if abs(least) < 100 * math.cbrt(backend.eps):
            matrix = 2 * matrix - one_sided(2 * steps)
    return backend.array(matrix)
