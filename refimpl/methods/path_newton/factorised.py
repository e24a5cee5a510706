"""path-newton's Newton system where the Hessian is a matrix: factorised, and damped on demand."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from refimpl.core.arrays import Array, HostMatrix, HostVector, to_host
from refimpl.core.arrays.saddle import SaddleFactors, SaddleMatrix
from refimpl.core.geometry.equalities import Equalities
from refimpl.core.lazy import cached_property

CONVEX = 1e-13  # an eigenvalue that is this small beside its rows of H may be a rounded zero
SLACK_ERROR = 1e-6  # share of its gap by which a slack's step may be off
CUT_SHORT = 0.2  # step size below which the model has been too bold
RELEASE = 3  # full steps after which the damping that it called for is dropped
FIRST_DAMPING = 1e-4  # of what is sure to be enough


class Hessian:
    """A symmetric matrix on the host, on the variables that can move: dense, or CSR."""

    def __init__(self, matrix: HostMatrix) -> None:
        self.matrix = matrix
        self.reused = False  # at a second point, so that what is learnt of it once may pay

    @cached_property
    def rounding(self) -> HostVector:
        """What the diagonal of a convex matrix may lack."""
        return np.asarray(CONVEX * np.abs(self.matrix.diagonal()) + np.finfo(float).tiny ** 0.25)

    @cached_property
    def convex(self) -> bool:
        size = self.rounding.size
        alone = SaddleMatrix(sparse.csr_array((0, size)), np.ones(size, dtype=bool), size)
        return alone.factorise(self.matrix, self.rounding, 0.0).regular


class Damping:
    """A multiple of some weights, which is added to H as in Levenberg and Marquardt's method.

    It is about the least that makes the system convex, which is Ipopt's correction of the inertia.
    After a step that had to be cut, it is at least what would have made that step as short.
    """

    def __init__(self) -> None:
        self._last = self.least = 0.0
        self._good_steps = 0

    def learn(self, alpha: float, curvature: Callable[[], float]) -> None:
        """`curvature` is that of the last system along its step, relative to the weights."""
        if alpha < CUT_SHORT:
            self.least, self._good_steps = curvature() * (1 / alpha - 1), 0
        elif alpha >= 1.0:
            self._good_steps += 1
            self.least = self.least / 10 if self._good_steps < RELEASE else 0.0

    def apply(
        self,
        hessian: Hessian,
        weights: HostVector,
        columns: NDArray[np.intp],
        factorise: Callable[[HostVector], SaddleFactors],
    ) -> tuple[HostVector, SaddleFactors]:
        """What must be added, and the factors with it. The search starts below its last result."""
        if self.least and ((factors := factorise(self.least * weights)).definite or hessian.convex):
            return self.least * weights, factors
        lengths = weights[columns] ** -0.5
        enough = 2 * float(np.max(lengths * (abs(hessian.matrix) @ lengths)))  # by Gershgorin
        multiple, growth = (self._last / 8, 2.0) if self._last else (FIRST_DAMPING * enough, 10.0)
        multiple = max(multiple, 2 * self.least, float(np.finfo(float).eps) * enough)
        while not (factors := factorise(multiple * weights)).definite and multiple < enough:
            multiple, growth = growth * multiple, 1.2 * growth
        self._last = multiple
        return multiple * weights, factors


def on_host(v: Array) -> HostVector:
    return to_host(v).astype(np.float64, copy=False)


class FactorisedSystem:
    """`damping` comes with its weights. Without it H must be convex, and None stands for zero."""

    cheap = True

    def __init__(
        self,
        equalities: Equalities,
        z: Array,
        hessian: Hessian | None,
        weights: Array,
        damping: tuple[Damping, Callable[[], Array]] | None = None,
    ) -> None:
        domain, saddle, diagonal = equalities.domain, equalities.saddle, on_host(weights)
        self._backend = backend = domain.backend
        self._defect, self._tolerance = map(on_host, equalities.defect(z))
        # A weight is a multiplier over a gap, so this is a typical multiplier over a typical gap.
        gaps = backend.minimum(z - domain.lower, domain.upper - z)
        gaps = backend.minimum(gaps, backend.peak(z) or 1.0)
        slacks = slice(saddle.first_slack - saddle.free, None)
        self._room, self._slacks = SLACK_ERROR * on_host(gaps)[saddle.size :], saddle.size
        self._tolerance[slacks] += self._room / 1e3
        typical = float(diagonal @ on_host(gaps)) / backend.total(gaps)

        def factorise(added: HostVector | float) -> SaddleFactors:
            return saddle.factorise(hessian and hessian.matrix, diagonal + added, typical)

        self.weights, self.damped = weights, False
        if hessian is None or damping is None or not damping[0].least:
            self._factors = factorise(0.0)
            # Rounding can give a pivot the wrong sign, but a convex H needs no damping even so.
            if hessian is None or damping is None or (hessian.reused and hessian.convex):
                return
            if self._factors.definite or hessian.convex:
                return
        control, metric = damping
        added, self._factors = control.apply(hessian, on_host(metric()), saddle.columns, factorise)
        self.weights, self.damped = weights + backend.array(added), True

    def estimate(self, gradient: Array) -> Array:
        return self._backend.array(self._factors.solve(-on_host(gradient), self._defect)[0])

    def solve(self, gradient: Array) -> tuple[Array, Array]:
        d, y = self._factors.solve(-on_host(gradient), self._defect, self._tolerance)
        exact, slacks = self._factors.slacks_for(d, self._defect), d[self._slacks :]
        d[self._slacks :] = np.where(np.abs(exact - slacks) <= self._room, exact, slacks)
        return self._backend.array(d), self._backend.array(y)

    def record(self) -> None:
        """Its `weights` say all that the contracts need."""
