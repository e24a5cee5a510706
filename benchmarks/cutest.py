"""Seventy bound-constrained CUTEst problems, from the S2MPJ collection in `optiprofiler`.

S2MPJ supplies each problem's data, elements and groups. Its own loop over them is too slow for a
benchmark, so they are summed here with array operations, and `load` tests the sums against its.
"""

import importlib
import importlib.util
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.workloads import Workload, once_per_point

NAMES = """
AIRCRFTB BIGGS3 BOX2 BQPGABIM BRANIN CAMEL6 CHENHARK CLPLATEB DEGDIAG DEGTRID2 DGOSPEC DIAGIQE
DIAGPQB DIAGPQT EGGCRATEB EXP2B EXPLIN2 GENROSEB HART6 HATFLDB HIMMELP1 HS2 HS3 HS3MOD HS45
JNLBRNG1 JNLBRNGA JUDGEB LEVYMONT LEVYMONT5 LEVYMONT7 LEVYMONT9 LMINSURF MCCORMCK MINSURF
NCVXBQP2 NOBNDTOR OSLBQP PALMER1A PALMER2 PALMER2B PALMER3 PALMER3B PALMER4 PALMER4B PALMER5A
PALMER5E PALMER6E PALMER7E PALMER8E PFIT1LS PFIT3LS POWELLBC PRICE3B PSPDOC QR3DLS QUDLIN S368
SCOND1LS SIMBQP TORSION1 TORSION3 TORSION5 TORSIONA TORSIONC TORSIONE TRIGON1B WAYSEA1B WEEDS
n3PK
""".split()  # noqa: SIM905


def collection():
    return Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj"


def source(name):
    """S2MPJ's own object for a problem."""
    if (folder := str(collection() / "src")) not in sys.path:
        sys.path.append(folder)
    problem = getattr(importlib.import_module(f"python_problems.{name}"), name)()
    problem.getglobs()
    return problem


def load(name, tol=1e-6):
    problem = source(name)
    lower, upper = (np.ravel(side).astype(float) for side in (problem.xlower, problem.xupper))
    lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf  # SIF's infinity
    x0 = np.clip(np.ravel(problem.x0).astype(float), lower, upper)
    total = GroupSum(problem, x0.size)
    with np.errstate(all="ignore"):
        for ours, theirs in zip(total.fun(x0), problem.fgx(x0[:, None]), strict=True):
            np.testing.assert_allclose(ours, np.ravel(theirs), 0, 1e-9 * (1 + np.abs(ours).max()))
    hessian = once_per_point(total.hessian)
    return Workload(total.fun, lambda x, v: hessian(x) @ v, x0, lower, upper, tol)


class GroupSum:
    """f(x) = x'Qx / 2 + the sum over groups of group(a'x - b + weighted elements) / scale."""

    def __init__(self, problem, n):
        def entry(field, i, default=None):
            values = getattr(problem, field, ())
            return default if i >= len(values) or values[i] is None else values[i]

        def padded(field, rows):
            matrix = sparse.csr_array(getattr(problem, field, (1, 1)), dtype=float).toarray()
            return np.pad(matrix, [(0, max(rows - len(matrix), 0)), (0, n - matrix.shape[1])])

        groups = [int(i) for i in getattr(problem, "objgrps", ())]
        self.problem, self.quadratic = problem, padded("H", n)
        self.linear = padded("A", max(groups, default=0) + 1)[groups]
        self.constant = np.array([np.ravel(entry("gconst", i, 0.0))[0] for i in groups], float)
        self.scale = np.array([np.ravel(entry("gscale", i, 1.0))[0] or 1.0 for i in groups], float)
        self.outer = [
            (row, getattr(problem, kind), i)
            for row, i in enumerate(groups)
            if (kind := entry("grftype", i, "TRIVIAL")) != "TRIVIAL"
        ]
        self.weights = np.zeros((len(groups), len(getattr(problem, "elftype", ()))))
        for row, i in enumerate(groups):
            for k, element in enumerate(entry("grelt", i, ())):
                self.weights[row, element] += entry("grelw", i, {k: 1.0})[k]
        used = np.flatnonzero(self.weights.any(axis=0))
        self.weights = self.weights[:, used]
        self.elements = [
            (getattr(problem, problem.elftype[e]), np.array(problem.elvar[e], int), e) for e in used
        ]
        self.cells = [(k, i) for k, (_, indices, _) in enumerate(self.elements) for i in indices]
        self.cells = tuple(np.array(self.cells, int).reshape(-1, 2).T)

    def fun(self, x):
        with np.errstate(all="ignore"):
            _, jacobian, (values, slopes) = self._parts(x, 2)
            curve = self.quadratic @ x
            return x @ curve / 2 + values.sum(), curve + slopes @ jacobian

    def hessian(self, x):
        with np.errstate(all="ignore"):
            elements, jacobian, (_, slopes, curves) = self._parts(x, 3)
            matrix = self.quadratic + jacobian.T * curves @ jacobian
            weights = slopes @ self.weights
            for (_, i, _), element, weight in zip(self.elements, elements, weights, strict=True):
                np.add.at(matrix, (i[:, None], i), weight * element[2])
            return matrix

    def _parts(self, x, order):
        """The elements, the Jacobian of the groups' arguments, and the groups' derivatives."""
        column = x[:, None]
        elements = [function(self.problem, order, column[i], e) for function, i, e in self.elements]
        inner, jacobian = self.linear @ x - self.constant, self.linear
        if elements:
            slopes = np.zeros((len(elements), x.size))
            np.add.at(slopes, self.cells, np.concatenate([element[1] for element in elements]))
            inner = inner + self.weights @ np.ravel([element[0] for element in elements])
            jacobian = jacobian + self.weights @ slopes
        outer = np.array([inner, np.ones_like(inner), np.zeros_like(inner)][:order])
        for row, function, i in self.outer:
            outer[:, row] = function(self.problem, order, inner[row], i)
        return elements, jacobian, outer / self.scale
