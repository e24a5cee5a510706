"""Logistic and multinomial regression, Smee-Roosta (62), as smooth models.

Each loss is a sum over rows divided by `rows`. So models built on blocks of the data, each given
the `classes` and the `rows` of the whole, add up to the model of the whole.
"""

import numpy as np

from refimpl.core.arrays import Array, Backend, to_host
from refimpl.core.lazy import cached_property
from refimpl.models.activations import sigmoid, softplus
from refimpl.models.data.matrix import HostArray, Matrix, parse_data, parse_labels
from refimpl.models.model import Local, Model, parse_count


class Examples:
    """Rows of features with their labels, checked. `codes` are the labels' places in `classes`.

    `shares` is each row's part of the mean: one number, or a column if the rows have weights.
    """

    def __init__(
        self,
        X: object,
        y: object,
        classes: object = None,
        rows: int | None = None,
        weights: HostArray | None = None,
    ) -> None:
        self.features: Matrix = parse_data(X, "X")
        labels, count = parse_labels(y, "y"), self.features.shape[0]
        if labels.size != count:
            raise ValueError(f"y has {labels.size} labels, but X has {count} rows")
        try:
            self.classes = np.unique(
                labels if classes is None else parse_labels(classes, "classes")
            )
            unknown = ~np.isin(labels, self.classes)
        except TypeError as error:
            raise TypeError(f"y must hold labels of one kind: {error}") from None
        if unknown.any():
            i = int(np.argmax(unknown))
            raise ValueError(f"y[{i}] is {labels[i]}, which is not among the classes")
        if self.classes.size < 2:
            raise ValueError(f"y must have two classes or more, but has only {self.classes[0]}")
        if rows is not None and parse_count(rows, "rows") < count:
            raise ValueError(f"rows counts the whole data, but is {rows} where X has {count}")
        self.codes, self.rows = np.searchsorted(self.classes, labels), rows or count
        self.shares: Array | float = 1.0 / self.rows
        if weights is not None:
            self.shares = self.features.backend.array(weights[:, None] / weights.sum())

    def indicators(self) -> Array:
        return self.features.backend.array(self.codes[:, None] == np.arange(self.classes.size))


class CrossEntropy:
    """The loss of a matrix of scores, with a column for each class, and its derivatives."""

    def __init__(
        self, backend: Backend, scores: Array, indicators: Array, shares: Array | float
    ) -> None:
        self._backend, self._shares = backend, shares
        shifted = scores - backend.max(scores, 1)
        odds = backend.exp(shifted)
        # Where a label is nearly certain, 1 - p and log(total) would be all rounding.
        wrong, own = odds * (1.0 - indicators), backend.sum(shifted * indicators, 1)
        against, own_odds = backend.sum(wrong, 1), backend.exp(own)
        self.value = backend.total((backend.log1p(against + (own_odds - 1.0)) - own) * shares)
        total = against + own_odds
        self.probabilities, self._indicators = odds / total, indicators
        self.slopes = (wrong - indicators * against) * (shares / total)

    def curve(self, change: Array) -> Array:
        """The Hessian in the scores, times a change in them."""
        p, change = self.probabilities, change - self._backend.sum(change * self._indicators, 1)
        return p * (change - self._backend.sum(p * change, 1)) * self._shares


class Affine:
    """Scores X B + b. The variables are B row by row, then b."""

    def __init__(self, features: Matrix, outputs: int, intercept: bool) -> None:
        self.features, self.outputs, self.intercept = features, outputs, intercept
        self.backend, self.weights = features.backend, features.shape[1] * outputs
        self.size = self.weights + intercept * outputs

    def unpack(self, x: Array) -> tuple[Array, Array]:
        backend = self.backend
        offset = x[self.weights :] if self.intercept else backend.full((self.outputs,), 0.0)
        return backend.reshape(x[: self.weights], -1, self.outputs), offset

    def forward(self, x: Array) -> Array:
        matrix, offset = self.unpack(x)
        return self.features.times(matrix) + offset

    def backward(self, slopes: Array, *, squared: bool = False) -> Array:
        """The transpose of `forward`, or of that map with each entry squared."""
        part = (self.features.squared if squared else self.features).under(slopes.T).T
        return self.backend.pack(part, *[self.backend.sum(slopes, 0)] * self.intercept)


class LinearClassifier(Model):
    convex = True

    def __init__(self, examples: Examples, outputs: int, intercept: bool) -> None:
        features = examples.features
        self.affine = Affine(features, outputs, bool(intercept))
        super().__init__(features.backend, features.backend.full((self.affine.size,), 0.0))
        self.classes, self.rows, self.shares = examples.classes, examples.rows, examples.shares
        self.has_diagonal = features.explicit
        self.has_blocks = features.explicit

    @property
    def penalised(self) -> HostArray:
        return np.arange(self.size) < self.affine.weights


def _examples(X: object, y: object, classes: object, rows: int | None) -> Examples:
    return X if isinstance(X, Examples) else Examples(X, y, classes, rows)


