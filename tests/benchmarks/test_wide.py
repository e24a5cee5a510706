"""The wide benchmark: its gradients, its split and its tables."""

import numpy as np
import pytest
from scipy import optimize

from benchmarks import bench_wide, wide


@pytest.mark.parametrize("name", wide.BY_SIZE)
def test_the_gradient_matches_differences(name):
    work, rng = wide.build(name), np.random.default_rng(1)
    assert np.all((work.lower <= work.x0) & (work.x0 <= work.upper))
    sizes = np.maximum(np.abs(work.x0), 0.1)
    x = np.clip(work.x0 + 0.01 * sizes * rng.standard_normal(sizes.size), work.lower, work.upper)
    gradient = work.fun(x)[1]
    for step in 1e-6 * sizes * rng.standard_normal((3, x.size)):
        change = (work.fun(x + step)[0] - work.fun(x - step)[0]) / 2
        assert abs(change - gradient @ step) <= 1e-5 * np.linalg.norm(gradient * step)


def test_the_halves_take_turns_in_order_of_size():
    names = [name for pair in zip(*wide.HALVES.values(), strict=True) for name in pair]
    sizes = [wide.build(name).x0.size for name in names]
    assert sizes == sorted(sizes)
    assert (sizes[0], sizes[-1]) == (2, 100_000)


def rows(capsys, start):
    lines = capsys.readouterr().out.splitlines()
    return [line[2:].split(" | ") for line in lines if line.startswith(f"| {start}")]


def test_a_half_has_two_tables_with_the_calls_that_scipy_counts(capsys):
    bench_wide.main(["--part", "tuning", "--only", "Weibull"])
    _, (_, speed, ratio, _, ours, theirs, *_) = rows(capsys, "censored Weibull")
    work = wide.build("censored Weibull")
    bounds = optimize.Bounds(work.lower, work.upper)
    assert int(theirs) == optimize.minimize(work.fun, work.x0, jac=True, bounds=bounds).nfev
    assert ratio == f"{int(ours) / int(theirs):.2f}x"
    assert speed.endswith("x")


def test_a_library_fit_runs_on_refimpl_and_scipy_is_put_back(capsys):
    bench_wide.main(["--counts", "--only", "logistic, cancer"])
    _, _, lower, _, _, ours, theirs = rows(capsys, "logistic, cancer")[0]
    assert not lower.startswith("L-BFGS-B")
    assert ours.isupper()
    assert theirs.startswith("success")
    assert optimize.minimize is bench_wide.minimize


def test_a_crash_is_reported_and_left_out_of_the_means(capsys):
    def crash(*problem, **settings):
        raise ValueError("no start")

    fit = bench_wide.libraries.FITS["Huber, diabetes"]()
    ours, theirs = bench_wide.Tally(1.0, 30, 1.0), bench_wide.Tally(2.0, 10, 2.0)
    pairs = {"bad": (bench_wide.inside(crash, fit), theirs), "good": (ours, theirs)}
    bench_wide.report("Fits", pairs, counts_only=False)
    printed = capsys.readouterr().out
    assert "raised ValueError: no start" in printed
    assert "| good | 2.00x | 3.00x | refimpl, by 5e-01 |" in printed
    assert "| **Geometric mean of 1** | 2.00x | 3.00x |" in printed
