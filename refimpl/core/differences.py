"""Finite differences that never leave the box."""

from collections.abc import Callable

import numpy as np

from refimpl.core.arrays import Array, Operator, norm, to_host
from refimpl.core.box import Box


def difference_gradient(value: Callable[[Array], float], box: Box, x: Array, f: float) -> Array:
    """The slope at x of a parabola through three points on each axis: central, or else inward."""
    backend = box.backend
    centre, lower, upper = to_host(x), to_host(box.lower), to_host(box.upper)
    below, above = centre - lower, upper - centre
    h = backend.eps ** (1 / 3) * np.maximum(np.abs(centre), 1.0)
    inward = np.where(above >= below, np.minimum(h, above / 2), -np.minimum(h, below / 2))
    central = np.minimum(below, above) >= np.abs(inward)
    near = np.clip(centre + inward, lower, upper)
    far = np.clip(centre + np.where(central, -inward, 2 * inward), lower, upper)

    def chord(i: int, end: float) -> float:
        moved = centre.copy()
        moved[i] = end
        return (value(backend.adopt(moved, "x")) - f) / float(end - centre[i])

    gradient = np.zeros(centre.size)
    for i in map(int, np.flatnonzero(far != centre)):
        a, b = float(near[i] - centre[i]), float(far[i] - centre[i])
        if a in (0.0, b):  # the box holds only two numbers
            gradient[i] = chord(i, far[i])
        else:
            gradient[i] = (b * chord(i, near[i]) - a * chord(i, far[i])) / (b - a)
    return backend.adopt(gradient, "the gradient")


def difference_hessian(gradient: Operator, box: Box, x: Array, g: Array, noise: float) -> Operator:
    """Products by a difference of gradients whose relative error is `noise`."""
    backend = box.backend
    below, above = x - box.lower, box.upper - x
    room = backend.maximum(below, above)
    reach = noise**0.5 * (1.0 + norm(x))

    def product(v: Array) -> Array:
        length = norm(v)
        if length == 0.0:
            return v
        crowding = backend.largest(abs(v) / backend.where(room > 0.0, room, 1.0))
        h = 1.0 / max(length / reach, crowding)
        step = h * v
        outside = (step > above) | (-step > below)
        if not backend.any(outside):
            return (gradient(box.project(x + step)) - g) / h
        # H v = H v1 - H (-v2): the entries that cannot move forward move backward instead.
        ahead = box.project(x + backend.where(outside, 0.0, step))
        behind = box.project(x - backend.where(outside, step, 0.0))
        return (gradient(ahead) - gradient(behind)) / h

    return product
