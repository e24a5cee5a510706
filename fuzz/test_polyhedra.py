"""Degenerate, redundant and nearly infeasible linear constraints, around a planted point."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from fuzz.harness import absorb, examples, expect
from refimpl import Status
from spec.strategies import Quartic, powers_of_ten

expect("presolve: forcing row", "presolve: forcing combination", "presolve: conflict")
expect("path-newton step: quasi-newton")

seeds = st.integers(0, 2**32 - 1)


def polyhedron(rng, unit):
    """Many limits pass through the point. The last row, against the first, closes the set."""
    n, count = rng.integers(2, 7), rng.integers(1, 6)
    x = unit * rng.integers(0, 3, n) * rng.choice([1.0, 0.1], n)
    A = rng.integers(-2, 3, (count, n)) * rng.choice([1.0, 1 / 3], (count, 1))
    closing = rng.integers(1, count + 1)
    A = np.vstack([A, 3 * A[rng.integers(count)], np.eye(n)[0] + np.eye(n)[1], -A[:closing].sum(0)])
    gaps = unit * rng.choice([0.0, 1.0, np.inf], (2, len(A)))
    gaps[1, :closing] = gaps[1, -1] = 0.0
    room = unit * rng.choice([0.0, 1.0, 2.0, np.inf], (2, n))
    return x, Bounds(x - room[0], x + room[1]), A, A @ x - gaps[0], A @ x + gaps[1]


def solve(rng, x, unit, bounds, rows, derivatives=("jac", "hessp")):
    n = x.size
    root, signs = rng.standard_normal((n, n)), rng.choice([1.0, 1.0, -1.0], n)
    curvature, slope = root * signs @ root.T / unit**2, rng.standard_normal(n) / unit
    f = Quartic(curvature, slope, np.eye(n) / unit, x, q=1.0, c=0.0)
    result = refimpl.minimize(
        f.fun,
        unit * rng.standard_normal(n),
        bounds=bounds,
        constraints=rows,
        check=True,
        **{name: getattr(f, name) for name in derivatives},
    )
    absorb(result.report)
    return result


@examples(30)
@example(19, 1.0, 0.0)  # one row alone forces its variables
@example(4, 1.0, 0.0)  # a trial step would move a fixed variable by a rounding
@example(1, 1.0, 1e-12)  # the constraints hold a variable next to zero
@example(732, 0.01, 1e-12)  # the last stage is far smaller than the rounding that it inherits
@given(seeds, powers_of_ten(-2, 3), st.sampled_from([0.0, 1e-15, 1e-12, 1e-10]))
def test_a_set_that_is_feasible_to_rounding_is_solved(seed, unit, error):
    rng = np.random.default_rng(seed)
    x, bounds, A, low, high = polyhedron(rng, unit)
    shift = error * np.abs(A @ x) * rng.uniform(-1, 1, len(A))
    result = solve(rng, x, unit, bounds, LinearConstraint(A, low + shift, high + shift))
    assert result.success
    values = A @ result.x
    assert np.maximum(low - values, values - high).max() <= 1e-7 * unit


@examples(15)
@given(seeds, powers_of_ten(-2, 3), powers_of_ten(-5, 0))
def test_one_that_is_empty_beyond_rounding_is_refuted(seed, unit, depth):
    rng = np.random.default_rng(seed)
    x, bounds, A, low, high = polyhedron(rng, unit)
    low[-1], high[-1] = -np.inf, high[-1] - depth * unit
    result = solve(rng, x, unit, bounds, LinearConstraint(A, low, high))
    assert result.status == Status.INFEASIBLE
    assert len(result.certificate.conflict.rows) <= x.size + 1  # Helly's theorem


@examples(6)
@example(66)
@example(465)  # the equalities hold only at zero
@example(1245)  # f is nearly zero at the one feasible point
@given(seeds)
def test_without_derivatives(seed):
    rng = np.random.default_rng(seed)
    x, bounds, A, low, high = polyhedron(rng, 1.0)
    assert solve(rng, x, 1.0, bounds, LinearConstraint(A[:-1], low[:-1], high[:-1]), ()).success
