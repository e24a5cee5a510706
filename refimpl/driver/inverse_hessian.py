"""`result.hess_inv`: the inverse of the Hessian at the last iterate, computed when it is used."""

import warnings
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator, cg

from refimpl.core.arrays import Array, HostVector, to_host
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.face import Face
from refimpl.core.lazy import cached_property
from refimpl.core.objective import Objective, Sample
from spec.records import Point

LARGEST_INVERTED = 500  # free variables. With more, a product is a solve by conjugate gradients
SOLVE_RTOL = 1e-8  # about the error of a product by differences of gradients
SOLVE_PRODUCTS = 20  # for each variable. Exact arithmetic would need one


class FreeHessian:
    """The Hessian of f on the variables that no bound holds. It calls the user's functions."""

    def __init__(
        self, objective: Objective, box: Box, point: Point[Array], held: Array, *, exact: bool
    ) -> None:
        """`held` has the bounds' multipliers. `exact` is False if the user's hessp is not f's."""
        objective.release()
        if not exact:
            objective.functions = replace(objective.functions, hess=None, hessp=None)
        self._objective, self._box, self._point, self._held = objective, box, point, held

    @cached_property
    def face(self) -> Face:
        held = self._objective.functions.vector(self._held, "the multipliers")
        return Face(self._box.backend, self._box.free(self._point.x, self._point.g) & (held == 0.0))

    def matrix(self) -> HostVector:
        objective, point = self._objective, self._point
        if not self.face.size:
            return np.zeros((0, 0))
        if objective.functions.has_gradient or objective.functions.has_hessian:
            return to_host(objective.hessian_matrix(point, self.face)).astype(np.float64)
        objective.differences.order = (
            2  # a gradient fits the steps of the differences to this point
        )
        point = objective.point(Sample(point.x, point.f, None))
        # Inverting magnifies the error of one-sided differences, so Richardson's rule removes it.
        fine = objective.hessian_matrix(point, self.face)
        objective.differences.steps = 2 * objective.differences.steps
        return to_host(2 * fine - objective.hessian_matrix(point, self.face)).astype(np.float64)

    def solve(self, v: HostVector) -> HostVector:
        backend, size = self._box.backend, self.face.size
        product = self.face.operator(self._objective.hessian(self._point))
        operator = LinearOperator(
            (size, size), lambda u: to_host(product(backend.adopt(u))), dtype=np.float64
        )
        rtol = max(SOLVE_RTOL, backend.eps**0.5)
        solution, failed = cg(operator, v, rtol=rtol, maxiter=SOLVE_PRODUCTS * size)
        if failed:
            _warn("conjugate gradients did not converge. Use hess_inv.todense()")
        return np.asarray(solution, np.float64)


class InverseHessian(LinearOperator):
    """The value of `result.hess_inv`, on flat NumPy vectors. See docs/from-scipy.md.

    The rows and columns of a variable that a bound holds are zero.
    """

    def __init__(self, size: int, hessian: FreeHessian | None) -> None:
        super().__init__(dtype=np.dtype(np.float64), shape=(size, size))  # type: ignore[call-arg]  # the stubs omit it
        self._hessian = hessian
        self._formed: tuple[NDArray[np.bool_], HostVector] | None = None  # a mask, and its block

    def todense(self) -> HostVector:
        """The whole matrix, as a new array."""
        free, block = self._form()
        matrix = np.zeros(self.shape)
        matrix[np.ix_(free, free)] = block
        return matrix

    def _source(self) -> FreeHessian:
        if self._hessian is None:
            raise RuntimeError(
                "this hess_inv was pickled before it was formed, and a pickle holds no functions."
                " Call result.hess_inv.todense() before pickling"
            )
        return self._hessian

    def _form(self) -> tuple[NDArray[np.bool_], HostVector]:
        if self._formed is None:
            with np.errstate(all="ignore"):
                self._formed = to_host(self._source().face.mask), _invert(self._source().matrix())
            self._hessian = None  # the user's function and data may now be freed
        return self._formed

    def _matvec(self, x: ArrayLike) -> HostVector:
        v = np.ravel(x)
        product = np.zeros(v.shape, np.result_type(v, np.float64))
        if self._formed is None and self._source().face.size > LARGEST_INVERTED:
            free = to_host(self._source().face.mask)
            with np.errstate(all="ignore"):
                product[free] = self._source().solve(v[free])
        else:
            free, block = self._form()
            product[free] = block @ v[free]
        return product

    def _adjoint(self) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_hessian": None}

    def __deepcopy__(self, memo: object = None) -> Self:
        """Its value never changes, and a copy by way of its state would lose the functions."""
        return self

    __copy__ = __deepcopy__


def _invert(matrix: HostVector) -> HostVector:
    """NaN if there is no inverse."""
    try:
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        _warn("the Hessian at x is singular or not finite")
        return np.full(matrix.shape, np.nan)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        _warn("the Hessian at x is not positive definite")
    return np.asarray(inverse + inverse.T, np.float64) / 2


def _warn(reason: str) -> None:
    warnings.warn(f"hess_inv is no covariance matrix: {reason}", OptimizeWarning, stacklevel=2)
