"""The kit accepts right solvers that are not ours, and rejects subtle faults in them."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import refimpl
from spec import ContractViolation
from spec.conformance import (
    check_capped_cg,
    check_eigen_oracle,
    check_minimizer,
    check_minres,
    engine,
)
from tests.conformance.candidates import (
    backwards,
    conjugate_residuals,
    dense_oracle,
    lanczos_oracle,
    plain_capped_cg,
    plain_minres,
    spectral_gradient,
)


def knowing_the_norm(matvec, g, eps, zeta):
    bound = np.linalg.norm([matvec(column) for column in np.eye(g.size)], 2)
    return plain_capped_cg(matvec, g, eps, zeta, float(bound), backwards)


def changed(solver, label, change):
    def candidate(*inputs):
        direction, kind = solver(*inputs)
        return (change(direction) if kind == label else direction), kind

    return candidate


RIGHT = [
    (check_minres, plain_minres),
    (check_minres, partial(plain_minres, curvature_first=False, dot=backwards)),
    (check_minres, conjugate_residuals),
    (check_capped_cg, changed(plain_capped_cg, "NC", lambda d: -d / np.linalg.norm(d))),
    (check_capped_cg, knowing_the_norm),
    (check_eigen_oracle, dense_oracle),
    (check_eigen_oracle, lanczos_oracle),
    (check_minimizer, spectral_gradient),
]


@pytest.mark.parametrize("dtype", ["float64", np.float32])
@pytest.mark.parametrize(("check", "candidate"), RIGHT)
def test_a_right_solver_is_accepted(check, candidate, dtype):
    report = check(candidate, dtype=dtype, examples=30)
    assert report.ok
    assert report.tallies["answer.form"].held >= 30


def argument(solver, index, change):
    def candidate(*inputs):
        return solver(*inputs[:index], change(inputs[index]), *inputs[index + 1 :])

    return candidate


def times(factor):
    return lambda value: factor * value


def keyword(name, change):
    return lambda *given, **named: spectral_gradient(*given, **named | {name: change(named[name])})


def result(**changes):
    def candidate(*given, **named):
        found = spectral_gradient(*given, **named)
        return found | {name: change(found[name]) for name, change in changes.items()}

    return candidate


def single(matvec, g, *rest):
    return plain_minres(lambda v: matvec(v).astype("f"), g.astype("f"), *rest)


def endless(matvec, g, *_):
    while True:
        matvec(g)


def uphill(fun, x0, jac, hessp, bounds, tol):
    x = np.clip(x0 + jac(x0), bounds.lb, bounds.ub)
    return optimize.OptimizeResult(x=x, fun=fun(x), success=False)


MR, CG, ORACLE = "answer.minres", "answer.capped_cg", "oracle.certificate"
FAULTS = {
    "eta times 3": (check_minres, argument(plain_minres, 2, times(3)), MR),
    "eta over 3": (check_minres, argument(plain_minres, 2, times(1 / 3)), MR),
    "eta ignored": (check_minres, argument(plain_minres, 2, lambda _: 1e-8), MR),
    "npc_tol times 3": (check_minres, argument(plain_minres, 3, times(3)), MR),
    "npc_tol over 3": (check_minres, argument(plain_minres, 3, times(1 / 3)), MR),
    "npc_tol ignored": (check_minres, argument(plain_minres, 3, times(0)), MR),
    "SOL 5% long": (check_minres, changed(plain_minres, "SOL", times(1.05)), MR),
    "NPC 5% short": (check_minres, changed(plain_minres, "NPC", times(0.95)), MR),
    "NPC uphill": (check_minres, changed(plain_minres, "NPC", times(-1)), MR),
    "float32, untold": (check_minres, single, MR),
    "zeta times 3": (check_capped_cg, argument(plain_capped_cg, 3, times(3)), "capped_cg"),
    "zeta over 3": (check_capped_cg, argument(plain_capped_cg, 3, times(1 / 3)), CG),
    "zeta ignored": (check_capped_cg, argument(plain_capped_cg, 3, lambda _: 1e-9), CG),
    "eps times 3": (check_capped_cg, argument(plain_capped_cg, 2, times(3)), "capped_cg"),
    "damped by eps": (check_capped_cg, partial(plain_capped_cg, damping=1), "capped_cg"),
    "CG 5% long": (check_capped_cg, changed(plain_capped_cg, "SOL", times(1.05)), "capped_cg"),
    "oracle's eps times 3": (check_eigen_oracle, argument(dense_oracle, 2, times(3)), ORACLE),
    "oracle's eps over 3": (
        check_eigen_oracle,
        argument(dense_oracle, 2, times(1 / 3)),
        "oracle.direction",
    ),
    "too few steps": (check_eigen_oracle, partial(lanczos_oracle, most=3), ORACLE),
    "rng ignored": (
        check_eigen_oracle,
        argument(lanczos_oracle, 4, lambda _: np.random.default_rng(7)),
        ORACLE,
    ),
    "tol times 3": (check_minimizer, keyword("tol", times(3)), "answer.first_order"),
    "upper bounds ignored": (
        check_minimizer,
        keyword("bounds", lambda box: optimize.Bounds(box.lb, np.inf)),
        "box.feasible",
    ),
    "a stale value": (check_minimizer, result(fun=times(1 + 1e-9)), "point.values"),
    "a stale gradient": (check_minimizer, result(jac=times(0)), "point.values"),
    "no success, ever": (check_minimizer, result(success=lambda _: False), "answer.progress"),
    "ends above the start": (check_minimizer, uphill, "answer.descent"),
    "stops on a saddle": (
        partial(check_minimizer, second_order=True),
        spectral_gradient,
        "answer.second_order",
    ),
}


@pytest.fixture
def unshrunk(monkeypatch):
    monkeypatch.setattr(engine, "SHRINK_SECONDS", -1.0)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_rejected_with_code_that_repeats_it(fault, unshrunk):
    check, candidate, contract = FAULTS[fault]
    with pytest.raises(ContractViolation) as caught:
        check(candidate)
    assert contract in caught.value.contract
    code = str(caught.value).partition("To repeat it:\n")[2].replace("    ", "")
    with pytest.raises(ContractViolation) as again:
        exec(code, {"candidate": candidate})
    assert again.value.verdict == caught.value.verdict


def test_the_input_is_shrunk():
    def wrong_if_large(matvec, g, eta, npc_tol):
        direction, kind = plain_minres(matvec, g, eta, npc_tol)
        return direction * (1.05 if g.size >= 5 else 1), kind

    with pytest.raises(ContractViolation) as caught:
        check_minres(wrong_if_large)
    assert caught.value.record["system"].g.size == 5


@pytest.mark.parametrize(
    ("check", "candidate", "words"),
    [
        (check_minres, lambda matvec, g, *_: -g, "a pair"),
        (check_minres, lambda matvec, g, *_: (-g, "NC"), "'SOL' or 'NPC', but it is 'NC'"),
        (check_minres, lambda matvec, g, *_: (np.nan * g, "SOL"), "is finite"),
        (check_minres, lambda matvec, g, *_: (0 * g, "SOL"), "not zero"),
        (check_minres, lambda matvec, g, *_: ("SOL", "SOL"), "holds real numbers"),
        (check_capped_cg, lambda matvec, g, *_: (np.r_[g, 1], "SOL"), "its shape is"),
        (check_capped_cg, endless, "returns within"),
        (check_minimizer, lambda fun, x0, **_: {"x": x0}, "the result has 'fun'"),
    ],
)
def test_a_malformed_answer_is_named(check, candidate, words, unshrunk):
    with pytest.raises(ContractViolation, match=words) as caught:
        check(candidate)
    assert caught.value.contract == "answer.form"


def test_an_exception_reaches_the_caller_with_its_input(unshrunk):
    with pytest.raises(ZeroDivisionError) as caught:
        check_minres(lambda *_: 1 / 0)
    assert "check_minres(candidate, example={'system': LinearSystem(" in caught.value.__notes__[0]


def test_a_fault_that_does_not_repeat_is_still_raised():
    factors = iter([1.05])
    with pytest.raises(ContractViolation):
        check_minres(changed(plain_minres, "SOL", lambda d: next(factors, 1.0) * d))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"dtype": "float16"}, "float32 or float64"),
        ({"examples": 0}, "at least 1"),
        ({"exmaples": 5}, "unknown keyword 'exmaples'"),
        ({"ignore": "box.feasible"}, "a list of names"),
        ({"ignore": ["box.feasable"]}, "no contract 'box.feasable'"),
    ],
)
def test_bad_keywords_are_named(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        check_capped_cg(plain_capped_cg, **keywords)


def test_our_default_keeps_every_promise():
    assert check_minimizer(refimpl.minimize, second_order=True, examples=25).ok


def test_findings_can_be_collected_or_ignored():
    def candidate(fun, x0, hessp, **rest):
        with warnings.catch_warnings(action="ignore"):
            return optimize.minimize(fun, x0, method="L-BFGS-B", **rest)

    report = check_minimizer(candidate, examples=40, raising=False)
    broken = {name for name, tally in report.tallies.items() if tally.violated}
    assert "answer.first_order" in broken
    assert "To repeat it" in str(report.violations[0])
    assert check_minimizer(candidate, examples=40, ignore=broken).ok


def test_npc_tol_can_be_pinned():
    only_zero = argument(plain_minres, 3, times(0))
    assert check_minres(only_zero, npc_tol=0, examples=60).tallies[MR].held
    with pytest.raises(ContractViolation):
        check_minres(only_zero, npc_tol=0.5)
    with pytest.raises(ValueError, match="npc_tol must be"):
        check_minres(only_zero, npc_tol=-1.0)
