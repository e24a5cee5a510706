"""Xie-Wright Section 5: Tables 2 and 3, and Figure 1. Times are CPU seconds."""

import time
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from benchmarks.reproduce.comparators import alspgrad, pnm, projected
from benchmarks.reproduce.data import synthetic
from benchmarks.reproduce.output import panels
from refimpl.models import NMF

# Outer iterations, F*, residual and projnorm.
PRINTED_2 = {
    (150, 100): {
        "PNCG": (1030.4, 15.8, 2.7e-5, 6.3e-5),
        "pgrad": (1275.2, 15.8, 9.4e-5, 9.5e-5),
        "LBNCG": (9774.8, 4574.0, 2.6e4, 4.4e4),
    },
    (300, 200): {
        "PNCG": (639.4, 68.9, 2.8e-5, 1.4e-4),
        "pgrad": (708.8, 68.9, 9.3e-5, 9.5e-5),
        "LBNCG": (4529.4, 23702.8, 7.5e4, 1.4e5),
    },
    (600, 400): {
        "PNCG": (579.2, 285.5, 3.0e-5, 1.1e-4),
        "pgrad": (619.4, 285.5, 9.3e-5, 9.7e-5),
        "LBNCG": (1364.8, 146213.1, 2.1e5, 4.3e5),
    },
}
# Seconds, F* and projnorm.
PRINTED_3 = {
    10: {
        "PNCG": (1.06, 70.065, 3.1e-5),
        "alspgrad": (0.59, 70.065, 5.6e-5),
        "pnm": (0.79, 70.065, 7.8e-5),
    },
    15: {
        "PNCG": (2.37, 68.692, 6.9e-5),
        "alspgrad": (1.70, 68.692, 8.1e-5),
        "pnm": (1.19, 68.692, 8.0e-5),
    },
}
SADDLES = [(1, 5, 2), (2, 5, 1), (5, 3, 1)]  # r0, k1, k2
BARRIER_SECONDS = 1.5  # the paper allows 60


@dataclass
class Run:
    seconds: list
    values: list
    x: np.ndarray
    converged: bool


def projnorm(x, g):
    return np.linalg.norm(projected(x, g))


def residual(x, g):
    """(39)."""
    near = x <= 1e-3
    return max(np.linalg.norm(np.where(near, x, 1) * g), -g[near].min(initial=0))


def random_start(data, rank, rng):
    sizes = (data.shape[0], rank), (rank, data.shape[1])
    factors = [np.abs(rng.standard_normal(size)) for size in sizes]
    return NMF(data, rank, init=[factor / factor.mean() for factor in factors])


def run_method(model, method, tol, options, limit=100.0, enough=0.0):
    """Stop after `limit` seconds, or once projnorm is down to `enough`."""
    started, seconds, values = time.process_time(), [0.0], [model.fun(model.x0)]

    def watch(intermediate_result):
        state = intermediate_result
        seconds.append(time.process_time() - started)
        values.append(state.fun)
        if seconds[-1] > limit or (enough and projnorm(state.x, state.jac) <= enough):
            raise StopIteration

    result = model.solve(method=method, tol=tol, options=options, callback=watch)
    seconds[-1] = time.process_time() - started  # the last call of the oracle takes no step
    return Run(
        seconds, values, result.x, result.success or projnorm(result.x, result.jac) <= enough
    )


def pncg(model, oracle=False, maxiter=5000):
    options = {"zeta_hat": 0.1, "maxiter": maxiter, "second_order": oracle, "delta": 0.01}
    return run_method(model, "projected-newton-cg", 1e-6, options)


def pgrad(model):
    return run_method(model, "projected-gradient", 0.0, {"rho": 0.5, "maxiter": 5000}, enough=1e-4)


def lbncg(model, limit):
    options = {"beta": 0.5, "eta": 0.5, "maxiter": 10_000, "second_order": False}
    return run_method(model, "log-barrier-newton-cg", 1e-4, options, limit)


def alternating(scheme, model, limit=100.0, enough=1e-4):
    started, run = time.process_time(), Run([0.0], [model.fun(model.x0)], model.x0, False)
    for w, h in islice(scheme(model.data.values.raw, *model.unpack(model.x0)), 1000):
        run.x = np.concatenate([w.ravel(), h.ravel()])
        run.values.append(model.fun(run.x))
        run.converged = projnorm(run.x, model.jac(run.x)) <= enough
        run.seconds.append(time.process_time() - started)
        if run.converged or run.seconds[-1] > limit:
            break
    return run


