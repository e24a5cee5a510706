"""tol=None: the rule, its option, and the kinds of fit that have fooled a stopping test."""

import numpy as np
import pytest
from scipy import optimize, special

import refimpl
from refimpl import Status, models
from refimpl.stopping.criterion import Criterion
from refimpl.stopping.descent_probe import DescentProbe
from refimpl.stopping.schedule import Schedule
from spec.records import Point
from tests.problems import BANANA, BOWL, METHODS, Known
from tests.spec.faults import changed, judged, recorded, violated

BARRIER = ["path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg"]


def logistic(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((5 * n + 50, n))
    X *= np.where(X @ rng.standard_normal(n) / n**0.5 > rng.logistic(size=len(X)), 1, -1)[:, None]

    def fun(w):
        return np.logaddexp(0, -X @ w).mean(), -special.expit(-X @ w) @ X / len(X)

    return {"fun": fun, "x0": np.zeros(n), "jac": True}


def test_the_certificates_tol_is_the_formula():
    result = BANANA.solve()
    hessian = np.array([BANANA.hessp(result.x, axis) for axis in np.eye(2)])
    assert result.certificate.rtol == np.sqrt(np.finfo(float).eps)
    expected = result.certificate.rtol * (np.abs(hessian) @ np.abs(result.x)).max()
    assert result.certificate.tol == pytest.approx(expected, rel=1e-3)
    assert BANANA.solve(tol=1e-3).certificate.rtol is None


@pytest.mark.parametrize("method", ["face-newton", "path-newton"])
def test_a_test_that_always_passes_is_caught(method, monkeypatch):
    monkeypatch.setattr(Schedule, "share_left", lambda *_: 1.0)
    monkeypatch.setattr(Criterion, "small_residual", True)
    monkeypatch.setattr(Criterion, "on_a_wall", False)
    monkeypatch.setattr(Criterion, "matters", lambda *_: False)
    monkeypatch.setattr(DescentProbe, "is_smooth", lambda _: True)
    result = refimpl.minimize(**logistic(4), method=method)
    assert (result.status, result.certificate.first_order) == (Status.STALLED, False)

    # And if its tolerance were made to fit the residual, the contract would see it.
    original = Criterion.__init__

    def lenient(criterion, *arguments):
        original(criterion, *arguments)
        criterion.tol = 1e3

    monkeypatch.setattr(Criterion, "__init__", lenient)
    result = refimpl.minimize(**logistic(4), method=method, check="report")
    assert result.success
    assert "stop.residual" in violated(result.report)
    assert ("stop.newton_step" in violated(result.report)) == (method == "face-newton")


@pytest.mark.parametrize("field", ["tol", "rtol"])
@pytest.mark.parametrize("method", ["face-newton", "path-newton"])
def test_a_looser_claim_is_caught(method, field):
    problem, request, records = recorded(**logistic(4), method=method)
    records[-1] = changed(records[-1], field, lambda value: 1e5 * value)
    assert "stop.residual" in violated(judged(problem, records, request))


@pytest.mark.parametrize("method", ["face-newton", "newton-mr", "fista", "path-newton"])
def test_rtol_trades_accuracy_for_work(method):
    loose, usual = (
        refimpl.minimize(**logistic(150), method=method, options={"rtol": rtol}, check=True)
        for rtol in (1e-3, None)
    )
    assert (loose.success, loose.certificate.rtol) == (True, 1e-3)
    assert loose.nfev < usual.nfev
    assert np.abs(loose.x - usual.x).max() < 1e-2 * np.abs(usual.x).max()


def test_rtol_is_vetted():
    with pytest.raises(ValueError, match="rtol"):
        BOWL.solve(options={"rtol": 2.0})
    with pytest.raises(ValueError, match="not both"):
        BOWL.solve(tol=1e-6, options={"rtol": 1e-3})


def test_a_small_problem_pays_for_one_hessian_and_gets_its_digits():
    result = refimpl.minimize(**logistic(12))
    assert result.certificate.second_order
    assert result.nhev <= 12 + 1
    assert np.abs(result.jac).max() < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_a_deviation_does_not_stop_on_its_bound_at_a_maximum(seed):
    """The likelihood is even in the deviation, so its slope at 0 vanishes for any data."""
    y = np.random.default_rng(seed).normal(0, 1.15, 25)
    result = refimpl.minimize(
        lambda s: np.log(1 + s[0] ** 2) + np.mean(y * y) / (1 + s[0] ** 2), [2.0], bounds=[(0, 9)]
    )
    assert result.success
    assert result.x[0] == pytest.approx(np.sqrt(max(np.mean(y * y) - 1, 0)), abs=1e-4)


def test_a_zero_of_a_biased_gradient_is_no_solution():
    """The exponents are so alike that central differences vanish far from the fit."""
    t, truth = np.linspace(0, 1.2, 25), np.array([0.1, 0.9, 1.5, 1.0, 3.0, 5.0])

    def misfit(p):
        return np.exp(-np.outer(t, p[3:])) @ p[:3] - np.exp(-np.outer(t, truth[3:])) @ truth[:3]

    result = refimpl.minimize(lambda p: np.sum(misfit(p) ** 2), [0.4, 3, 4, 0.7, 4.1, 6.2])
    assert result.success
    np.testing.assert_allclose(result.x, truth, rtol=1e-4)


@pytest.mark.parametrize("asked", [{"options": {"rtol": 1e-12}}, {"tol": 1e-9}])
def test_differences_remove_their_own_bias(asked):
    """At the usual step, a central difference of this f errs by 6e-8."""
    result = refimpl.minimize(
        lambda x: np.expm1(100 * x[0] - 100) / 100 - x[0] + 1, [0.99], **asked
    )
    assert result.success
    assert abs(np.expm1(100 * result.x[0] - 100)) < 1e-9


@pytest.mark.parametrize("seed", [1, 4, 14, 15])
def test_a_loss_that_is_mostly_cancellation_succeeds_on_its_bound(seed):
    counts = np.random.default_rng(seed).binomial(8, 0.5, 100)

    def deviance(p):
        k = 1 / p[1]
        ways = special.gammaln(counts + k) - special.gammaln(k)
        return -np.sum(ways + k * np.log(k / (k + p[0])) + counts * np.log(p[0] / (k + p[0])))

    result = refimpl.minimize(deviance, [2.0, 1.0], bounds=[(1e-6, None)] * 2)
    assert result.success
    np.testing.assert_allclose(result.x, [counts.mean(), 1e-6], atol=1e-3)


@pytest.mark.parametrize("method", ["face-newton", "path-newton"])
@pytest.mark.parametrize("noise", [1e-12, 1e-8, 1e-3])
@pytest.mark.parametrize("pitch", [3.7, 3.703, 3.704])
def test_a_run_does_not_chase_noise(pitch, noise, method):
    """This noise is periodic, does not fall with f, and must be measured beside a bound."""

    def noisy(x):
        return BOWL.fun(x) + noise * np.sin(1e14 * (x @ [1, 2.1, pitch]))

    result = BOWL.solve(fun=noisy, jac=None, hessp=None, method=method)
    assert result.nfev < 10_000
    assert result.success or noise > 1e-6
    assert not result.success or BOWL.fun(result.x) < 1e-7 + 1e3 * noise


def test_our_own_differences_are_never_a_bad_hessian():
    spiky = lambda x: BOWL.jac(x) + (0.0 if (x == BOWL.x0).all() else np.inf)  # noqa: E731
    for method in METHODS + BARRIER:
        assert BOWL.solve(jac=spiky, hessp=None, method=method).status != Status.BAD_HESSIAN


@pytest.mark.parametrize("given", [{}, {"jac": None}])
def test_a_restart_on_the_edge_of_a_cliff_is_no_success(given):
    cliff = Known(
        lambda x: np.sum((x - 3) ** 2) if x[0] < 1 else 1e6,
        lambda x: 2 * (x - 3) * (x[0] < 1),
        None,
        np.array([1 - 1e-10]),
    )
    assert not cliff.solve(**given).success


@pytest.mark.parametrize("given", [{}, {"jac": None}])
def test_an_infimum_that_is_not_attained_is_no_success(given):
    tail = Known(lambda x: np.exp(-x).sum(), lambda x: -np.exp(-x), None, np.ones(2))
    assert not tail.solve(**given).success


@pytest.mark.parametrize("jac", [None, optimize.rosen_der])
@pytest.mark.parametrize("maxfev", [3, 30, 45, 60, 100])
def test_a_budget_keeps_the_lowest_point(maxfev, jac):
    seen = []
    result = refimpl.minimize(
        lambda x: seen.append(optimize.rosen(x)) or seen[-1],
        [-1.0, 2.0, -1.5],
        jac=jac,
        options={"maxfev": maxfev},
    )
    assert result.fun == optimize.rosen(result.x) <= 1.01 * min(seen) + 1e-9
    np.testing.assert_allclose(result.jac, optimize.rosen_der(result.x), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("heavy", ["row", "column"])
def test_a_heavy_row_or_column_hides_nothing_from_nnls(heavy, warm_start):
    rng = np.random.default_rng(2)
    A, b = rng.random((25, 7)), rng.random(25)
    if heavy == "row":
        A[0], b[0] = 1e6, 1e6
    else:
        A[:, 0] *= 1e9
    fit = models.nnls(A, b, warm_start=warm_start)
    assert fit.success
    assert fit.result.fun == pytest.approx(optimize.nnls(A, b)[1] ** 2 / 2, rel=1e-6)


def test_a_heavy_column_hides_nothing_from_a_logistic_fit():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 4))
    y, units = rng.logistic(size=200) < X @ [1, -2, 0.5, 1], np.array([1e9, 1, 1, 1])
    plain, heavy = (models.sparse_logistic(X * u, y, 0.0) for u in (1.0, units))
    assert heavy.success
    np.testing.assert_allclose(heavy.coef * units, plain.coef, rtol=1e-6)


