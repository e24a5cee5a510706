"""Families of inputs that lead to the steps and exits which random draws seldom reach."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from fuzz import test_cones
from fuzz.harness import TOTAL, absorb_case, seeds
from fuzz.test_krylov import BACKEND, matrix
from refimpl.krylov.capped_cg import capped_cg
from spec.conic_strategies import ConeProblem
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.strategies import Quartic, slow_cg_system


@pytest.mark.parametrize("seed", seeds(1))
def test_a_slow_residual(seed):
    """The one known input, in other units and with its variables shuffled."""
    rng, system = np.random.default_rng(seed), slow_cg_system()
    order, (unit, size) = rng.permutation(system.g.size), 10 ** rng.uniform(-3, 0, 2)
    H = unit * system.H[order][:, order]
    run = capped_cg(BACKEND, H.__matmul__, size * system.g[order], unit / 2, 1e-6)
    absorb_case(CappedCGCase(matrix(H), run))
    assert run.exit == "slow"


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("method", [*test_cones.PAPERS, "path-newton", "projected-newton-cg"])
@pytest.mark.parametrize("tol", [1e-3, None])
def test_a_start_on_a_saddle(method, tol, seed):
    rng = np.random.default_rng(seed)
    v, widths = rng.choice([-1.0, 1.0], 3) * rng.uniform(0.5, 1.0, 3), rng.uniform(1, 5, 3)
    f = Quartic(0.1 * np.eye(3) - np.outer(v, v), np.zeros(3), np.eye(3), np.zeros(3), 1.0, 0.0)
    given = {"jac": f.jac, "hessp": f.hessp, "tol": tol, "options": {"maxiter": 8}}
    where = {"x0": np.zeros(3), "bounds": Bounds(-widths, widths)}
    result = refimpl.minimize(f.fun, method=method, check=True, **given, **where)
    TOTAL.merge(result.report)
    assert result.fun < 0.0


@pytest.mark.parametrize("seed", seeds(1))
def test_a_newton_step_that_overshoots(seed):
    """Far from its minimiser this f is nearly linear."""
    rng, cone = np.random.default_rng(seed), refimpl.cones.SecondOrder(3)
    z = np.r_[rng.uniform(40, 60), rng.standard_normal(2)]
    functions = {
        "fun": lambda x: np.hypot(1, x - z).sum(),
        "jac": lambda x: (x - z) / np.hypot(1, x - z),
        "hessp": lambda x, v: v / np.hypot(1, x - z) ** 3,
    }
    result = refimpl.minimize(**functions, x0=z + 10, cone=cone, tol=1e-6, check=True)
    TOTAL.merge(result.report)
    assert result.report.tallies["path_newton.step_size"].held


@pytest.mark.parametrize("seed", seeds(1))
def test_a_solution_far_from_its_start(seed):
    """The proximal term then keeps the multipliers out of the dual cone."""
    rng = np.random.default_rng(seed)
    z = np.r_[rng.uniform(20, 30), rng.uniform(0.9, 1.1, 8)]
    f = Quartic(1e-3 * np.eye(9), np.zeros(9), np.eye(9), z, q=1e-9, c=0.0)
    problem = ConeProblem(f, (("nonnegative", 9),), np.ones(9), np.zeros((0, 9)), [])
    assert test_cones.solve_on_cone(problem, None, 1e-6, False, {}).success


@pytest.mark.parametrize("seed", seeds(1))
def test_cg_runs_out_of_products(seed):
    """On an ill-conditioned quadratic, CG may cost only half as much as the whole Hessian."""
    rng, n = np.random.default_rng(seed), 60
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = turn * np.geomspace(1e-6, 1, n) @ turn.T
    f = Quartic(A, rng.standard_normal(n), np.eye(n), np.zeros(n), q=0.0, c=0.0, R=1.0)
    result = refimpl.minimize(f.fun, np.ones(n), jac=f.jac, hessp=f.hessp, tol=1e-6, check=True)
    TOTAL.merge(result.report)
    assert result.report.events["box CG exit: budget"]


@pytest.mark.parametrize("seed", seeds(1))
def test_cg_breaks_down_when_its_curvature_overflows(seed):
    """The first face releases a variable whose curvature is nearly the largest number."""
    pull = np.random.default_rng(seed).uniform(1e10, 2e10)
    H, b = np.array([[1.0, -1.0], [-1.0, 1e290]]), np.array([-pull, 1.0])
    with np.errstate(all="ignore"):
        result = refimpl.minimize(
            lambda x: x @ (H @ x / 2 + b),
            [1.0, 0.0],
            jac=lambda x: H @ x + b,
            hessp=lambda x, v: H @ v,
            bounds=Bounds([-np.inf, 0.0]),
            tol=1e-6,
            options={"preconditioner": np.eye(2), "maxiter": 1},
            check=True,
        )
    TOTAL.merge(result.report)
    assert result.report.events["box CG exit: breakdown"]


@pytest.mark.parametrize("seed", seeds(3))
def test_a_trust_region_in_the_noise_of_f(seed):
    """At this condition number the gain of a step is mostly cancellation."""
    rng, n = np.random.default_rng(seed), 8
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A, (b, z) = turn * np.geomspace(1, 1e14, n) @ turn.T, rng.standard_normal((2, n))
    f = Quartic(A, b, np.eye(n), z, q=0.0, c=0.0, R=1.0)
    given = {"jac": f.jac, "hessp": f.hessp, "bounds": Bounds(0.0), "tol": 1e-20}
    options = {"preconditioner": np.eye(n), "maxiter": 30}
    result = refimpl.minimize(f.fun, np.ones(n), **given, options=options, check=True)
    TOTAL.merge(result.report)
    assert result.fun < f.fun(np.ones(n))


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize(("cap", "event"), [(0.0, "forcing row"), (-0.1, "conflict")])
def test_a_sector_that_is_capped_at_zero_or_below(cap, event, seed):
    rng, n = np.random.default_rng(seed), 5
    f = Quartic(np.eye(n), rng.standard_normal(n), np.eye(n), np.zeros(n), q=1.0, c=0.0)
    sector = np.r_[rng.uniform(0.5, 2.0, 2), np.zeros(n - 2)]
    rows = LinearConstraint([np.ones(n), sector], [1.0, -np.inf], [1.0, cap])
    given = {"jac": f.jac, "hessp": f.hessp, "bounds": Bounds(0.0), "constraints": rows}
    result = refimpl.minimize(f.fun, rng.random(n), check=True, **given)
    TOTAL.merge(result.report)
    assert result.success == (cap == 0.0)
    assert result.report.events[f"presolve: {event}"]