def averages(name, solve, models, bar, share, longer=None):
    """Yield a name, how many converged, and the mean iterations, seconds, F*, residual, projnorm.

    One failure can swamp a mean, so a second row has the failures run again by `longer`.
    """

    def measures(model, run):
        x, g = run.x, model.jac(run.x)
        return len(run.values) - 1, run.seconds[-1], run.values[-1], residual(x, g), projnorm(x, g)

    def row(label):
        count = f"{sum(run.converged for run in runs)} of {len(runs)}"
        return label, count, *np.mean(list(map(measures, models, runs)), axis=0)

    runs = []
    for model in models:
        runs.append(solve(model))
        bar.update(share / len(models))
    yield row(name)
    if longer and not all(run.converged for run in runs):
        runs = [run if run.converged else longer(m) for m, run in zip(models, runs, strict=True)]
        yield row(f"{name}, no cap")


def beside(ours, printed, forms):
    return [f"{a:{form}} ({b:{form}})" for a, b, form in zip(ours, printed, forms, strict=True)]


def table_2(bench):
    rows, barrier = [], partial(lbncg, limit=BARRIER_SECONDS * bench.effort)
    for (m, n), printed in PRINTED_2.items():
        rng = np.random.default_rng(m)
        data = synthetic(m, n, 15, rng)
        models = [random_start(data, 15, rng) for _ in range(bench.trials(5))]
        for name, solve in {"PNCG": pncg, "pgrad": pgrad, "LBNCG": barrier}.items():
            longer = partial(pncg, maxiter=10**6) if solve is pncg else None  # but 100 seconds
            for label, count, steps, seconds, *ends in averages(
                name, solve, models, bench.bar, 1 / 9, longer
            ):
                cells = beside((steps, *ends), printed[name], (".0f", ".1f", ".1e", ".1e"))
                rows.append([f"{m} x {n}", label, count, f"{seconds:.1f}", *cells])
    header = ["Size", "Method", "Converged", "CPU s", "Iterations", "F*", "Residual", "Projnorm"]
    bench.table("xie-wright-table-2", "Xie-Wright Table 2: ours (printed)", header, rows)


def table_3(bench):
    solvers = {
        "PNCG": partial(pncg, oracle=True),
        "alspgrad": partial(alternating, alspgrad),
        "pnm": partial(alternating, pnm),
    }
    rows = []
    for rank, printed in PRINTED_3.items():
        rng, count = np.random.default_rng(rank), bench.trials(10)
        models = [random_start(synthetic(300, 200, rank, rng), rank, rng) for _ in range(count)]
        for name, solve in solvers.items():
            for label, good, _, seconds, f, _, norm in averages(
                name, solve, models, bench.bar, 1 / 6
            ):
                cells = beside((seconds, f, norm), printed[name], (".2f", ".3f", ".1e"))
                rows.append([rank, label, good, *cells])
    header = ["Rank", "Method", "Converged", "CPU s", "F*", "Projnorm"]
    bench.table("xie-wright-table-3", "Xie-Wright Table 3: ours (printed)", header, rows)


def figure_1(bench):
    figure, axes = panels(3, "Xie-Wright Figure 1: synthetic 300 x 200, from near a saddle")
    rows = []
    for panel, (r0, k1, k2) in zip(axes, SADDLES, strict=True):
        rank, rng = r0 * k1 * k2, np.random.default_rng(r0)
        data = synthetic(300, 200, rank, rng)
        small = random_start(data, r0, rng)
        u, r = small.unpack(alternating(alspgrad, small).x)
        saddle = np.tile(u, (1, k1 * k2)) / k1, np.tile(r, (k1 * k2, 1)) / k2  # (40)
        model = NMF(data, rank, init=saddle)
        runs = {"PNCG": pncg(model, oracle=True)}
        # Its own test would stop it at the saddle, so it gets PNCG's time instead.
        runs["alspgrad"] = alternating(alspgrad, model, runs["PNCG"].seconds[-1], enough=0.0)
        for name, run in runs.items():
            panel.semilogy(run.seconds, run.values, ".-", markevery=[-1], label=name)
        panel.set(title=f"r = {rank}, r0 = {r0}", xlabel="CPU seconds")
        ends = [f"{run.values[-1]:.1f}" for run in runs.values()]
        ends[0] += "" if runs["PNCG"].converged else ", not converged"
        rows.append([f"{rank}, {r0}, {k1}, {k2}", f"{model.fun(model.x0):.1f}", *ends])
        bench.bar.update(1 / 3)
    axes[0].set_ylabel("objective")
    axes[0].legend()
    bench.save("xie-wright-figure-1", figure)
    header = ["r, r0, k1, k2", "F at the start", "PNCG", "alspgrad"]
    bench.table("xie-wright-figure-1", "Xie-Wright Figure 1", header, rows)
