"""What only cones and constraints can do to a run. test_statuses.py has every method's ends."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess_prod

import refimpl
from refimpl import Status, cones
from spec import ContractViolation
from spec.problem.cones import factors
from tests.conic_problems import (
    CONIC,
    LOG,
    ON_SIMPLEX,
    PATH,
    POSITIVE,
    TARGET,
    assert_at,
    distance,
    linear,
    on_simplex,
)

every_method = pytest.mark.parametrize("method", [PATH, CONIC, LOG])
BOWL = distance(TARGET)


def solve(method, x0=(0.2, 2.0, 0.3), tol=0.01, **keywords):
    return refimpl.minimize(x0=x0, method=method, tol=tol, bounds=POSITIVE, **BOWL | keywords)


@every_method
def test_a_wall_of_nan_is_a_stall(method):
    result = solve(method, fun=lambda x: BOWL["fun"](x) if x[0] < 0.5 else np.nan)
    assert result.status == Status.STALLED
    assert result.fun == BOWL["fun"](result.x)


@pytest.mark.parametrize("method", [PATH, CONIC])
def test_maxtime_covers_the_search_for_an_interior_point(method):
    result = on_simplex([5.0, 6.0, 7.0], method=method, options={"maxtime": 0})
    assert (result.status, result.nfev) == (Status.MAXTIME, 0)


@every_method
def test_curvature_that_leads_nowhere_is_a_saddle(method):
    """The Hessian is wrong, and the start is the minimum of the barrier function."""
    result = solve(
        method, x0=[1.0], **distance(1.0) | {"hessp": lambda x, v: -v if abs(x - 1) < 0.1 else v}
    )
    assert result.status == Status.SADDLE


@pytest.mark.parametrize(
    "problem",
    [
        linear([-1, 0]) | {"bounds": POSITIVE, "constraints": LinearConstraint([1, -1], 1, 1)},
        linear([1, -2]) | {"cone": cones.SecondOrder(2)},
        distance(0.0, -1.0) | {"constraints": LinearConstraint([1, 1], 0, 0)},
        linear([-1, 0]) | {"bounds": POSITIVE, "method": CONIC, "tol": 0.1},
    ],
)
def test_unbounded(problem):
    assert refimpl.minimize(x0=[1.0, 1.0], **problem).status == Status.UNBOUNDED


@pytest.mark.parametrize("cone", [cones.Nonnegative(3), cones.PSD(2)], ids=repr)
def test_a_tolerance_below_rounding_stalls_with_a_small_residual(cone):
    result = refimpl.minimize(x0=np.ones(3), cone=cone, tol=0, **distance(np.pi * TARGET))
    assert result.status == Status.STALLED
    assert result.certificate.residual < 1e-10


def test_differences_that_resolve_nothing_are_no_success():
    assert (
        on_simplex(fun=distance(TARGET, constant=1e16)["fun"], jac=None, hessp=None).status
        == Status.STALLED
    )


def test_noisy_differences_are_damped():
    rng = np.random.default_rng(0)
    result = on_simplex(
        jac=lambda x: x - TARGET + 1e-7 * rng.standard_normal(3), hessp=None, tol=1e-4
    )
    assert_at(result, ON_SIMPLEX, 1e-3)


@pytest.mark.parametrize("missing", [("hessp",), ("hessp", "jac"), ()])
@pytest.mark.parametrize(
    "cone",
    [cones.Nonnegative(3), cones.SecondOrder(3), cones.PSD(2), cones.Exponential()],
    ids=repr,
)
def test_no_call_is_outside_the_cone(cone, missing):
    """Finite differences and checks included, though the solution is on the boundary."""
    (factor,), functions = factors(cone), distance(np.array([1.0, 2.0, -0.5]))

    def guarded(function):
        def call(x, *more):
            assert factor.contains(x)
            assert x[1] <= 1.5
            return function(x, *more)

        return call

    where = {"x0": -np.ones(3), "cone": cone, "bounds": [(None, None), (None, 1.5), (None, None)]}
    given = {name: guarded(call) for name, call in functions.items() if name not in missing}
    result = refimpl.minimize(check=not missing, **where, **given)
    assert_at(result, refimpl.minimize(**where, **functions).x, 1e-5)
    assert len(result.certificate.finite_differences) == len(missing)


@every_method
@pytest.mark.parametrize("name", ["fun", "jac"])
def test_a_hole_in_the_function_shortens_the_step(method, name):
    calls = []

    def holed(x):
        calls.append(x)
        return BOWL[name](x) * (np.nan if len(calls) in (2, 3) else 1.0)

    assert_at(solve(method, **{name: holed}), [0.8, 0.5, 0], 0.02)


@every_method
@pytest.mark.parametrize(("name", "culprit"), [("jac", "your jac"), ("hessp", "your hessp")])
def test_a_derivative_that_is_ten_percent_off_is_blamed(method, name, culprit):
    with pytest.raises(ContractViolation, match=culprit):
        solve(method, check=True, **{name: lambda *vectors: 1.1 * BOWL[name](*vectors)})


@every_method
def test_right_derivatives_raise_no_alarm_near_a_million(method):
    functions = {"fun": lambda x: rosen(x) + 1e6, "jac": rosen_der, "hessp": rosen_hess_prod}
    result = solve(method, [0.99, 1.01], 1e-8, check=True, options={"maxiter": 40}, **functions)
    assert_at(result, [1, 1])


def test_differences_that_are_not_symmetric_do_not_hang():
    """This jac has a curl, so CG on its differences would go on and on."""
    spin = 30 * np.array([[0.0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    result = solve(PATH, jac=lambda x: x - 1 + spin @ (x - 1), fun=distance(1.0)["fun"], hessp=None)
    assert not result.success
    assert result.nhev < 20_000


def test_the_test_of_jac_beside_a_cone_is_cheap():
    cone, functions = cones.SecondOrder(8), distance(np.linspace(-1, 2, 8))
    result = refimpl.minimize(x0=np.zeros(8), cone=cone, **functions)
    assert result.success
    assert result.nfev - result.history["nfev"][-1] <= 4 + 1  # and one for that of hessp
