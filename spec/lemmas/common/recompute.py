"""Dense recomputations of the Krylov methods, which list the answers that are right.

With rounding there are several. A test may be a tie, and a short recurrence drifts from the exact
iterates. So each method is run once with full orthogonalisation, and a few times without it and
with noise in its products. How far those runs part measures how far a right answer may be off.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from spec.problem.rounding import Vector, dot, krylov_growth, norm

NOISY_RUNS = 3
NOISE = 4  # roundings in a product. Real ones have about one, in whatever order they sum
SAFETY = 30  # on the spread of so few runs
HORIZON = 0.02  # the relative error of an iterate at which the recomputation gives up

Product: TypeAlias = Callable[[Vector], Vector]
Walk: TypeAlias = Callable[[Product, bool], Iterator[tuple[Vector, ...]]]


class Ending(NamedTuple):
    """One way in which a right implementation may stop."""

    exit: str
    iteration: int
    direction: Vector
    error: float


@dataclass
class Endings:
    """`complete` is false if rounding hides the end, so that later endings are right as well."""

    listed: list[Ending] = field(default_factory=list)
    complete: bool = False

    def test(self, lhs: float, rhs: float, error: float, ending: Ending) -> None:
        """Note an exit that is taken if lhs <= rhs."""
        if not lhs - error > rhs:
            self.listed.append(ending)
        self.complete |= bool(lhs + error < rhs)


def lanczos(product: Product, start: Vector, orthogonal: bool) -> Iterator[tuple[Vector, Vector]]:
    """After t products: the t vectors as rows of V, and the (t + 1) x t matrix T of H V'."""
    n = start.size
    V, T = np.zeros((n + 1, n)), np.zeros((n + 1, n))
    V[0] = start / norm(start)
    for t in range(n):
        q = product(V[t]) - T[t - 1, t] * V[t - 1] if t else product(V[t])
        T[t, t] = V[t] @ q
        q = q - T[t, t] * V[t]
        for _ in range(2 * orthogonal):
            q = q - (V @ q) @ V
        T[t + 1, t] = norm(q)
        yield V[: t + 1], T[: t + 2, : t + 1]
        if not T[t + 1, t] > 0.0 or t + 1 == n:
            return
        V[t + 1], T[t, t + 1] = q / T[t + 1, t], T[t + 1, t]


def minres_endings(H: Vector, g: Vector, eta: float, npc_tol: float, eps: float) -> Endings:
    """Smee-Roosta (8), (9) and (10), with the two tests in either order."""

    def state(s: Vector) -> tuple[Vector, ...]:
        r = -g - H @ s
        return s, r, H @ r, np.array([dot(r, H @ r) / dot(r, r)])

    def walk(product: Product, orthogonal: bool) -> Iterator[tuple[Vector, ...]]:
        yield state(0.0 * g)
        for V, T in lanczos(product, g, orthogonal):
            yield state(-norm(g) * np.linalg.pinv(T, 0.0)[:, 0] @ V)

    endings, size, g_norm = Endings(), float(np.linalg.norm(H, 2)), norm(g)
    for t, ((s, r, hr, curvature), errors) in enumerate(_ensemble(walk, H, size, eps)):
        unit = krylov_growth(t, g.size) * eps
        s_error, gap = errors[0] + unit * norm(s), unit * (g_norm + size * norm(s))
        if not s_error <= HORIZON * norm(s):
            break
        r_error = errors[1] + gap
        turn = gap / norm(r)  # by this angle a residual that is updated may differ from ours
        slack = errors[3] + 2 * turn * norm(hr) / norm(r) + size * (turn**2 + unit)
        endings.test(float(curvature[0]), npc_tol, slack, Ending("NPC", t, r, r_error))
        if t:
            hs = norm(g + r)  # by (16c) it is the root of a difference, which cancels
            slack = errors[2] + size * gap + eta * (r_error + 2 * r_error * g_norm / hs)
            endings.test(norm(hr), eta * hs, slack, Ending("SOL", t, s, s_error))
        if endings.complete:
            break
    return endings


