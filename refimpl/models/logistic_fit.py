"""`sparse_logistic`: check the data, build the smooth loss, and solve for that loss."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Unpack, cast, overload

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import Array, Backend, UserFunction, to_host
from refimpl.models.activations import sigmoid
from refimpl.models.classification import Examples, Logistic, Multinomial
from refimpl.models.data.matrix import HostArray, parse_data
from refimpl.models.data.names import Names, column_names, columns_in_order, entries_in_order
from refimpl.models.data.partitions import is_partitioned, map_rows
from refimpl.models.data.types import ArrayT, DeviceT, Floats, HostData
from refimpl.models.fit import Fit, Job, Settings
from refimpl.models.l1_split import L1Split, parse_weights
from refimpl.models.model import Check, Model
from refimpl.models.row_sum import logistic_loss
from refimpl.models.working_set import working_set_newton


@dataclass(frozen=True, repr=False)
class LogisticFit(Fit, Generic[ArrayT]):
    """With two classes, `coef` is a vector and `intercept` a number, in favour of `classes[1]`.

    With more, each has a row for each class. If X was a data frame, `feature_names` holds its
    columns, and those of a frame to predict from are matched to them by name.
    """

    coef: ArrayT
    intercept: ArrayT | float
    classes: HostArray
    feature_names: Names | None = field(default=None, repr=False)

    def predict_proba(self, X: object) -> ArrayT:
        """For each row of X, the probability of each class. A Dask array gives a lazy one."""
        X = columns_in_order(X, self.feature_names, "X")
        if is_partitioned(X):
            return cast(ArrayT, map_rows(self._light().predict_proba, X, self.classes.size))
        return cast(ArrayT, cast(LogisticFit[Array], self)._probabilities(X))

    def _probabilities(self: "LogisticFit[Array]", X: object) -> Array:
        backend, width = Backend(self.coef), self.coef.shape[-1]
        features = parse_data(X, "X", backend)
        if features.shape[1] != width:
            raise ValueError(f"X has {features.shape[1]} columns, but the fit has {width}")
        scores = features.times(backend.reshape(self.coef, -1, width).T) + self.intercept
        if self.classes.size == 2:
            return sigmoid(backend, backend.concat(-scores, scores, axis=1))
        odds = backend.exp(scores - backend.max(scores, 1))
        return odds / backend.sum(odds, 1)

    def predict(self, X: object) -> HostArray:
        """The likeliest label of each row."""
        if is_partitioned(X):
            X = columns_in_order(X, self.feature_names, "X")
            return cast(HostArray, map_rows(self._light().predict, X))
        return np.asarray(self.classes[np.argmax(to_host(self.predict_proba(X)), axis=1)])

    def _light(self) -> "LogisticFit[ArrayT]":
        """Without the run's history and report, which the workers have no use for."""
        return replace(self, result=OptimizeResult())


class _LogisticSettings(Settings, total=False):
    intercept: bool


