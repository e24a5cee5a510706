"""A user's own cone."""

import math
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np

from refimpl.core.arrays import Array, Backend, HostVector, as_floats, linalg, to_host
from refimpl.core.geometry.barrier import Axes, Barrier, dimension

MEMBERS = ("size", "degree", "interior_point", "barrier", "gradient", "hessp")


@runtime_checkable
class Cone(Protocol):
    """A closed pointed convex cone with a logarithmically homogeneous self-concordant barrier.

    Any object with these two attributes and four methods will do. The methods are given flat arrays
    of x0's kind. `check=True` tests them by He-Lu Lemma 1.

    Attributes
    ----------
    size : int
        The number of entries.
    degree : float
        The number for which barrier(t x) = barrier(x) - degree log(t).

    Examples
    --------
    >>> import numpy as np
    >>> from refimpl import minimize
    >>> class Negative:
    ...     size = degree = 1
    ...     interior_point = lambda self: -np.ones(1)
    ...     barrier = lambda self, x: -np.log(-x[0]) if x[0] < 0 else np.inf
    ...     gradient = lambda self, x: -1 / x
    ...     hessp = lambda self, x, v: v / x**2
    >>> minimize(lambda x: (x[0] + 2) ** 2, [1.0], cone=Negative()).x.round(3)
    array([-2.])
    """

    size: int
    degree: float

    def interior_point(self) -> HostVector:
        """Any point well inside the cone."""

    def barrier(self, x: Array) -> float:
        """Infinite, or NaN, unless x is in the interior."""

    def gradient(self, x: Array) -> Array: ...

    def hessp(self, x: Array, v: Array) -> Array:
        """The Hessian of the barrier at x, times v."""


class Custom(Barrier):
    """Vets what a user's cone returns, and finds its axes from the dense Hessian."""

    def __init__(self, cone: object) -> None:
        if isinstance(cone, type):
            raise TypeError(f"cone must be an instance such as {cone.__name__}(...), not the class")
        if not isinstance(cone, Cone):
            missing = ", ".join(name for name in MEMBERS if not hasattr(cone, name))
            raise TypeError(
                "cone must come from refimpl.cones, or follow the protocol refimpl.cones.Cone:"
                f" this {type(cone).__name__} lacks {missing}"
            )
        self._cone = cone
        self.size = dimension(cone.size, "the size of a cone", 1)
        degree: object = cone.degree
        if not (isinstance(degree, Real) and 1.0 <= float(degree) < math.inf):
            raise ValueError(f"the degree of a cone must be a number from 1 up, not {degree!r}")
        self.degree = float(degree)

    def __repr__(self) -> str:
        return repr(self._cone)

    def interior_point(self) -> HostVector:
        point = np.array(to_host(self._cone.interior_point()), dtype=np.float64)
        if point.shape != (self.size,):
            raise ValueError(f"the cone's interior_point has shape {point.shape}, not its size")
        return point

    def barrier(self, x: Array) -> float:
        backend, x = as_floats(x, "x")
        value = float(self._cone.barrier(backend.copy(x)))
        return value if math.isfinite(value) else math.inf

    def gradient(self, x: Array) -> Array:
        backend, x = as_floats(x, "x")
        return self._vector(backend, self._cone.gradient(backend.copy(x)), "gradient")

    def hessp(self, x: Array, v: Array) -> Array:
        backend, x = as_floats(x, "x")
        copy = backend.copy
        return self._vector(backend, self._cone.hessp(copy(x), copy(v)), "hessp")

    def axes(self, x: Array) -> Axes:
        """Near the boundary, rounding in the dense Hessian hides its long axes.

        It does show the short ones, and in a basis of those a second Hessian is graded.
        """
        backend, x = as_floats(x, "x")
        factor, least = self._factor(backend, x, backend.eye(self.size))
        if least < backend.eps**0.5:
            factor, _ = self._factor(backend, x, linalg.right_singular(backend, factor)[1])
        return axes_of_factor(backend, factor)

    def _factor(self, backend: Backend, x: Array, basis: Array) -> tuple[Array, float]:
        """F with F'F the Hessian, and the least eigenvalue once its diagonal is scaled to 1."""
        images = backend.stack([self.hessp(x, basis[i, :]) for i in range(self.size)])
        hessian = images @ basis.mT
        peak = backend.largest(backend.diagonal(hessian))
        if not (backend.finite(hessian) and peak > 0.0):
            raise ValueError("the cone's hessp is not finite and positive at an interior point")
        roots = backend.sqrt(backend.maximum(abs(backend.diagonal(hessian)), backend.eps**4 * peak))
        scaled = hessian / backend.outer(roots, roots)
        values, vectors = linalg.eigh(backend, (scaled + scaled.mT) / 2)
        columns = vectors * backend.sqrt(backend.maximum(values, backend.eps))
        return (columns.mT * roots) @ basis, float(values[0])

    def _vector(self, backend: Backend, output: object, name: str) -> Array:
        vector = backend.adopt(output, f"the cone's {name}")
        if vector.shape != (self.size,):
            raise ValueError(f"the cone's {name} has shape {vector.shape}, not {(self.size,)}")
        return vector


def as_barrier(cone: object) -> Barrier:
    return cone if isinstance(cone, Barrier) else Custom(cone)


def axes_of_factor(backend: Backend, factor: Array) -> Axes:
    """The axes of the Hessian F'F."""
    values, rows = linalg.right_singular(backend, factor)
    columns = rows.mT
    values = backend.maximum(values, backend.eps**2 * values[0])
    return Axes((0.0 * values + 1.0) / values, lambda v: v @ columns, lambda v: v @ rows)
