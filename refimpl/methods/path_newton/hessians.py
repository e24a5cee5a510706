"""The Hessian as a matrix, whenever that is given or is cheaper than conjugate gradients."""

import numpy as np
from scipy import sparse

from refimpl.core.arrays import HostMatrix, HostVector
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.status import Status, Stop
from refimpl.methods.path_newton.factorised import Hessian, on_host

ALWAYS_FORMED = 30  # variables. Conjugate gradients would take about as many products
LARGEST_FORMED = 2000
SPARSE = 0.1  # share of a dense matrix's entries below which it is made sparse


class Hessians:
    """Products give a matrix if it is diagonal or small, or once CG has cost as much as that.

    One product shows whether the last matrix still holds, as it does for a quadratic.
    """

    def __init__(self, program: Program, rng: np.random.Generator) -> None:
        self._program, self._rng = program, rng
        self._exact = program.objective.functions.has_hessian
        self._given: HostMatrix | None = None  # what the user last returned
        self.last: Hessian | None = None
        self._point: Iterate | None = None  # where that holds
        self._diagonal = self._exact  # until a probe refutes it
        self._constant = self._exact
        self._spent = self._latest = 0  # by CG, in all and at the last point

    def charge(self, products: int) -> None:
        """Note what CG has cost at one point."""
        self._spent, self._latest = self._spent + products, products

    def at(self, point: Iterate) -> Hessian | None:
        """None if only products are to be had."""
        program = self._program
        if point is self._point:
            return self.last
        before = self.last
        if (given := program.objective.given_hessian(point.x[: program.size])) is not None:
            self.last = self._adopt(given)
        elif program.backend.on_host or program.size <= ALWAYS_FORMED:
            self.last = self._from_products(point)
        if before is not None:
            before.reused = before is self.last
        self._point = point
        return self.last

    def _adopt(self, given: HostMatrix) -> Hessian:
        if self.last is not None and _equal(given, self._given):
            return self.last
        self._given, columns = given.copy(), self._program.equalities.saddle.columns
        dense = isinstance(given, np.ndarray)
        matrix: HostMatrix = (given if dense else sparse.csr_array(given)).astype(np.float64)
        if columns.size < self._program.size:
            matrix = matrix[columns][:, columns]
        return self._symmetric(matrix)

    def _from_products(self, point: Iterate) -> Hessian | None:
        program, columns = self._program, self._program.equalities.saddle.columns
        count, hessian = columns.size, program.hessian(point)
        lengths = on_host(program.backend.minimum(point.dikin.radii, point.dikin.reach))[columns]

        def product(v: HostVector) -> HostVector:
            full = np.zeros(program.domain.size)
            full[columns] = v
            return np.asarray(on_host(hessian(program.backend.array(full)))[columns])

        def draw() -> HostVector:
            signs = self._rng.choice([-1.0, 1.0], count)
            return np.asarray(lengths * signs * self._rng.uniform(0.5, 1.0, count))

        if self._diagonal or (self._constant and self.last is not None):
            v = draw()
            image, eps = product(v), program.backend.eps
            if self.last is not None and _agree(self.last.matrix, v, image, eps):
                return self.last
            self._constant = self.last is None
            if self._diagonal:
                diagonal, other = sparse.diags_array(image / v, format="csr"), draw()
                if _agree(diagonal, other, product(other), eps):
                    return Hessian(diagonal)
                self._diagonal = False
        paid = self._spent if self._constant else self._latest
        if count > ALWAYS_FORMED and (paid < count or count > LARGEST_FORMED):
            return None
        axes = np.eye(count)
        return self._symmetric(np.array([product(axis) for axis in axes]).reshape(axes.shape))

    def _symmetric(self, matrix: HostMatrix) -> Hessian:
        count, transposed = matrix.shape[0], matrix.T
        if not np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all():
            raise Stop(Status.BAD_HESSIAN)
        if self._exact and count:
            # Rounding leaves half the digits at least. A wrong or missing term leaves none.
            ones = np.ones(count)
            skew, sizes = abs(matrix - transposed) @ ones, abs(matrix) @ ones
            if skew.max() > self._program.backend.eps**0.25 * sizes.max():
                raise Stop(Status.BAD_HESSIAN)
        matrix = (matrix + transposed) / 2
        if sparse.issparse(matrix) or (
            count > ALWAYS_FORMED and np.count_nonzero(matrix) < SPARSE * count**2
        ):
            matrix = sparse.csr_array(matrix)
            matrix.sum_duplicates()
        return Hessian(matrix)


def _agree(matrix: HostMatrix, v: HostVector, image: HostVector, eps: float) -> bool:
    """Whether each entry of the product is the image's, to half the digits of its terms."""
    return bool((np.abs(matrix @ v - image) <= eps**0.5 * (abs(matrix) @ np.abs(v))).all())


def _equal(one: HostMatrix, other: HostMatrix) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other)
    if not one.format == other.format in ("csr", "csc"):
        return not (one != other).nnz
    return all(
        np.array_equal(getattr(one, k), getattr(other, k)) for k in ("data", "indices", "indptr")
    )
