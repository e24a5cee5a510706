"""SciPy's constraints that are given as functions. Probes find the matrix of one that is affine."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from refimpl.core.arrays import HostMatrix, HostVector, UserFunction, to_host
from refimpl.core.functions import Functions

# A long step leaves a slope none of the rounding of the constant. A power of 2 divides exactly.
LONG_STEP = 2.0**20
PROBE_ROUNDINGS = 1e3  # of a row's terms, by which an affine function may miss its matrix


class NotAffine(TypeError, ValueError):
    """A constraint of a kind that is not supported, which only its values could show."""


class AffineFunction:
    """fun(x) = matrix @ x + constant, within the bounds. It is never called outside them."""

    def __init__(
        self,
        name: str,
        fun: object,
        jac: object,
        args: tuple[object, ...],
        functions: Functions,
        bounds: tuple[HostVector, HostVector],
    ) -> None:
        if not callable(fun):
            raise TypeError(f"the fun of {name} must be callable, not {type(fun).__name__}")
        self._name, self._functions, self._fun, self._args = name, functions, fun, args
        self._bounds, self._has_jac, self._count = bounds, callable(jac), -1
        self._eps = functions.backend.eps
        x0, origin = self._inside(to_host(functions.start)), self._inside(np.zeros(bounds[0].size))
        size = 2.0 ** np.ceil(np.log2(max(np.abs(x0).max(), 1.0)))
        draws = np.random.default_rng(0).uniform(-1.0, 1.0, (4, x0.size))
        near = (np.abs(x0) + 1.0) * (draws[0] + np.sign(draws[0])) / 4
        self._require_straight(x0, self._toward(x0, near))

        at_origin = self._values(origin)
        self._origin, self._steps = origin, np.full(x0.size, np.inf)
        self.matrix: HostMatrix = (
            self._jacobian(jac, x0) if callable(jac) else self._differences(at_origin, size)
        )
        self.constant: HostVector = at_origin - self.matrix @ origin
        for reach, draw in zip((0.0, size, size, 100 * size), draws, strict=True):
            self.confirm(self._toward(x0, reach * draw), "a probe")

    def confirm(self, x: HostVector, where: str) -> None:
        """Raise `NotAffine` unless the matrix gives the function's values at x."""
        miss, magnitudes = (
            np.abs(self._values(x) - self.matrix @ x - self.constant),
            abs(self.matrix),
        )
        at_origin = magnitudes @ np.abs(self._origin) + np.abs(self.constant)
        # A slope has the rounding of those terms, over its step.
        extrapolation = 1.0 + np.sum(np.abs(x - self._origin) / self._steps)
        terms = magnitudes @ np.abs(x) + extrapolation * at_origin
        self._require(miss, terms, f"at {where} it is {{}} off the plane through the other probes")

    def _require_straight(self, x: HostVector, y: HostVector) -> None:
        """Refuse a curved function near x0, before a long step can make it overflow."""
        values = np.array([self._values(self._inside(x + t * (y - x))) for t in (0.0, 0.5, 1.0)])
        bend = np.abs(values[0] - 2 * values[1] + values[2])
        # The terms are not known yet. They may cancel, so only a plain bend counts.
        terms = (np.abs(values).max(axis=0) + 1.0) * self._eps**-0.4
        self._require(bend, terms, "near x0 it bends by {}")

    def _require(self, miss: HostVector, terms: HostVector, evidence: str) -> None:
        if (wrong := ~(miss <= PROBE_ROUNDINGS * self._eps * terms)).any():
            row = int(np.argmax(wrong))
            raise self._refusal(row, evidence.format(f"{miss[row]:.3g}"))

    def _refusal(self, row: int, evidence: str) -> NotAffine:
        doubt = ", or its jac is wrong" * (self._has_jac and hasattr(self, "matrix"))
        return NotAffine(
            f"{self._name} is nonlinear in its entry {row}{doubt}: {evidence}. Only linear"
            " constraints are supported. A norm or a matrix inequality can be written with cone="
        )

    def _differences(self, at_origin: HostVector, size: float) -> HostMatrix:
        origin, rows, entries = self._origin, [], []
        ends = self._toward(origin, np.full(origin.size, LONG_STEP * size), farthest=True)
        for j, end in enumerate(ends):
            change, x = 0.0 * at_origin, origin.copy()
            if end != origin[j]:
                x[j], self._steps[j] = end, abs(end - origin[j])
                change = (self._values(x) - at_origin) / (end - origin[j])
            rows.append(np.flatnonzero(change))
            entries.append(change[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)])
        columns = np.concatenate(entries), np.concatenate(rows), starts
        return sparse.csc_array(columns, (at_origin.size, origin.size)).tocsr()

    def _jacobian(self, jac: UserFunction, x: HostVector) -> HostMatrix:
        given = self._call(jac, x)
        matrix: HostMatrix = given if sparse.issparse(given) else to_host(given)
        if np.prod(matrix.shape) != self._count * x.size or (
            matrix.ndim == 2 and self._count > 1 and matrix.shape[0] != self._count
        ):
            expected = (self._count, x.size)
            raise ValueError(f"the jac of {self._name} has shape {matrix.shape}, not {expected}")
        return sparse.csr_array(matrix.reshape(self._count, x.size), dtype=np.float64, copy=True)

    def _toward(self, x: HostVector, step: HostVector, *, farthest: bool = False) -> HostVector:
        """x + step, turned where a bound is in the way, and cut to most or all of the room."""
        below, above = x - self._bounds[0], self._bounds[1] - x
        fits = (-below < step) & (step < above)
        step = np.where(fits, step, np.copysign(step, np.where(above >= below, 1.0, -1.0)))
        room = np.where(step > 0.0, above, below)
        share = 1.0 if farthest else np.random.default_rng(1).uniform(0.3, 0.9, x.size)
        return self._inside(x + np.sign(step) * np.minimum(np.abs(step), share * room))

    def _inside(self, x: HostVector) -> HostVector:
        """As the user's function will see it."""
        return np.clip(x, *self._bounds).astype(self._functions.backend.host_dtype).astype(float)

    def _values(self, x: HostVector) -> HostVector:
        values = to_host(self._call(self._fun, x))
        if values.dtype.kind not in "biuf":
            raise TypeError(f"the fun of {self._name} must return real numbers")
        if self._count not in (-1, values.size):
            raise ValueError(
                f"the fun of {self._name} returned {self._count} numbers, then {values.size}"
            )
        self._count = values.size
        if values.dtype == np.float32:
            self._eps = float(np.finfo(np.float32).eps)
        if not np.isfinite(values).all():
            raise self._refusal(int(np.argmin(np.isfinite(values))), "it is not finite at a probe")
        return values.astype(np.float64).ravel()

    def _call(self, function: Callable[..., object], x: HostVector) -> object:
        functions = self._functions
        return function(functions.shaped(functions.backend.array(x)), *self._args)
