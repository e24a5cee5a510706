"""Problems with linear constraints, and a judge of answers that asks no solver for its account."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import io, optimize, sparse, special

from benchmarks import cutest

ACCURACY = 1e-6


@dataclass
class Problem:
    """Minimise fun(x) for lower <= x <= upper and low <= rows @ x <= high."""

    name: str
    fun: Callable  # the value and the gradient
    hess: Callable
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: sparse.csr_array
    low: np.ndarray
    high: np.ndarray

    @property
    def where(self):
        """The feasible set, as keywords of `minimize`."""
        return {
            "bounds": optimize.Bounds(self.lower, self.upper),
            "constraints": optimize.LinearConstraint(self.rows, self.low, self.high),
        }

    def violation(self, x):
        """The largest, relative to the terms of its row or to 1."""
        values = self.rows @ x
        of_rows = np.maximum(self.low - values, values - self.high)
        of_bounds = np.maximum(self.lower - x, x - self.upper) / np.maximum(np.abs(x), 1.0)
        return np.max([*of_rows / np.maximum(abs(self.rows) @ np.abs(x), 1.0), *of_bounds, 0.0])

    def criticality(self, x):
        """How far the tangent of f falls over the feasible points within max(1, |x|) of x.

        It is zero just at a first-order point. It is relative to max(1, |f|).
        """
        (f, g), values, reach = self.fun(x), self.rows @ x, np.maximum(np.abs(x), 1.0)
        if not np.isfinite([f, *g]).all():
            return np.inf
        limits = np.minimum(self.low - values, 0.0), np.maximum(self.high - values, 0.0)
        box = np.clip(self.lower - x, -reach, 0.0), np.clip(self.upper - x, 0.0, reach)
        step = optimize.milp(
            g / max(abs(f), 1.0) / ACCURACY,
            constraints=optimize.LinearConstraint(self.rows, *limits),
            bounds=optimize.Bounds(*box),
        )
        return -step.fun * ACCURACY if step.success else np.inf

    def solved_by(self, answers):
        """For each (x, claim of success), whether x is feasible and at least one of these.

        It is critical. Or it is as low as the feasible answer that another solver stands by: with
        curvatures of 1e9 the tangent falls far even where f is right to twelve digits.
        """
        values = [self.fun(x)[0] if self.violation(x) <= ACCURACY else np.nan for x, _ in answers]
        claimed = [f if claim else np.nan for f, (_, claim) in zip(values, answers, strict=True)]

        def matched(i):
            others = [f for k, f in enumerate(claimed) if k != i and np.isfinite(f)]
            return others and values[i] <= min(others) + ACCURACY * max(abs(min(others)), 1.0)

        return [
            bool(np.isfinite(values[i]) and (matched(i) or self.criticality(x) <= ACCURACY))
            for i, (x, _) in enumerate(answers)
        ]


def _limits(values, infinite):
    values = np.ravel(values).astype(float)
    return np.where(np.abs(values) >= infinite, np.copysign(np.inf, values), values)


def quadratic_programmes(folder):
    """Maros and Meszaros's, from files with min x'Px / 2 + q'x + r subject to l <= Ax <= u."""
    for path in sorted(Path(folder).glob("*.mat")):
        data = io.loadmat(path)
        P, A = (sparse.csr_array(data[key], dtype=float) for key in "PA")
        q, r = data["q"].ravel().astype(float), float(data["r"].item())
        low, high, n = _limits(data["l"], 9e19), _limits(data["u"], 9e19), q.size

        def fun(x, P=P, q=q, r=r):
            curve = P @ x
            return x @ (curve / 2 + q) + r, curve + q

        bounds, rows = (low[-n:], high[-n:]), (A[:-n], low[:-n], high[:-n])
        yield Problem(path.stem, fun, lambda x, P=P: P, np.zeros(n), *bounds, *rows)


def cutest_names():
    """Every problem of S2MPJ that has an objective and linear constraints."""
    with (cutest.collection() / "probinfo_python.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == "l"]
    return [row["problem_name"] for row in rows if row["isfeasibility"] != "1"]


def cutest_problem(name):
    source = cutest.source(name)
    x0 = np.ravel(source.x0).astype(float)
    total = cutest.GroupSum(source, x0.size)
    constant, rows = source.cJx(np.zeros((x0.size, 1)))
    bounds = (_limits(side, 1e20) for side in (source.xlower, source.xupper))
    limits = (_limits(side, 1e20) - np.ravel(constant) for side in (source.clower, source.cupper))
    return Problem(name, total.fun, total.hessian, x0, *bounds, sparse.csr_array(rows), *limits)


def entropic_transport(k, rng):
    """Between two histograms of k bins on a line."""
    places, ones, eye = np.linspace(0, 1, k), np.ones((1, k)), sparse.eye_array(k)
    cost, weight = np.subtract.outer(places, places).ravel() ** 2, 0.05
    masses = np.concatenate(rng.dirichlet(np.full(k, 5.0), 2))
    rows = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)], format="csr")
    return Problem(
        f"Entropic transport, {k} x {k}",
        lambda x: (cost @ x + weight * special.xlogy(x, x).sum(), cost + weight * (np.log(x) + 1)),
        lambda x: sparse.diags_array(weight / x),
        np.full(k * k, 1 / k**2),
        *(np.full(k * k, side) for side in (0.0, np.inf)),
        rows,
        masses,
        masses,
    )


def monotone_fit(n, rng):
    y, eye = np.linspace(0, 1, n) + 0.1 * rng.standard_normal(n), sparse.eye_array(n, format="csr")
    return Problem(
        f"Monotone fit, n = {n:,}",
        lambda x: (np.sum((x - y) ** 2) / 2, x - y),
        lambda x: eye,
        np.zeros(n),
        *(np.full(n, side) for side in (-np.inf, np.inf)),
        eye[1:] - eye[:-1],
        *(np.full(n - 1, side) for side in (0.0, np.inf)),
    )
