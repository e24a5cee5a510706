import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fuzz import harness
from fuzz.harness import absorb, absorb_case, examples, expect
from refimpl.core.arrays import Backend
from refimpl.core.status import Stop
from refimpl.krylov import lanczos as ours
from refimpl.krylov.capped_cg import capped_cg
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.krylov.lanczos import Basis
from refimpl.krylov.minres import minres
from spec import Report
from spec.lemmas.common.answers import CappedCGAnswer, MinresAnswer
from spec.lemmas.smee_roosta.minres import MinresCase
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem.matrix import Matrix
from spec.strategies import (
    LinearSystem,
    capped_cg_inputs,
    hessians,
    linear_systems,
    minres_inputs,
    oracle_inputs,
    powers_of_ten,
    slow_cg_system,
)

BACKEND = Backend(np.zeros(1))
EXITS_ON_ITS_ITERATE = LinearSystem(np.diag([-0.625, 0.625, 0.875]), [4.0, 2.0, 1.0])

expect(*(f"MINRES exit: {name}" for name in ("npc", "inexact", "exact")))
expect(
    *(f"capped CG exit: {name}" for name in ("gradient", "iterate", "solved", "direction", "slow"))
)
expect(*(f"oracle exit: {name}" for name in ("found", "certified", "exhausted", "budget")))


def matrix(H):
    return Matrix(H.__matmul__, len(H), BACKEND.eps)


class Counted:
    """The product with H, which keeps what it was given."""

    def __init__(self, H):
        self.H, self.vectors = H, []

    def __call__(self, v):
        self.vectors.append(v)
        return self.H @ v


def absorb_answer(case):
    with np.errstate(all="ignore"):
        absorb(Report.of(harness.judge(case), (), record=case))


def inputs(**strategies):
    return st.fixed_dictionaries(strategies)


@examples(300)
@given(
    minres_inputs()
    | inputs(
        system=linear_systems(),
        eta=powers_of_ten(-10, 1),
        npc_tol=st.just(0.0) | powers_of_ten(-8, 1),
    ),
    st.sampled_from(({}, {"curvature_first": False}, {"negligible": 0.1})),
)
def test_minres(given, order):
    system, eta, npc_tol = given["system"], given["eta"], given["npc_tol"]
    product = Counted(system.H)
    run = minres(BACKEND, product, system.g, eta, npc_tol, keep_iterates=True, **order)
    absorb_case(MinresCase(matrix(system.H), run))
    absorb_answer(MinresAnswer(system, eta, npc_tol, run.direction, run.kind, BACKEND.eps))
    asked = {"eta": eta, "npc_tol": npc_tol, "curvature_first": True, "negligible": 0.0} | order
    assert asked.items() <= vars(run).items()
    assert len(product.vectors) == len(run.iterates) <= system.g.size


@examples(300)
@given(
    capped_cg_inputs()
    | inputs(system=linear_systems(), eps=powers_of_ten(-6, -0.25), zeta=powers_of_ten(-6, -0.25)),
    st.sampled_from(({}, {}, {"zeta_hat": 0.1})),
)
@example({"system": slow_cg_system(), "eps": 0.5, "zeta": 1e-6}, {})
@example({"system": EXITS_ON_ITS_ITERATE, "eps": 0.5, "zeta": 0.5}, {})
def test_capped_cg(given, loosened):
    system, eps, zeta = given["system"], given["eps"], given["zeta"]
    product = Counted(system.H)
    run = capped_cg(BACKEND, product, system.g, eps, zeta, **loosened)
    absorb_case(CappedCGCase(matrix(system.H), run))
    absorb_answer(CappedCGAnswer(system, run, BACKEND.eps, labelled=True))
    assert (run.eps, run.zeta, run.zeta_hat) == (eps, zeta, loosened.get("zeta_hat", 0.0))
    assert run.products == len(product.vectors)


@examples(250)
@given(
    oracle_inputs()
    | inputs(
        H=hessians(max_size=24),
        eps=powers_of_ten(-6, 0),
        delta=powers_of_ten(-14, -10),  # so that a false certificate is a bug, and not bad luck
        seed=st.integers(0, 2**32),
    ),
    st.none() | st.integers(1, 24),
)
def test_eigen_oracle(given, budget):
    H, eps, delta, rng = (
        given["H"],
        given["eps"],
        given["delta"],
        np.random.default_rng(given["seed"]),
    )
    product, n = Counted(H), len(H)
    run = eigen_oracle(BACKEND, product, n, eps, delta, rng, budget)
    absorb_case(OracleCase(matrix(H), run))
    assert (run.eps, run.delta, run.products) == (eps, delta, len(product.vectors))
    assert run.stored_basis == (budget is None or n <= budget)
    assert run.exit != "budget" or run.products == budget