@pytest.mark.parametrize("kind", ["separable", "in part", "three classes"])
def test_separable_data_has_no_fit_without_a_penalty(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 3))
    y = np.digitize(X[:, 0], [-0.5, 0.5] if kind == "three classes" else [0.0])
    if kind == "in part":  # one rare feature occurs in one class only
        y = rng.integers(2, size=60)
        X[:, 0] = (y == 1) & (np.arange(60) < 10)
    fit = models.sparse_logistic(X, y, 0.0)
    assert not fit.success
    assert fit.result.nfev < 3000
    assert models.sparse_logistic(X, y, 1e-3).success


def test_a_variable_that_ends_far_below_its_start_is_judged_in_its_new_unit():
    misfit = lambda x: 1e12 * x - 3  # noqa: E731
    robust = Known(
        lambda x: np.hypot(1, misfit(x)).sum(),
        lambda x: 1e12 * misfit(x) / np.hypot(1, misfit(x)),
        lambda x, v: 1e24 * v / np.hypot(1, misfit(x)) ** 3,
        np.ones(1),
    )
    result = robust.solve()
    assert result.success
    assert abs(misfit(result.x)) < 1e-3
    assert result.certificate.tol < 1e-3 * robust.jac(robust.x0)


def test_a_run_ends_soon_on_a_plateau_that_still_slopes():
    """A kernel whose length shrinks to nothing leaves only the noise to fit."""
    t = np.linspace(0, 1, 12)
    y, gaps = (-1.0) ** np.arange(12), np.abs(t - t[:, None])

    def likelihood(x):
        signal = np.exp(x[0] - gaps * np.exp(-x[1]))
        parts = signal, signal * gaps * np.exp(-x[1]), np.exp(x[2]) * np.eye(12)
        inverse = np.linalg.inv(signal + parts[2])
        outer = inverse - np.outer(inverse @ y, inverse @ y)
        value = y @ inverse @ y - np.linalg.slogdet(inverse)[1]
        return value, np.array([np.sum(outer * part) for part in parts])

    result = refimpl.minimize(likelihood, [0.0, -4.0, 0.0], jac=True, bounds=[(-12, 12)] * 3)
    assert result.fun == pytest.approx(12)
    assert result.nfev < 500


