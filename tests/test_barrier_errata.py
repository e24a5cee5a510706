"""docs/errata.md on the barrier papers: the printed form fails, and the repaired form holds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import refimpl
from benchmarks.conic_workloads import quadratic, ridge_nmf
from refimpl import Status, cones
from refimpl.core.arrays import Backend
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.methods.papers import he_lu, oneill_wright
from tests.conic_problems import CONIC, LOG, distance, linear, unit_sum


def test_the_sign_of_zero_must_be_one(monkeypatch):
    """The start is a saddle of the barrier function, and the direction is across its gradient."""
    hessian, mu = np.array([[0.0, 1.0], [1.0, 0.0]]), 0.25 / 4
    problem = quadratic(hessian, np.full(2, mu - 1), np.ones(2), cones.Nonnegative(2))
    settings = {"method": LOG, "tol": 0.25, "options": {"maxiter": 1}}
    assert problem.solve(check=True, **settings).fun < problem.fun(problem.x0)[0]
    repaired = oneill_wright.along_curvature
    printed = lambda v, g, *rest: float(g @ v != 0) * repaired(v, g, *rest)  # noqa: E731
    monkeypatch.setattr(oneill_wright, "along_curvature", printed)
    assert problem.solve(**settings).status == Status.SADDLE


@pytest.mark.parametrize(("norm", "steps"), [(1.0, 1), (1e4, 1 + math.ceil(10 * math.log(100)))])
def test_the_printed_counts_give_false_certificates(norm, steps):
    """O'Neill-Wright (17) with M = 0, and He-Lu (33), at eps = delta = 0.01."""
    spectrum = np.append(-0.02, np.linspace(0.0, norm, 299))

    def found(budget, seed):
        rng, backend = np.random.default_rng(seed), Backend(spectrum)
        run = eigen_oracle(backend, lambda v: spectrum * v, 300, 0.01, 0.01, rng, budget)
        return run.vector is not None

    assert sum(not found(steps, seed) for seed in range(10)) >= 7
    assert sum(found(None, seed) for seed in range(10)) >= 9  # each may fail with chance delta


def test_an_oracle_step_needs_the_cubic_line_search(monkeypatch):
    hessian = np.array([[-0.075, 0.075, 0.0], [0.075, -0.075, 0.0], [0.0, 0.0, 1.0]])
    rows = LinearConstraint([1, 1, 0], 2, 2)
    problem = quadratic(hessian, np.array([0, 0, -1.0]), [1, 1, 1.2], cones.Nonnegative(3), rows)
    options = {"eta": 0.9, "beta": 0.5, "theta": 0.5, "maxiter": 12}
    settings = {"method": CONIC, "tol": 0.01, "options": options, "check": "report"}
    tally = problem.solve(**settings).report.tallies["conic_barrier.oracle_decrease"]
    assert tally.held
    assert not tally.violated

    search, sizes = he_lu._Iteration._search, []

    def printed(self, d, kind, run):
        """d_type is still SOL, from the step before."""
        step, after = search(self, d, "SOL" if kind == "oracle" else kind, run)
        sizes.extend([step.alpha] * (kind == "oracle"))
        return replace(step, kind=kind), after

    monkeypatch.setattr(he_lu._Iteration, "_search", printed)
    problem.solve(**settings)
    assert sizes[0] < 1e-6  # against 0.15 in (68)


def test_the_normal_equations_fail_near_a_degenerate_solution():
    A = np.array([[1.0, 1, 1, 0], [1, 1, 0, 1]])
    where = {"cone": cones.Nonnegative(4), "constraints": LinearConstraint(A, 1, 1), "tol": 1e-4}
    problem = linear([0, 0, 3000, 1000]) | where | {"x0": [0.25, 0.25, 0.5, 0.5]}
    result = refimpl.minimize(method=CONIC, **problem)
    assert result.success
    np.testing.assert_allclose(A @ result.x, 1, rtol=1e-13)
    gram = A * result.x**2 @ A.T
    assert np.linalg.cond(gram) > 1 / np.finfo(float).eps


def test_nmf_without_a_ridge_has_no_barrier_minimum():
    problem = ridge_nmf(6, 3, 1, np.random.default_rng(0), ridge=0.0)
    result = problem.solve(tol=1e-6)
    assert result.success
    assert result.x.max() < 100 * problem.x0.max()
    stretched = result.x * np.repeat([1e6, 1e-6], [6, 3])
    assert problem.fun(stretched)[0] == pytest.approx(result.fun)
    assert problem.cone.barrier(stretched) < problem.cone.barrier(result.x) - 40


def test_definition_3_passes_the_centre_of_a_large_simplex():
    problem = distance(0.0, -2.0) | {"cone": cones.Nonnegative(100), "constraints": unit_sum(100)}
    problem |= {"x0": np.full(100, 0.01), "tol": 1e-6}
    printed = refimpl.minimize(method=CONIC, **problem)
    assert (printed.nit, printed.certificate.second_order) == (0, True)
    assert refimpl.minimize(**problem).fun == pytest.approx(-1, abs=1e-5)
