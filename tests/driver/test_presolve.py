"""Sets without an interior, data that are off by a rounding, and sets that are really empty."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, linprog
from scipy.optimize import LinearConstraint as Rows
from scipy.special import xlogy

import refimpl
import refimpl.reference
from refimpl import Status, cones
from refimpl.presolve import rank
from tests.conic_problems import (
    CONIC,
    POSITIVE,
    assert_at,
    distance,
    linear,
    on_simplex,
    unit_sum,
)

INF = np.inf
THIRD = np.full(3, 1 / 3)


def margins(k):
    return np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])


@pytest.mark.parametrize(("method", "atol"), [(None, 1e-6), (CONIC, 0.05)])
@pytest.mark.parametrize(
    ("where", "x"),
    [
        ({"constraints": [unit_sum(3), Rows([1, 1, 0], -INF, 0)]}, [0, 0, 1]),
        ({"constraints": Rows([[1, 1, 1], [1, 1, 0]], 1, 1)}, [0.65, 0.35, 0]),
        ({"constraints": [Rows([1, 1, 0], 1), Rows([1, 1, 0], ub=1)]}, [0.65, 0.35, 0]),
        ({"bounds": Bounds(0, 1 / 3)}, THIRD),
        ({"bounds": [(0, 1), (0, 1), (0.5, np.nextafter(0.5, 1))]}, [0.4, 0.1, 0.5]),
        ({"constraints": Rows([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 0), "bounds": None}, [0.1] * 3),
    ],
)
def test_a_set_without_interior_is_solved_on_its_face(where, x, method, atol):
    tol = 0.01 if method else None
    assert_at(on_simplex([1, 1, 1], method=method, tol=tol, check=not method, **where), x, atol)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("jac", [True, False])
def test_the_multipliers_are_those_of_the_users_own_rows(unit, jac):
    """Raising the cap by 1 would save 3 - 1, and raising the total would cost 3."""
    rows, cost = [unit_sum(3, unit), Rows([2, 2, 0], -INF, 0)], linear([1, 2, 3])
    given = cost if jac else {"fun": cost["fun"]}
    result = refimpl.minimize(x0=unit * THIRD, bounds=POSITIVE, constraints=rows, **given)
    assert result.success
    assert (result.x[:2] == 0.0).all()
    np.testing.assert_allclose(
        np.concatenate(result.certificate.constraint_multipliers), [-3, 1], 1e-4
    )
    np.testing.assert_allclose(result.certificate.multipliers, [0, 1, 0], atol=1e-4)


def test_the_end_of_a_frontier_is_exactly_its_best_asset():
    returns = np.array([0.02, 0.09, 0.04, 0.07])
    rows = [unit_sum(4), Rows(returns, returns.max())]
    result = refimpl.minimize(x0=np.ones(4), bounds=POSITIVE, constraints=rows, **distance(0.0))
    assert_at(result, [0, 1, 0, 0], 1e-14)
    assert np.count_nonzero(result.x) == 1
    assert result.certificate.multipliers.min() > -1e-12


@pytest.mark.parametrize("given", ["jac", "hessp", "hess"])
def test_an_empty_bin_where_the_gradient_is_infinite(given):
    masses = np.array([0.0, 0.3, 0.7, 0.5, 0.1, 0.4])
    derivatives = {
        "jac": lambda x: np.log(x) + 1,
        "hessp": lambda x, v: v / x,
        "hess": lambda x: sparse.diags_array(1 / x),
    }
    with np.errstate(all="ignore"):
        result = refimpl.minimize(
            lambda x: xlogy(x, x).sum(),
            np.full(9, 1 / 9),
            bounds=POSITIVE,
            constraints=Rows(margins(3), masses, masses),
            check=given == "hessp",
            **{name: derivatives[name] for name in ("jac", given)},
        )
    assert_at(result, np.outer(masses[:3], masses[3:]).ravel())
    assert (result.x[:3] == 0.0).all()
    assert (result.jac[:3] == -INF).all()
    assert np.isfinite(result.certificate.constraint_multipliers[0]).all()


def test_rows_beside_a_cone_are_presolved_too():
    cone = cones.Product(cones.Nonnegative(2), cones.SecondOrder(2))
    result = refimpl.minimize(
        x0=np.ones(4),
        cone=cone,
        constraints=[Rows([1, 1, 0, 0], ub=0), Rows([0, 0, 1, 0], 1), Rows([0, 0, 1, 0], ub=1)],
        check=True,
        **distance(np.array([1.0, 1.0, 0.0, 3.0])),
    )
    assert_at(result, [0, 0, 1, 1])


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e9])
@pytest.mark.parametrize("error", [2e-16, 1e-12, -3e-9])
def test_margins_that_differ_by_a_rounding(error, unit):
    masses = unit * np.array([0.25, 0.75, 0.5, 0.5 + error])
    where = {"bounds": POSITIVE, "constraints": Rows(margins(2), masses, masses), "check": True}
    result = refimpl.minimize(x0=unit * np.ones(4), **linear([1, 3, 3, 1]), **where)
    assert_at(result, unit * np.array([0.25, 0, 0.25, 0.5]), 1e-6 * unit)
    left = np.abs(margins(2) @ result.x - masses).max()
    assert result.certificate.constraint_violation == pytest.approx(left, abs=1e-15 * unit)
    assert left <= (abs(error) + 1e-15) * unit


@pytest.mark.parametrize("cap", [0.3 - 0.1 - 0.2, -1e-10])
def test_a_cap_of_zero_that_came_out_negative(cap):
    result = on_simplex(constraints=[unit_sum(3), Rows([1, 1, 0], ub=cap)], check=True)
    assert_at(result, [0, 0, 1], 1e-15)
    assert result.certificate.constraint_violation == pytest.approx(-cap, abs=1e-15)


@pytest.mark.parametrize(("gap", "tolerance"), [(1e-5, 1e-4), (1e-10, 1e-8)])
def test_the_tolerance_is_an_option(gap, tolerance):
    where = {"constraints": [unit_sum(3), Rows(np.ones(3), 1 + gap)], "check": True}
    assert on_simplex(options={"feasibility_tol": tolerance}, **where).success
    strict = on_simplex(options={"feasibility_tol": tolerance / 1e3}, **where)
    assert strict.status == Status.INFEASIBLE
    assert strict.certificate.conflict.size == pytest.approx(gap / 2, rel=1e-3)


@pytest.mark.parametrize("bound", [INF, 1e15])
def test_a_conflict_names_its_own_rows_among_many(bound):
    """x0 >= x1 + 1 >= x2 + 2 >= x0 + 3. However far the bounds, that is no rounding."""
    harmless = np.random.default_rng(0).standard_normal((40, 6))
    cycle = np.eye(3, 6) - np.roll(np.eye(3, 6), 1, axis=0)
    rows = [Rows(harmless, ub=100), Rows(np.vstack([harmless[:1], cycle]), [-100, 1, 1, 1])]
    result = refimpl.minimize(
        pytest.fail, np.full(6, 1e12), bounds=Bounds(-bound, bound), constraints=rows, check=True
    )
    conflict = pickle.loads(pickle.dumps(result)).certificate.conflict
    assert (conflict.rows, conflict.bounds) == (((1, 1), (1, 2), (1, 3)), ())
    assert conflict.size == pytest.approx(1.0)
    assert "conflict by 1: row 1 of constraints[1], row 2" in result.message


def test_a_conflict_names_the_bounds_that_take_part():
    rows = Rows(np.append(np.ones(10), 0), 11)
    result = refimpl.minimize(pytest.fail, np.zeros(11), bounds=Bounds(0, 1), constraints=rows)
    assert result.certificate.conflict.bounds == tuple(range(10))
    assert result.message.endswith("x[7], 2 more.")


def test_a_conflict_in_small_units_is_no_rounding():
    rows = [unit_sum(3, 1e-9), unit_sum(3, 2e-9)]
    assert on_simplex(constraints=rows).status == Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_programme_agrees_with_the_simplex_method(seed):
    """Half the rows pass through one vertex of the box, and a sum of them closes the set."""
    rng = np.random.default_rng(seed)
    A, cost = rng.integers(-3, 4, (14, 12)).astype(float), rng.standard_normal(12)
    A[0] = -A[1:4].sum(axis=0)
    limits = A @ rng.integers(0, 2, 12) + (np.arange(14) >= 7)
    where = {"bounds": Bounds(0, 1), "constraints": Rows(A, ub=limits), "check": True}
    result = refimpl.minimize(x0=np.zeros(12), **linear(cost), **where)
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A, limits, bounds=(0, 1)).fun, abs=1e-6)
    assert result.certificate.constraint_multipliers[0].min() > -1e-7


@pytest.mark.parametrize("dense_work", [0, 2e9])
def test_rows_at_a_tiny_angle_are_both_kept(dense_work, monkeypatch):
    monkeypatch.setattr(rank, "QUICK_RANK_WORK", 0)
    monkeypatch.setattr(rank, "DENSE_RANK_WORK", dense_work)
    rows = np.array([[1, 1, 0], [1, 1, 1e-6], [2, 2, 0]])
    result = on_simplex(constraints=Rows(rows, rows @ THIRD, rows @ THIRD), bounds=None)
    assert_at(result, [1 / 3 + 0.15, 1 / 3 - 0.15, 1 / 3])


def test_a_trace_of_a_presolved_run_is_verified(tmp_path):
    path, cone = tmp_path / "run.jsonl", cones.Product(cones.Nonnegative(2), cones.Free(1))
    rows = [unit_sum(3), Rows([1, 1, 0], ub=0)]
    on_simplex(bounds=None, cone=cone, constraints=rows, check=True, options={"trace": path})
    report = refimpl.reference.verify(path)
    assert not report.violations
    assert report.tallies["presolve.forced"].held


@pytest.mark.parametrize("method", [None, CONIC])
def test_free_variables_beside_a_cone(method):
    cone = cones.Product(cones.Free(2), cones.SecondOrder(2))
    problem = distance(np.array([-5.0, 2.0, 0.0, 1.0])) | {"check": not method}
    bounds = [(None, None), (None, 1.0), (None, None), (None, None)]
    tol = 1e-3 if method else None
    result = refimpl.minimize(
        x0=np.zeros(4), cone=cone, bounds=bounds, method=method, tol=tol, **problem
    )
    assert_at(result, [-5, 1, 0.5, 0.5], 0.01 if method else 1e-6)
    assert (cone.degree, cone.barrier([-7, 7, 1, 0]), repr(cone.cones[0])) == (2, 0.0, "Free(2)")
    np.testing.assert_array_equal(cone.hessp(cone.interior_point(), np.ones(4))[:2], 0.0)


def test_maxtime_covers_the_linear_programmes(monkeypatch):
    monkeypatch.setattr(
        "refimpl.presolve.highs.time", type("Clock", (), {"monotonic": lambda: INF})
    )
    result = on_simplex(constraints=[unit_sum(3), unit_sum(3, 2)], options={"maxtime": 100})
    assert result.status == Status.MAXTIME