class Logistic(LinearClassifier):
    """The mean of log(1 + exp(-s (X w + b))), where s is +1 for the later class and else -1.

    The variables are w, then b.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame, shape (rows, features)
        The data.
    y : array_like, shape (rows,)
        The labels, which may be numbers or strings.
    intercept : bool
        Whether there is a b.
    classes : array_like, optional
        The labels of a larger data set, of which X is a block of rows.
    rows : int, optional
        The number of rows in that set. The models of its blocks then add up to that of the whole.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, X is not finite, or there are not exactly two classes.

    Examples
    --------
    >>> model = Logistic([[0], [1], [2], [3]], [0, 1, 0, 1])
    >>> w, b = model.unpack(model.solve().x)
    >>> w.round(2)
    array([0.91])
    """

    def __init__(
        self,
        X: object,
        y: object,
        *,
        intercept: bool = True,
        classes: object = None,
        rows: int | None = None,
    ) -> None:
        examples = _examples(X, y, classes, rows)
        if examples.classes.size != 2:
            raise ValueError(f"y has {examples.classes.size} classes, not 2. Use Multinomial")
        super().__init__(examples, 1, intercept)
        self.signs = self.backend.array(2.0 * examples.codes[:, None] - 1.0)

    def evaluate(self, x: Array) -> Local:
        return _LogisticAt(self, x)

    def unpack(self, x: Array) -> tuple[Array, float]:
        matrix, offset = self.affine.unpack(x)
        return matrix[:, 0], float(offset[0])


class _LogisticAt(Local):
    def __init__(self, model: Logistic, x: Array) -> None:
        self._model, self._affine, self._backend = model, model.affine, model.backend
        self._margins = model.signs * model.affine.forward(x)
        self.value = self._backend.total(softplus(self._backend, -self._margins) * model.shares)

    @cached_property
    def _errors(self) -> Array:
        return sigmoid(self._backend, -self._margins) * self._model.shares

    @cached_property
    def _variances(self) -> Array:
        return self._errors * sigmoid(self._backend, self._margins)

    def differentiate(self) -> Array:
        return self._affine.backward(-self._model.signs * self._errors)

    def product(self, v: Array) -> Array:
        return self._affine.backward(self._variances * self._affine.forward(v))

    def diagonal(self) -> Array:
        return self._affine.backward(self._variances, squared=True)

    def block(self, indices: HostArray) -> HostArray:
        return self._affine.features.gram(indices, self._variances)


class Multinomial(LinearClassifier):
    """The mean cross-entropy of softmax(X B + b). The variables are B row by row, then b.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame, shape (rows, features)
        The data.
    y : array_like, shape (rows,)
        The labels, which may be numbers or strings.
    intercept : bool
        Whether there is a b.
    reference : bool
        Whether to hold the scores of the last class at zero, as Smee and Roosta do.
    classes : array_like, optional
        The labels of a larger data set, of which X is a block of rows.
    rows : int, optional
        The number of rows in that set. The models of its blocks then add up to that of the whole.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the data are not finite. The message names the argument.

    Examples
    --------
    >>> model = Multinomial([[0], [1], [2]], ["a", "b", "c"])
    >>> round(model.fun(model.x0), 3)  # log 3, since all classes start equally likely
    1.099
    """

    def __init__(
        self,
        X: object,
        y: object,
        *,
        intercept: bool = True,
        reference: bool = False,
        classes: object = None,
        rows: int | None = None,
    ) -> None:
        examples = _examples(X, y, classes, rows)
        super().__init__(examples, examples.classes.size - bool(reference), intercept)
        self.indicators = examples.indicators()
        self._zeros = self.backend.full((examples.codes.size, int(bool(reference))), 0.0)

    def evaluate(self, x: Array) -> Local:
        return _MultinomialAt(self, x)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        """The coefficients with a row for each class, and the intercepts."""
        matrix, offset = self.affine.unpack(x)
        return matrix.T, offset

    def scores(self, x: Array) -> Array:
        return self.backend.concat(self.affine.forward(x), self._zeros, axis=1)


class _MultinomialAt(Local):
    def __init__(self, model: Multinomial, x: Array) -> None:
        self._model, self._affine = model, model.affine
        self._loss = CrossEntropy(model.backend, model.scores(x), model.indicators, model.shares)
        self._own = slice(0, model.affine.outputs)
        self.value = self._loss.value

    def differentiate(self) -> Array:
        return self._affine.backward(self._loss.slopes[:, self._own])

    def product(self, v: Array) -> Array:
        return self._affine.backward(self._loss.curve(self._model.scores(v))[:, self._own])

    def diagonal(self) -> Array:
        p = self._loss.probabilities[:, self._own]
        return self._affine.backward(p * (1.0 - p) * self._model.shares, squared=True)

    def block(self, indices: HostArray) -> HostArray:
        """Row i adds x_ij x_ik (p_ic [c = d] - p_ic p_id) for the variables (j, c) and (k, d)."""
        columns, classes = np.divmod(indices, self._affine.outputs)
        backend, features = self._model.backend, self._affine.features
        p, shares = self._loss.probabilities, self._model.shares
        scaled, places = p * shares**0.5, backend.integers(classes)
        block = np.zeros((indices.size, indices.size))
        for rows, slab in features.slabs(columns):
            slab *= backend.take(scaled[rows, :], places, axis=1)
            block -= to_host(slab.T @ slab)
        variances = p * (1.0 - p) * shares
        for c in np.unique(classes).tolist():
            own = np.flatnonzero(classes == c)
            block[np.ix_(own, own)] = features.gram(columns[own], variances[:, c : c + 1])
        return block