@pytest.mark.parametrize("seed", [*range(6), 36, 48, 69])
def test_a_wall_beside_a_kink_is_no_minimum(seed):
    """Huber's fit with its scale, on too few rows. As the scale goes to 0, f gets kinks."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((5, 20))
    y = 100 * A @ rng.random(20)

    def huber(x):
        w, scale = x[:-1], x[-1]
        z = (y - A @ w) / scale
        clipped = np.clip(z, -1.35, 1.35)
        value = scale * (5 + np.sum(clipped * (2 * z - clipped))) + 1e-4 * w @ w
        return value, np.r_[2e-4 * w - 2 * clipped @ A, 5 - clipped @ clipped]

    x0, bounds = np.r_[10 * rng.standard_normal(20), 1], [(None, None)] * 20 + [(1e-15, None)]
    result = refimpl.minimize(huber, x0, jac=True, bounds=bounds, options={"maxiter": 100})
    least = 1e-4 * np.sum(np.linalg.lstsq(A, y, rcond=None)[0] ** 2)
    assert not result.success or result.fun < 1.001 * least


@pytest.mark.parametrize(
    ("fall", "slope", "kept"),
    [(0.5, 1.0, False), (0.5, 1e-9, True), (1e-6, 1.0, True)],
    ids=["into a well", "on down the same slope", "off the floor of a valley"],
)
def test_the_aim_of_a_failed_test_lasts_until_the_run_finds_a_well(monkeypatch, fall, slope, kept):
    schedules, observe = [], Schedule.observe
    monkeypatch.setattr(Schedule, "observe", lambda *a: schedules.append(a[0]) or observe(*a))
    refimpl.minimize(lambda x: (x @ x, 2 * x), np.ones(2), jac=True)
    schedule = schedules[0]
    x = schedule._start.x  # in the library of the solve
    aim = schedule.tighten(Point(x, 1.0, 1e-6 * x), 1e6)
    schedule.observe(Point(x, 1.0 - fall, slope * x), x, x)
    assert schedule.aim == (aim if kept else None)
