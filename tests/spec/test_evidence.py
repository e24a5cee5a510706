"""A contract has held only if evidence that can confirm it has done so, claim by claim."""

from dataclasses import replace

import numpy as np
import pytest

import refimpl
from refimpl import cones
from refimpl.core.arrays import Backend
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.methods import negative_curvature
from spec import Report
from spec.engine.contract import Case, Claim, Contract, judge, require
from spec.examples import LinearSystem, Quartic
from spec.lemmas.common.answers import MinresAnswer
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem.bounded import Site
from spec.problem.matrix import Matrix
from spec.records import OracleRun
from tests.released.problems import arguments
from tests.spec.faults import changed, judged, recorded, resized, violated


@pytest.mark.parametrize(("first", "outcome"), [(0.0, "not applicable"), (2.0, "violated")])
def test_a_contract_with_an_unjudged_claim_has_not_held(first, outcome):
    def claims(case):
        yield Claim("the first", first, 1.0)
        require(False, "luck")

    verdict = Contract("step.arc", "", "", "", Case, claims).judge(Case())
    assert verdict.outcome == outcome
    report = Report()
    report.add([verdict])
    assert ("undecided in 1 of its cases, for want of luck" in str(report)) == report.ok


def always_certifies(backend, operator, size, eps, delta, *rest):
    return OracleRun(eps, delta, None, -eps, "certified", 1, True)


def saddle(x):
    """The README's example, with any number of further variables."""
    coupling = np.r_[x[1], x[0], np.zeros(x.size - 2)]
    return np.sum((x**2 - 1) ** 2) + x[0] * x[1], 4 * x * (x**2 - 1) + coupling


@pytest.mark.parametrize(("size", "jac"), [(3, True), (3, False), (500, True)])
def test_a_false_certificate_is_caught_without_hessp(size, jac, monkeypatch):
    bounds = [(0, 2), (-1, 1)] + [(None, None)] * (size - 2)
    fun = saddle if jac else lambda x: saddle(x)[0]
    keywords = {"jac": jac, "bounds": bounds, "tol": 1e-5, "check": "report"}
    report = refimpl.minimize(fun, np.zeros(size), **keywords).report
    assert report.ok
    assert report.tallies["oracle.certificate"].held
    monkeypatch.setattr(negative_curvature, "eigen_oracle", always_certifies)
    report = refimpl.minimize(fun, np.zeros(size), **keywords).report
    assert violated(report) == {"oracle.certificate"}


@pytest.mark.parametrize("cone", [cones.Nonnegative(3), cones.SecondOrder(3)], ids=repr)
def test_a_false_certificate_on_a_cone_is_caught_without_hessp(cone):
    def fun(x):
        y = x - [3.0, 1.0, 1.0]
        return y @ y - 2 * y[1] ** 2 + y[1] ** 4, 2 * y + [0, 4 * y[1] ** 3 - 4 * y[1], 0]

    problem, _, records = recorded(fun=fun, x0=[3.0, 1.0, 1.0], jac=True, cone=cone, tol=1e-2)
    assert judged(problem, records).tallies["oracle.certificate"].held
    start, finish = records[0], records[-1]
    assert "oracle.certificate" in violated(judged(problem, [replace(finish, point=start.point)]))


def certificate_for(values):
    run = OracleRun(1e-2, 1e-6, None, -1e-2, "certified", 10, True)
    case = OracleCase(Matrix(lambda v: values * v, values.size, 2.0**-52), run)
    return next(verdict for verdict in judge(case) if verdict.contract == "oracle.certificate")


@pytest.mark.parametrize("size", [400, 401, 5000])
def test_a_false_certificate_is_caught_at_any_size(size):
    spread = np.linspace(0.0, 10.0, size - 1)
    assert certificate_for(np.r_[-2e-2, spread]).outcome == "violated"
    assert certificate_for(np.r_[-5e-3, spread]).outcome == "held"


