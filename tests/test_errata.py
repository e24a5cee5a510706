"""docs/errata.md: in each test the printed form fails, and the repaired form holds."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import Bounds
from scipy.sparse.linalg import minres as scipy_minres

import refimpl
from refimpl.core import noise
from refimpl.core.arrays import Backend
from refimpl.krylov.capped_cg import capped_cg
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.krylov.lanczos import Basis, lanczos
from refimpl.krylov.minres import minres
from refimpl.methods.papers import smee_roosta
from spec import optimality
from spec.engine.contract import judge
from spec.lemmas.smee_roosta.minres import MinresCase
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.problem.matrix import Matrix
from spec.strategies import slow_cg_system

BACKEND = Backend(np.zeros(1))
NONNEGATIVE = Bounds(0, np.inf)


def solve(H, b, x0, method, tol, bounds=NONNEGATIVE, check=True, **options):
    """Minimise x'Hx / 2 + b'x. Unless told otherwise, the repaired lemmas are checked."""
    H, b = np.atleast_2d(H), np.atleast_1d(b)
    return refimpl.minimize(
        lambda x: x @ H @ x / 2 + b @ x,
        x0,
        method=method,
        jac=lambda x: H @ x + b,
        hessp=lambda x, v: H @ v,
        bounds=bounds,
        tol=tol,
        options=options,
        check=check,
    )


def held(result, name):
    return result.report.ok and result.report.tallies[name].held > 0


def broken(case):
    return {verdict.contract for verdict in judge(case) if verdict.outcome == "violated"}


def test_minres_ends_when_the_krylov_space_does():
    run = minres(BACKEND, lambda v: 2 * v, np.array([3.0, 4.0]), eta=1e-300)
    assert (run.kind, run.exit) == ("SOL", "exact")
    np.testing.assert_allclose(run.direction, [-1.5, -2.0])


def test_lemma_b3_residual_bound_needs_the_tests_in_the_other_order():
    H, g = np.diag([1.0, -1.0]), np.array([1.0, 1e-6])
    printed = minres(BACKEND, H.__matmul__, g, eta=1.0)
    assert printed.kind == "NPC"
    assert np.linalg.norm(printed.direction) == pytest.approx(2e-6) != 1 / np.sqrt(2)
    assert minres(BACKEND, H.__matmul__, g, eta=1.0, curvature_first=False).kind == "SOL"


def test_algorithm_1_as_printed_stalls(monkeypatch):
    problem = np.diag([1.0, 0.1]), [-1.0, -0.1], [2.0, 1.1], "newton-mr-minimal", 1e-6
    options = {"varsigma": 0.1, "eta": 1.0, "rho": 1e-4, "maxiter": 32}
    repaired = solve(*problem, **options)
    assert repaired.success
    assert held(repaired, "newton_mr.minimal_inactive_decrease")

    def curvature_first(*args, **keywords):
        return minres(*args, **keywords | {"curvature_first": True})

    monkeypatch.setattr(smee_roosta, "minres", curvature_first)
    printed = solve(*problem, check="report", **options)
    assert np.linalg.norm(printed.jac) > 0.9
    assert printed.report.tallies["newton_mr.minimal_inactive_decrease"].violated


@pytest.mark.parametrize(
    ("method", "name"),
    [("newton-mr-minimal", "minimal_step_size"), ("newton-mr", "type1_step_size")],
)
def test_lemmas_b2_and_c1_bound_the_largest_step_not_the_one_returned(method, name):
    result = solve(2.0, -1.0, [0.0], method, 0.01, rho=0.25, zeta=0.5, maxiter=1, L_g=2.0)
    alpha, printed = result.x[0], 2 * (1 - 0.25) / 2.0
    assert 0.5 * printed <= alpha == 0.5 < printed
    assert held(result, f"newton_mr.{name}")


def test_lemma_c4_bounds_the_largest_step_not_the_one_returned():
    def fun(x):
        return -x[0] + x[0] ** 2 / 2 + x[0] ** 3

    derivatives = {"jac": lambda x: -1 + x + 3 * x**2, "hessp": lambda x, v: (1 + 6 * x) * v}
    options = {"rho": 0.25, "zeta": 0.1, "delta": 10.0, "maxiter": 1, "L_H": 6.0}
    result = refimpl.minimize(
        fun, [0.0], method="newton-mr", tol=0.01, options=options, check=True, **derivatives
    )
    printed = np.sqrt(3 * (1 - 2 * 0.25) / 6.0)  # sigma = |s| = 1
    assert 0.1 * printed <= result.x[0] == pytest.approx(0.1) != printed
    assert printed == 0.5
    assert held(result, "newton_mr.type2_step_size")


@pytest.mark.parametrize(
    ("method", "name"),
    [("newton-mr-minimal", "minimal_active_decrease"), ("newton-mr", "type1_active_decrease")],
)
def test_the_decrease_lemmas_inherit_that(method, name):
    result = solve(2.0, -0.11, [0.0], method, 0.01, rho=0.25, zeta=0.01, maxiter=1, L_g=2.0)
    printed = 0.25 * min(0.5, 0.75 * 0.5) * 0.1**2
    assert -result.fun == pytest.approx(1.2e-4, rel=0.01)
    assert -result.fun < printed
    assert held(result, f"newton_mr.{name}")


def test_lemma_c5_fails_if_the_unit_step_was_projected():
    result = solve(1.0, 1.0, [0.2], "newton-mr", 0.01, theta=0.01, maxiter=1, L_g=1.0, L_H=0.0)
    step, eps, c_0 = 1.2, 0.1, 2 / (0.01 + 0.01)
    assert result.x[0] == 0.0
    assert eps <= step < c_0 * min(result.jac[0] / eps, eps)
    assert held(result, "newton_mr.type2_unit_step")
    assert held(result, "newton_mr.type2_decrease")


def test_lemma_e2_ignores_the_active_step():
    H = np.array([[100.0, 50.0], [50.0, 100.0]])
    b = np.array([0.1, 0.0]) - H @ [0.0, 1.0]
    result = solve(H, b, [0.0, 0.9], "newton-mr-local", 1e-6, delta=0.4, rho=0.25, maxiter=1)
    alpha = (result.x[1] - 0.9) / 0.1
    printed = min(1.0, 2 * 0.75 * 100 / 150, 0.4 / 0.1)
    assert printed == 1.0
    assert alpha == pytest.approx(1 / 128)
    assert held(result, "newton_mr.local_step_size")


def test_theorem_3_8_needs_a_negative_exponent():
    result = solve(np.diag([1.0, 10.0]), [-1.0, -1.0], [3.0, 0.3], "newton-mr", 1e-12, eta=100.0)
    fall = result.history["fun"][0] - result.fun
    assert result.nit > np.ceil(2 * fall * 1e-12**1.5 / 1e-12 + 1)  # even for a constant of 1e-12
    assert held(result, "newton_mr.iterations")


def test_algorithm_4_steps_against_the_gradient():
    """With +g the step at x = 0 would be projected away."""
    assert solve(1.0, -1.0, [0.0], "newton-mr-local", 1e-6).x[0] == 1.0


def test_capped_cg_updates_its_residual_with_the_damped_matrix():
    H, g, eps = np.diag([1.0, 3.0]), np.array([1.0, 1.0]), 0.5
    alpha = g @ g / (g @ (H + 2 * eps * np.eye(2)) @ g)
    true_residual = g - alpha * (H @ g + 2 * eps * g)
    assert not np.allclose(g - alpha * H @ g, true_residual)
    run = capped_cg(BACKEND, H.__matmul__, g, eps, 1e-6)
    np.testing.assert_allclose(run.direction, [-1 / 2, -1 / 4])


def test_capped_cg_survives_exact_convergence():
    run = capped_cg(BACKEND, lambda v: v, np.array([2.0, 0.0]), 0.5, 0.5)
    assert (run.kind, run.direction.tolist()) == ("SOL", [-1.0, 0.0])


def test_lemma_7_needs_the_absolute_curvature():
    g, curvature, t = -0.1, -1.0, 1.0
    assert -np.sign(t * g) * curvature * t * g > 0  # as printed, uphill
    result = solve(curvature, 0.9, [1.0], "projected-newton-cg", 1e-6, Bounds(0, 5), maxiter=1)
    assert result.x[0] == 2.0
    assert held(result, "newton_cg.c_nc")


def test_definition_8_cannot_be_met_in_a_narrow_box():
    """Both bounds are near, so as printed the gradient would have to be small at the solution."""
    result = solve(1.0, 1.0, [1e-5], "projected-newton-cg", 1e-6, Bounds(0, 1e-5))
    assert (result.success, result.x[0]) == (True, 0.0)
    assert result.jac[0] > 1e-6**0.75
    assert optimality.xie_wright_8(result.x, result.jac, [[1.0]], 1e-6, upper=1e-5)


def test_lemma_2_is_limited_by_the_width_of_the_box():
    result = solve(0.0, -1.0, [0.0], "projected-newton-cg", 0.01, Bounds(0, 1e-9), L_g=0.0)
    assert -result.fun == 1e-9 < 0.1**3 / 4
    assert held(result, "newton_cg.gradient_decrease")


def test_the_slow_residual_exit_can_be_reached():
    system = slow_cg_system()
    run = capped_cg(BACKEND, system.matvec, system.g, 0.5, 1e-6)
    assert (run.exit, run.kind) == ("slow", "NC")
    assert not broken(CappedCGCase(Matrix(system.matvec, 370, BACKEND.eps), run))


def test_line_searches_fail_by_rounding_unless_the_gradients_stand_in(monkeypatch):
    def successes():
        rng, count = np.random.default_rng(0), 0
        for _ in range(10):
            count += refimpl.minimize(
                lambda x: 1e3 + np.cosh(x).sum(),
                rng.uniform(-1, 1, 3),
                method="projected-newton-cg",
                jac=np.sinh,
                hessp=lambda x, v: np.cosh(x) * v,
                tol=1e-12,
            ).success
        return count

    assert successes() == 10
    monkeypatch.setattr(noise.NoiseEstimate, "change", lambda _, point, trial: trial.f - point.f)
    assert successes() < 5


def test_n_lanczos_steps_prove_nothing_without_reorthogonalisation():
    n, eps = 40, 1e-6
    spectrum = np.r_[-2 * eps, np.logspace(-6, 0, n - 1)]
    rng = np.random.default_rng(0)
    v = rng.standard_normal(n)
    process = lanczos(BACKEND, spectrum.__mul__, v / np.linalg.norm(v), None)
    alphas, betas = np.array([next(process)[1:3] for _ in range(n)]).T
    assert eigvalsh_tridiagonal(alphas, betas[:-1])[0] > -eps / 2
    assert eigen_oracle(BACKEND, spectrum.__mul__, n, eps, 0.01, rng).exit == "found"


def test_cg_does_not_end_in_n_steps():
    n = 30
    spectrum = np.logspace(-8, 0, n)
    run = capped_cg(BACKEND, spectrum.__mul__, np.ones(n), 1e-9, 0.5)
    assert run.products > 2 * n + 1
    assert not broken(CappedCGCase(Matrix(spectrum.__mul__, n, BACKEND.eps), run))


def test_minres_identities_need_reorthogonalisation(monkeypatch):
    spectrum = np.r_[-1e-6, np.logspace(-6, 0, 19)]

    def verdicts():
        run = minres(BACKEND, spectrum.__mul__, np.ones(20), 1e-12, keep_iterates=True)
        return broken(MinresCase(Matrix(spectrum.__mul__, 20, BACKEND.eps), run))

    assert not verdicts()
    monkeypatch.setattr(Basis, "remove_from", lambda _, q: q)
    monkeypatch.setattr(Basis, "append", lambda _, v: rows.append(v))
    monkeypatch.setattr(Basis, "vectors", property(lambda _: np.array(rows)))
    rows = []
    assert "minres.npc" in verdicts()


def test_minres_forms_its_iterate_from_the_basis():
    """The recurrence in w, which SciPy uses too, leaves a residual that grows as condition^2."""
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    H = rotation * np.logspace(-9, 0, 6) @ rotation.T
    H, g = (H + H.T) / 2, rotation.sum(axis=1)
    run = minres(BACKEND, H.__matmul__, g, 1e-300, keep_iterates=True)
    assert not broken(MinresCase(Matrix(H.__matmul__, 6, BACKEND.eps), run))
    recurred = scipy_minres(H, -g, rtol=1e-300, maxiter=100)[0]
    assert np.linalg.norm(H @ recurred + g) > 100 * np.linalg.norm(H @ run.direction + g)
