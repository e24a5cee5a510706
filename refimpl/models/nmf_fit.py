"""`nmf`: start from singular vectors, sweep over the components, and let `minimize` finish."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Unpack, overload

import numpy as np

from refimpl.core.arrays import Array, UserFunction
from refimpl.models.data.names import Names, column_names
from refimpl.models.data.types import ArrayT, DeviceT, Floats, HostData
from refimpl.models.factor_start import balance
from refimpl.models.factorisation import NMF
from refimpl.models.fit import Fit, Job, Settings
from refimpl.models.hals import HALS
from refimpl.models.model import Check
from refimpl.models.penalties import TSCAD, Penalty

LARGEST_GROWTH = 100.0  # of an entry under TSCAD, beyond the largest of the start


@dataclass(frozen=True, repr=False)
class NMFFit(Fit, Generic[ArrayT]):
    W: ArrayT
    H: ArrayT
    feature_names: Names | None = field(default=None, repr=False)


class _NMFSettings(Settings, total=False):
    loss: str
    penalty: Penalty | None
    weights: object
    init: tuple[object, object] | None
    seed: int


@overload
def nmf(V: HostData, rank: int, **settings: Unpack[_NMFSettings]) -> NMFFit[Floats]: ...
@overload
def nmf(V: DeviceT, rank: int, **settings: Unpack[_NMFSettings]) -> NMFFit[DeviceT]: ...  # type: ignore[overload-overlap]
@overload
def nmf(V: object, rank: int, **settings: Unpack[_NMFSettings]) -> NMFFit[Floats]: ...
def nmf(
    V: object,
    rank: int,
    *,
    loss: str = "euclidean",
    penalty: Penalty | None = None,
    weights: object = None,
    init: tuple[object, object] | None = None,
    seed: int = 0,
    tol: float | None = None,
    method: str | None = None,
    check: Check = False,
    options: Mapping[str, object] | None = None,
    callback: UserFunction | None = None,
    warm_start: bool = True,
) -> NMFFit[object]:
    """Find nonnegative W and H with W H close to V.

    Parameters
    ----------
    V : array_like, sparse matrix or data frame, shape (m, n)
        The data.
    rank : int
        The number of columns of W, and of rows of H.
    loss : {"euclidean", "cosine"}
        Half the sum of squares of W H - V, or the mean over the rows of 1 - cos(their angle).
    penalty : Ridge, L1 or TSCAD, optional
        On every entry of W and H.
    weights : array_like or sparse matrix, optional
        One for each entry of V. Where it is 0 or False the entry is missing, and may be NaN.
    init : pair of arrays, optional
        The start (W, H). By default it comes from V's singular vectors.
    seed : int
        Of the randomised method that finds those vectors.
    tol, method, check, options, callback
        As for `refimpl.minimize`.
    warm_start : bool
        If false, `method` does all the work, without the model's own fast start.

    Returns
    -------
    NMFFit
        It has `W` (m by rank), `H` (rank by n), `success` and the `result` of `minimize`.
        A budget that runs out raises nothing, so look at `success`.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the data are not finite. The message names the argument.

    Notes
    -----
    Sparse data is never made dense, and its zeros are observed zeros. To fit only the stored
    entries, pass ``weights=V != 0``. A NumPy masked array needs no `weights`. With many entries
    missing the loss may have no minimum, and a small `Ridge` restores one. Empty rows and columns
    get zeros. The Euclidean loss allows negative entries in V.

    The cosine loss ignores the length of each row of W H, so a penalty alone would shrink W to
    zero. The mean of (t - 1 - log t) / 4 is therefore added, where t is the ratio of the row's
    squared lengths in W H and in V. Without a penalty it is zero at every stationary point, and
    the class `NMF` leaves it out.

    `TSCAD` is flat for large entries, so it can keep falling as one factor grows and the other
    shrinks. Every entry is therefore bounded by 100 times the largest of the start. Such fits take
    many more steps, and their factors may be far out of balance.

    Examples
    --------
    >>> fit = nmf([[1, 2], [2, 4], [3, 6]], 1)
    >>> fit.success
    True
    >>> (fit.W @ fit.H).round(3)
    array([[1., 2.],
           [2., 4.],
           [3., 6.]])
    """
    job = Job(tol, method, check, options, callback)
    model = NMF(V, rank, loss=loss, penalty=penalty, weights=weights, init=init, seed=seed)
    model.anchored = True  # so that a cosine fit has V's scale. No least value changes
    backend, x = model.backend, model.x0
    # A cosine's gradient grows as x shrinks, but no residual toward a bound can exceed x.
    size = backend.peak(model.lengths) ** 0.5 if model.loss == "cosine" else 1.0
    # The terms that cancel in the gradient are about as large as the curvatures times x.
    tol = job.tolerance(
        model, 1e-7 * min(size, 1.0), lambda: backend.peak(model.at(x).diagonal() * x)
    )
    if warm_start:
        x = backend.pack(*_warm_start(model, tol, job.deadline))
    if isinstance(penalty, TSCAD):
        # It is level for large entries, so one factor could grow for ever as the other shrinks.
        model.upper = np.full(model.size, LARGEST_GROWTH * backend.peak(x) or np.inf)
    result = job.finish(model, x)
    return NMFFit(result, *model.unpack(backend.adopt(result.x)), column_names(V))


def _warm_start(model: NMF, tol: float, deadline: float) -> tuple[Array, Array]:
    w, h = model.unpack(model.x0)
    if model.loss == "euclidean":
        hals = HALS(model.data, model.rank, model.penalty)
        return hals.run(w, h, tol, deadline, rough=model.data.weights is not None)
    lengths = model.backend.where(model.lengths > 0.0, model.lengths, 1.0)
    hals = HALS(model.directions, model.rank, None)
    w, h = balance(model.backend, (w / lengths).T, h)
    return model.restore(*hals.run(w.T, h, 0.0, deadline, rough=True))
