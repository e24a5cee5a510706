"""Every method in float32, where the user's functions round as coarsely as the solver does."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from fuzz.harness import absorb, absorb_case, examples
from fuzz.test_cones import build
from refimpl import Status
from refimpl.core.arrays import Backend
from refimpl.driver.catalogue import BOUNDED
from refimpl.driver.checking import on_host
from refimpl.krylov.capped_cg import capped_cg
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.krylov.minres import minres
from spec.conic_strategies import cone_problems
from spec.lemmas.smee_roosta.minres import MinresCase
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem.matrix import Matrix
from spec.strategies import box_problems, linear_systems, powers_of_ten

single = np.float32
BACKEND = Backend(np.zeros(1, single))
CONDITION = 1e6
ENDINGS = (Status.CONVERGED, Status.MAXITER, Status.STALLED, Status.SADDLE)
tolerances = st.none() | powers_of_ten(-5, -0.5)


def solve(f, x0, method, tol, maxiter, **where):
    f = replace(f, **{name: getattr(f, name).astype(single) for name in "AbBz"})

    def in_single(function):
        def call(*vectors):
            assert all(v.dtype == single for v in vectors)
            return single(function(*vectors))

        return call

    fun, jac, hessp = map(in_single, (f.fun, f.jac, f.hessp))
    keywords = {"jac": jac, "hessp": hessp, "tol": tol, "options": {"maxiter": maxiter}}
    result = refimpl.minimize(fun, single(x0), method=method, check=True, **keywords, **where)
    absorb(result.report)
    assert result.status in ENDINGS
    assert result.x.dtype == result.jac.dtype == result.certificate.multipliers.dtype == single
    return result


@pytest.mark.parametrize("method", BOUNDED)
@examples(15)
@given(box_problems(max_condition=CONDITION), tolerances)
def test_the_methods_for_bounds(method, problem, tol):
    solve(
        problem.objective, problem.x0, method, tol, 20, bounds=Bounds(problem.lower, problem.upper)
    )


@examples(50)
@given(box_problems(max_condition=CONDITION))
def test_the_default_tolerance_can_be_reached(problem):
    bounds = Bounds(problem.lower, problem.upper)
    assert solve(problem.objective, problem.x0, None, None, 2000, bounds=bounds).success


@pytest.mark.parametrize(
    "method", ["path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg"]
)
@examples(10)
@given(tolerances, st.data())
def test_the_barrier_methods(method, tol, data):
    orthant = method == "log-barrier-newton-cg"
    problem = data.draw(cone_problems(("nonnegative",), 0) if orthant else cone_problems())
    rows = [LinearConstraint(problem.A, problem.b, problem.b)] if len(problem.A) else []
    maxiter = 500 if method == "path-newton" else 10
    where = {"cone": build(problem.shape), "constraints": rows}
    result = solve(problem.objective, problem.x0, method, tol, maxiter, **where)
    assert result.success or method != "path-newton" or tol is not None


@examples(100)
@given(linear_systems(max_condition=CONDITION), powers_of_ten(-4, -0.25), powers_of_ten(-4, -0.25))
def test_the_krylov_methods(system, eps, zeta):
    H, g, rng = single(system.H), single(system.g), np.random.default_rng(0)
    matrix = Matrix(H.astype(float).__matmul__, len(H), BACKEND.eps)
    runs = {
        MinresCase: minres(BACKEND, H.__matmul__, g, zeta, keep_iterates=True),
        CappedCGCase: capped_cg(BACKEND, H.__matmul__, g, eps, zeta),
        OracleCase: eigen_oracle(BACKEND, H.__matmul__, len(H), eps, 1e-10, rng),
    }
    for case, run in runs.items():
        absorb_case(case(matrix, on_host(run)))