def capped_cg_endings(
    H: Vector,
    g: Vector,
    damping: float,
    zeta: float,
    eps: float,
    *,
    zeta_hat: float = 0.0,
    given_bound: bool = True,
) -> Endings:
    """Xie-Wright Algorithm 3. If `given_bound`, its optional input M is anything up to |H|."""

    def walk(product: Product, orthogonal: bool) -> Iterator[tuple[Vector, ...]]:
        y, r, p, earlier = 0.0 * g, g, -g, np.zeros((g.size + 1, g.size))
        for j in range(g.size + 1):
            vectors = np.array([p, y if j else p, r])
            images, squares = vectors @ H, (vectors * vectors).sum(axis=1)
            curvatures = (vectors * images).sum(axis=1) / squares
            stretches = np.sqrt((images * images).sum(axis=1) / squares)
            yield y, r, p, curvatures[:1], curvatures[1:2], *stretches[:, None]
            image, earlier[j] = product(p) + 2 * damping * p, r / norm(r)
            alpha = squares[2] / dot(p, image)
            y, r = y + alpha * p, r + alpha * image
            for _ in range(2 * orthogonal):
                r = r - (earlier @ r) @ earlier
            p = dot(r, r) / squares[2] * p - r

    def limits(bound: float, j: int) -> tuple[float, float]:
        """The residuals below which CG has solved, and above which it is too slow."""
        kappa = np.float64(bound + 2 * damping) / damping
        tau = np.sqrt(kappa) / (np.sqrt(kappa) + 1)
        slow = np.sqrt(4 * kappa**4 / (1 - np.sqrt(tau)) ** 2) * tau ** (j / 2)
        return max(zeta / (3 * kappa), zeta_hat) * norm(g), slow * norm(g)

    endings, size = Endings(), float(np.linalg.norm(H, 2))
    least, most = 0.0, size if given_bound else 0.0
    ensemble = _ensemble(walk, H, size + 2 * damping, eps)
    for j, ((y, r, p, along_p, along_y, *stretches), errors) in enumerate(ensemble):
        unit = krylov_growth(j, g.size) * eps
        y_error, floor = errors[0] + unit * norm(y), unit * (size + 2 * damping)
        if not y_error <= HORIZON * norm(y):
            break
        for stretch, error in zip(stretches, errors[5:], strict=True):
            least = max(least, float(np.nan_to_num(stretch[0] - error - floor)))
            most = max(most, float(np.fmin(stretch[0] + error + floor, size)))
        (loosest, soonest), (tightest, latest) = limits(least, j), limits(most, j)
        r_error = errors[1] + unit * norm(g) + floor * norm(y)
        iterate, solved = (Ending(name, j, y, y_error) for name in ("iterate", "solved"))
        direction = Ending("direction" if j else "gradient", j, p, errors[2] + unit * norm(p))
        slow = Ending("slow", j, y, math.inf)  # (43) may hold for several i
        tests = [
            (along_y[0], -damping, errors[4] + floor, iterate),
            (norm(r), (loosest + tightest) / 2, r_error + (loosest - tightest) / 2, solved),
            (along_p[0], -damping, errors[3] + floor, direction),
            ((soonest + latest) / 2, norm(r), r_error + (latest - soonest) / 2, slow),
        ]
        for test in tests if j else tests[2:3]:
            endings.test(*test)
            if endings.complete:
                return endings
    return endings


def _ensemble(
    walk: Walk, H: Vector, size: float, eps: float
) -> Iterator[tuple[tuple[Vector, ...], list[float]]]:
    """At each iteration, the quantities of the orthogonal run and the error of each."""
    rng, level = np.random.default_rng(0), NOISE * eps * size / math.sqrt(len(H))

    def noisy(v: Vector) -> Vector:
        return H @ v + level * norm(v) * rng.standard_normal(v.size)

    runs = [walk(H.__matmul__, True), *(walk(noisy, False) for _ in range(NOISY_RUNS))]
    for exact, *others in zip(*runs, strict=False):
        spreads = np.max(
            [[norm(u - v) for u, v in zip(run, exact, strict=True)] for run in others], 0
        )
        yield exact, np.where(np.isnan(spreads), np.inf, SAFETY * spreads).tolist()
