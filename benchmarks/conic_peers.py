"""The conic workloads as smooth programs, and SciPy's and Ipopt's solvers for those.

No peer knows a cone. The second-order cone becomes t^2 >= |u|^2 with t >= 0, and a correlation
matrix becomes L L', where L is lower triangular with rows of length 1.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
from scipy import optimize, sparse

from refimpl import cones


@dataclass
class Program:
    """Row i of the constraints reads rows[i] @ x + squares[i] @ x^2, between low[i] and high[i]."""

    fun: Callable
    hessp: Callable
    hessian: Callable  # dense
    x0: np.ndarray
    lower: np.ndarray
    rows: np.ndarray
    squares: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def constraints(self, x):
        return self.rows @ x + self.squares @ (x * x)

    def jacobian(self, x):
        return self.rows + 2 * self.squares * x


def smooth_program(workload):
    cone, n = workload.cone, workload.x0.size
    if isinstance(cone, cones.PSD):
        return _factored(cone.unpack(-workload.fun(np.zeros(n))[1]))
    rows = np.vstack([np.zeros((0, n)), *(item.A for item in workload.constraints)])
    squares, lower, low, high = 0 * rows, np.zeros(n), np.ones(len(rows)), np.ones(len(rows))
    if isinstance(cone, cones.SecondOrder):
        lower[1:] = -np.inf
        rows, squares = np.vstack([rows, np.zeros(n)]), np.vstack([squares, 2 * np.eye(1, n) - 1])
        low, high = np.append(low, 0.0), np.append(high, np.inf)
    calls = workload.fun, workload.hessp, workload.hessian
    return Program(*calls, workload.x0, lower, rows, squares, low, high)


def _factored(target):
    order = len(target)
    i, j = np.tril_indices(order)

    def factor(x):
        matrix = np.zeros((order, order))
        matrix[i, j] = x
        return matrix

    def fun(x):
        low = factor(x)
        product = low @ low.T
        return np.vdot(product, product / 2 - target), 2 * ((product - target) @ low)[i, j]

    def hessp(x, v):
        low, move = factor(x), factor(v)
        return 2 * ((move @ low.T + low @ move.T) @ low + (low @ low.T - target) @ move)[i, j]

    same_row, same_column = i[:, None] == i, j[:, None] == j

    def hessian(x):
        low = factor(x)
        cross, misfit = low[i][:, j], (low @ low.T - target)[i][:, i]
        return 2 * (same_row * (low.T @ low)[j][:, j] + same_column * misfit + cross * cross.T)

    squares, ones = 1.0 * (np.arange(order)[:, None] == i), np.ones(order)
    start, free = 1.0 * (i == j), np.full(i.size, -np.inf)
    return Program(fun, hessp, hessian, start, free, 0 * squares, squares, ones, ones)


def scipy_solver(method, program, tol, seconds):
    """Return a call that gives the objective, the iterations, and whether the run succeeded."""
    p, newton = program, method == "trust-constr"
    matrix = sparse.csr_array if newton else np.asarray
    constraints = []
    if p.squares.any():
        second = {}
        for part in (p.low == p.high, p.low < p.high):  # SLSQP wants the two kinds apart
            if part.any():
                weights = p.squares[part]
                if newton:
                    second = {"hess": lambda x, y, w=weights: sparse.diags_array(2 * y @ w)}
                constraints.append(
                    optimize.NonlinearConstraint(
                        lambda x, part=part: p.constraints(x)[part],
                        p.low[part],
                        p.high[part],
                        jac=lambda x, part=part: matrix(p.jacobian(x)[part]),
                        **second,
                    )
                )
    elif len(p.rows):
        constraints.append(optimize.LinearConstraint(matrix(p.rows), p.low, p.high))
    # SLSQP's tolerance is on the change in f, and it stops far short at 1e-6.
    keywords = {"hessp": p.hessp, "tol": tol} if newton else {"tol": tol / 1e3}
    bounds = optimize.Bounds(p.lower, np.inf) if np.isfinite(p.lower).any() else None
    keywords |= {"bounds": bounds, "constraints": constraints, "options": {"maxiter": 100_000}}

    def solve():
        deadline = time.process_time() + seconds

        def watch(intermediate_result):
            if time.process_time() > deadline:
                raise StopIteration

        result = optimize.minimize(p.fun, p.x0, method=method, jac=True, callback=watch, **keywords)
        return result.fun, result.nit, result.success

    return solve


class Call(casadi.Callback):
    """A NumPy function for Ipopt. It returns the nonzeros of each output, and nothing is parsed."""

    def __init__(self, function, inputs, outputs):
        super().__init__()
        self.function, self.inputs, self.outputs = function, inputs, outputs
        self.construct("call", {})

    def get_n_in(self):
        return len(self.inputs)

    def get_n_out(self):
        return len(self.outputs)

    def get_sparsity_in(self, i):
        return casadi.Sparsity.dense(self.inputs[i])

    def get_sparsity_out(self, i):
        return self.outputs[i]

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, arguments, results):
        values = self.function(*(np.frombuffer(a) if a else np.zeros(0) for a in arguments))
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def sparsity(matrix):
    """The sparsity in casadi's terms, and the indices of the nonzeros in its order."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return casadi.Sparsity(*matrix.shape, starts.tolist(), rows.tolist()), (rows, columns)


def ipopt_solver(program, tol, seconds):
    """With the exact Hessian in its true sparsity. Building the solver is not part of the call."""
    p, (m, n), dense = program, program.rows.shape, casadi.Sparsity.dense
    somewhere = np.random.default_rng(0).uniform(1.0, 2.0, n)
    in_jacobian, of_jacobian = sparsity(p.jacobian(somewhere))
    in_hessian, of_hessian = sparsity(np.triu(np.abs(p.hessian(somewhere)) + np.eye(n)))
    diagonal = np.flatnonzero(of_hessian[0] == of_hessian[1])

    def lagrangian(x, _, weight, y):
        entries = weight[0] * p.hessian(x)[of_hessian]
        entries[diagonal] += 2 * y @ p.squares
        return [entries]

    value = Call(lambda x: p.fun(x)[:1], [n], [dense(1)])
    rows = Call(lambda x: [p.constraints(x)], [n], [dense(m)])
    derivatives = {
        "grad_f": Call(lambda x, _: p.fun(x), [n, 0], [dense(1), dense(n)]),
        "jac_g": Call(
            lambda x, _: [p.constraints(x), p.jacobian(x)[of_jacobian]],
            [n, 0],
            [dense(m), in_jacobian],
        ),
        "hess_lag": Call(lagrangian, [n, 0, 1, m], [in_hessian]),
    }
    settings = {"tol": tol, "max_cpu_time": seconds, "print_level": 0, "sb": "yes"}
    options = {"ipopt": settings, "print_time": False, "no_nlp_grad": True, "calc_lam_p": False}
    x = casadi.MX.sym("x", n)
    problem = {"x": x, "f": value(x), "g": rows(x)}
    solver = casadi.nlpsol("peer", "ipopt", problem, options | derivatives)

    def solve(alive=(value, rows, derivatives)):  # casadi does not own its callbacks
        answer = solver(x0=p.x0, lbx=p.lower, lbg=p.low, ubg=p.high)
        return float(answer["f"]), solver.stats()["iter_count"], solver.stats()["success"]

    return solve
