"""`nmf`: start from singular vectors, sweep over the components, and let `minimize` finish."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from refimpl.core.arrays import Array, UserFunction
from refimpl.models.data.names import Names, column_names
from refimpl.models.factor_start import balance
from refimpl.models.factorisation import NMF
from refimpl.models.fit import Fit, Job
from refimpl.models.hals import HALS
from refimpl.models.model import Check
from refimpl.models.penalties import TSCAD, Penalty

LARGEST_GROWTH = 100.0  # of an entry under TSCAD, beyond the largest of the start


@dataclass(frozen=True, repr=False)
class NMFFit(Fit):
    W: Array
    H: Array
    feature_names: Names | None = field(default=None, repr=False)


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
) -> NMFFit:
    """Find nonnegative W and H with W H close to V. See `NMF` and docs/models.md."""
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
