"""A network with SiLU activations under the cross-entropy loss: Smee-Roosta (63)."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from refimpl.core.arrays import Array
from refimpl.core.lazy import cached_property
from refimpl.models.activations import sigmoid
from refimpl.models.classification import Affine, CrossEntropy, Examples
from refimpl.models.data.matrix import HostArray, Matrix
from refimpl.models.model import Local, Model, parse_count


class Network(Model):
    """The mean cross-entropy of a network: affine, SiLU, ..., affine.

    The variables are each layer's weights row by row, then its biases. `x0` is uniform within
    1 / sqrt(inputs).

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame, shape (rows, features)
        The data.
    y : array_like, shape (rows,)
        The labels, which may be numbers or strings.
    hidden : sequence of int
        The width of each hidden layer. The default is Smee and Roosta's.
    seed : int
        Of `x0`.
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
    >>> model = Network([[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 0], hidden=(4,))
    >>> model.solve(tol=1e-4).fun < 0.01
    True
    """

    def __init__(
        self,
        X: object,
        y: object,
        hidden: Sequence[int] = (100, 100),
        *,
        seed: int = 0,
        classes: object = None,
        rows: int | None = None,
    ) -> None:
        examples = Examples(X, y, classes, rows)
        self.features, self.indicators = examples.features, examples.indicators()
        self.classes, self.rows, self.shares = examples.classes, examples.rows, examples.shares
        if not isinstance(hidden, Iterable):
            raise TypeError(f"hidden must hold a width for each layer, but is {hidden!r}")
        inner = [parse_count(width, "each width in hidden") for width in hidden]
        self.shapes = list(pairwise([self.features.shape[1], *inner, self.classes.size]))
        rng = np.random.default_rng(seed)
        layers = [rng.uniform(-1, 1, (m + 1) * n) / np.sqrt(m) for m, n in self.shapes]
        ends = accumulate((layer.size for layer in layers), initial=0)
        self.parts = [slice(start, end) for start, end in pairwise(ends)]
        super().__init__(self.features.backend, self.features.backend.array(np.concatenate(layers)))

    @property
    def penalised(self) -> HostArray:
        return np.concatenate([np.arange((m + 1) * n) < m * n for m, n in self.shapes])

    def evaluate(self, x: Array) -> Local:
        return _NetworkAt(self, x)

    def unpack(self, x: Array) -> list[tuple[Array, Array]]:
        """Each layer's weights, with a row for each input, and its biases."""
        return [
            (self.backend.reshape(x[part][: m * n], m, n), x[part][m * n :])
            for part, (m, n) in zip(self.parts, self.shapes, strict=True)
        ]


class _NetworkAt(Local):
    """Layer k maps its inputs to scores z[k]. The inputs of the next are z[k] sigmoid(z[k])."""

    def __init__(self, model: Network, x: Array) -> None:
        backend = model.backend
        self._model, self._weights = model, [weights for weights, _ in model.unpack(x)]
        self._layers = [Affine(model.features, model.shapes[0][1], True)]
        self._gates: list[tuple[Array, Array]] = []
        z = self._layers[0].forward(x[model.parts[0]])
        for part, (_, width) in zip(model.parts[1:], model.shapes[1:], strict=True):
            gate = sigmoid(backend, z)
            self._gates.append((z, gate))
            self._layers.append(Affine(Matrix(backend, z * gate), width, True))
            z = self._layers[-1].forward(x[part])
        self._loss = CrossEntropy(backend, z, model.indicators, model.shares)
        self.value = self._loss.value

    @cached_property
    def _rates(self) -> list[Array]:
        """SiLU's derivative at each hidden layer."""
        return [s * (1.0 + z * (1.0 - s)) for z, s in self._gates]

    @cached_property
    def _backward(self) -> tuple[list[Array], list[Array]]:
        """The loss's slopes in each layer's scores, and in each hidden layer's outputs."""
        slopes, pulls = [self._loss.slopes], list[Array]()
        for k in reversed(range(len(self._gates))):
            pulls.insert(0, slopes[0] @ self._weights[k + 1].T)
            slopes.insert(0, pulls[0] * self._rates[k])
        return slopes, pulls

    @cached_property
    def _bends(self) -> list[Array]:
        """SiLU's second derivative, times the slope in its output."""
        return [
            pull * s * (1.0 - s) * (2.0 + z * (1.0 - 2.0 * s))
            for pull, (z, s) in zip(self._backward[1], self._gates, strict=True)
        ]

    def differentiate(self) -> Array:
        return self._model.backend.pack(*map(Affine.backward, self._layers, self._backward[0]))

    def product(self, v: Array) -> Array:
        """Differentiate both passes along v. A name that starts with d is such a derivative."""
        model, slopes = self._model, self._backward[0]
        dz, d_outputs = [self._layers[0].forward(v[model.parts[0]])], []
        for k, rate in enumerate(self._rates, start=1):
            d_outputs.append(rate * dz[-1])
            dz.append(self._layers[k].forward(v[model.parts[k]]) + d_outputs[-1] @ self._weights[k])
        d_slope, parts = self._loss.curve(dz[-1]), list[Array]()
        for k, (d_weights, _) in reversed(list(enumerate(model.unpack(v)))[1:]):
            weights, biases = self._layers[k].unpack(self._layers[k].backward(d_slope))
            parts = [weights + d_outputs[k - 1].T @ slopes[k], biases, *parts]
            d_pull = d_slope @ self._weights[k].T + slopes[k] @ d_weights.T
            d_slope = d_pull * self._rates[k - 1] + self._bends[k - 1] * dz[k - 1]
        return model.backend.pack(self._layers[0].backward(d_slope), *parts)
