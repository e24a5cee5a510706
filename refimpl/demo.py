"""`refimpl demo`: four short solves, each written as a user would write it."""

import time
from pathlib import Path

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure
from sklearn.datasets import load_digits

from refimpl.core.arrays import HostVector as Floats
from refimpl.driver.minimize import minimize
from spec import ContractViolation, Report

RANK = 16
NONNEGATIVE = scipy.optimize.Bounds(0.0, np.inf)


def demo(picture: Path, full: bool = False) -> bool:
    """Whether every part went as it should. `full` adds the certificate and the contracts."""
    digits = load_digits().data / 16
    outcomes = [
        _factorise(digits, picture, full),
        _escape_a_saddle(),
        _find_a_wrong_gradient(),
        _check_the_lemmas(digits, full),
    ]
    return all(outcomes)


class Factorisation:
    """|WH - V|^2 / 2 as a function of one matrix, which holds W above H transposed."""

    def __init__(self, data: Floats) -> None:
        self.data, self.rows = data, len(data)

    def start(self, rank: int) -> Floats:
        size = (sum(self.data.shape), rank)
        return np.random.default_rng(0).uniform(0, 2 * np.sqrt(self.data.mean() / rank), size)

    def fun(self, x: Floats) -> tuple[float, Floats]:
        w, h = x[: self.rows], x[self.rows :]
        misfit = w @ h.T - self.data
        return float(np.vdot(misfit, misfit)) / 2, np.vstack([misfit @ h, misfit.T @ w])

    def hessp(self, x: Floats, v: Floats) -> Floats:
        w, h, dw, dh = x[: self.rows], x[self.rows :], v[: self.rows], v[self.rows :]
        top = dw @ (h.T @ h) + w @ (dh.T @ h + h.T @ dh) - self.data @ dh
        bottom = dh @ (w.T @ w) + h @ (dw.T @ w + w.T @ dw) - self.data.T @ dw
        return np.vstack([top, bottom])


def _factorise(digits: Floats, picture: Path, full: bool) -> bool:
    model = Factorisation(digits)
    x0 = model.start(RANK)
    print(f"1. {len(digits)} handwritten digits as sums of {RANK} parts ({x0.size} variables)\n")
    started = time.perf_counter()
    result = minimize(model.fun, x0, jac=True, hessp=model.hessp, bounds=NONNEGATIVE, tol=1e-5)
    seconds = time.perf_counter() - started
    print(f"success={result.success} after {result.nit} steps and {seconds:.1f} s")
    if full:
        print(f"\n{result}\n")

    figure = Figure(figsize=(8, 2.4), layout="constrained")
    figure.suptitle(f"{RANK} nonnegative parts of handwritten digits")
    for axes, part in zip(np.ravel(figure.subplots(2, 8)), result.x[len(digits) :].T, strict=True):
        axes.imshow(part.reshape(8, 8), cmap="gray_r")
        axes.set(xticks=[], yticks=[])
    figure.savefig(picture, dpi=110)
    print(f"The parts are in {picture}.\n")
    return bool(result.success)


def _escape_a_saddle() -> bool:
    print("2. f = x^2 + (y^2 - 1)^2 from (1, 0). It has a saddle at (0, 0), and its minimum is 0\n")

    def fun(z: Floats) -> tuple[float, Floats]:
        x, y = z
        return x**2 + (y**2 - 1) ** 2, np.array([2 * x, 4 * y * (y**2 - 1)])

    def hessp(z: Floats, v: Floats) -> Floats:
        return np.array([2 * v[0], (12 * z[1] ** 2 - 4) * v[1]])

    x0, box = np.array([1.0, 0.0]), scipy.optimize.Bounds(-2.0, 2.0)
    theirs = scipy.optimize.minimize(fun, x0, jac=True, bounds=box, method="L-BFGS-B")
    ours = minimize(fun, x0, jac=True, hessp=hessp, bounds=box)
    for name, result in (("L-BFGS-B", theirs), ("refimpl", ours)):
        print(f"{name:>8}: success={result.success}, f = {result.fun:.3f} at {result.x.round(3)}")
    return bool(ours.success)


def _find_a_wrong_gradient() -> bool:
    print("\n3. check=True on f = x^4 + y^4, with 3 y^3 in the gradient where 4 y^3 belongs\n")
    try:
        minimize(lambda z: np.sum(z**4), np.ones(2), jac=lambda z: [4, 3] * z**3, check=True)
    except ContractViolation as violation:
        for entry in violation.entries:
            print(entry)
        print(f"likely culprit: {violation.culprit}\n")
        return True
    return False


def _check_the_lemmas(digits: Floats, full: bool) -> bool:
    print("4. One digit as a mix of 30 others, with each step checked against the papers' lemmas\n")
    others, target = digits[1:31].T, digits[0]

    def fun(x: Floats) -> tuple[float, Floats]:
        r = others @ x - target
        return float(np.log1p(r**2).sum()), (2 * r / (1 + r**2)) @ others

    def hessp(x: Floats, v: Floats) -> Floats:
        r = others @ x - target
        return np.asarray((2 * (1 - r**2) / (1 + r**2) ** 2 * (others @ v)) @ others)

    x0, report, solved = np.full(30, 0.5), Report(), True
    for method in ("newton-mr", "projected-newton-cg"):
        result = minimize(
            fun, x0, (), method, True, hessp=hessp, bounds=NONNEGATIVE, tol=1e-6, check=True
        )
        print(f"{method}: success={result.success}, f = {result.fun:.6f} after {result.nit} steps")
        report.merge(result.report)
        solved &= result.success
    if full:
        print("\nEach row is a contract: a claim that is tested as the solver runs.")
        print(f"A margin of 0 is a tie.\n\n{report}")
    else:
        held = sum(tally.held > 0 for tally in report.tallies.values())
        print(f"All {held} checks that applied held. `refimpl demo --full` lists them.")
    return solved
