"""Smee-Roosta Figures 1 to 7. A value or a gradient is one oracle call, and a product is two.

The methods have the paper's parameters. As there, FISTA and PGM take the l1 problems of Figures 1
to 3 directly, by soft thresholding. On the network PGM's step is 0.1, the largest power of ten that
is stable. On the NMF problems PGM is projected-momentum, which makes up to four calls an iteration
where three would do. The paper relaxes CG's test on the active gradient from eps^(3/2) to eps, and
we keep Xie and Wright's. A budget is tested between iterations, and so can be overrun.
"""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.reproduce import data
from benchmarks.reproduce.comparators import Composite, proximal_fista, proximal_momentum
from benchmarks.reproduce.output import panels
from refimpl import models

TOL = 1e-8
MEASURES = {"inactive |g|": TOL, "active -min(g, 0)": TOL**0.5, "active |x g|": TOL}  # (7)
COLOURS = {"MR": "C0", "CG": "C1", "PG": "C2", "FISTA": "C3", "PGM": "C3", "face-newton": "k"}


@dataclass
class Curve:
    calls: list
    values: list
    measures: list = field(default_factory=list)
    end: str = "budget"


def measures(model, x, g):
    active = x - model.lower <= TOL**0.5
    return np.linalg.norm(g[~active]), -g[active].min(initial=0), np.linalg.norm((x * g)[active])


def trace(model, method, budget, **options):
    """Run until (7) holds or the budget is spent. Momentum stops when f does, as in the paper."""
    curve = Curve([2], [model.fun(model.x0)], [measures(model, model.x0, model.jac(model.x0))])

    def watch(intermediate_result):
        state = intermediate_result
        curve.calls.append(state.nfev + state.njev + 2 * state.nhev)
        curve.values.append(state.fun)
        curve.measures.append(measures(model, state.x, state.jac))
        if np.less_equal(curve.measures[-1], list(MEASURES.values())).all():
            curve.end = "(7) holds"
        elif method == "projected-momentum" and abs(curve.values[-2] - state.fun) < TOL:
            curve.end = "f settled"
        if curve.end != "budget" or curve.calls[-1] >= budget:
            raise StopIteration

    # The papers' Newton methods take their eps_k from tol. The others are stopped by `watch`.
    tol = TOL if method in ("newton-mr", "projected-newton-cg") else TOL / model.size**0.5 / 10
    options = {"maxiter": budget, "second_order": False, **options}
    result = model.solve(method=method, tol=tol, options=options, callback=watch)
    if result.status.name != "CALLBACK":
        curve.end = result.status.name.lower()
    return curve


def trace_direct(scheme, smooth, l1, budget):
    problem = Composite(smooth, l1)
    curve = Curve([2], [smooth.fun(smooth.x0) + problem.penalty(smooth.x0)])
    for value in scheme(problem):
        curve.calls.append(problem.calls)
        curve.values.append(value)
        if abs(curve.values[-2] - value) < TOL:
            curve.end = "f settled"
        if curve.end != "budget" or problem.calls >= budget:
            break
    return curve


def compare(bench, number, title, model, budget, eta, accelerated):
    """`accelerated` is the name of FISTA or PGM, and a function of the budget that runs it."""
    budget = round(budget * bench.effort)
    runs = {
        "MR": lambda: trace(model, "newton-mr", budget, eta=eta),
        "CG": lambda: trace(model, "projected-newton-cg", budget, zeta_hat=0.1),
        "PG": lambda: trace(model, "projected-gradient", budget),
        accelerated[0]: lambda: accelerated[1](budget),
        "face-newton": lambda: trace(model, "face-newton", budget, preconditioner=None),
    }
    curves = {}
    for name, run in runs.items():
        curves[name] = run()
        bench.bar.update(1 / len(runs))

    name, title = f"smee-roosta-figure-{number}", f"Figure {number}: {title}"
    figure, (plain, gap) = panels(2, title)
    least = min(min(curve.values) for curve in curves.values())
    for label, curve in curves.items():
        _draw(plain, label, curve.calls, curve.values)
        _draw(gap, label, curve.calls, np.subtract(curve.values, least) + 1e-12)
    plain.set_ylabel("objective")
    gap.set_ylabel("above the least seen, + 1e-12")
    gap.legend(fontsize=8)
    bench.save(name, figure)
    rows = [
        [label, curve.calls[-1], f"{curve.values[-1]:.8f}", curve.end]
        for label, curve in curves.items()
    ]
    bench.table(name, title, ["Method", "Oracle calls", "Objective", "End"], rows)
    return curves