@overload
def sparse_logistic(
    X: HostData, y: object, l1: object, **settings: Unpack[_LogisticSettings]
) -> LogisticFit[Floats]: ...
@overload
def sparse_logistic(  # type: ignore[overload-overlap]
    X: DeviceT, y: object, l1: object, **settings: Unpack[_LogisticSettings]
) -> LogisticFit[DeviceT]: ...
@overload
def sparse_logistic(
    X: object, y: object, l1: object, **settings: Unpack[_LogisticSettings]
) -> LogisticFit[Floats]: ...
def sparse_logistic(
    X: object,
    y: object,
    l1: object,
    *,
    intercept: bool = True,
    tol: float | None = None,
    method: str | None = None,
    check: Check = False,
    options: Mapping[str, object] | None = None,
    callback: UserFunction | None = None,
    warm_start: bool = True,
) -> LogisticFit[object]:
    """Minimise the mean logistic or multinomial loss plus `l1 |coef|_1`.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame, shape (rows, features)
        The data. It may be Dask's.
    y : array_like, shape (rows,)
        The labels, which may be numbers or strings.
    l1 : float or array_like
        The weight of the penalty, or one for each feature. scikit-learn's C is 1 / (l1 rows).
    intercept : bool
        Whether to fit one. It is not penalised.
    tol, method, check, options, callback
        As for `refimpl.minimize`.
    warm_start : bool
        If false, `method` does all the work, without the model's own fast start.

    Returns
    -------
    LogisticFit
        It has `coef`, `intercept`, the sorted `classes`, `predict(X)`, `predict_proba(X)`,
        `success` and the `result` of `minimize`. With two classes `coef` is a vector, in favour of
        `classes[1]`. With more, it has a row for each, and the intercepts sum to zero.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the data are not finite. The message names the argument.

    Examples
    --------
    >>> fit = sparse_logistic([[0, 1], [1, 0], [3, 0], [4, 1]], ["no", "no", "yes", "yes"], l1=0.1)
    >>> (fit.coef != 0).tolist(), fit.predict([[5, 0]]).tolist()
    ([True, False], ['yes'])
    """
    job = Job(tol, method, check, options, callback)
    names = column_names(X)
    l1 = entries_in_order(l1, names, "l1")
    if is_partitioned(X):
        summed, classes, width = logistic_loss(X, y, intercept)
        try:
            return replace(fit_loss(summed, classes, width, l1, job), feature_names=names)
        finally:
            summed.blocks.release()
    examples = Examples(X, y)
    loss = smooth_loss(examples, intercept)
    fit = fit_loss(loss, examples.classes, examples.features.shape[1], l1, job, warm_start)
    return replace(fit, feature_names=names)


def smooth_loss(examples: Examples, intercept: bool) -> Model:
    kind = Logistic if examples.classes.size == 2 else Multinomial
    return kind(examples, None, intercept=intercept)


def fit_loss(
    loss: Model,
    classes: HostArray,
    width: int,
    l1: object,
    job: Job,
    warm_start: bool = True,
    lower: HostArray | float = -np.inf,
    upper: HostArray | float = np.inf,
    aim: float = 1.0,
) -> LogisticFit[Array]:
    """Solve for any model whose variables are laid out as those of `smooth_loss`.

    `width` is the number of features. The bounds have a row for each, and spare the intercepts.
    The warm start goes on to `aim` times the tolerance.
    """
    backend, outputs = loss.backend, 1 if classes.size == 2 else classes.size
    count, weights = width * outputs, np.zeros(loss.size)
    weights[:count] = np.repeat(np.broadcast_to(parse_weights(l1, (width,)), width), outputs)
    low, high = np.full(loss.size, -np.inf), np.full(loss.size, np.inf)
    low[:count], high[:count] = np.ravel(lower), np.ravel(upper)
    model = L1Split(loss, weights, lower=low, upper=high)
    # The floor is for classes so well balanced that the first gradient is rounding.
    tol = job.tolerance(model, 1e-8, lambda: max(backend.peak(loss.jac(loss.x0)), 1e-2))
    z = model.x0
    if warm_start and model.has_blocks:
        # No probability changes if all intercepts move together, and they would drift far enough to
        # cost the scores their digits. The gradient in the last is minus the sum of the others'.
        held = loss.size - 1 if outputs > 1 and loss.size > count else None
        goal = aim * tol / (1 if held is None else outputs - 1)
        z = working_set_newton(model, goal, job.deadline, model.source, held)
    result = job.finish(model, z)
    x = model.join(result.x)
    coef = backend.reshape(x[:count], width, outputs).T
    offsets = x[count:] if loss.size > count else backend.full((outputs,), 0.0)
    if outputs == 1:
        return LogisticFit(result, coef[0, :], float(offsets[0]), classes)
    # Adding one number to every intercept changes no probability.
    return LogisticFit(result, coef, offsets - backend.total(offsets) / outputs, classes)
