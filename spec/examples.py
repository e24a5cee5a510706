"""Problems that are given by their numbers alone, so that they can be pasted or saved."""

import math
from dataclasses import dataclass, fields
from typing import TypeAlias, cast

import numpy as np

from spec.lazy import cached_property
from spec.problem.bounded import Problem
from spec.problem.rounding import Vector

Float: TypeAlias = type[np.float32 | np.float64]


def rounded(v: Vector, dtype: Float) -> Vector:
    """What a solver that works in `dtype` sees of v."""
    return v.astype(dtype).astype(np.float64, copy=False)


class Pastable:
    """A dataclass whose arrays print as lists in full, and may be given as lists."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list):
                object.__setattr__(self, name, np.array(value, dtype=np.float64))

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        text = ", ".join(f"{name}={value!r}" for name, value in plain.items())
        return f"{type(self).__name__}({text})".replace("inf,", "1e999,").replace("inf]", "1e999]")

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(repr(self))  # type: ignore[attr-defined]


@dataclass(frozen=True, repr=False, eq=False)
class LinearSystem(Pastable):
    """A symmetric H and a nonzero g."""

    H: Vector
    g: Vector

    def matvec(self, v: Vector) -> Vector:
        return self.H @ v


@dataclass(frozen=True, repr=False, eq=False)
class Quartic(Pastable):
    """f(x) = c + b'y + y'Ay / 2 + q sum(phi(By)), with y = x - z and B orthogonal.

    phi(t) is t^4 / 4 up to |t| = R, and goes on as a parabola from there. So the constants hold
    everywhere, at every trial point too. The default R makes f coercive, which `f_low` needs.
    Given R, the functions also take sparse matrices and a B of any height. The constants do not.
    """

    A: Vector
    b: Vector
    B: Vector
    z: Vector
    q: float
    c: float
    R: float = math.nan

    def __post_init__(self) -> None:
        super().__post_init__()
        if math.isnan(self.R):
            dip = max(-float(self._spectrum[0]), 0.0)
            object.__setattr__(self, "R", math.sqrt(4.0 + 2 * dip / self.q))

    @cached_property
    def _spectrum(self) -> Vector:
        return np.linalg.eigvalsh(self.A).astype(np.float64)

    @property
    def L_g(self) -> float:
        return float(np.abs(self._spectrum).max() + 3 * self.q * self.R**2)

    @property
    def L_H(self) -> float:
        return 6 * self.q * self.R

    @property
    def f_low(self) -> float:
        """From phi(t) >= R^2 t^2 / 2 - R^4 / 4."""
        convexity = self._spectrum[0] + self.q * self.R**2
        return float(
            self.c - self.b @ self.b / (2 * convexity) - self.z.size * self.q * self.R**4 / 4
        )

    def _parts(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        y = x - self.z
        t = self.B @ y
        inner = np.minimum(np.maximum(t, -self.R), self.R)
        return y, inner, t - inner

    def fun(self, x: Vector) -> float:
        y, t, beyond = self._parts(x)
        phi = t * t * (t * t / 4 + t * beyond + 1.5 * beyond * beyond)
        return float(self.c + (self.b + self.A @ y / 2) @ y + self.q * phi.sum())

    def jac(self, x: Vector) -> Vector:
        y, t, beyond = self._parts(x)
        return self.b + self.A @ y + self.q * (t * t * (t + 3 * beyond)) @ self.B

    def hessp(self, x: Vector, v: Vector) -> Vector:
        _, t, _ = self._parts(x)
        return self.A @ v + 3 * self.q * (t * t * (self.B @ v)) @ self.B

    def problem(self, lower: Vector, upper: Vector, dtype: Float) -> Problem:
        """As a solver that works in `dtype` sees it. f ignores any further variables."""
        n, zeros = self.z.size, np.zeros(lower.size - self.z.size)
        return Problem(
            fun=lambda x: float(dtype(self.fun(x[:n]))),
            jac=lambda x: np.append(rounded(self.jac(x[:n]), dtype), zeros),
            hessp=lambda x, v: np.append(rounded(self.hessp(x[:n], v[:n]), dtype), zeros),
            lower=lower,
            upper=upper,
            dtype=dtype,
        )


class _Float32Quartic(Quartic):
    def _parts(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        return super()._parts(x.astype(self.z.dtype))

    def hessp(self, x: Vector, v: Vector) -> Vector:
        return super().hessp(x, v.astype(self.z.dtype))


def in_float32(f: Quartic) -> Quartic:
    """f with its numbers and all its arithmetic in float32."""
    with np.errstate(over="ignore"):
        A, b, B, z = (cast(Vector, part.astype(np.float32)) for part in (f.A, f.b, f.B, f.z))
    return _Float32Quartic(A, b, B, z, float(f.q), float(f.c), float(f.R))


@dataclass(frozen=True, repr=False, eq=False)
class BoxProblem(Pastable):
    objective: Quartic
    x0: Vector
    lower: Vector
    upper: Vector


def slow_cg_system() -> LinearSystem:
    """With eps = 1/2 and zeta = 1e-6, this takes capped CG to its slow-residual exit.

    Random inputs never do. CG sees only positive curvature, yet its residual decays too slowly.
    """
    n = 370
    factor = np.eye(n) + np.diag(np.r_[0.05, np.full(n - 2, 0.96)], -1)
    return LinearSystem(7.5 * factor @ factor.T - np.eye(n), np.eye(n)[0])
