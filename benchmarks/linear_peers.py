"""Solvers of `linear_problems.Problem`. Each makes a call that gives x, and its success."""

import warnings

import casadi
import clarabel
import numpy as np
from scipy import optimize, sparse

import refimpl
from benchmarks.conic_peers import Call, sparsity
from benchmarks.workloads import once_per_point

SECONDS = 20.0


def path_newton(problem, given="hess", **keywords):
    matrix = once_per_point(problem.hess)
    second = {"hess": problem.hess, "hessp": lambda x, v: matrix(x) @ v, "jac": None}[given]
    keywords |= problem.where | ({given: second} if second else {})

    def solve():
        options = {"maxtime": SECONDS}
        solve.result = refimpl.minimize(
            problem.fun, problem.x0, jac=True, options=options, **keywords
        )
        return solve.result.x, solve.result.success

    return solve


def slsqp(problem):
    p, rows, equal = problem, problem.rows.toarray(), problem.low == problem.high
    constraints = [
        optimize.LinearConstraint(rows[part], p.low[part], p.high[part])
        for part in (equal, ~equal)
        if part.any()
    ]
    where = p.where | {"constraints": constraints, "options": {"maxiter": 1000}}

    def solve():
        with warnings.catch_warnings(action="ignore"):
            result = optimize.minimize(p.fun, p.x0, jac=True, method="SLSQP", tol=1e-10, **where)
        return result.x, result.success

    return solve


def ipopt(problem):
    """With the exact Hessian, taken as dense, and its bounds as they are given."""
    p, n, dense = problem, problem.x0.size, casadi.Sparsity.dense
    triangle, entries = sparsity(np.triu(np.ones((n, n))))
    value = Call(lambda x: p.fun(x)[:1], [n], [dense(1)])
    derivatives = {
        "grad_f": Call(lambda x, _: p.fun(x), [n, 0], [dense(1), dense(n)]),
        "hess_lag": Call(
            lambda x, _, weight, y: [weight[0] * p.hess(x)[entries]],
            [n, 0, 1, p.low.size],
            [triangle],
        ),
    }
    x = casadi.MX.sym("x", n)
    programme = {
        "x": x,
        "f": value(x),
        "g": casadi.densify(casadi.mtimes(casadi.DM(sparse.csc_matrix(p.rows)), x)),
    }
    settings = {"max_cpu_time": SECONDS, "print_level": 0, "sb": "yes"}
    options = {"ipopt": settings, "print_time": False, "no_nlp_grad": True, "calc_lam_p": False}
    options |= {"show_eval_warnings": False}
    solver = casadi.nlpsol("peer", "ipopt", programme, options | derivatives)

    def solve(alive=(value, derivatives)):  # casadi does not own its callbacks
        answer = solver(x0=p.x0, lbx=p.lower, ubx=p.upper, lbg=p.low, ubg=p.high)
        return np.ravel(answer["x"]), solver.stats()["success"]

    return solve


def clarabel_qp(problem):
    """For a convex quadratic f. Putting the data in its form is not part of the call."""
    p, zero = problem, np.zeros(problem.x0.size)
    rows = sparse.vstack([p.rows, sparse.eye_array(zero.size)], format="csr")
    low, high = np.append(p.low, p.lower), np.append(p.high, p.upper)
    equal = low == high
    above, below = ~equal & (high < np.inf), ~equal & (low > -np.inf)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    data = (
        sparse.csc_matrix(sparse.triu(p.hess(zero))),
        p.fun(zero)[1],
        sparse.csc_matrix(sparse.vstack([rows[equal], rows[above], -rows[below]])),
        np.concatenate([high[equal], high[above], -low[below]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
    )

    def solve():
        answer = clarabel.DefaultSolver(*data, settings).solve()
        return np.array(answer.x), answer.status == clarabel.SolverStatus.Solved

    return solve
