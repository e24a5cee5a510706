"""Projected gradient, FISTA and projected momentum."""

from dataclasses import replace
from unittest import mock

import array_api_strict as strict
import numpy as np
import pytest
from scipy.optimize import Bounds

from refimpl import Status, minimize
from refimpl.core.arrays import to_host
from spec import Checker
from spec.records import Step

METHODS = ["projected-gradient", "fista", "projected-momentum"]
CURVATURES = np.array([0.3, 1.0, 3.0, 5.0])
CENTRE = np.array([-0.1, 0.5, 2.0, 0.25])


def bowl(x, offset=0.0):
    return offset + CURVATURES @ (x - CENTRE) ** 2 / 2, CURVATURES * (x - CENTRE)


def solve(method, fun=bowl, x0=(1.0, 1.0, 0.0, 1.0), **settings):
    settings = {"jac": True, "bounds": Bounds(0, 1), "tol": 1e-8, **settings}
    return minimize(fun, x0, method=method, **settings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_the_answer_is_reached_from_inside_the_box(method, offset):
    def fun(x):
        assert ((x >= 0) & (x <= 1)).all()
        return bowl(x, offset)

    result = solve(method, fun, check=True)
    assert result.success
    assert result.x == pytest.approx([0, 0.5, 1, 0.25], abs=1e-7)
    assert result.nhev == 0


@pytest.mark.parametrize("method", METHODS)
def test_noise_in_f_does_not_shrink_the_steps_for_good(method):
    def noisy(x):
        return bowl(x, 1e-9 * np.sin(1e15 * x.sum()))

    assert solve(method, noisy).success


@pytest.mark.parametrize("method", METHODS)
def test_a_step_that_is_too_long_shrinks_where_f_is_all_rounding(method):
    result = solve(method, lambda x: bowl(x, 1.0), [0, 0.5, 1, 0.25 + 1e-8], tol=1e-12, check=True)
    assert result.success


@pytest.mark.parametrize("method", METHODS)
def test_float32_on_another_device(method):
    def put(v):
        return strict.asarray(v, dtype=strict.float32, device=strict.Device("device1"))

    def fun(x):
        d = x - put(CENTRE)
        return put(CURVATURES) @ d**2 / 2, put(CURVATURES) * d

    result = solve(method, fun, put([1, 1, 0, 1]), tol=1e-3, check=True)
    assert to_host(result.x) == pytest.approx([0, 0.5, 1, 0.25], abs=2e-3)


def test_fista_takes_the_textbook_iterates_where_no_bound_is_met():
    x = y = np.ones(4)
    t, seen = 1.0, []
    options = {"alpha": 0.125, "maxiter": 20}
    solve("fista", x0=x, bounds=None, callback=seen.append, options=options)
    assert len(seen) == 20
    for iterate in seen:
        old, x, t_old, t = x, y - 0.125 * bowl(y)[1], t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        y = x + (t_old - 1) / t * (x - old)
        assert iterate == pytest.approx(x, abs=1e-13)


@pytest.mark.parametrize(("method", "keeps"), [("fista", True), ("projected-gradient", False)])
def test_fista_keeps_its_rate_in_a_box(method, keeps):
    """f - f* <= 2 |x0 - x*|^2 / (s (k + 1)^2). Without momentum that is out of reach here."""
    curvatures, centre = np.logspace(-5, 0, 30), np.arange(30) % 2 * 1.0
    result = solve(
        method,
        lambda x: (curvatures @ (x - centre) ** 2 / 2, curvatures * (x - centre)),
        1 - centre,
        options={"maxiter": 500},
    )
    values = result.history["fun"]
    assert (values <= 2 * 30 / np.arange(1, values.size + 1) ** 2).all() == keeps


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("broken", [0, 1])
def test_a_trial_point_where_f_or_g_is_nan_is_dropped(method, broken):
    def fun(x):
        answer = [0.01 * (x[0] - 0.5) ** 2, 0.02 * (x - 0.5)]
        answer[broken] *= np.nan if x[0] < 0.499 else 1.0
        return answer

    result = solve(method, fun, [1.0], tol=1e-5, check=True)
    assert result.success
    assert result.x == pytest.approx([0.5], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_saddle_is_left_only_on_request(method):
    def saddle(x):
        return (x[0] ** 2 - x[1] ** 2) / 2, x * [1, -1]

    settings = {"fun": saddle, "x0": [0.5, 0], "bounds": Bounds(-1, 1), "check": True}
    plain, asked = solve(method, **settings), solve(method, **settings, options={"second_order": 1})
    assert (plain.fun, plain.certificate.curvature_bound) == (pytest.approx(0), None)
    assert asked.fun == pytest.approx(-0.5)
    assert asked.certificate.second_order


@pytest.mark.parametrize("method", METHODS)
def test_a_gradient_of_the_wrong_sign_is_reported(method):
    result = solve(method, lambda x: (bowl(x)[0], -bowl(x)[1]), [0.7] * 4)
    assert result.status == Status.INCONSISTENT


@pytest.mark.parametrize(
    ("method", "name"), list(zip(METHODS, ["rho", "alpha", "beta"], strict=True))
)
def test_options_are_vetted(method, name):
    with pytest.raises(ValueError, match=name):
        solve(method, options={name: -1})


def inner(step, **changes):
    return replace(step, proximal=replace(step.proximal, **changes))


def shortened(step):
    x = step.before.x + step.alpha / 64 * step.direction
    return replace(step, alpha=step.alpha / 64, after=replace(step.after, x=np.clip(x, 0, 1)))


def unpushed(step):
    return replace(step, after=replace(step.after, x=step.proximal.end))


FAULTS = [
    ("projected_gradient.direction", 0, lambda s: replace(s, direction=1.05 * s.direction)),
    ("projected_gradient.decrease", 0, shortened),
    ("proximal.step", 1, lambda s: inner(s, end=s.proximal.end * 0.99)),
    ("proximal.step", 2, lambda s: inner(s, size=s.proximal.size * 1.05)),
    ("proximal.size", 1, lambda s: inner(s, size=s.proximal.size / 4)),
    ("proximal.size", 2, lambda s: inner(s, trial=s.proximal.trial * 3)),
    ("fista.momentum", 1, lambda s: replace(s, t=s.t * 1.05)),
    ("fista.momentum", 1, lambda s: replace(s, lead=s.before.x)),
    ("fista.convex", 1, lambda s: replace(s, after=replace(s.after, x=1 - s.after.x))),
    ("momentum.push", 2, lambda s: replace(s, beta=0.5)),
    ("momentum.push", 2, unpushed),
]


@pytest.mark.parametrize(("name", "method", "plant"), FAULTS)
def test_a_planted_fault_is_caught(name, method, plant):
    observe, settings = (
        Checker.observe,
        {"hessp": lambda x, v: CURVATURES * v, "options": {"maxiter": 6}},
    )

    def faulty(checker, record):
        observe(checker, plant(record) if isinstance(record, Step) else record)

    with mock.patch.object(Checker, "observe", faulty):
        report = solve(METHODS[method], check="report", **settings).report
    assert report.tallies[name].violated
