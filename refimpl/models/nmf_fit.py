"""`nmf`: start from singular vectors, sweep over the components, and let `minimize` finish."""

from collections.abc import Mapping
from dataclasses import dataclass

from refimpl.core.arrays import UserFunction
from refimpl.core.arrays.algebra import Tensor
from refimpl.models.factor_start import balance
from refimpl.models.factorisation import NMF
from refimpl.models.fit import Fit, Job
from refimpl.models.model import Check
from refimpl.models.penalties import Penalty
from refimpl.models.sweeps import Sweeper


@dataclass(frozen=True, repr=False)
class NMFFit(Fit):
    W: Tensor
    H: Tensor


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
    algebra, x = model.algebra, model.x0
    # A cosine's gradient grows as x shrinks, but no residual toward a bound can exceed x.
    size = algebra.largest(model.lengths) ** 0.5 if model.loss == "cosine" else 1.0
    # The terms that cancel in the gradient are about as large as the curvatures times x.
    tol = job.tolerance(
        model, 1e-7 * min(size, 1.0), lambda: algebra.largest(model.at(x).diagonal() * x)
    )
    if warm_start:
        x = algebra.pack(*_sweep(model, tol, job.deadline))
    result = job.finish(model, x, tol)
    return NMFFit(result, *model.unpack(algebra.copy(result.x)))


def _sweep(model: NMF, tol: float, deadline: float) -> tuple[Tensor, Tensor]:
    w, h = model.unpack(model.x0)
    if model.loss == "euclidean":
        sweeper = Sweeper(model.data, model.rank, model.penalty)
        return sweeper.run(w, h, tol, deadline, rough=model.data.weights is not None)
    lengths = model.algebra.where(model.lengths > 0.0, model.lengths, 1.0)
    sweeper = Sweeper(model.directions, model.rank, None)
    w, h = balance(model.algebra, (w / lengths).T, h)
    return model.restore(*sweeper.run(w.T, h, 0.0, deadline, rough=True))