@pytest.mark.parametrize(("size", "outcome"), [(401, "violated"), (5000, "not applicable")])
def test_a_ritz_value_never_confirms(size, outcome):
    assert certificate_for(np.r_[-2e-2, np.geomspace(1e-2, 1e6, size - 1)]).outcome == outcome


def violated_by(case):
    return violated(Report.of(judge(case), (), record=None))


def test_a_true_bound_that_is_claimed_at_too_small_a_risk_is_caught():
    H, rng = np.diag(np.linspace(1.0, 3.0, 20)), np.random.default_rng(0)
    run = eigen_oracle(Backend(np.zeros(1)), H.__matmul__, 20, 0.1, 1e-3, rng)
    matrix = Matrix(H.__matmul__, 20, 2.0**-52)
    assert violated_by(OracleCase(matrix, run)) == set()
    assert violated_by(OracleCase(matrix, replace(run, delta=1e-6))) == {"oracle.risk"}


def test_a_residual_longer_than_g_is_caught():
    system = LinearSystem(-np.eye(2), np.ones(2))
    assert violated_by(MinresAnswer(system, 1.0, 0.0, -system.g, "NPC", 2.0**-52)) == set()
    assert violated_by(MinresAnswer(system, 1.0, 0.0, -2 * system.g, "NPC", 2.0**-52))


LEMMAS = [
    ("projected-newton-cg", [2.0, 0.25, 0.0], "newton_cg.c_sol"),
    ("projected-newton-cg", [1.0, 1.6, 0.0], "newton_cg.c_nc"),
    ("projected-newton-cg", [1.0, 1.5, 0.0], "newton_cg.oracle_decrease"),
    ("projected-newton-cg", [0.0, 0.0, 0.0], "newton_cg.gradient_decrease"),
    ("newton-mr", [2.0, 0.25, 0.0], "newton_mr.type2_decrease"),
    ("newton-mr", [0.0, 0.25, 0.0], "newton_mr.type1_inactive_decrease"),
    ("newton-mr", [0.0, 0.0, 0.0], "newton_mr.type1_active_decrease"),
    ("newton-mr-minimal", [2.0, 0.25, 0.0], "newton_mr.minimal_inactive_decrease"),
    ("newton-mr-minimal", [2.0, 0.25, 0.0], "newton_mr.minimal_step_size"),
    ("log-barrier-newton-cg", [2.0, 0.25, 0.75], "log_barrier.c_sol"),
    ("conic-barrier-newton-cg", [2.0, 0.25, 0.75], "conic_barrier.c_sol"),
]


def first_step(method, x0):
    keywords = arguments(method) | {"x0": x0, "tol": 1e-8, "options": {"maxiter": 1}}
    problem, _, records = recorded(**keywords)
    return problem, records[1]


@pytest.mark.parametrize(("method", "x0", "name"), LEMMAS)
def test_a_lemma_fires_on_a_search_that_starts_too_short(method, x0, name):
    problem, step = first_step(method, x0)
    assert judged(problem, [step]).tallies[name].held
    assert name in violated(judged(problem, [resized(problem, step, 2.0**-20)]))


@pytest.mark.parametrize(("method", "x0", "name"), LEMMAS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_constant_that_is_only_rounding_confirms_nothing(method, x0, name, sign):
    problem, step = first_step(method, x0)
    step = resized(problem, changed(step, "direction", lambda d: sign * d), 2.0**-55)
    assert not judged(problem, [step]).tallies[name].held


def test_no_alarm_where_the_terms_of_a_curvature_cancel():
    f = Quartic([[-(0.1**0.5)]], [-0.2850856319081507], [[1.0]], [1.1778113552036809], 0.1, 1.0)
    problem = f.problem(np.zeros(1), np.full(1, np.inf), np.float64)
    for x in f.z + (0.1**0.5 / 0.3) ** 0.5 + np.linspace(-1e-3, 1e-3, 200):  # around H = 0
        assert Site(problem, np.array([x]), careful=True).hessian.error > 2.0**-52 * 0.03
