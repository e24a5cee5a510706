"""How often an unchecked solve waits for the device, and how much it reads from it."""

import sys
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import refimpl
from refimpl import cones, models
from refimpl.core.arrays import Backend, to_host
from refimpl.core.objective import Objective
from refimpl.krylov.capped_cg import capped_cg
from refimpl.krylov.eigen_oracle import eigen_oracle
from refimpl.krylov.minres import minres
from tests.devices.device import open_device
from tests.devices.problems import box, quartic
from tests.devices.traffic import watch
from tests.problems import METHODS

STRICT = open_device("strict")
N = 55
FEW = 8  # scalars that are fetched together
ALL = [*METHODS, "path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg"]


def test_the_counter_sees_each_kind_of_wait():
    v = STRICT.put(np.arange(9.0))
    with watch() as traffic:
        _ = float(v[0]), bool(v[0] > 1.0), v[v > 1.0], STRICT.xp.nonzero(v), v @ v
        assert (traffic.waits, traffic.longest) == (4, 1)
        to_host(v)
    assert (traffic.waits, traffic.longest) == (5, 9)


KRYLOV = {
    "minres": lambda backend, H, g: minres(backend, H, g, 1e-9),
    "capped CG": lambda backend, H, g: capped_cg(backend, H, g, 1e-3, 0.1),
    "capped CG by entries": lambda backend, H, g: capped_cg(backend, H, g, 1e-3, 0.1, 0.0, 1e-6),
    "oracle": lambda backend, H, g: eigen_oracle(
        backend, H, N, 1e-6, 1e-6, np.random.default_rng(0)
    ),
}


@pytest.mark.parametrize("name", KRYLOV)
def test_a_krylov_iteration_waits_at_most_twice(name):
    problem, marks = quartic(STRICT, n=N, q=0.0), []

    def operator(v):
        marks.append(traffic.waits)
        return problem["hessp"](v, v)

    with watch() as traffic:
        KRYLOV[name](Backend(problem["x0"]), operator, problem["x0"])
    assert len(marks) > N / 2
    assert np.diff(marks).max() <= 2
    assert traffic.longest <= FEW


def most_waits_in_an_iteration(solve):
    """From one Hessian product to the next, where the same run of a Krylov loop asked for both."""
    original, marks = Objective.hessian, []

    def hessian(objective, point):
        product = original(objective, point)

        def marked(v):
            frame = sys._getframe()
            while frame and frame.f_code.co_name not in ("lanczos", "_iterate"):
                frame = frame.f_back
            marks.append((frame, traffic.waits))
            return product(v)

        return marked

    with watch() as traffic, mock.patch.object(Objective, "hessian", hessian):
        solve()
    waits = [end - start for (a, start), (b, end) in pairwise(marks) if a is b is not None]
    assert len(waits) >= 5
    return max(waits)


@pytest.mark.parametrize(
    ("given", "limit"),
    [
        *[({"method": name}, 2) for name in ALL if "newton" in name],
        ({"options": {"maxiter": 3, "preconditioner": lambda x, v: v / 2}}, 2),
        ({"cone": cones.PSD(10), "bounds": None}, 2),
        ({"method": "projected-newton-cg", "hessp": None}, 3),  # a difference waits once itself
    ],
)
def test_so_does_one_in_a_solve(given, limit):
    settings = {"bounds": Bounds(-9.0), "tol": 1e-6, "options": {"maxiter": 3}}
    arguments = quartic(STRICT, n=N, q=0.0) | settings | given
    assert most_waits_in_an_iteration(lambda: refimpl.minimize(**arguments)) <= limit


DATA = np.random.default_rng(0).random((60, 50))
FITS = {
    "nmf": lambda X: models.nmf(X, 1, warm_start=False),
    "nnls": lambda X: models.nnls(X, X[:, 0] * X[:, 1], lower=-9.0, tol=1e-2, warm_start=False),
    "logistic": lambda X: models.sparse_logistic(
        X, np.arange(60) % 2, 1e-2, tol=1e-5, warm_start=False
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_so_does_one_in_a_model(name):
    assert most_waits_in_an_iteration(lambda: FITS[name](STRICT.put(DATA))) <= 2


ROWS = LinearConstraint(np.ones(N), 1.0, 1.0)


@pytest.mark.parametrize(
    "given",
    [
        *[{"method": name, "bounds": box(N), "options": {"maxiter": 5}} for name in ALL],
        {"bounds": box(N), "options": {"second_order": True}},
        {"bounds": box(N), "hessp": None},
        {"bounds": Bounds(0.0), "constraints": ROWS, "tol": 1e-3},
        {"cone": cones.PSD(10), "tol": 1e-2},
        {"cone": cones.SecondOrder(N), "hessp": None, "tol": 1e-2},
    ],
)
def test_no_vector_goes_to_the_host(given):
    with watch() as traffic:
        assert refimpl.minimize(**quartic(STRICT, n=N) | given).nit >= 3
    assert traffic.longest <= FEW


@pytest.mark.parametrize("name", [*FITS, "nmf with its sweeps"])
def test_nor_does_one_in_a_model(name):
    with watch() as traffic:
        assert FITS.get(name, lambda X: models.nmf(X, 1))(STRICT.put(DATA)).success
    # The start of an NMF factorises one matrix of order rank + 5 on the host.
    assert traffic.longest <= (6 * 6 if "nmf" in name else FEW)


@pytest.mark.parametrize("bounds", [None, box(N)])
def test_a_quasi_newton_evaluation_waits_less_than_three_times(bounds):
    def run(steps):
        with watch() as traffic:
            result = refimpl.minimize(**arguments, bounds=bounds, tol=0, options={"maxiter": steps})
        assert result.nhev == 0
        return np.array([traffic.waits, result.nfev])

    arguments = quartic(STRICT, n=N, q=0.0, spread=10.0) | {"hessp": None}
    waits, evaluations = run(7) - run(2)
    assert evaluations >= 40
    assert waits < 3 * evaluations
