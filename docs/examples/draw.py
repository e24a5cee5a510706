"""Run each example's code, and draw its picture beside it: `nox -s docs -- pictures`."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import refimpl


def parts(figure, page):
    rows = {"parts": page.parts, "digits": page.images, "rebuilt": page.rebuilt}
    figure.set_size_inches(7, 1.9)
    for row, (name, images) in zip(figure.subplots(3, 12), rows.items(), strict=True):
        for axes, image in zip(row, images, strict=False):
            axes.imshow(image.reshape(8, 8), cmap="gray_r")
            axes.set(xticks=[], yticks=[])
        row[0].set_ylabel(name)


def saddle(figure, page):
    plane, data = figure.subplots(1, 2, width_ratios=[1, 1.4])
    grid, t = np.linspace(1, 6, 60), np.linspace(0, 7.5, 200)
    heights = [[page.fun(np.array([a, b])) for a in grid] for b in grid]
    plane.contour(grid, grid, np.log(heights), 14, colors="0.75", linewidths=0.7)
    data.hist(page.lengths, 24, density=True, color="0.85")
    for name, minimize, style in (
        ("refimpl", refimpl.minimize, "C0-"),
        ("L-BFGS-B", scipy.optimize.minimize, "C1--"),
    ):
        x = minimize(page.fun, page.start, bounds=page.bounds).x
        plane.plot(*x, style[:2] + "o")
        plane.annotate(name, x, xytext=(0, 7), textcoords="offset points", ha="center")
        density = np.exp(-((t[:, None] - x) ** 2)).mean(axis=1) / np.sqrt(np.pi)
        data.plot(t, density, style, label=name)
    plane.plot(*page.start, "k.")
    plane.annotate("start", page.start, xytext=(0, 5), textcoords="offset points", ha="center")
    plane.set(xlabel="first centre", ylabel="second centre", title="Where each solver stops")
    data.set(xlabel="petal length (cm)", yticks=[], title="The fit at that point")
    data.legend(frameon=False)


def frontier(figure, page):
    axes = figure.add_subplot(xlabel="standard deviation", ylabel="mean yearly change")
    axes.plot(page.risks, page.targets, "o-", label="least risk for the return")
    axes.plot(np.sqrt(np.diag(page.covariance)), page.mean, "x", label="one firm")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    axes.legend(frameon=False)


def gradient(figure, page):
    w = np.full(11, 100.0)
    estimate = np.array([page.fun(w + e) - page.fun(w - e) for e in np.eye(11)]) / 2
    axes = figure.add_subplot(xlabel="entry", yscale="log", xticks=range(11), ylim=(1e-3, 1e6))
    axes.bar(np.arange(11) - 0.2, abs(page.jac(w)), 0.4, color="0.75", label="size of jac")
    axes.bar(np.arange(11) + 0.2, abs(page.jac(w) - estimate), 0.4, color="C3", label="its error")
    axes.legend(frameon=False, ncols=2)


def likelihood(figure, page):
    """The band is two standard errors of log(-log S), by the delta method."""
    (shape, scale), t = page.result.x, np.linspace(0.5, page.days.max(), 200)
    slopes = np.column_stack([np.log(t / scale), np.full(t.size, -shape / scale)])
    spread = 2 * np.sqrt(np.sum(slopes @ page.covariance * slopes, axis=1))
    low, fit, high = (np.exp(-((t / scale) ** shape) * np.exp(s * spread)) for s in (1, 0, -1))
    axes = figure.add_subplot(xlabel="days", ylabel="share of strikes that go on")
    axes.ecdf(page.days, complementary=True, color="k", linewidth=1, label="data")
    axes.plot(t, fit, label="Weibull fit")
    axes.fill_between(t, low, high, alpha=0.2, label="two standard errors")
    axes.legend(frameon=False)


if __name__ == "__main__":
    for path in sorted(Path(__file__).parent.glob("*.md")):
        names = {}
        for code in re.findall(r"^```python\n(.*?)^```", path.read_text("utf-8"), re.M | re.S):
            exec(code, names)
        figure = Figure(figsize=(7, 2.8), layout="constrained")
        globals()[path.stem](figure, SimpleNamespace(**names))
        figure.savefig(path.with_suffix(".png"), dpi=100)
