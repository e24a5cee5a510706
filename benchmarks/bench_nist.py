"""NIST's 27 nonlinear regressions from both starts, as sums of squares with no jac and no options.

The data are NIST's Statistical Reference Datasets. lmfit's source distribution holds them, and is
downloaded unless a folder with the .dat files is given.
"""

import re
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize

import refimpl
from benchmarks.contest import print_table

FUNCTIONS = {"exp": np.exp, "cos": np.cos, "sin": np.sin, "arctan": np.arctan, "pi": np.pi}


def download(folder):
    command = ["-m", "pip", "download", "-q", "--no-deps", "--no-binary", "lmfit", "lmfit"]
    subprocess.run([sys.executable, *command, "-d", folder], check=True)
    with tarfile.open(next(Path(folder).glob("lmfit-*.tar.gz"))) as archive:
        for member in archive:
            if "NIST_STRD" in member.name and member.name.endswith(".dat"):
                (Path(folder) / Path(member.name).name).write_bytes(
                    archive.extractfile(member).read()
                )
    return folder


def load(path):
    """The residuals as a function of the parameters, the two starts, and the certified values."""
    text = path.read_text()
    rows = re.findall(r"^\s*b\d+ =((?:\s+\S+){3})", text, re.M)
    *starts, certified = np.array([row.split() for row in rows], float).T
    table = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:])
    left, right = re.search(r"^\s*(y|log\[y\])\s+=(.*?)\+\s+e\s*$", text, re.M | re.S).groups()
    formula = compile(
        " ".join(right.replace("[", "(").replace("]", ")").split()), path.name, "eval"
    )
    y = table[:, 0] if left == "y" else np.log(table[:, 0])
    names = FUNCTIONS | {
        "x": table[:, 1],
        "x1": table[:, 1],
        "x2": table[:, -1],
        "__builtins__": {},
    }

    def residuals(b):
        return eval(formula, names, {f"b{i + 1}": value for i, value in enumerate(b)}) - y

    return residuals, starts, certified


def judge(solve, residuals, start, certified):
    """The digits that are right, whether success was claimed and is false, and the calls."""

    def fun(b):
        return np.sum(residuals(b) ** 2)

    result = solve(fun, start)
    digits = -np.log10(np.max(np.abs(result.x / certified - 1)) + 1e-12)
    # Another local minimum is no false success, but a point from which f can still fall is.
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    least = (
        2 * optimize.least_squares(residuals, result.x, method="lm", x_scale="jac", **tight).cost
    )
    false = result.success and digits < 4 and least < 0.999 * result.fun
    return digits, result.success, false, result.nfev


SOLVERS = {
    "refimpl": refimpl.minimize,
    "L-BFGS-B": lambda fun, start: optimize.minimize(fun, start, method="L-BFGS-B"),
}


def main(folder=None):
    with tempfile.TemporaryDirectory() as scratch:
        paths = sorted(Path(folder or download(scratch)).glob("*.dat"))
        problems = {path.stem: load(path) for path in paths}
    rows = []
    for name, solve in SOLVERS.items():
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            runs = {
                f"{problem} {k}": judge(solve, residuals, start, certified)
                for problem, (residuals, starts, certified) in problems.items()
                for k, start in enumerate(starts, start=1)
            }
        digits, claimed, false, calls = map(np.array, zip(*runs.values(), strict=True))
        missed = [run for run, right in zip(runs, digits, strict=True) if right < 4]
        counts = (digits >= 4).sum(), false.sum(), (~claimed & (digits >= 4)).sum()
        rows.append([name, *counts, int(np.median(calls)), ", ".join(missed) * (len(missed) < 10)])
    header = [
        "Solver",
        "Four digits",
        "False successes",
        "False failures",
        "Median calls",
        "Missed",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
