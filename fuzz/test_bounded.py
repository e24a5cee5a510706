import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import refimpl
from fuzz.harness import absorb, examples, expect
from refimpl import Status
from spec import optimality
from spec.strategies import BoxProblem, Quartic, box_problems, powers_of_ten

for kind in ("SOL", "NPC", "gradient"):
    expect(*(f"Newton-MR {algorithm} step: {kind}" for algorithm in ("1", "2 Type I", "4")))
expect("Newton-MR 2 Type II step: SOL", "Newton-MR 2 Type II step: NPC")
expect("line search: forward", "line search: backward")
expect(*(f"Newton-CG step: {kind}" for kind in ("gradient", "SOL", "NC", "oracle")))
expect(*(f"face-newton step: {kind}" for kind in ("newton", "curvature", "escape")))

MAXITER = 25
tolerances = powers_of_ten(-9, -0.5)
fractions = st.sampled_from((0.5, 0.9, 0.3, 0.1, 0.01))


def solve(problem, method, tol, declare, options, maxiter=MAXITER):
    """Half the runs declare the constants. The rest are judged by the tighter stand-ins."""
    f = problem.objective
    constants = {"L_g": f.L_g, "L_H": f.L_H, "f_low": f.f_low} if declare else {}
    result = refimpl.minimize(
        f.fun,
        problem.x0,
        method=method,
        jac=f.jac,
        hessp=f.hessp,
        bounds=Bounds(problem.lower, problem.upper),
        tol=tol,
        options={"maxiter": maxiter, **constants, **options},
        check=True,
    )
    absorb(result.report)
    assert result.status in (Status.CONVERGED, Status.MAXITER, Status.STALLED, Status.SADDLE)
    return result


@st.composite
def newton_mr_options(draw, method):
    options = {
        "rho": draw(st.sampled_from((1e-4, 0.1, 0.25, 0.49))),
        "zeta": draw(fractions),
        "delta": draw(st.none() | powers_of_ten(-4, 0)),
        "theta": draw(powers_of_ten(-2, 2)),
        "eta": draw(st.none() | powers_of_ten(-6, 1)),
        "second_order": draw(st.sampled_from((None, None, True))),
    }
    if method == "newton-mr-minimal":
        options["varsigma"] = draw(powers_of_ten(-8, 0))
    return options


@pytest.mark.parametrize("method", ["newton-mr", "newton-mr-minimal", "newton-mr-local"])
@examples(150)
@given(box_problems(), tolerances, st.booleans(), st.data())
def test_newton_mr(method, problem, tol, declare, data):
    options = data.draw(newton_mr_options(method))
    result = solve(problem, method, tol, declare, options)
    if result.success and options["delta"] is None:
        box = {"lower": problem.lower, "upper": problem.upper}
        assert optimality.smee_roosta_2_1(result.x, result.jac, tol, **box)


@examples(250)
@given(box_problems(), tolerances, st.booleans(), fractions, fractions, fractions)
def test_projected_newton_cg(problem, tol, declare, theta, zeta, share):
    options = {"theta": theta, "zeta": zeta, "eta": share * (1 - zeta) / 2, "delta": 1e-10}
    result = solve(problem, "projected-newton-cg", tol, declare, options)
    if result.success:
        hessian = lambda v: problem.objective.hessp(result.x, v)  # noqa: E731
        box = {"lower": problem.lower, "upper": problem.upper}
        assert optimality.xie_wright_8(result.x, result.jac, hessian, tol, **box)


@examples(300)
@given(box_problems(), powers_of_ten(-9, 1), st.booleans())
def test_face_newton(problem, tol, declare):
    """On these problems the default never runs out of steps, and only rounding stops it short."""
    result = solve(problem, "face-newton", tol, declare, {}, maxiter=2000)
    f = problem.objective
    rounding = 1e3 * np.finfo(float).eps * f.L_g * (1 + np.abs(result.x).max())
    assert result.success or result.certificate.residual <= max(rounding, tol)
    assert result.status != Status.MAXITER


@pytest.mark.parametrize("method", ["newton-mr", "projected-newton-cg", "face-newton"])
@pytest.mark.parametrize("x0", [(1.0, 1.0), (1.0, 1.1), (0.0, 1.1)])
def test_rare_steps(method, x0):
    """Draws reach a few steps only a few times. On and beside this saddle they are certain."""
    f = Quartic([[1.0, 0.0], [0.0, -1.0]], [0.0, 0.0], np.eye(2), [1.0, 1.0], q=1.0, c=0.0)
    problem = BoxProblem(f, list(x0), [0.0, 0.0], [np.inf, np.inf])
    assert solve(problem, method, 1e-6, True, {}).success
