"""No check that cannot fail: each contract catches a fault planted in an honest run."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import Bounds

from spec import Checker
from spec.records import FaceStep, Finish, Step, Visit
from spec.strategies import Quartic
from tests.spec.faults import at, changed, recorded

SADDLE = Quartic(np.diag([1.0, -1.0, 3.0]), [0.0, 0.0, 0.5], np.eye(3), [1.0, 1.0, 0.0], 1.0, 0.0)
COUPLED = Quartic(
    [[2.0, 1.0, 0.5], [1.0, 3.0, 0.0], [0.5, 0.0, 1.0]],
    [0.0, 0.0, 0.5],
    np.eye(3),
    [1.0, 1.0, 0.0],
    q=1.0,
    c=0.0,
)
STARTS = {
    "inside": (COUPLED, (2.0, 0.3, 0.0)),
    "face": (COUPLED, (0.0, 2.0, 0.0)),
    "corner": (COUPLED, (0.0, 0.0, 0.0)),
    "near": (COUPLED, (1.0004, 1.0003, 0.0)),
    "beside": (SADDLE, (1.0, 1.1, 0.0)),
    "saddle": (SADDLE, (1.0, 1.0, 0.0)),
}


@cache
def honest_run(method, start):
    objective, x0 = STARTS[start]
    functions = {"fun": objective.fun, "jac": objective.jac, "hessp": objective.hessp}
    where = {"x0": x0, "bounds": Bounds(0, np.inf)}
    problem, _, records = recorded(**functions, **where, method=method, tol=1e-6)
    assert records[-1].success
    return problem, records


def field(path, change, index=1):
    """The fault of one wrong field, by default in the first step."""

    def plant(problem, records):
        return problem, [*records[:index], changed(records[index], path, change)]

    return plant


def told(**changes):
    """The fault of a problem that is not what the user says."""
    return lambda problem, records: (
        replace(problem, **{k: v(problem) if callable(v) else v for k, v in changes.items()}),
        records,
    )


def no_decrease(problem, records):
    """f turns out to be higher at the end of the first step."""
    end, rise = records[1].after.x, 2 * (records[1].before.f - records[1].after.f)
    return replace(problem, fun=lambda x: problem.fun(x) + rise * (x == end).all()), records[:2]


def resized(alpha):
    """The first step has another size, and all else agrees with that."""

    def plant(problem, records):
        step = records[1]
        after = at(problem, problem.advance(step.before.x, alpha, step.direction))
        return problem, [records[0], replace(step, alpha=alpha, after=after)]

    return plant


def wasted_steps(problem, records):
    """Many steps gain nothing."""
    problem, (start, step) = no_decrease(problem, records)
    return problem, [start, *[step] * 9, records[-1]]


def crawl(problem, records):
    """Tiny steps go on and on, and no safeguard comes."""
    point, steps = records[0].point, []
    for _ in range(21):
        direction = -1e-15 * point.g
        after = at(problem, problem.advance(point.x, 1.0, direction))
        steps.append(FaceStep(point, after, direction, 1.0, "newton", 1e-6, None))
        point = after
    return problem, [records[0], *steps]


def unit_step_too_short(problem, records):
    """The gradient is still large after a tiny Newton step."""
    step = records[1]
    step = changed(step, "direction", lambda p: 1e-3 * p)
    step = changed(step, "minres.eta", lambda _: 1e-12)
    return resized(1.0)(problem, [records[0], step])


def last_iterate(**changes):
    def change(iterates):
        last = iterates[-1]
        return (
            *iterates[:-1],
            replace(last, **{k: f(getattr(last, k)) for k, f in changes.items()}),
        )

    return field("minres.iterates", change)


def outside(problem, records):
    return problem, [Visit(np.array([1.0, -1e-300, 1.0]))]


def overshoot(problem, records):
    step = records[1]
    return field("after", lambda _: at(problem, 1.05 * step.after.x - 0.05 * step.before.x))(
        problem, records
    )


def scaled(factor):
    return lambda value: factor * value


MR, MINIMAL, LOCAL = "newton-mr", "newton-mr-minimal", "newton-mr-local"
CG, FACE = "projected-newton-cg", "face-newton"
SKEW = np.array([[0.0, 0.1, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]])

FAULTS = {
    "box.feasible": (FACE, "inside", outside),
    "point.values": (FACE, "inside", field("after.f", scaled(1 + 1e-9))),
    "step.arc": (MR, "inside", field("alpha", scaled(1.05))),
    "step.projection": (MR, "inside", overshoot),
    "step.monotone": (FACE, "inside", no_decrease),
    "search.accepted": (MR, "inside", resized(16.0)),
    "search.maximal": (MR, "inside", resized(0.5)),
    "user.gradient": (FACE, "inside", told(jac=lambda p: lambda x: 1.1 * p.jac(x))),
    "user.hessian": (FACE, "inside", told(hessp=lambda p: lambda x, v: 1.1 * p.hessp(x, v))),
    "user.symmetry": (FACE, "inside", told(hessp=lambda p: lambda x, v: p.hessp(x, v) + SKEW @ v)),
    "user.lower_bound": (FACE, "inside", told(f_low=0.01)),
    "user.lipschitz_gradient": (FACE, "inside", told(L_g=1.0)),
    "user.lipschitz_hessian": (FACE, "inside", told(L_H=0.1)),
    "minres.scalars": (MR, "inside", last_iterate(hr_norm=scaled(1.001))),
    "minres.krylov": (MR, "inside", last_iterate(r=lambda r: r[::-1])),
    "minres.exit": (MR, "inside", field("minres.eta", scaled(1e4))),
    "minres.solution": (MR, "inside", last_iterate(s=scaled(1.5))),
    "minres.npc": (MR, "beside", field("minres.direction", scaled(1.05))),
    "minres.certified_curvature": (MR, "inside", field("minres.npc_tol", lambda _: 100.0)),
    "capped_cg.solution": (CG, "inside", field("inner.direction", scaled(1.05))),
    "capped_cg.negative_curvature": (CG, "beside", field("inner.direction", lambda d: d[::-1])),
    "capped_cg.products": (CG, "inside", field("inner.products", lambda _: 10**6)),
    "oracle.direction": (CG, "saddle", field("inner.vector", scaled(1.05))),
    "oracle.certificate": (CG, "inside", field("probe.run.curvature", lambda _: 2.0, -1)),
    "oracle.products": (CG, "saddle", field("inner.products", lambda _: 4)),
    "newton_mr.direction": (MR, "inside", field("flag", lambda _: "I")),
    "newton_mr.minimal_step_size": (MINIMAL, "corner", resized(2.0**-10)),
    "newton_mr.minimal_inactive_decrease": (MINIMAL, "inside", no_decrease),
    "newton_mr.minimal_active_decrease": (MINIMAL, "corner", no_decrease),
    "newton_mr.minimal_iterations": (MINIMAL, "corner", wasted_steps),
    "newton_mr.type1_step_size": (MR, "face", resized(2.0**-20)),
    "newton_mr.type1_inactive_decrease": (MR, "face", no_decrease),
    "newton_mr.type1_active_decrease": (MR, "corner", no_decrease),
    "newton_mr.type2_step_size": (MR, "inside", resized(2.0**-14)),
    "newton_mr.type2_unit_step": (MR, "near", unit_step_too_short),
    "newton_mr.type2_decrease": (MR, "inside", no_decrease),
    "newton_mr.iterations": (MR, "corner", wasted_steps),
    "newton_mr.local_step_size": (LOCAL, "inside", resized(2.0**-20)),
    "newton_mr.separation": (
        LOCAL,
        "near",
        lambda p, r: (p, [r[0], changed(r[1], "inactive.indices", lambda i: i + 1), r[-1]]),
    ),
    "newton_cg.branch": (CG, "inside", field("parameters.eps_g", lambda _: 100.0)),
    "newton_cg.direction": (CG, "beside", field("direction", scaled(-1.0))),
    "newton_cg.gradient_decrease": (CG, "corner", resized(2.0**-10)),
    "newton_cg.c_nc": (CG, "beside", no_decrease),
    "newton_cg.c_sol": (CG, "inside", no_decrease),
    "newton_cg.oracle_decrease": (CG, "saddle", no_decrease),
    "newton_cg.iterations": (CG, "corner", wasted_steps),
    "newton_cg.products": (CG, "inside", field("products", lambda _: 10**9, -1)),
    "face_newton.armijo": (FACE, "inside", no_decrease),
    "face_newton.escape": (FACE, "saddle", no_decrease),
    "face_newton.guarantee": (FACE, "inside", crawl),
    "certificate.first_order": (FACE, "inside", field("tol", lambda _: -1.0, -1)),
    "certificate.curvature": (FACE, "inside", field("probe", lambda _: None, -1)),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name):
    method, start, plant = FAULTS[name]
    problem, records = honest_run(method, start)
    assert isinstance(records[1], Step)
    assert isinstance(records[-1], Finish)
    problem, records = plant(problem, records)
    checker = Checker(problem, raising=False)
    for record in records:
        checker.observe(record)
    assert checker.report.tallies[name].violated
    assert not checker.report.ok
    violation = next(v for v in checker.report.violations if v.contract == name)
    assert violation.lhs > violation.rhs + violation.allowance
    assert violation.replay() == violation.verdict


def test_a_second_look_does_not_need_the_users_hessian():
    problem, records = honest_run(FACE, "inside")
    checker = Checker(replace(problem, exact_hessp=False), raising=False)
    checker.observe(changed(records[1], "after.g", scaled(1.001)))
    assert checker.report.tallies["point.values"].violated


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [("certificate.first_order", "radius", 0.01), ("certificate.curvature", "curvature", -0.9)],
)
def test_a_solver_cannot_choose_its_own_tolerances(name, path, value):
    problem, records = honest_run(CG, "inside")
    checker = Checker(problem, raising=False)
    checker.observe(changed(records[-1], path, lambda _: value))
    assert checker.report.tallies[name].violated
