"""No check that cannot fail: each barrier contract catches a fault planted in an honest run."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import refimpl
from refimpl import cones
from spec import Checker, ContractViolation, Problem
from spec.conic_optimality import he_lu_2, he_lu_3, oneill_wright_6
from spec.conic_strategies import Polyhedral
from spec.lemmas.oneill_wright import log_barrier
from spec.records.barrier import InteriorVisit
from spec.strategies import Quartic
from tests.conic_problems import CONIC, LOG, PATH, distance, unit_sum
from tests.spec.faults import at, changed, recorded

MU = 0.005 / (2 * (0.25 + 2**0.5))  # He-Lu's, which the linear term cancels at the saddle
SADDLE = Quartic([[0.0, 1.0], [1.0, 0.0]], [MU, MU], np.eye(2), [1.0, 1.0], q=4.0, c=0.0)
STARTS = {"SOL": (1.5, 0.4), "NC": (1.1, 0.9), "oracle": (1.0, 1.0)}


@cache
def honest_run(method, kind):
    functions = {"fun": SADDLE.fun, "jac": SADDLE.jac, "hessp": SADDLE.hessp}
    where = {
        "cone": cones.Nonnegative(2),
        "constraints": unit_sum(2, 2.0) if method == PATH else (),
    }
    problem, _, records = recorded(x0=STARTS[kind], method=method, tol=0.01, **functions, **where)
    assert records[-1].success
    assert method == PATH or records[1].kind == kind
    return problem, records


def field(path, change, index=1):
    """One wrong field, by default in the first step."""
    return lambda problem, records: [*records[:index], changed(records[index], path, change)]


def short(problem, records):
    """A line search that backtracks far too often."""
    step = replace(records[1], alpha=2.0**-11)
    return [
        records[0],
        replace(step, after=at(problem, step.before.x + step.alpha * step.direction)),
    ]


def timid(problem, records):
    """A unit step along a direction that is far too short."""
    step = replace(records[1], d=1e-4 * records[1].d, direction=1e-4 * records[1].direction)
    return [records[0], replace(step, after=at(problem, step.before.x + step.direction))]


def backwards(problem, records):
    step = replace(records[1], direction=-records[1].direction / 10)
    return [
        records[0],
        replace(step, after=at(problem, step.before.x + step.alpha * step.direction)),
    ]


def idle(problem, records):
    return [records[0], *backwards(problem, records)[1:] * 9, records[-1]]


def idle_oracle(problem, records):
    """Many steps along the oracle's direction, at whose end f is no lower."""
    step = records[1]
    step = replace(step, after=step.before)
    return [records[0], *[step] * 9, records[-1]]


def endless(problem, records):
    """These theorems allow more steps than a test can take, so the count is moved on."""

    def skip(ledger):
        ledger.page(log_barrier.Run).steps = 10**40

    return [*records[:-1], skip, records[-1]]


def times(factor):
    return lambda value: factor * value


FAULTS = [
    ("interior.visit", PATH, "SOL", lambda problem, records: [InteriorVisit(np.array([-1.0, 3]))]),
    ("interior.feasible", PATH, "SOL", field("after.x", times(1 + 1e-11))),
    ("interior.first_order", PATH, "SOL", field("multipliers", lambda y: y - 0.02, -1)),
    ("interior.first_order", PATH, "SOL", field("residual", times(0.9), -1)),
    ("interior.curvature", CONIC, "SOL", field("curvature", times(0.5), -1)),
    ("interior.curvature", LOG, "SOL", field("curvature", times(2.0), -1)),
    ("path_newton.decrease", PATH, "SOL", backwards),
    ("search.accepted", CONIC, "SOL", backwards),
    ("search.maximal", LOG, "SOL", short),
    ("barrier_step.direction", CONIC, "NC", field("d", times(1.05))),
    ("barrier_step.direction", LOG, "SOL", field("direction", times(1.05))),
    ("barrier_step.solution", CONIC, "SOL", field("d", times(1.2))),
    ("barrier_step.curvature", LOG, "NC", field("d", times(-1.0))),
    ("barrier_step.curvature", CONIC, "oracle", field("d", times(0.01))),
    ("barrier_step.products", CONIC, "SOL", field("products", times(10**6), -1)),
    ("conic_barrier.branch", CONIC, "SOL", field("parameters.mu", times(1.05))),
    ("conic_barrier.branch", CONIC, "NC", field("kind", lambda _: "oracle")),
    ("conic_barrier.level_set", CONIC, "SOL", backwards),
    ("conic_barrier.c_d", CONIC, "SOL", timid),
    ("conic_barrier.c_sol", CONIC, "SOL", short),
    ("conic_barrier.c_nc", CONIC, "NC", short),
    ("conic_barrier.oracle_decrease", CONIC, "oracle", short),
    ("conic_barrier.iterations", CONIC, "SOL", idle),
    ("conic_barrier.iterations", CONIC, "oracle", idle_oracle),
    ("log_barrier.first_order", LOG, "SOL", field("tol", times(1e-3), -1)),
    ("log_barrier.multipliers", LOG, "SOL", field("tol", times(1e-3), -1)),
    ("log_barrier.entrywise", LOG, "SOL", field("inner.direction", times(1.05))),
    ("log_barrier.branch", LOG, "SOL", field("parameters.mu", times(2))),
    ("log_barrier.gradient", LOG, "SOL", field("inner.g", times(1e-4))),
    ("log_barrier.logarithms", LOG, "SOL", field("direction", times(30))),
    ("log_barrier.c_d", LOG, "SOL", timid),
    ("log_barrier.c_sol", LOG, "SOL", short),
    ("log_barrier.c_nc", LOG, "NC", short),
    ("log_barrier.oracle_step", LOG, "oracle", short),
    ("log_barrier.drift", LOG, "SOL", field("after.x", times(10))),
    ("log_barrier.first_order_iterations", LOG, "SOL", endless),
    ("log_barrier.iterations", LOG, "SOL", endless),
]


