"""The first-order baselines, and projected Newton-CG as it runs in the experiments."""

from hypothesis import given
from hypothesis import strategies as st

from fuzz.harness import examples, expect
from fuzz.test_bounded import fractions, solve, tolerances
from spec.strategies import box_problems, powers_of_ten

expect("projected gradient step", "FISTA step: from rest", "FISTA step: with momentum")
expect("momentum step: pushed", "momentum step: plain")

shared = {"zeta": fractions, "second_order": st.sampled_from((None, True))}
proximal = shared | {"alpha": powers_of_ten(-3, 2)}


@examples(60)
@given(
    box_problems(), tolerances, st.booleans(), st.fixed_dictionaries(shared | {"rho": fractions})
)
def test_projected_gradient(problem, tol, declare, options):
    solve(problem, "projected-gradient", tol, declare, options)


@examples(80)
@given(box_problems(), tolerances, st.booleans(), st.fixed_dictionaries(proximal))
def test_fista(problem, tol, declare, options):
    solve(problem, "fista", tol, declare, options)


@examples(80)
@given(
    box_problems(), tolerances, st.booleans(), st.fixed_dictionaries(proximal | {"beta": fractions})
)
def test_projected_momentum(problem, tol, declare, options):
    solve(problem, "projected-momentum", tol, declare, options)


@examples(40)
@given(box_problems(), tolerances, st.booleans(), fractions)
def test_loosened_newton_cg(problem, tol, declare, zeta_hat):
    solve(problem, "projected-newton-cg", tol, declare, {"zeta_hat": zeta_hat, "delta": 1e-10})
