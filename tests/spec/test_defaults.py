"""A fault in any part of face-newton or path-newton breaks the invariant of that part."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess_prod

import refimpl
from refimpl import cones
from refimpl.core.merit import Merit
from refimpl.methods.face_newton import line_search, newton_cg, search_log, step_choice
from refimpl.methods.face_newton.dense_model import DenseModel
from refimpl.methods.face_newton.lbfgs import LimitedMemory
from refimpl.methods.path_newton.newton_system import NewtonSystem
from tests.spec.faults import violated

ROSENBROCK = {"fun": rosen, "jac": rosen_der, "hessp": rosen_hess_prod, "tol": 1e-6}
CHAIN = ROSENBROCK | {"x0": np.linspace(-1.2, 0.5, 6), "bounds": Bounds(-2, 2)}
SPRINGS = 2.1 * np.eye(120) - np.eye(120, k=1) - np.eye(120, k=-1)
QUADRATIC = {
    "fun": lambda x: (x - 1) @ SPRINGS @ (x - 1) / 2,
    "jac": lambda x: SPRINGS @ (x - 1),
    "hessp": lambda x, v: SPRINGS @ v,
    "x0": np.linspace(2, 3, 120),
    "bounds": Bounds(np.linspace(0, 1.5, 120), np.inf),
    "tol": 1e-6,
}
ON_A_CONE = ROSENBROCK | {"x0": [2.0, 0.5, 0.2], "cone": cones.SecondOrder(3)}
PROBLEMS = {"quasi-Newton": CHAIN, "dense": CHAIN, "CG": QUADRATIC, "path": ON_A_CONE}
PROBLEMS["primal-dual"] = QUADRATIC | {"constraints": LinearConstraint(np.ones(120), ub=200)}


def output(change):
    return lambda real: lambda *arguments, **named: change(real(*arguments, **named))


def skewed(d):
    return d * np.linspace(0.5, 1.5, d.size)


def misreported(move):
    return move._replace(alpha=2 * move.alpha)


def swapped_pair(learn):
    return lambda self, s, y, curvature: learn(self, y, s, curvature)


def negated_hessian(box_cg):
    return lambda model, *rest: box_cg(replace(model, hessian=lambda v: -model.hessian(v)), *rest)


def loosened(box_cg):
    return lambda model, forcing, *rest: box_cg(model, 0.9, *rest)


def from_a_millionth(search):
    def short(task, point, direction, *_):
        return line_search.attempt(task, point, task.box.project(point.x + 1e-6 * direction), 1e-6)

    return short


def short_merit_search(search):
    def short(self, point, multipliers, direction, criterion, *rest, **named):
        def timid(alpha, *trial):
            return alpha < 1e-6 and criterion(alpha, *trial)

        return search(self, point, multipliers, direction, timid, *rest, **named)

    return short


def with_forcing(forcing):
    return lambda solve: lambda self, gradient, _: solve(self, gradient, forcing)


def with_radius(factor):
    return lambda propose: lambda self, radius: propose(self, factor * min(radius, 1.0))


FAULTS = [
    ("face_newton.descent", "quasi-Newton", LimitedMemory, "direction", output(np.negative)),
    ("face_newton.secant", "quasi-Newton", LimitedMemory, "direction", output(skewed)),
    ("face_newton.secant", "quasi-Newton", LimitedMemory, "learn", swapped_pair),
    ("face_newton.step_size", "quasi-Newton", search_log, "search", from_a_millionth),
    ("face_newton.search", "quasi-Newton", search_log, "search", output(misreported)),
    ("face_newton.model", "CG", newton_cg, "box_cg", negated_hessian),
    ("face_newton.model", "CG", newton_cg, "box_cg", loosened),
    ("face_newton.trust_region", "dense", DenseModel, "propose", with_radius(1e-3)),
    ("face_newton.trust_region", "dense", DenseModel, "propose", with_radius(30.0)),
    ("path_newton.residual", "path", NewtonSystem, "solve", output(skewed)),
    ("path_newton.residual", "primal-dual", NewtonSystem, "solve", output(skewed)),
    ("path_newton.residual", "primal-dual", NewtonSystem, "solve", with_forcing(0.2)),
    ("path_newton.step_size", "path", Merit, "search", short_merit_search),
]


@pytest.mark.parametrize(("name", "part", "owner", "member", "fault"), FAULTS)
def test_a_fault_breaks_its_invariant(name, part, owner, member, fault, monkeypatch):
    if part == "dense":
        monkeypatch.setattr(step_choice, "MOST_PATIENCE", 0)
    keywords = PROBLEMS[part] | {"options": {"maxiter": 12}, "check": "report"}
    honest = refimpl.minimize(**keywords).report
    assert honest.ok
    assert honest.tallies[name].held or name == "path_newton.step_size"  # none need be cut
    monkeypatch.setattr(owner, member, fault(getattr(owner, member)))
    assert name in violated(refimpl.minimize(**keywords).report)