@pytest.mark.parametrize(("name", "method", "kind", "plant"), FAULTS)
def test_a_planted_fault_is_caught(name, method, kind, plant):
    problem, records = honest_run(method, kind)
    checker = Checker(problem, raising=False)
    for record in plant(problem, records):
        record(checker._context.ledger) if callable(record) else checker.observe(record)
    assert checker.report.tallies[name].violated
    violation = next(v for v in checker.report.violations if v.contract == name)
    assert violation.replay() == violation.verdict


@pytest.mark.parametrize("method", [LOG, CONIC])
def test_a_declared_constant_is_checked(method):
    problem, records = honest_run(method, "NC")
    checker = Checker(replace(problem, L_H=1e-3), raising=False)
    checker.observe(records[1])
    assert checker.report.tallies["barrier_step.taylor"].violated


def test_a_visit_outside_a_curved_cone_is_caught():
    problem, *_ = recorded(**distance(1.0), x0=[2.0, 0, 0], cone=cones.SecondOrder(3), tol=0.1)
    with pytest.raises(ContractViolation, match="x is in the cone"):
        Checker(problem).observe(InteriorVisit(np.array([1.0, 1.0, 0.1])))


def test_the_records_need_a_conic_problem():
    problem, records = honest_run(PATH, "SOL")
    box = Problem(
        fun=problem.fun,
        jac=problem.jac,
        hessp=problem.hessp,
        lower=problem.lower,
        upper=problem.upper,
    )
    with pytest.raises(TypeError, match="ConicProblem"):
        Checker(box).observe(records[0])


def scaled_barrier(weight):
    """Homogeneous for any weight, but self-concordant only from 1 up."""
    honest, cone = Polyhedral(3), Polyhedral(3)
    cone.degree = weight * honest.degree
    cone.barrier = lambda x: weight * honest.barrier(x)
    cone.gradient = lambda x: weight * honest.gradient(x)
    cone.hessp = lambda x, v: weight * honest.hessp(x, v)
    return cone


def with_member(name, value):
    cone = Polyhedral(3)
    setattr(cone, name, value)
    return cone


BARRIER_X0 = np.array([1.0, 0.7, 2.0])


def stiffened(factor):
    return with_member("hessp", lambda x, v: factor(x) * Polyhedral(3).hessp(x, v))


@pytest.mark.parametrize(
    ("name", "cone"),
    [
        ("barrier.homogeneous", with_member("degree", 4.0)),
        ("barrier.homogeneous", with_member("gradient", lambda x: 1.1 * Polyhedral(3).gradient(x))),
        ("barrier.ellipsoids", scaled_barrier(0.2)),
        ("barrier.ellipsoids", with_member("barrier", lambda x: Polyhedral(3).barrier(abs(x)))),
        ("barrier.self_concordant", stiffened(lambda x: 1 + 1e4 * np.sum((x - BARRIER_X0) ** 2))),
        ("barrier.inverse_hessian", stiffened(lambda x: 1e-5 if x[0] != x[1] else 1.0)),
        (
            "barrier.self_concordant",
            with_member("barrier", lambda x: cones.Nonnegative(3).barrier(x) * 5 / 3),
        ),
        (
            "barrier.inverse_hessian",
            with_member("hessp", lambda x, v: Polyhedral(3).hessp(x, v) + v),
        ),
    ],
)
def test_a_users_faulty_barrier_is_caught(name, cone):
    problem = distance(1.0) | {"x0": BARRIER_X0, "cone": cone, "options": {"maxiter": 0}}
    assert refimpl.minimize(check="report", **problem).report.tallies[name].violated
    with pytest.raises(ContractViolation, match="likely culprit: the cone's barrier"):
        refimpl.minimize(check=True, **problem)


def test_the_predicates():
    cone, x, g = cones.Nonnegative(2), [1e-4, 1 - 1e-4], [2.0, 1.0]
    rows = {"A": [[1, 1]], "b": [1], "multipliers": [-1]}
    assert he_lu_2(x, g, cone, 1e-3, **rows)
    assert not he_lu_2(x, g, cone, 1e-5, **rows)  # (20)
    assert not he_lu_2(x, g, cone, 1e-3, **rows | {"multipliers": [-1 - 1e-9]})  # (19)
    assert not he_lu_2(x, g, cone, 1e-3, **rows | {"b": [1 + 1e-9]})  # (18)
    assert not he_lu_2([0.0, 1.0], g, cone, 1e-3, **rows)
    assert he_lu_3(x, g, -np.eye(2), cone, 1e-3, 1e-3, **rows)  # no step of any length is left
    assert not he_lu_3([0.5, 0.5], [1, 1], -np.eye(2), cone, 1e-3, 0.2, **rows)
    assert he_lu_3([0.5, 0.5], [1, 1], -np.eye(2), cone, 1e-3, 0.3, **rows)
    assert not he_lu_3([0.5, 0.5], [2, 1], np.eye(2), cone, 1e-3, 0.3, **rows)
    assert oneill_wright_6([1e-4, 5], [1, 1e-4], np.eye(2), 1e-3)
    assert not oneill_wright_6([0, 5], [1, 1e-4], np.eye(2), 1e-3)
    with pytest.raises(ValueError, match="2, 1, 2 entries"):
        he_lu_2(x, [1.0], cone, 1e-3)
    with pytest.raises(ValueError, match="A has 1 rows"):
        he_lu_2(x, g, cone, 1e-3, A=[[1, 1]])
