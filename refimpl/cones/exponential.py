"""The exponential cone."""

import math

import numpy as np

from refimpl.cones.custom import axes_of_factor
from refimpl.core.arrays import Array, Backend, HostVector, as_floats
from refimpl.core.geometry.barrier import MARGIN, Axes, Barrier


class Exponential(Barrier):
    """The closure of the (a, b, c) with b > 0 and b exp(a / b) <= c.

    The barrier is -log(psi) - log(b) - log(c), where psi = b log(c / b) - a.

    Examples
    --------
    The least c with a = b = 1 is e:

    >>> from scipy.optimize import LinearConstraint
    >>> from refimpl import minimize
    >>> ones = LinearConstraint([[1, 0, 0], [0, 1, 0]], 1, 1)
    >>> round(minimize(lambda x: x[2], [1, 1, 5], cone=Exponential(), constraints=ones).fun, 3)
    2.718
    """

    kind = "exponential"
    size = 3
    degree = 3.0

    def __repr__(self) -> str:
        return "Exponential()"

    def interior_point(self) -> HostVector:
        return np.array([-0.8278, 0.8051, 1.2909])  # about where x = -gradient(x)

    def barrier(self, x: Array) -> float:
        backend, x = as_floats(x, "x")
        a, b, c = _entries(backend, x)
        if not (0.0 < b < math.inf and 0.0 < c < math.inf):
            return math.inf
        psi = b * _log_ratio(c, b) - a
        inside = MARGIN * backend.eps * (abs(a) + b) < psi < math.inf
        return -math.log(psi) - math.log(b) - math.log(c) if inside else math.inf

    def gradient(self, x: Array) -> Array:
        backend, x = as_floats(x, "x")
        slope, _, along_b, along_c = _factor(*_entries(backend, x))
        return backend.adopt(-(slope + along_b + along_c), "the gradient")

    def axes(self, x: Array) -> Axes:
        backend, x = as_floats(x, "x")
        factor = backend.adopt(_factor(*_entries(backend, x)), "the Hessian's factor")
        return axes_of_factor(backend, factor)


def _entries(backend: Backend, x: Array) -> list[float]:
    return backend.floats(x[0], x[1], x[2])


def _log_ratio(c: float, b: float) -> float:
    return math.log(c / b) if 0.0 < c / b < math.inf else math.log(c) - math.log(b)


def _factor(a: float, b: float, c: float) -> HostVector:
    """F with F'F the Hessian. Forming that product would lose the long axes near the boundary."""
    ratio = _log_ratio(c, b)
    psi = b * ratio - a
    bend = 1 / math.sqrt(b) / math.sqrt(psi)
    return np.array(
        [
            [-1 / psi, (ratio - 1) / psi, b / c / psi],
            [0.0, bend, -bend * b / c],
            [0.0, 1 / b, 0.0],
            [0.0, 0.0, 1 / c],
        ]
    )
