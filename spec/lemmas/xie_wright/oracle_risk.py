"""The risk of the oracle's certificate, recomputed from its start.

No test of the spectrum can tell a risk of delta from one of 1000 delta. But if some polynomial p of
degree j has p(t) = 1 and |p(H) start| <= gamma, and its roots are above t, then the start has at
most gamma along any eigenvector below t. That has probability at most gamma sqrt(2 n / pi).
"""

import math
from itertools import islice

import numpy as np

from spec.engine.contract import Claim, Claims, close, contract, require
from spec.lemmas.common.recompute import lanczos
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem.matrix import SMALL
from spec.problem.rounding import Vector, norm

GRID = 2**0.25  # the ratio between the bounds that a probe on a budget chooses from
LOWEST = 2.0**99  # times -eps: it proves nothing only if it cannot prove even this bound
TIE = 0.05  # of log(risk): two recomputations must agree to a tenth of this


def _log_risk(T: Vector, t: float, size: int) -> float:
    """The least |p(H) start| is a least-squares residual in the Lanczos basis."""
    shifted = T - t * np.eye(*T.shape)
    gamma = abs(np.linalg.qr(shifted, mode="complete")[0][0, -1])
    return math.log(max(gamma, 1e-13) * math.sqrt(2 * size / math.pi))


@contract("oracle.risk", "Xie-Wright Lemma 9")
def oracle_stops_on_its_evidence(case: OracleCase) -> Claims:
    """The oracle stops once a Ritz value reaches -eps / 2, or the risk has fallen to delta."""
    run, size, start = case.run, case.matrix.size, case.run.start
    require(start is not None and size <= SMALL, "a small matrix, and a record of the start")
    assert start is not None
    steps = run.products // (2 if run.exit == "found" and not run.stored_basis else 1)
    require(0 < steps <= size, "no more steps than variables")
    H, noise = case.matrix.dense, np.random.default_rng(0).standard_normal((size, size))
    # Lanczos is unstable, so it is run again on a matrix that differs by its rounding.
    error = case.curvature_error + case.drift * case.matrix.norm
    ours, other = (
        [T.copy() for _, T in islice(lanczos(matrix.__matmul__, start, True), steps)]
        for matrix in (H, H + error * (noise + noise.T))
    )
    require(len(ours) == len(other) == steps, "a recurrence that rounding does not decide")
    require(run.delta > 1e-11, "a risk that is larger than its rounding")
    allowed = math.log(run.delta)

    def risk(j: int, t: float) -> float:
        value, again = (_log_risk(matrices[j], t, size) for matrices in (ours, other))
        decided = abs(value - again) <= max(TIE, abs(value - allowed)) / 10
        require(decided, "a recurrence that rounding does not decide")
        return value

    last = steps - 1
    proved = run.exit in ("certified", "budget") and run.curvature > -np.inf
    final = risk(last, run.curvature) if proved else None
    before = risk(last - (run.exit != "budget"), -run.eps) if last or run.exit == "budget" else None
    yield close("|start| against 1", norm(start), 1.0, case.growth * case.matrix.eps)
    if final is not None:
        yield Claim("log(the risk of the bound) <= log(delta)", final, allowed, TIE)
    if before is not None:
        yield Claim("log(delta) <= log(the risk of -eps before the end)", allowed, before, TIE)
    if run.exit == "budget":
        higher = risk(last, run.curvature / GRID if proved else -LOWEST * run.eps)
        yield Claim("log(delta) <= log(the risk of the next higher bound)", allowed, higher, TIE)
    if passed := steps - (run.exit == "found"):
        lowest, again = (np.linalg.eigvalsh(T[passed - 1][:-1])[0] for T in (ours, other))
        error = case.curvature_error + 10 * abs(lowest - again)
        yield Claim("-eps / 2 <= a Ritz value that did not end it", -run.eps / 2, lowest, error)
