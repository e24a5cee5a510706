"""Short runs that between them hold every kind of record, with the places of those records."""

import numpy as np

from refimpl import cones
from tests.released.problems import arguments
from tests.spec.test_conic_violations import SADDLE as PAIR
from tests.spec.test_conic_violations import STARTS
from tests.spec.test_defaults import CHAIN, ON_A_CONE, QUADRATIC, ROSENBROCK

INSIDE, BESIDE, SADDLE = [2.0, 0.25, 0.0], [1.0, 1.6, 0.0], [1.0, 1.5, 0.0]
FACE, CORNER = [0.0, 0.25, 0.0], [0.0, 0.0, 0.0]
CG, LOG, CONIC = "projected-newton-cg", "log-barrier-newton-cg", "conic-barrier-newton-cg"


def quartic(method, x0, *indices, tol=1e-4, **options):
    options = {"maxiter": 300 if -1 in indices else max(indices)} | options
    return arguments(method) | {"x0": x0, "tol": tol, "options": options}, indices or (1,)


def saddle(method, kind):
    functions = {"fun": PAIR.fun, "jac": PAIR.jac, "hessp": PAIR.hessp, "x0": STARTS[kind]}
    where = {"cone": cones.Nonnegative(2), "tol": 0.01, "options": {"maxiter": 1}}
    return functions | where | {"method": method}, (1,)


def dense(records):
    """A step whose first proposal failed, and one that follows another."""
    counts = [len(r.region.proposals) if getattr(r, "region", None) else 0 for r in records]
    assert max(counts) > 1
    return int(np.argmax(counts)), next(i for i, n in enumerate(counts) if n and counts[i - 1])


RUNS = {
    "Newton-MR, Type II": quartic("newton-mr", INSIDE, 1, -1, eta=0.5),
    "Newton-MR, Type I": quartic("newton-mr", FACE, 1),
    "Newton-MR, active": quartic("newton-mr", CORNER, 1),
    "Newton-MR, NPC": quartic("newton-mr", BESIDE, 1),
    "Newton-MR, minimal": quartic("newton-mr-minimal", BESIDE, 1),
    "Newton-MR, NPC after a step": quartic("newton-mr", [1.5, 1.6, 0.0], 1, eta=1e-3),
    "Newton-MR, local": quartic("newton-mr-local", INSIDE, 1),
    "Newton-CG, SOL": quartic(CG, INSIDE, 1, -1),
    "Newton-CG, loosened": quartic(CG, INSIDE, 1, zeta_hat=0.1),
    "Newton-CG, NC": quartic(CG, BESIDE, 1),
    "Newton-CG, oracle": quartic(CG, SADDLE, 1),
    "Newton-CG, gradient": quartic(CG, CORNER, 1),
    "projected gradient": quartic("projected-gradient", INSIDE, 1),
    "FISTA": quartic("fista", INSIDE, 1, 3),
    "momentum": quartic("projected-momentum", INSIDE, 1, 3),
    "face-newton, escape": quartic("face-newton", SADDLE, 1, -1),
    "face-newton, L-BFGS": (CHAIN | {"options": {"maxiter": 2}}, (1, 2)),
    "face-newton, CG": (QUADRATIC | {"options": {"maxiter": 2}}, (2,)),
    "face-newton, dense": (ROSENBROCK | {"x0": [-2.0, 2.0, 0.0, 3.0, -1.0]}, dense),
    "face-newton, on a bound": quartic("face-newton", [2.0, 0.25, 0.0], 1),
    "log barrier": quartic(LOG, [2.0, 0.25, 0.75], 1, -1, tol=1e-2),
    "conic barrier": quartic(CONIC, [2.0, 0.25, 0.75], 1, -1, tol=0.1),
    "log barrier, oracle": saddle(LOG, "oracle"),
    "conic barrier, NC": saddle(CONIC, "NC"),
    "conic barrier, oracle": saddle(CONIC, "oracle"),
    "path-newton": (ON_A_CONE | {"tol": 1e-2}, (1, -1)),
}
