"""Nonnegative and bounded least squares."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Unpack, overload

import numpy as np

from refimpl.core.arrays import Array, UserFunction, to_host
from refimpl.core.lazy import cached_property
from refimpl.models.data.matrix import HostArray, parse_array, parse_data
from refimpl.models.data.names import Names, column_names, entries_in_order
from refimpl.models.data.types import ArrayT, DeviceT, Floats, HostData
from refimpl.models.fit import Fit, Job, Settings
from refimpl.models.model import Check, Local, Model, parse_limits
from refimpl.models.working_set import LARGEST_SET, working_set_newton


class LeastSquares(Model):
    """`|A x - b|^2 / 2`. The variables are the entries of x, row by row.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    A : array_like, sparse matrix, data frame or LinearOperator, shape (m, n)
        An operator needs an `rmatvec`.
    b : array_like, shape (m,) or (m, k)
        If it has columns, so has x.
    lower, upper : float, array_like or None
        The bounds on x. None is no bound.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the data are not finite. The message names the argument.

    Examples
    --------
    >>> model = LeastSquares([[1, 0], [0, 2]], [3, 4], upper=2.5)
    >>> model.solve().x.round(3)
    array([2.5, 2. ])
    """

    convex = True

    def __init__(self, A: object, b: object, *, lower: object = None, upper: object = None) -> None:
        self.matrix = matrix = parse_data(A, "A")
        backend, (m, n) = matrix.backend, matrix.shape
        target = parse_array(b, "b", backend)
        if len(target.shape) not in (1, 2) or target.shape[0] != m or 0 in target.shape:
            raise ValueError(f"b has shape {tuple(target.shape)}, but A has {m} rows")
        self.shape, self.target = (n, *target.shape[1:]), backend.reshape(target, m, -1)
        low, high = parse_limits(backend, self.shape, lower, upper)
        super().__init__(backend, backend.array(np.clip(0.0, low, high)), low, high)
        self.has_diagonal = matrix.explicit
        self.has_blocks = matrix.explicit and self.size == n
        self._whole: list[HostArray] = []  # A'A once it is known. The columns of b share it

    def evaluate(self, x: Array) -> Local:
        return _LeastSquaresAt(self, x)

    def unpack(self, x: Array) -> Array:
        return self.backend.reshape(x, *self.shape)

    def forward(self, x: Array) -> Array:
        return self.matrix.times(self.backend.reshape(x, self.shape[0], -1))

    def backward(self, misfit: Array) -> Array:
        return self.backend.reshape(self.matrix.under(misfit.T).T, -1)

    @cached_property
    def diagonal(self) -> Array:
        ones = self.backend.full(self.target.T.shape, 1.0)
        return self.backend.reshape(self.matrix.squared.under(ones).T, -1)

    def gram(self, columns: HostArray) -> HostArray:
        """Working sets grow and change, so beyond a third of the columns all of them cost less."""
        n = self.shape[0]
        if not self._whole and n <= min(3 * columns.size, LARGEST_SET):
            self._whole.append(self.matrix.gram(np.arange(n)))
        return self._whole[0][columns][:, columns] if self._whole else self.matrix.gram(columns)

    def column(self, j: int) -> "LeastSquares":
        """The problem of one column of b."""
        part, count = copy.copy(self), self.target.shape[1]
        part.shape, part.target = self.shape[:1], self.target[:, j : j + 1]
        sides = self.lower[j::count], self.upper[j::count]
        Model.__init__(part, self.backend, self.x0[j::count], *sides)
        return part


class _LeastSquaresAt(Local):
    def __init__(self, model: LeastSquares, x: Array) -> None:
        self._model, self._misfit = model, model.forward(x) - model.target
        self.value = model.backend.inner(self._misfit, self._misfit) / 2

    def differentiate(self) -> Array:
        return self._model.backward(self._misfit)

    def product(self, v: Array) -> Array:
        return self._model.backward(self._model.forward(v))

    def diagonal(self) -> Array:
        return self._model.diagonal

    def block(self, indices: HostArray) -> HostArray:
        return self._model.gram(indices)


@dataclass(frozen=True, repr=False)
class LeastSquaresFit(Fit, Generic[ArrayT]):
    x: ArrayT
    feature_names: Names | None = field(default=None, repr=False)


class _NNLSSettings(Settings, total=False):
    lower: object
    upper: object


@overload
def nnls(A: HostData, b: object, **settings: Unpack[_NNLSSettings]) -> LeastSquaresFit[Floats]: ...
@overload
def nnls(A: DeviceT, b: object, **settings: Unpack[_NNLSSettings]) -> LeastSquaresFit[DeviceT]: ...  # type: ignore[overload-overlap]
@overload
def nnls(A: object, b: object, **settings: Unpack[_NNLSSettings]) -> LeastSquaresFit[Floats]: ...
def nnls(
    A: object,
    b: object,
    *,
    lower: object = 0.0,
    upper: object = None,
    tol: float | None = None,
    method: str | None = None,
    check: Check = False,
    options: Mapping[str, object] | None = None,
    callback: UserFunction | None = None,
    warm_start: bool = True,
) -> LeastSquaresFit[object]:
    """Minimise `|A x - b|^2 / 2` for lower <= x <= upper, which by default is x >= 0.

    Parameters
    ----------
    A : array_like, sparse matrix, data frame or LinearOperator, shape (m, n)
        An operator needs an `rmatvec`.
    b : array_like, shape (m,) or (m, k)
        If it has columns, so has x.
    lower, upper : float, array_like or None
        The bounds on x. None is no bound.
    tol, method, check, options, callback
        As for `refimpl.minimize`.
    warm_start : bool
        If false, `method` does all the work, without the model's own fast start.

    Returns
    -------
    LeastSquaresFit
        It has `x`, `success` and the `result` of `minimize`.
        A budget that runs out raises nothing, so look at `success`.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the data are not finite. The message names the argument.

    Examples
    --------
    >>> nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1]).x.round(3)
    array([1.5, 0. ])
    """
    job = Job(tol, method, check, options, callback)
    names = column_names(A)
    lower, upper = entries_in_order(lower, names, "lower"), entries_in_order(upper, names, "upper")
    model = LeastSquares(A, b, lower=lower, upper=upper)
    backend, x = model.backend, model.x0

    def scale() -> float:
        # The second is there for a b so nearly orthogonal to A that the first is rounding.
        return max(map(backend.peak, (model.jac(x), model.backward(abs(model.target)))))

    tol = job.tolerance(model, 1e-10, scale)
    if warm_start and model.matrix.explicit:
        count = model.target.shape[1]
        parts = [model] if count == 1 else map(model.column, range(count))
        columns = [to_host(working_set_newton(part, tol, job.deadline)) for part in parts]
        x = backend.array(np.column_stack(columns).ravel())
    result = job.finish(model, x)
    return LeastSquaresFit(result, model.unpack(backend.adopt(result.x)), names)