def _draw(panel, label, calls, values, width=1.2):
    style = ".:" if label == "face-newton" else ".-"
    line = {"color": COLOURS[label], "lw": width, "zorder": 3 if label == "MR" else 2}
    panel.loglog(calls, values, style, markevery=[-1], label=label, **line)
    panel.set_xlabel("oracle calls")


def termination(bench, number, source, curves):
    figure, axes = panels(3, f"Figure {number}: the conditions (7) in the runs of Figure {source}")
    for k, (panel, (title, threshold)) in enumerate(zip(axes, MEASURES.items(), strict=True)):
        for label, curve in curves.items():
            if curve.measures:
                values = np.array(curve.measures)[:, k]
                _draw(panel, label, curve.calls, np.maximum(values, threshold / 1e3), 0.8)
        panel.axhline(threshold, color="grey", linestyle="--")
        panel.set_title(title, fontsize=10)
    figure.legend(handles=axes[0].lines[:-1], fontsize=8, loc="outside right center")
    bench.save(f"smee-roosta-figure-{number}", figure)


def _regression(bench, number, source, kind, l1, budget, **settings):
    smooth = kind(source.features, source.labels, **settings)
    title = f"{kind.__name__.lower()} regression on {source.name}, d = {smooth.size:,}"
    fista = "FISTA", lambda budget: trace_direct(proximal_fista, smooth, l1, budget)
    curves = compare(bench, number, title, models.L1Split(smooth, l1), budget, 1e-2, fista)
    termination(bench, number + 5, number, curves)


def figure_1(bench):
    _regression(bench, 1, data.parity(bench.data), models.Logistic, 1e-3, 8000)


def figure_2(bench):
    source = data.ten_classes(bench.data)
    _regression(bench, 2, source, models.Multinomial, 1e-4, 20_000, reference=True)


def figure_3(bench):
    source = data.network_images(bench.data)
    smooth = models.Network(source.features, source.labels)

    def momentum(budget):
        return trace_direct(lambda problem: proximal_momentum(problem, 0.1), smooth, 1e-3, budget)

    title = f"a network on {source.name}, d = {smooth.size:,}"
    compare(bench, 3, title, models.L1Split(smooth, 1e-3), 1500, 1.0, ("PGM", momentum))


def _factorise(bench, number, title, matrix, rank, budget, **settings):
    rng = np.random.default_rng(0)
    w = np.abs(rng.standard_normal((matrix.shape[0], rank)))
    h = np.abs(rng.standard_normal((rank, matrix.shape[1])))
    size = np.sqrt((w @ h).max())
    model = models.NMF(matrix, rank, init=(w / size, h / size), **settings)
    momentum = "PGM", lambda budget: trace(model, "projected-momentum", budget)
    compare(bench, number, f"{title}, d = {model.size:,}", model, budget, 1.0, momentum)


def figure_4(bench):
    source = data.text(bench.data)
    _factorise(bench, 4, f"cosine NMF of {source.name}", source.features, 20, 5000, loss="cosine")


def figure_5(bench):
    source = data.faces(bench.data)
    weights = np.full(source.features.shape, 2 / source.features.size)  # the mean square (64)
    settings = {"weights": weights, "penalty": models.TSCAD(1e-4, a=3)}
    _factorise(bench, 5, f"TSCAD NMF of {source.name}", source.features, 10, 10_000, **settings)
