"""The minimum eigenvalue oracle: Xie-Wright Procedure 4 and Lemma 9."""

from collections.abc import Iterable

import numpy as np

from spec.engine.contract import Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
from spec.lemmas.xie_wright.capped_cg import Capped
from spec.problem.matrix import DENSE, Matrix
from spec.problem.rounding import Vector, dot, krylov_growth, norm
from spec.records import OracleRun


class OracleCase(Capped):
    """`drift` is how far, relative to its norm, the oracle's matrix may be from this one."""

    def __init__(self, matrix: Matrix, run: OracleRun[Vector], drift: float = 0.0) -> None:
        self.matrix, self.run, self.drift = matrix, run, drift
        self.growth = krylov_growth(run.products, matrix.size)

    def events(self) -> Iterable[str]:
        yield f"oracle exit: {self.run.exit}"

    @cached_property
    def curvature_error(self) -> float:
        """A Ritz value gathers the errors of the products and sums behind it."""
        return self.growth * (self.matrix.error + self.matrix.eps * self.run.eps)

    @property
    def cap(self) -> float:
        """Lemma 9 with its constant repaired (docs/errata.md).

        Without a stored basis n steps prove nothing, and forming the vector takes a second pass.
        """
        run, n = self.run, self.matrix.size
        require(run.eps > 0.0, "eps > 0")
        root = np.sqrt(max(self.matrix.norm, run.eps) / run.eps)
        steps = float(1 + np.ceil((np.log(2.75 * n) - 2 * np.log(run.delta)) * root / 2))
        if run.stored_basis:
            return min(n, steps)
        return 2 * steps if run.exit == "found" else steps


@contract("oracle.direction", "Xie-Wright Procedure 4")
def direction_has_negative_curvature(case: OracleCase) -> Claims:
    """A vector that is returned has unit length and curvature at most -eps/2, as reported."""
    run, v = case.run, case.run.vector
    require(v is not None, "a direction")
    assert v is not None
    curvature = dot(v, case.matrix @ v) / dot(v, v)
    yield close("|v| against 1", norm(v), 1.0, case.growth * case.matrix.eps)
    yield Claim("v'Hv <= -eps / 2", curvature, -run.eps / 2, case.curvature_error)
    yield close("the reported curvature", run.curvature, curvature, case.curvature_error)


@contract("oracle.certificate", "Xie-Wright Lemma 9")
def certificate_is_true(case: OracleCase) -> Claims:
    """No eigenvalue lies below the bound that is certified. It may, with probability delta."""
    run = case.run
    require(run.vector is None, "a certificate")
    yield fact("a full certificate is for -eps", run.exit == "budget" or run.curvature >= -run.eps)
    matrix = case.matrix
    # The solver's differences are at best as accurate as ours.
    error = 10 * matrix.estimates[0].error if matrix.estimates else case.curvature_error
    bound = run.curvature - error
    if bound == -np.inf:  # a probe that proved nothing
        return
    low, high = matrix.lowest(bound, budget=DENSE + 3 * run.products)
    what = "the bound <= the smallest eigenvalue"
    yield Claim(what, run.curvature, high, error) if low < bound else Claim(what, bound, low)
    require(low >= bound, "an estimate of the smallest eigenvalue that is sharp enough")


@contract("oracle.products", "Xie-Wright Lemma 9")
def products_are_capped(case: OracleCase) -> Claims:
    """The oracle uses at most min(n, 1 + ln(2.75 n / delta^2) sqrt(|H| / eps) / 2) products.

    Where |H| < eps, eps stands in for it.
    """
    yield Claim("products <= N_meo", case.run.products, case.cap)
