"""Arguments as people write them, and what they are told when one is wrong."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize as so
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import refimpl
from refimpl import Status
from tests.problems import BANANA, BOWL, METHODS, assert_solves

TARGET = np.array([[0.25, 3.0, -1.0], [0.5, 0.75, 1.5]])


def distance(x, target=2.0):
    return np.sum((x - target) ** 2)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 2), (0, 2), (0, 2)],
        ((None, None), (-np.inf, 2), (0, None)),
        np.array([[0, 2]] * 3),
        [(0, 2)],
        so.Bounds(0, 2),
        so.Bounds([0, 0, 0], np.inf, keep_feasible=True),
    ],
)
def test_bounds(bounds):
    result = refimpl.minimize(BOWL.fun, BOWL.x0, jac=BOWL.jac, bounds=bounds)
    np.testing.assert_allclose(result.x, BOWL.solution, atol=1e-7)


def test_bounds_from_a_generator():
    assert refimpl.minimize(
        distance, [0, 0], bounds=zip([0, 0], [1, 1], strict=True)
    ).x.tolist() == [1, 1]


@pytest.mark.parametrize(
    "x0", [0, 0.5, [1], (1, 0), np.array([1, 0]), np.float64(3), [True], np.array(1.0)]
)
def test_starts(x0):
    result = refimpl.minimize(distance, x0)
    assert (result.x.shape, result.x.dtype) == (np.shape(x0) or (1,), np.float64)
    np.testing.assert_allclose(result.x, 2.0)


@pytest.mark.parametrize("method", METHODS)
def test_float32_stays_float32_and_inside_float64_bounds(method):
    problem = BOWL.in_units()
    result = refimpl.minimize(
        problem.fun,
        np.float32(BOWL.x0),
        jac=problem.jac,
        hessp=problem.hessp,
        bounds=[(0, 0.7), (0.1, 0.1), (0.7, None)],
        method=method,
        check=True,
    )
    assert result.success
    assert result.x.dtype == result.jac.dtype == np.float32
    assert float(result.x[0]) <= 0.7 <= float(result.x[2])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "bounds", [so.Bounds(0, 1), so.Bounds(np.zeros((2, 3)), [1, 1, 1]), [(0, 1)] * 6]
)
def test_a_matrix_keeps_its_shape(method, bounds):
    x0 = np.asfortranarray(np.full((2, 3), 0.5))
    derivatives = {"jac": lambda x, t: 2 * (x - t), "hessp": lambda x, v, t: 2 * v}
    result = refimpl.minimize(distance, x0, (TARGET,), method, bounds=bounds, **derivatives)
    np.testing.assert_allclose(result.x, TARGET.clip(0, 1), atol=1e-6)
    assert result.jac.shape == result.certificate.multipliers.shape == (2, 3)


def test_one_argument_needs_no_tuple():
    np.testing.assert_allclose(refimpl.minimize(distance, [0.0], args=5.0).x, 5.0)


def test_value_and_gradient_together():
    assert_solves(BOWL, fun=lambda x: (BOWL.fun(x), list(BOWL.jac(x))), jac=True)


@pytest.mark.parametrize("jac", [False, "2-point", "3-point", "cs"])
def test_names_for_finite_differences(jac):
    result = assert_solves(BOWL, jac=jac, hess="2-point", hessp=None)
    assert result.certificate.finite_differences == ("gradient", "Hessian")


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, aslinearoperator]
)
def test_hess(form):
    def hess(x):
        return form(np.array([BOWL.hessp(x, e) for e in np.eye(3)]))

    result = assert_solves(BOWL, hess=hess, hessp=None, check=True)
    assert result.certificate.finite_differences == ()


def test_scalars_for_one_variable():
    result = refimpl.minimize(
        lambda x: (x - 2) ** 2, 0, jac=lambda x: 2 * (x[0] - 2), hess=lambda x: 2
    )
    np.testing.assert_allclose(result.x, 2.0)


def test_both_kinds_of_callback():
    points, states = [], []
    result = BANANA.solve(callback=points.append)
    BANANA.solve(callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == result.nit
    np.testing.assert_array_equal(points, [state.x for state in states])
    assert [state.fun for state in states] == [BANANA.fun(x) for x in points]


@pytest.mark.parametrize("method", ["Newton-MR", "NEWTON_MR"])
def test_method_names_in_any_case(method):
    assert BOWL.solve(method=method, tol=1e-6).certificate.condition == "Smee-Roosta (7)"


def test_counts_are_the_calls():
    calls = {"fun": 0, "jac": 0, "hessp": 0}

    def counted(name):
        return lambda *vectors: (
            calls.update({name: calls[name] + 1}) or getattr(BANANA, name)(*vectors)
        )

    result = BANANA.solve(**{name: counted(name) for name in calls})
    assert (result.nfev, result.njev, result.nhev) == tuple(calls.values())


def test_the_users_floating_point_settings_hold_in_their_functions():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        refimpl.minimize(lambda x: np.sum(1 / x), [0.0])


def test_tol_zero_runs_as_far_as_it_can():
    result = BANANA.solve(tol=0)
    assert result.success == (result.certificate.residual == 0.0)
    np.testing.assert_allclose(result.x, 1.0, atol=1e-12)


WRONG = [
    ({"fun": 3}, TypeError, "fun must be callable"),
    ({"fun": lambda x: x}, ValueError, r"fun must return one number.*\(3,\)"),
    ({"fun": lambda x: None}, TypeError, "the result of fun must hold real numbers"),
    ({"fun": lambda x: 1j}, TypeError, "the result of fun must hold real numbers"),
    ({"fun": lambda x: (1.0, x)}, TypeError, "pass jac=True"),
    ({"jac": True}, TypeError, "with jac=True, fun must return the pair"),
    ({"jac": lambda x: x[:2]}, ValueError, r"jac has shape \(2,\), but x0 has shape \(3,\)"),
    ({"jac": lambda x: x + 1j}, TypeError, "jac must hold real numbers"),
    ({"jac": np.ones(3)}, TypeError, "jac must be a function"),
    ({"jac": "2point"}, ValueError, "Did you mean '2-point'"),
    ({"hessp": lambda x, v: np.eye(3)}, ValueError, r"hessp has shape \(3, 3\)"),
    ({"hess": lambda x: np.eye(2)}, ValueError, r"hess has shape \(2, 2\)"),
    ({"x0": []}, ValueError, "x0 is empty"),
    ({"x0": [1, np.nan, 1]}, ValueError, "x0 must be finite, but entry 1"),
    ({"x0": [1j, 0, 0]}, TypeError, "x0 must hold real numbers"),
    ({"x0": "abc"}, TypeError, "x0 must hold real numbers"),
    ({"bounds": [(0, 1), (2, 1), (0, 1)]}, ValueError, "bounds .* of variable 1 are crossed"),
    ({"bounds": [(0, 1), (0, 1), (np.nan, 1)]}, ValueError, "variable 2 hold NaN"),
    ({"bounds": [(np.inf, None)] * 3}, ValueError, "allow no finite value"),
    ({"bounds": [(0, 1)] * 2}, ValueError, "bounds has 2 pairs, but x0 has 3"),
    ({"bounds": (0, 1)}, ValueError, "an entry is not a pair"),
    ({"bounds": 0}, TypeError, "bounds must be"),
    ({"bounds": [("a", 1)] * 3}, TypeError, "bounds must hold real numbers"),
    ({"bounds": [(0, 1j)] * 3}, TypeError, "bounds must hold real numbers"),
    ({"bounds": so.Bounds([0, 0], 1)}, ValueError, r"bounds has shape \(2,\)"),
    ({"method": "newton-rm"}, ValueError, "Did you mean 'newton-mr'"),
    ({"method": "Nelder-Mead"}, ValueError, "Leave method out"),
    ({"method": 3}, TypeError, "method must be a name"),
    ({"method": "newton-mr", "tol": 1}, ValueError, "0 < tol < 1"),
    (
        {"method": "newton-mr", "constraints": so.LinearConstraint(np.ones(3), 1, 1)},
        ValueError,
        "no constraints",
    ),
    ({"method": "newton-mr", "options": {"rho": 0.5}}, ValueError, r"'rho' must lie in \(0, 0.5\)"),
    ({"method": "newton-mr-minimal", "options": {"varsigma": 0}}, ValueError, "'varsigma'"),
    ({"method": "projected-newton-cg", "options": {"eta": 0.25}}, ValueError, "'eta'"),
    ({"tol": -1}, ValueError, "tol must be finite and not negative"),
    ({"tol": "small"}, TypeError, "tol must be a number"),
    ({"callback": 3}, TypeError, "callback must be callable"),
    ({"check": "yes"}, ValueError, "check must be True, False or 'report'"),
    ({"options": [1]}, TypeError, "options must be a dict"),
    ({"options": {"seed": 1.5}}, ValueError, "'seed' must be a whole number"),
    ({"options": {"maxtime": "1"}}, TypeError, "'maxtime' must be a number"),
    ({"options": {"second_order": "no"}}, TypeError, "'second_order' must be True or False"),
]


@pytest.mark.parametrize(("wrong", "kind", "message"), WRONG, ids=[row[2] for row in WRONG])
def test_a_wrong_argument_is_named(wrong, kind, message):
    with pytest.raises(kind, match=message):
        refimpl.minimize(**{"fun": BOWL.fun, "x0": BOWL.x0, "jac": BOWL.jac} | wrong)


@pytest.mark.parametrize(
    ("name", "hint"), [("max_iter", "Did you mean 'maxiter'"), ("ftol", "L-BFGS-B's")]
)
def test_an_unknown_option_warns_at_the_call(name, hint):
    with pytest.warns(so.OptimizeWarning, match=f"Unknown solver options: {name}.*{hint}") as seen:
        assert refimpl.minimize(distance, [0.0], options={name: 1}).success
    assert seen[0].filename == __file__


def test_the_options_of_l_bfgs_b():
    assert BOWL.solve(tol=1.0, options={"gtol": 1e-3, "maxiter": np.inf}).certificate.tol == 1e-3
    assert BANANA.solve(options={"maxfun": 3e0, "disp": None}).status == Status.MAXFEV


@pytest.mark.parametrize("name", [None, "Projected-Newton-CG"])
def test_inside_scipy_minimize(name):
    points, method = [], pickle.loads(pickle.dumps(refimpl.scipy_method(name)))
    result = so.minimize(
        lambda x, shift: (BOWL.fun(x) + shift, BOWL.jac(x)),
        BOWL.x0,
        (1.0,),
        method,
        jac=True,
        bounds=[(0, 2)] * 3,
        tol=1e-7,
        callback=points.append,
        options={"maxiter": 99, "check": True},
    )
    assert result.success
    assert (result.certificate.tol, result.nit) == (1e-7, len(points))
    assert result.fun == pytest.approx(1.0)
    assert result.report.ok


def test_inside_scipys_global_optimisers():
    def wells(x):
        assert np.abs(x).max() <= 1.5
        return np.sum((x**2 - 1) ** 2 + 0.3 * x)

    local = {"method": refimpl.scipy_method(), "bounds": [(-1.5, 1.5)] * 2}
    np.random.seed(0)  # noqa: NPY002  (the keyword for a seed differs between SciPy's versions)
    hopped = so.basinhopping(wells, [1.0, 1.0], niter=15, stepsize=2, minimizer_kwargs=local)
    annealed = so.dual_annealing(wells, local["bounds"], maxiter=20, minimizer_kwargs=local)
    np.testing.assert_allclose([hopped.x, annealed.x], -1.0356, atol=1e-4)
    assert "success: True" in repr(hopped)


def test_scipy_method_refuses_an_unknown_name_at_once():
    with pytest.raises(ValueError, match="Did you mean 'face-newton'"):
        refimpl.scipy_method("facenewton")


def test_progress_and_results_print_as_short_tables(capsys):
    result = BANANA.solve(method="projected-newton-cg", tol=1e-6, options={"disp": True})
    header, first, *_, last, message = capsys.readouterr().out.splitlines()
    assert header.split()[:3] == ["nit", "fun", "residual"]
    assert (int(first.split()[0]), int(last.split()[0]), message) == (0, result.nit, result.message)
    large = refimpl.minimize(distance, np.zeros(5000), jac=lambda x: 2 * (x - 2), check=True)
    assert not capsys.readouterr().out
    assert len(repr(large).splitlines()) < 15
    assert "0 violated" in repr(large)
    del large["certificate"]
    assert "success: True" in repr(large)


def test_a_start_of_python_objects():
    row = np.array([Fraction(1, 2), 3, 0.5], dtype=object)
    np.testing.assert_allclose(refimpl.minimize(distance, row).x, 2.0)
    with pytest.raises(TypeError, match="x0 must hold real numbers"):
        refimpl.minimize(distance, np.array([1.0, "2"], dtype=object))


@pytest.mark.parametrize(
    ("shape", "bounds", "expected"),
    [
        (2, [], [2, 2]),
        (2, [None, (0, 1)], [2, 1]),
        ((2, 2), np.array([[[0, 1], [0, 3]], [[4, 5], [0, 0]]]), [[1, 2], [4, 0]]),
    ],
)
def test_other_ways_to_write_pairs(shape, bounds, expected):
    result = refimpl.minimize(distance, np.ones(shape), bounds=bounds)
    np.testing.assert_allclose(result.x, expected)
