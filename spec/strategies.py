"""Hypothesis strategies for inputs that are hard on solvers. They need the extra `fuzz`.

The inputs are small, and print as code that can be pasted into a test.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from hypothesis import strategies as st

from spec.rounding import Vector

__all__ = [
    "BoxProblem",
    "LinearSystem",
    "Quartic",
    "box_problems",
    "hessians",
    "linear_systems",
    "powers_of_ten",
    "slow_cg_system",
]

SPECTRA = ("definite", "indefinite", "singular", "clustered", "negative")


class _Pastable:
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
class LinearSystem(_Pastable):
    """A symmetric H and a nonzero g."""

    H: Vector
    g: Vector

    def matvec(self, v: Vector) -> Vector:
        return self.H @ v


@dataclass(frozen=True, repr=False, eq=False)
class Quartic(_Pastable):
    """f(x) = c + b'y + y'Ay / 2 + q sum(phi(By)), with y = x - z and B orthogonal.

    phi(t) is t^4 / 4 up to |t| = R, and goes on as a parabola from there. So the constants hold
    everywhere, at every trial point too. R is large enough to make f coercive.
    """

    A: Vector
    b: Vector
    B: Vector
    z: Vector
    q: float
    c: float

    @cached_property
    def _spectrum(self) -> Vector:
        return np.linalg.eigvalsh(self.A).astype(np.float64)

    @cached_property
    def R(self) -> float:
        return float(np.sqrt(4.0 + 2 * max(-self._spectrum[0], 0.0) / self.q))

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


@dataclass(frozen=True, repr=False, eq=False)
class BoxProblem(_Pastable):
    objective: Quartic
    x0: Vector
    lower: Vector
    upper: Vector


def powers_of_ten(low: float, high: float) -> st.SearchStrategy[float]:
    """Numbers from 10^low to 10^high, four to a decade."""
    return st.integers(round(4 * low), round(4 * high)).map(lambda k: 10.0 ** (k / 4))


_generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@st.composite
def _rotations(draw: st.DrawFn, n: int) -> Vector:
    if not draw(st.booleans()):  # a diagonal matrix has exact ties and exact breakdowns
        return np.eye(n)
    return np.linalg.qr(draw(_generators).standard_normal((n, n)))[0].astype(np.float64)


@st.composite
def _eigensystems(draw: st.DrawFn, n: int, max_condition: float) -> tuple[Vector, Vector]:
    kind, rng = draw(st.sampled_from(SPECTRA)), draw(_generators)
    condition = draw(powers_of_ten(0, np.log10(max_condition)))
    exponents = rng.permutation(np.r_[0.0, 1.0, rng.random(n)][:n])
    values = condition**-exponents
    if kind == "clustered":
        centres = values[:2] * rng.choice([1.0, 1.0, -1.0], min(n, 2))
        values = rng.choice(centres, n) * (1 + draw(powers_of_ten(-16, -2)) * rng.random(n))
    elif kind == "indefinite":
        values *= rng.permutation(np.r_[-1.0, rng.choice([1.0, 1.0, -1.0], n - 1)])
    elif kind == "singular":
        values[rng.permutation(n)[: draw(st.integers(1, n))]] = 0.0
    elif kind == "negative":
        values = -values
    return draw(powers_of_ten(-2, 3)) * values, draw(_rotations(n))


def _assemble(values: Vector, vectors: Vector) -> Vector:
    matrix = vectors * values @ vectors.T
    return (matrix + matrix.T) / 2


@st.composite
def hessians(draw: st.DrawFn, max_size: int = 12, max_condition: float = 1e12) -> Vector:
    """Symmetric matrices: definite, indefinite, singular, clustered, and badly conditioned."""
    return _assemble(*draw(_eigensystems(draw(st.integers(1, max_size)), max_condition)))


@st.composite
def linear_systems(
    draw: st.DrawFn, max_size: int = 12, max_condition: float = 1e12
) -> LinearSystem:
    """A Hessian with a gradient that may lie outside its range, or nearly miss its curvature."""
    n = draw(st.integers(1, max_size))
    values, vectors = draw(_eigensystems(n, max_condition))
    rng = draw(_generators)
    weights = rng.standard_normal(n)
    kind = draw(st.sampled_from(("generic", "hidden", "in range", "few", "graded")))
    if kind == "hidden":
        weights[values <= 0.0] *= draw(powers_of_ten(-10, -1))
    elif kind == "in range":
        weights[values == 0.0] = 0.0
    elif kind == "few":
        weights[draw(st.integers(1, n)) :] = 0.0
    elif kind == "graded":
        weights *= 10.0 ** (-8 * rng.random(n))
    weights[0] += not weights.any()
    return LinearSystem(_assemble(values, vectors), draw(powers_of_ten(-6, 3)) * vectors @ weights)


def slow_cg_system() -> LinearSystem:
    """With eps = 1/2 and zeta = 1e-6, this takes capped CG to its slow-residual exit.

    Random inputs never do. CG sees only positive curvature, yet its residual decays too slowly.
    """
    n = 370
    factor = np.eye(n) + np.diag(np.r_[0.05, np.full(n - 2, 0.96)], -1)
    return LinearSystem(7.5 * factor @ factor.T - np.eye(n), np.eye(n)[0])


@st.composite
def _intervals(draw: st.DrawFn, centre: float) -> tuple[float, float]:
    """Bounds around `centre`, which may lie on either."""
    gaps = st.one_of(st.just(np.inf), st.just(0.0), powers_of_ten(-1, 1), powers_of_ten(-9, -1))
    return centre - draw(gaps), centre + draw(gaps)


@st.composite
def box_problems(draw: st.DrawFn, max_size: int = 6, max_condition: float = 1e12) -> BoxProblem:
    """A nonconvex quartic in a box, with a start on a saddle, a face, a corner, or inside."""
    n, rng = draw(st.integers(1, max_size)), draw(_generators)
    if draw(st.booleans()):  # the papers' own x >= 0
        z = np.abs(rng.standard_normal(n)) * (rng.random(n) < 0.7)
        lower, upper = np.zeros(n), np.full(n, np.inf)
    else:
        z = rng.standard_normal(n)
        lower, upper = np.array([draw(_intervals(float(centre))) for centre in z]).T

    start = draw(st.sampled_from(("inside", "face", "corner", "saddle", "near a saddle")))
    b = draw(powers_of_ten(-3, 1)) * rng.standard_normal(n)
    x0 = z + draw(powers_of_ten(-3, 1)) * rng.standard_normal(n)
    if "saddle" in start:  # z is stationary, and bounds hold some of its variables
        b = np.abs(b) * (rng.random(n) < 0.5) * ((z == lower) * 1.0 - (z == upper))
        x0 = z if start == "saddle" else z + draw(powers_of_ten(-9, -2)) * rng.standard_normal(n)
    elif start != "inside":
        side = np.where(rng.random(n) < 0.5, lower, upper)
        side = np.where(np.isfinite(side), side, np.where(np.isfinite(lower), lower, upper))
        x0 = np.where(
            np.isfinite(side) & (rng.random(n) < (0.5 if start == "face" else 1)), side, x0
        )

    A = _assemble(*draw(_eigensystems(n, max_condition)))
    constant = draw(st.sampled_from((0.0, 1.0, -1e3, 1e6)))
    objective = Quartic(A, b, draw(_rotations(n)), z, draw(powers_of_ten(-2, 2)), constant)
    return BoxProblem(objective, np.clip(x0, lower, upper), lower, upper)
