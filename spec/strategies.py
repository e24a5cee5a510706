"""Hypothesis strategies for inputs that are hard on solvers. They need the extra `fuzz`.

The inputs are small, and print as code that can be pasted into a test.
"""

import numpy as np
from hypothesis import strategies as st

from spec.examples import BoxProblem, LinearSystem, Quartic, slow_cg_system
from spec.problem.rounding import Vector

__all__ = [
    "BoxProblem",
    "LinearSystem",
    "Quartic",
    "box_problems",
    "capped_cg_inputs",
    "hessians",
    "linear_systems",
    "minres_inputs",
    "oracle_inputs",
    "powers_of_ten",
    "slow_cg_system",
]

SPECTRA = ("definite", "indefinite", "singular", "clustered", "negative")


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


@st.composite
def _gradual_systems(draw: st.DrawFn, max_size: int, max_condition: float) -> LinearSystem:
    """Krylov methods gain little in each step on these, so a wrong tolerance moves the exit."""
    n, rng = draw(st.integers(2, max_size)), draw(_generators)
    least = 1 / draw(powers_of_ten(0.25, min(np.log10(max_condition), 2)))
    values = np.r_[1.0, rng.uniform(least, 1.0, n - 1)]
    values[-1] *= draw(st.sampled_from((1.0, 1.0, -0.1)))
    return LinearSystem(_assemble(values, draw(_rotations(n))), rng.standard_normal(n))


@st.composite
def _systems(draw: st.DrawFn, max_size: int, max_condition: float) -> tuple[LinearSystem, float]:
    """A system, and the norm of its H or else 1."""
    sizes = max(max_size, 2), max_condition
    system = draw(_gradual_systems(*sizes) | linear_systems(*sizes))
    return system, float(np.linalg.norm(system.H, 2)) or 1.0


@st.composite
def minres_inputs(
    draw: st.DrawFn, max_size: int = 12, max_condition: float = 1e12
) -> dict[str, object]:
    """`system`, `eta` and `npc_tol`, with tolerances of the sizes at which they decide the exit."""
    system, size = draw(_systems(max_size, max_condition))
    decades = np.log10(max_condition)
    eta = draw(powers_of_ten(-2, 0.5) | powers_of_ten(-decades - 1, 0))
    npc_tol = draw(st.just(0.0) | powers_of_ten(-2, 0.25) | powers_of_ten(-decades, 0))
    return {"system": system, "eta": eta * size, "npc_tol": npc_tol * size}


@st.composite
def capped_cg_inputs(
    draw: st.DrawFn, max_size: int = 12, max_condition: float = 1e12
) -> dict[str, object]:
    """`system`, `eps` and `zeta`, with H scaled and shifted so that eps matters."""
    system, size = draw(_systems(max_size, max_condition))
    eps, decades = draw(powers_of_ten(-4, -0.25)), np.log10(max_condition)
    H = system.H / size * draw(powers_of_ten(-0.5, 1.5) | powers_of_ten(0, decades))
    H = H - draw(st.sampled_from((0.0, 0.6, 1.2, 1.9))) * np.eye(len(H))
    zeta = draw(powers_of_ten(-1, -0.25) | powers_of_ten(-decades / 2, -0.25))
    return {"system": LinearSystem(eps * H, system.g), "eps": eps, "zeta": zeta}


@st.composite
def oracle_inputs(
    draw: st.DrawFn, max_size: int = 24, max_condition: float = 1e12
) -> dict[str, object]:
    """`H`, `eps`, `delta` and `seed`. The least eigenvalue is often just beside -eps or -eps/2.

    delta is so small that a false certificate is a fault, and not bad luck.
    """
    system, size = draw(_systems(max_size, max_condition))
    eps, decades = draw(powers_of_ten(-4, 0)), np.log10(max_condition)
    H = system.H / size * draw(powers_of_ten(0, 2) | powers_of_ten(0, decades))
    lowest = draw(st.sampled_from((-1.1, -0.45, -2.0, -0.7, -0.2, 0.0, 1.0, None)))
    if lowest is not None:
        H = H + (lowest - np.linalg.eigvalsh(H)[0]) * np.eye(len(H))
    delta, seed = draw(powers_of_ten(-12, -9)), draw(st.integers(0, 2**32 - 1))
    return {"H": eps * H, "eps": eps, "delta": delta, "seed": seed}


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
