"""A model that is a sum over the rows of Dask arrays. Only vectors travel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from refimpl.core.arrays import Array, Backend, to_host
from refimpl.models.classification import LinearClassifier, Logistic, Multinomial
from refimpl.models.data.blocks import Blocks
from refimpl.models.data.matrix import HostArray, parse_labels
from refimpl.models.data.partitions import by_rows, is_partitioned
from refimpl.models.least_squares import LeastSquares
from refimpl.models.model import Local, Model
from refimpl.models.network import Network


class RowSum(Model):
    """The sum of the models `build(*blocks)`, over the row blocks of Dask arrays.

    The start and the bounds are those of the first block's model.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    build : callable
        It is given one block of each array, and returns a model.
    first : Dask array or data frame
        Its blocks of rows decide those of the others.
    *others : array_like
        With as many rows.

    Raises
    ------
    TypeError, ValueError
        If `build` returns no model, or the blocks' models differ in their variables or classes.

    Notes
    -----
    Dask's scheduler places the blocks, and may move or rebuild them, so `build` should give the
    same model each time. Only the data and `build` are pickled. To confine the blocks, make the
    array or the model under ``dask.annotate(workers=...)`` or ``dask.annotate(resources=...)``.
    They stay on the workers until Python collects this object.

    A classifier's loss is a mean, so give each block's model the `classes` and `rows` of the whole.

    Examples
    --------
    >>> import dask.array as da
    >>> from refimpl.models import LeastSquares
    >>> A, b = da.ones((4, 1), chunks=2), da.arange(4.0, chunks=2)
    >>> RowSum(LeastSquares, A, b).solve().x.round(3)
    array([1.5])
    """

    def __init__(self, build: Callable[..., Model], first: object, *others: object) -> None:
        if not callable(build):
            raise TypeError(f"build must be callable, not {type(build).__name__}")
        self.blocks = Blocks(partial(_build_in_full, build), first, *others)
        outlines = self.blocks.map(_outline)
        outline, sizes = outlines[0], sorted({each.x0.size for each in outlines})
        if len(sizes) > 1:
            raise ValueError(
                f"the models of the blocks must have the same variables, but their sizes are"
                f" {sizes}. A classifier needs the `classes` of the whole data"
            )
        if other := next((each for each in outlines if each.classes != outline.classes), None):
            raise ValueError(
                f"one block has the classes {outline.classes} and another {other.classes}."
                " A classifier needs the `classes` of the whole data"
            )
        backend = Backend(outline.x0)
        super().__init__(backend, backend.array(outline.x0), outline.lower, outline.upper)
        self._penalised = outline.penalised
        for name in _TRAITS:
            setattr(self, name, all(name in each.traits for each in outlines))

    @property
    def penalised(self) -> HostArray:
        return self._penalised

    def evaluate(self, x: Array) -> Local:
        return _SumAt(self, x)

    def unpack(self, x: Array) -> object:
        return self.blocks.map(_unpack, to_host(x), count=1)[0]


class _SumAt(Local):
    """A round costs more than a gradient, so the value brings that along.

    The terms are added in the order of the blocks, so it does not matter where each was computed.
    """

    def __init__(self, model: RowSum, x: Array) -> None:
        self._model, self._x = model, x
        values, gradients = zip(*model.blocks.map(_value_and_gradient, x), strict=True)
        self.value, self._gradient = float(sum(values)), sum(gradients)

    def differentiate(self) -> Array:
        return self._model.backend.array(self._gradient)

    def product(self, v: Array) -> Array:
        return self._model.backend.array(sum(self._model.blocks.map(_product, self._x, v)))

    def diagonal(self) -> Array:
        return self._model.backend.array(sum(self._model.blocks.map(_diagonal, self._x)))


def logistic_loss(X: object, y: object, intercept: bool) -> tuple[RowSum, HostArray, int]:
    """The loss of `sparse_logistic`, with the classes and the number of features."""
    features = by_rows(X)
    if len(features.shape) != 2:
        raise ValueError(f"X must be a matrix, but has shape {features.shape}")
    found = Blocks(_classes, y).map(np.asarray) if is_partitioned(y) else [_classes(y)]
    classes, (rows, width) = np.unique(np.concatenate(found)), features.shape
    kind = Logistic if classes.size == 2 else Multinomial
    build = partial(kind, intercept=intercept, classes=classes, rows=rows)
    return RowSum(build, features, y), classes, width


# The rest runs on the workers. Each call brings its x, so a block that was built again needs no
# history. A model remembers its last point, and so shares work among the calls there.

_TRAITS = ("has_gradient", "has_hessian", "has_diagonal", "convex", "automatic")


@dataclass(frozen=True)
class _Outline:
    x0: HostArray
    lower: HostArray
    upper: HostArray
    penalised: HostArray
    traits: tuple[str, ...]
    classes: list[object]


def _build_in_full(build: Callable[..., Model], *data: object) -> Model:
    """Dask measures a block once, so our models take now the memory that a solve will need."""
    model = build(*data)
    if isinstance(model, LeastSquares | LinearClassifier | Network):
        _value_and_gradient(model, to_host(model.x0))
        if model.has_diagonal:
            model.at(model.x0).diagonal()
    return model


def _outline(model: object) -> _Outline:
    if not isinstance(model, Model):
        raise TypeError(
            f"build must return a model, not {type(model).__name__}. Wrap functions as"
            " Smooth(fun, x0, jac=...)"
        )
    traits = tuple(name for name in _TRAITS if getattr(model, name))
    classes = np.ravel(getattr(model, "classes", ())).tolist()
    return _Outline(to_host(model.x0), model.lower, model.upper, model.penalised, traits, classes)


def _classes(y: object) -> HostArray:
    try:
        return np.unique(parse_labels(y, "y"))
    except TypeError as error:
        raise TypeError(f"y must hold labels of one kind: {error}") from None


def _value_and_gradient(model: Model, x: HostArray) -> tuple[float, HostArray | float]:
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        here = model.at(x)
        return here.value, to_host(here.gradient) if model.has_gradient else np.nan


def _product(model: Model, x: HostArray, v: HostArray) -> HostArray:
    return to_host(model.hessp(x, v))


def _diagonal(model: Model, x: HostArray) -> HostArray:
    return to_host(model.at(x).diagonal())


def _unpack(model: Model, x: HostArray) -> object:
    return model.unpack(model.backend.array(x))
