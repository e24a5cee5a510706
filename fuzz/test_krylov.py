import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from fuzz.harness import absorb_case, examples, expect
from refimpl.core.arrays import Backend
from refimpl.krylov.capped_cg import capped_cg
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.krylov.minres import minres
from spec.lemmas.capped_cg import CappedCGCase
from spec.lemmas.eigen_oracle import OracleCase
from spec.lemmas.minres import MinresCase
from spec.matrix import Matrix
from spec.strategies import LinearSystem, hessians, linear_systems, powers_of_ten, slow_cg_system

BACKEND = Backend(np.zeros(1))

expect(*(f"MINRES exit: {name}" for name in ("npc", "inexact", "exact")))
expect(
    *(f"capped CG exit: {name}" for name in ("gradient", "iterate", "solved", "direction", "slow"))
)
expect(*(f"oracle exit: {name}" for name in ("found", "certified", "exhausted", "budget")))


def matrix(H):
    return Matrix(H.__matmul__, len(H), BACKEND.eps)


@examples(500)
@given(linear_systems(), powers_of_ten(-10, 1), st.just(0.0) | powers_of_ten(-8, 1), st.booleans())
def test_minres(system, eta, npc_tol, curvature_first):
    run = minres(
        BACKEND,
        system.matvec,
        system.g,
        eta,
        npc_tol,
        curvature_first=curvature_first,
        keep_iterates=True,
    )
    absorb_case(MinresCase(matrix(system.H), run))


@examples(500)
@given(linear_systems(), powers_of_ten(-6, -0.25), powers_of_ten(-6, -0.25))
@example(slow_cg_system(), 0.5, 1e-6)
@example(LinearSystem([[-0.4, 0.4], [0.4, -0.1]], [1.0, 0.0]), 0.5, 0.5)  # exits on its iterate
def test_capped_cg(system, eps, zeta):
    run = capped_cg(BACKEND, system.matvec, system.g, eps, zeta)
    absorb_case(CappedCGCase(matrix(system.H), run))


@examples(400)
@given(
    hessians(max_size=24),
    powers_of_ten(-6, 0),
    powers_of_ten(-14, -10),  # so small that a false certificate is a bug, and not bad luck
    st.none() | st.integers(1, 24),
    st.integers(0, 2**32),
)
def test_eigen_oracle(H, eps, delta, budget, seed):
    rng = np.random.default_rng(seed)
    run = eigen_oracle(BACKEND, H.__matmul__, len(H), eps, delta, rng, budget)
    absorb_case(OracleCase(matrix(H), run))
