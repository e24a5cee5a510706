"""tol=None on convex problems with known minima: no false success, in any units."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from fuzz.harness import absorb, examples
from spec.strategies import powers_of_ten

EPS = np.finfo(float).eps

# Convex functions with the minimum 0 at 0, and their two derivatives.
SHAPES = {
    "quadratic": (lambda z: z * z / 2, lambda z: z, np.ones_like),
    "quartic": (lambda z: z * z / 2 + z**4 / 4, lambda z: z + z**3, lambda z: 1 + 3 * z * z),
    "robust": (
        lambda z: np.hypot(1, z) - 1,
        lambda z: z / np.hypot(1, z),
        lambda z: np.hypot(1, z) ** -3,
    ),
    "Poisson": (lambda z: np.expm1(z) - z, np.expm1, np.exp),
}


@dataclass(frozen=True)
class Planted:
    """weight * (sum shape(B y) + pull'y + constant), for y = x / units - offset - centre."""

    seed: int
    size: int
    shape: str
    condition: float
    given: int  # of fun, jac and hessp
    method: str
    noise: float = 0.0  # in f, as a share of its whole descent
    constant: float = 0.0
    weight: float = 1.0
    spread: float = 1.0  # the largest unit, and the inverse of the least
    offset: float = 0.0

    def solve(self, **keywords):
        """The result, the share of the descent that it leaves, and the share that noise hides."""
        rng, n, (value, slope, curve) = (
            np.random.default_rng(self.seed),
            self.size,
            SHAPES[self.shape],
        )
        left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
        B = left * np.geomspace(1, self.condition**-0.5, n) @ right
        centre, start = rng.uniform(-2, 2, n), rng.standard_normal(n) * (rng.random(n) < 0.8)
        # Free, or on a lower bound that holds it firmly, hardly, or not at all.
        kind = rng.choice(4, n, p=[0.55, 0.15, 0.15, 0.15])
        pull, lower = np.array([0, 1, 1e-6, 0])[kind], np.where(kind > 0, centre, -np.inf)
        units = self.spread ** rng.uniform(-1, 1, n)
        shift = self.offset * (rng.random(n) < 0.5)
        x0, lower, solution = (
            units * (v + shift) for v in (np.maximum(start, lower), lower, centre)
        )

        def gap(x):
            y = (x - solution) / units
            with np.errstate(over="ignore", invalid="ignore"):
                return value(B @ y).sum() + pull @ y

        def fun(x):
            jitter = self.noise * gap(x0) * (zlib.crc32(x.tobytes()) / 2**31 - 1)
            return self.weight * (gap(x) + self.constant + jitter)

        def jac(x):
            with np.errstate(over="ignore", invalid="ignore"):
                return self.weight * (slope(B @ ((x - solution) / units)) @ B + pull) / units

        def hessp(x, v):
            return (
                self.weight
                * ((curve(B @ ((x - solution) / units)) * (B @ (v / units))) @ B)
                / units
            )

        functions = dict([("fun", fun), ("jac", jac), ("hessp", hessp)][: self.given])
        if self.method == "path-newton":  # an inequality that the minimum just meets
            row = rng.standard_normal(n) * (kind == 0) / units
            keywords["constraints"] = LinearConstraint(row, ub=row @ solution) if row.any() else ()
        result = refimpl.minimize(
            x0=x0,
            bounds=Bounds(lower),
            method=self.method,
            options={"maxiter": 1000},
            **functions,
            **keywords,
        )
        # x0 may be the minimum. A start that the solver chose may be as bad as it likes.
        descent = max(gap(x0), min(result.history["fun"][0] / self.weight - self.constant, 1.0))
        descent = max(descent, 1e-300)
        rounding = EPS * (abs(self.constant) + (1 + self.offset) * pull.sum() + n)
        return result, gap(result.x) / descent, self.noise + rounding / descent


@st.composite
def planted(draw, most_condition=10):
    given_count = draw(st.sampled_from((3, 2, 1)))
    return Planted(
        draw(st.integers(0, 2**32)),
        draw(st.sampled_from((1, 2, 3, 5, 8, 110) if given_count > 1 else (1, 2, 3, 5))),
        draw(st.sampled_from(sorted(SHAPES))),
        draw(powers_of_ten(0, most_condition)),
        given_count,
        draw(st.sampled_from(("face-newton", "face-newton", "path-newton"))),
    )


@st.composite
def disguises(draw):
    return {
        "constant": draw(st.sampled_from((0.0, 1.0, -1e3, 1e6))),
        "weight": draw(powers_of_ten(-12, 12)),
        "spread": draw(powers_of_ten(0, 6)),
        "offset": draw(st.sampled_from((0.0, 0.0, 1e2, 1e4, 1e6))),
    }


def assert_no_false_success(result, left, hidden):
    """The rule leaves rtol of the descent, and noise may hide a few hundred deviations more."""
    assert not result.success or left <= 1e-6 + 1e3 * hidden


@examples(150)
@example(
    Planted(574, 8, "Poisson", 10**0.25, 2, "path-newton"),
    {"offset": 1e4, "constant": 1.0, "weight": 1e3},
    0.0,
)
@given(planted(), disguises(), st.sampled_from((0.0, 0.0, 1e-12, 1e-9, 1e-6)))
def test_a_success_is_at_the_minimum(problem, disguise, noise):
    assert_no_false_success(*replace(problem, noise=noise, **disguise).solve())


@examples(60)
@example(Planted(1, 3, "Poisson", 1.0, 3, "face-newton"), {})  # Lanczos all but breaks down
@example(Planted(2, 1, "Poisson", 1.0, 3, "path-newton"), {"offset": 1e4})  # f overflows inside
@example(Planted(1299, 1, "quadratic", 1.0, 3, "path-newton"), {"offset": 1e6})  # a bad way in
@example(Planted(1411, 3, "quadratic", 10.0, 1, "path-newton"), {"offset": 1e4, "constant": 1.0})
@example(Planted(759, 5, "Poisson", 10**0.25, 1, "path-newton"), {"spread": 1e6, "constant": 1e6})
@given(planted(most_condition=6), disguises())
def test_units_and_offsets_do_not_change_the_verdict(problem, disguise):
    plain, left, hidden = problem.solve(check=problem.size < 10)
    if plain.report is not None:
        absorb(plain.report)
    assert plain.success
    assert_no_false_success(plain, left, hidden)
    disguised, left, hidden = replace(problem, **disguise).solve()
    assert disguised.success
    assert_no_false_success(disguised, left, hidden)
