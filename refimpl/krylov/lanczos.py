"""The Lanczos process, on which MINRES and the eigenvalue oracle are built."""

import math
from collections.abc import Iterator

from refimpl.core.arrays import Array, Backend, Operator
from refimpl.core.status import Status, Stop


class Basis:
    """The Lanczos vectors so far, kept so that the next can be made orthogonal to them."""

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend = backend
        self._rows = backend.zeros(min(size, 8), size)
        self._count = 0

    @property
    def vectors(self) -> Array:
        return self._rows[: self._count, :]

    def append(self, v: Array) -> None:
        if self._count == self._rows.shape[0]:
            size = v.shape[0]
            more = self._backend.zeros(min(self._count, size - self._count), size)
            self._rows = self._backend.concat(self._rows, more, axis=0)
        self._rows[self._count, :] = v
        self._count += 1

    def remove_from(self, q: Array) -> Array:
        vectors = self.vectors
        if self._count == q.shape[0]:
            return 0.0 * q
        # One pass of Gram-Schmidt leaves an error when much of q cancels. If much cancels in the
        # second too, then q lay in their span, and what is left of it is rounding.
        once = q - (vectors @ q) @ vectors
        twice = once - (vectors @ once) @ vectors
        return self._backend.where(4.0 * (twice @ twice) < once @ once, 0.0, twice)


def lanczos(
    backend: Backend, operator: Operator, v: Array, basis: Basis | None
) -> Iterator[tuple[Array, float, float, Array]]:
    """From the unit vector v_1, yield v_t, alpha_t, beta_{t+1} and v_{t+1}, one product each.

    The caller must stop at beta = 0. With a `basis` that comes after n steps at the latest.
    """
    previous, beta = v, 0.0
    while True:
        q = operator(v) - beta * previous
        projection = v @ q
        q = q - projection * v
        if basis is not None:
            basis.append(v)
            q = basis.remove_from(q)
        alpha, beta_squared = backend.floats(projection, q @ q)
        if not math.isfinite(alpha + beta_squared):
            raise Stop(Status.BAD_HESSIAN)
        beta = math.sqrt(beta_squared)
        previous, v = v, q / (beta or 1.0)
        yield previous, alpha, beta, v
