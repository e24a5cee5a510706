"""face-newton from the front door: each kind of step, and the changes between them."""

import tracemalloc
from dataclasses import replace

import array_api_strict
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, nnls, rosen, rosen_der, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import refimpl
from benchmarks import workloads
from refimpl import Status
from tests.problems import Known


def known(work):
    def fun(x):
        return work.fun(x)[0]

    def jac(x):
        return work.fun(x)[1]

    return Known(fun, jac, work.hessp, work.x0, work.lower, work.upper, 0 * work.x0)


def chain(n, quartic=0.0, shift=0.05):
    """A tridiagonal quadratic on x >= 0, perhaps with a quartic term."""
    a = sparse.diags_array([-1, 2 + shift, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    b = np.random.default_rng(n).standard_normal(n)
    return Known(
        lambda x: x @ (a @ x / 2 - b + quartic * x * x * x / 4),
        lambda x: a @ x - b + quartic * x * x * x,
        lambda x, v: a @ v + 3 * quartic * x * x * v,
        np.ones(n),
        0.0,
        solution=np.zeros(n),
    )


def valley(n, steepness=100.0):
    """Copies of Rosenbrock's function of two variables."""

    def jac(x):
        u, wall = x[::2], 2 * steepness * (x[1::2] - x[::2] ** 2)
        return np.column_stack([2 * (u - 1) - 2 * u * wall, wall]).ravel()

    def hessp(x, v):
        u, rise = x[::2], 2 * steepness * (v[1::2] - 2 * x[::2] * v[::2])
        bend = (2 - 4 * steepness * (x[1::2] - u**2)) * v[::2]
        return np.column_stack([bend - 2 * u * rise, rise]).ravel()

    return Known(
        lambda x: np.sum((x[::2] - 1) ** 2 + steepness * (x[1::2] - x[::2] ** 2) ** 2),
        jac,
        hessp,
        np.tile([-1.2, 1.0], n // 2) + np.linspace(0, 0.1, n),
        -3.0,
        3.0,
        np.ones(n),
    )


def residual(problem, x):
    return np.abs(np.clip(x - problem.jac(x), problem.lower, problem.upper) - x).max()


PROBLEMS = {
    "nmf": known(workloads.synthetic_nmf(30, 20, np.random.default_rng(0), rank=4)),
    "torsion": known(workloads.torsion(36)),
    "nnls": known(workloads.nnls(np.random.default_rng(0), 160, 80)),
    "quartic": chain(200, quartic=1.0),
    "narrow valley": valley(2, 1e7),
    "many valleys": valley(120, 1e4),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("products", [True, False], ids=["hessp", "gradient only"])
def test_a_checked_run_solves_with_the_same_iterates(name, products):
    problem = PROBLEMS[name] if products else replace(PROBLEMS[name], hessp=None)
    plain, checked = problem.solve(tol=1e-7), problem.solve(tol=1e-7, check=True)
    assert plain.success
    assert residual(problem, plain.x) <= 1e-7
    np.testing.assert_array_equal(plain.x, checked.x)
    assert (plain.nit, plain.nfev, plain.nhev) == (checked.nit, checked.nfev, checked.nhev)


@pytest.mark.parametrize("name", ["nmf", "torsion", "nnls", "quartic"])
def test_the_iterates_do_not_depend_on_the_units(name):
    """Powers of two change no rounding, so the iterates agree to the last bit."""
    settings = {"tol": 0.0, "options": {"maxiter": 3}}
    problem, of_f, of_x = PROBLEMS[name], 2.0**-40, 2.0**24
    plain, scaled = problem.solve(**settings), problem.in_units(of_f, of_x).solve(**settings)
    np.testing.assert_array_equal(scaled.x / of_x, plain.x)


@pytest.mark.parametrize("n", [10, 1500])
@pytest.mark.parametrize("quartic", [0.0, 1.0])
@pytest.mark.parametrize("products", [True, False], ids=["hessp", "gradient only"])
def test_units_from_1e_minus_4_to_1e4(n, quartic, products):
    problem, units = chain(n, quartic), 10 ** np.random.default_rng(0).uniform(-4, 4, n)
    scaled = problem.in_units(of_x=units)
    result = scaled.solve(tol=1e-7, hessp=scaled.hessp if products else None)
    assert result.success
    assert result.njev + result.nhev < 2500
    np.testing.assert_allclose(result.x / units, problem.solve(tol=1e-10).x, atol=1e-3)


def test_a_smooth_problem_needs_no_products():
    result = PROBLEMS["nmf"].solve(tol=1e-6, options={"second_order": False})
    assert result.success
    assert result.nhev == 0
    assert result.nfev < 150


def test_a_quadratic_needs_few_values():
    result = PROBLEMS["torsion"].solve(tol=1e-9)
    assert result.success
    assert result.nfev < 12
    assert result.nhev < 200


def test_an_ill_conditioned_quadratic_costs_about_as_much_as_its_matrix():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((200, 100)), rng.standard_normal(200)
    a = np.cumsum(a, axis=1)
    problem = Known(
        lambda x: np.sum((a @ x - b) ** 2) / 2,
        lambda x: (a @ x - b) @ a,
        lambda x, v: (a @ v) @ a,
        np.zeros(100),
        0.0,
    )
    result = problem.solve(tol=1e-9, options={"second_order": False})
    np.testing.assert_allclose(result.x, nnls(a, b)[0], atol=1e-9)
    assert result.nhev < 300


def test_corrections_carry_long_steps_down_a_narrow_valley(monkeypatch):
    corrected = PROBLEMS["narrow valley"].solve(tol=1e-6)
    monkeypatch.setattr("refimpl.methods.face_newton.trust_region.CORRECTIONS", 0)
    uncorrected = PROBLEMS["narrow valley"].solve(tol=1e-6)
    assert corrected.success
    assert corrected.nfev < 0.7 * uncorrected.nfev


def test_negative_curvature_that_the_gradient_does_not_see():
    """The first variable has none of the gradient, and the second is linear."""
    d, b = np.array([-1.0, 0.0, 8.0, 2.0]), np.array([0.0, 1.0, 1.0, 1.0])
    problem = Known(
        lambda x: x @ (d * x / 2 + b), lambda x: d * x + b, lambda x, v: d * v, 0 * b, -1e5, 1e5
    )
    result = problem.solve(tol=1e-8, check=True)
    assert result.success
    assert result.nfev < 40
    np.testing.assert_allclose(np.abs(result.x), [1e5, 1e5, 1 / 8, 1 / 2])


def test_the_safeguard_takes_over_when_steps_gain_too_little():
    """In these units tol^(3/2) exceeds f, so only a halved residual is productive."""
    problem = Known(rosen, rosen_der, rosen_hess_prod, np.zeros(60), -2.0, 2.0, np.ones(60))
    result = problem.in_units(of_x=1e-8).solve(tol=1e3, check=True)
    assert result.success
    assert sum(n for event, n in result.report.events.items() if "Newton-CG step" in event) >= 2


@pytest.mark.parametrize("n", [10, 100])
@pytest.mark.parametrize("factor", [np.nan, 0.0, -1.0, 1e6])
def test_useless_products_do_not_keep_it_from_a_stationary_point(n, factor):
    problem = chain(n)
    options = {"second_order": False, "maxiter": 200}
    result = problem.solve(hessp=lambda x, v: factor * v, tol=1e-6, options=options)
    assert result.success
    assert residual(problem, result.x) <= 1e-6


@pytest.mark.parametrize("broken", ["fun", "jac"])
def test_a_trial_where_f_is_undefined_is_shortened(broken):
    problem, met = valley(2, 1e6), []

    def patchy(x):
        undefined = x[1] < x[0] ** 2 - 0.003 and x[0] > -1
        met.append(undefined)
        return getattr(problem, broken)(x) * (np.nan if undefined else 1.0)

    assert problem.solve(**{broken: patchy}, tol=1e-6).success
    assert any(met)


def test_the_rounding_floor_is_a_quick_stall():
    result = chain(10, quartic=1.0).solve(tol=0.0)
    assert result.status == Status.STALLED
    assert result.certificate.residual < 1e-14
    assert result.nfev < 500


def test_a_budget_that_ends_within_a_step_keeps_its_moves():
    values = [PROBLEMS["nmf"].solve(options={"maxfev": budget}).fun for budget in (4, 6, 8)]
    assert values[0] > values[1] > values[2]


@pytest.mark.parametrize(("offset", "upper"), [(5.0, np.inf), (0.0, 1e-6), (0.0, np.inf)])
def test_a_start_at_zero_takes_its_unit_from_f_or_the_box(offset, upper):
    centre = np.array([3e-7, -4e-7])
    problem = Known(
        lambda x: offset + 1e12 * x @ (x - 2 * centre),
        lambda x: 2e12 * (x - centre),
        None,
        np.zeros(2),
        upper=upper,
    )
    np.testing.assert_allclose(problem.solve(tol=1e-2).x, centre, rtol=1e-6)


def test_a_large_quadratic_takes_under_thirty_vectors():
    work = workloads.torsion(200)
    bounds = Bounds(work.lower, work.upper)
    tracemalloc.start()
    try:
        result = refimpl.minimize(
            work.fun, work.x0, (), None, True, None, work.hessp, bounds, tol=1e-5
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    assert peak < 30 * work.x0.nbytes


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("n", "quartic"), [(20, 0.0), (120, 0.0), (120, 1.0)])
def test_each_kind_of_step_runs_on_another_device(dtype, n, quartic):
    xp, rng = array_api_strict, np.random.default_rng(0)
    place = {"dtype": getattr(xp, dtype), "device": xp.Device("device1")}
    units = np.logspace(-1, 1, n)
    factor = rng.standard_normal((2 * n, n)) / units / np.sqrt(n)
    a, b = xp.asarray(factor.T @ factor, **place), xp.asarray(rng.standard_normal(n), **place)
    result = refimpl.minimize(
        lambda x: x @ (a @ x / 2 - b + quartic * x**3 / 4),
        xp.ones(n, **place),
        jac=lambda x: a @ x - b + quartic * x**3,
        hessp=lambda x, v: a @ v + 3 * quartic * x**2 * v,
        bounds=Bounds(0, np.inf),
        tol=2e-3,
    )
    assert result.success
    assert (result.x.dtype, result.x.device) == (place["dtype"], place["device"])


class TestPreconditioner:
    problem = replace(chain(1200, shift=1e-4), lower=-np.inf)
    matrix = sparse.diags_array([-1, 2.0001, -1], offsets=[-1, 0, 1], shape=(1200, 1200)).tocsc()
    factor = sparse.linalg.splu(matrix)

    def solve(self, preconditioner, **changes):
        options = {"preconditioner": preconditioner, "second_order": False}
        return self.problem.solve(tol=1e-8, options=options, **changes)

    @pytest.mark.parametrize("form", ["function", "matrix", "sparse", "operator"])
    def test_an_exact_one_leaves_a_product_or_two(self, form):
        inverse = self.factor.solve(np.eye(1200))
        forms = {
            "function": lambda: lambda x, v: self.factor.solve(v),
            "matrix": lambda: inverse,
            "sparse": lambda: sparse.csr_array(inverse),
            "operator": lambda: aslinearoperator(inverse),
        }
        result = self.solve(forms[form](), check=True)
        assert result.success
        assert result.nhev <= 2
        assert self.solve(None).nhev > 500

    def test_one_that_knows_the_face(self):
        problem, matrix = replace(self.problem, lower=0.0), self.matrix

        class Exact:
            def on_face(self, x, free):
                factor = sparse.linalg.splu(matrix[free][:, free])

                def solve(v):
                    assert not v[~free].any()
                    v[free], v[~free] = factor.solve(v[free]), np.nan  # it owns v
                    return v

                return solve

        plain = problem.solve(tol=1e-8)
        result = problem.solve(tol=1e-8, options={"preconditioner": Exact()})
        np.testing.assert_allclose(result.x, plain.x, atol=1e-3)
        assert result.nhev < plain.nhev / 4

    def test_it_gets_args_and_arrays_in_the_shape_of_x0(self):
        weights = np.logspace(0, 6, 6).reshape(2, 3)
        result = refimpl.minimize(
            lambda x, w: (np.sum(w * (x - 1) ** 2) / 2, w * (x - 1)),
            np.zeros((2, 3)),
            args=(weights,),
            jac=True,
            hessp=lambda x, v, w: w * v,
            tol=1e-8,
            options={"preconditioner": lambda x, v, w: v / w},
        )
        assert (result.success, result.nit) == (True, 1)

    @pytest.mark.parametrize("name", ["nmf", "nnls", "many valleys"])
    @pytest.mark.parametrize("factor", [1.0, -1.0, np.nan])
    def test_a_useless_one_only_costs_time(self, name, factor):
        options = {"preconditioner": lambda x, v: factor * v}
        assert PROBLEMS[name].solve(tol=1e-6, options=options).success

    class NoFunction:
        def on_face(self, x, free):
            return x

    @pytest.mark.parametrize(
        ("preconditioner", "error", "message"),
        [
            ("jacobi", TypeError, "must be a function of"),
            (np.ones(1200), ValueError, r"preconditioner has shape \(1200,\)"),
            (lambda x, v: v[1:], ValueError, "the result of the preconditioner has shape"),
            (NoFunction(), TypeError, "on_face must return a function"),
        ],
    )
    def test_a_wrong_one_is_named(self, preconditioner, error, message):
        with pytest.raises(error, match=message):
            self.solve(preconditioner)