@examples(150)
@given(
    oracle_inputs(max_size=12, max_condition=30),
    powers_of_ten(-6, -0.25),
    st.none() | st.integers(1, 5),
)
def test_the_oracle_stops_as_soon_as_it_has_the_evidence(given, delta, budget):
    """At these risks a certificate may be false by bad luck, so only the risk is judged."""
    H, eps, rng = given["H"], given["eps"], np.random.default_rng(given["seed"])
    run = eigen_oracle(BACKEND, H.__matmul__, len(H), eps, delta, rng, budget)
    verdicts = [v for v in harness.judge(OracleCase(matrix(H), run)) if v.contract == "oracle.risk"]
    absorb(Report.of(verdicts, (), record=run))


def test_ties_fall_as_printed():
    """The inequalities of capped CG are strict, and those of MINRES and the oracle are not."""
    one, rng = np.ones(1), np.random.default_rng(0)
    assert capped_cg(BACKEND, lambda v: -0.5 * v, one, 0.5, 0.5).exit == "solved"
    assert eigen_oracle(BACKEND, lambda v: -0.25 * v, 1, 0.5, 0.5, rng).exit == "found"
    assert minres(BACKEND, lambda v: 0.0 * v, one, 1.0).exit == "npc"
    assert minres(BACKEND, lambda v: 1e-9 * v, one, 1.0).iterates == ()
    # g = e_1 on a tridiagonal matrix leaves nothing to rounding.
    H, g = np.array([[3.0, 4.0], [4.0, -3.0]]), np.eye(2)[0]
    second = minres(BACKEND, H.__matmul__, g, 1e-9, keep_iterates=True).iterates[1]
    tie = {"curvature_first": True, "negligible": second.r_norm}
    assert (
        minres(BACKEND, H.__matmul__, g, second.hr_norm / second.hs_norm, **tie).exit == "inexact"
    )
    H = np.array([[0.0, 1.0], [1.0, 1.0]])  # the second direction has curvature -1/2
    assert capped_cg(BACKEND, H.__matmul__, g, 0.5, 0.5).products > 2


@pytest.mark.parametrize(("n", "stored"), [(100, True), (4096, True), (4097, False)])
def test_the_oracle_stores_its_basis_up_to_the_documented_size(n, stored):
    run = eigen_oracle(BACKEND, lambda v: -v, n, 0.5, 0.5, np.random.default_rng(0))
    assert (run.stored_basis, run.products) == (stored, 1 if stored else 2)


@pytest.mark.parametrize("n", [5, 8, 20, 40])
def test_the_basis_stays_orthonormal_and_grows_by_doubling(n):
    """Two eigenvalues with tiny spreads make nearly all of each new vector cancel."""
    values = np.resize([1.0, 1e-3], n) * (1 + 1e-15 * np.arange(n))
    basis = Basis(BACKEND, n)
    process = ours.lanczos(BACKEND, values.__mul__, np.ones(n) / np.sqrt(n), basis)
    for count, (_, _, beta, _) in enumerate(process, start=1):
        vectors = basis.vectors
        assert np.abs(vectors @ vectors.T - np.eye(count)).max() < 10 * BACKEND.eps
        assert len(vectors.base) <= min(n, max(2 * count, 10))
        if count == n or not beta:
            assert beta == 0.0
            break


@pytest.mark.parametrize("spoiled", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "solver",
    [
        lambda product: minres(BACKEND, product, np.ones(3), 1e-9),
        lambda product: capped_cg(BACKEND, product, np.ones(3), 0.1, 0.1),
        lambda product: eigen_oracle(BACKEND, product, 3, 0.1, 0.1, np.random.default_rng(0)),
    ],
)
def test_a_product_that_is_not_finite_stops_the_solver(solver, spoiled):
    with np.errstate(all="ignore"), pytest.raises(Stop, match="not finite"):
        solver(lambda v: v * np.array([1.0, 2.0, spoiled]))
