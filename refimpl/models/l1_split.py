"""f(x) + sum of l1[i] |x[i]| as a smooth problem with bounds: Smee-Roosta (58)."""

import math

import numpy as np

from refimpl.core.arrays import Array, Backend, UserFunction, as_array, to_host
from refimpl.core.functions import OnVectors
from refimpl.driver.inputs import (
    DIFFERENCE_SCHEMES,
    compile_with_jax,
    explaining_half,
    is_autodiff,
    read_start,
    require_tensor,
)
from refimpl.models.data.matrix import HostArray, forbid, parse_array
from refimpl.models.model import Local, Model, parse_limits


class Smooth(Model):
    """Any smooth objective as a model, so that `L1Split` and `RowSum` can take it.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    fun, x0, args, jac, hessp
        As for `refimpl.minimize`. The functions see arrays of x0's shape.

    Raises
    ------
    TypeError
        If `fun`, `jac` or `hessp` is of the wrong kind.

    Examples
    --------
    >>> model = Smooth(lambda x: (x[0] - 3) ** 2, [0.0], jac=lambda x: 2 * (x - 3))
    >>> model.solve().x.round(3)
    array([3.])
    """

    def __init__(
        self,
        fun: UserFunction,
        x0: object,
        args: object = (),
        *,
        jac: UserFunction | bool | str | None = None,
        hessp: UserFunction | None = None,
    ) -> None:
        backend, entries = read_start(x0, jac)
        self._tree, args = backend.tree, args if isinstance(args, tuple) else (args,)
        start = parse_array(entries, "x0", backend)
        super().__init__(backend, backend.adopt(backend.reshape(start, -1)))
        self.shape = tuple(start.shape) or (1,)
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        fun = fun if backend.half is None else explaining_half(fun, backend)
        self.automatic = is_autodiff(jac) and hessp is None
        self._recorded = is_autodiff(jac) and self._tree is None
        if is_autodiff(jac) and self._tree is not None:
            fun, product = compile_with_jax(fun, backend, args)
            jac, hessp = True, product if hessp is None else hessp
        elif self._recorded:
            require_tensor(x0)
        elif isinstance(jac, str) and jac in DIFFERENCE_SCHEMES:
            jac = None
        elif not (callable(jac) or isinstance(jac, bool | None)):
            raise TypeError(f"jac must be a function, True, 'autodiff' or None, not {jac!r}")
        if not (callable(hessp) or hessp is None):
            raise TypeError(f"hessp must be a function or None, not {hessp!r}")
        self.functions = {"fun": fun, "jac": jac, "hessp": hessp}
        self._args = args
        self.has_gradient, self.has_hessian = bool(jac), self._recorded or hessp is not None

    def evaluate(self, x: Array) -> Local:
        return (_RecordedAt if self._recorded else _SmoothAt)(self, x)

    def unpack(self, x: Array) -> Array:
        if self._tree is not None:
            return as_array(self._tree.unflatten(self.variables(x)))
        return self.backend.reshape(self.backend.adopt(x), *self.shape)

    def variables(self, x: object, name: str = "x") -> Array:
        """The shape of x0 will do as well."""
        array = self.backend.array(x if self._tree is None else self._tree.flatten(x, name))
        flat = self.backend.reshape(array, -1) if tuple(array.shape) == self.shape else array
        return super().variables(flat, name)

    def call(self, name: str, *vectors: Array) -> object:
        if isinstance(function := self._function(name), OnVectors):
            return function(*vectors)
        return function(*map(self.unpack, vectors), *self._args)

    def record(self, x: Array) -> object:
        """fun on x itself, since a copy of ours would be outside autograd's graph."""
        return self._function("fun")(self.backend.reshape(x, *self.shape), *self._args)

    def _function(self, name: str) -> UserFunction:
        function = self.functions[name]
        if not callable(function):
            raise TypeError(f"this objective was given no {name}")
        return function

    def vector(self, output: object, name: str) -> Array:
        output = output if self._tree is None else self._tree.flatten(output, name)
        return self.variables(self.backend.adopt(output, name), name)


class _SmoothAt(Local):
    def __init__(self, model: Smooth, x: Array) -> None:
        self._model, self._x = model, x
        output = model.call("fun", x)
        if model.functions["jac"] is True:
            if not isinstance(output, tuple | list) or len(output) != 2:
                raise TypeError("with jac=True, fun must return the pair (value, gradient)")
            output, self.gradient = output[0], model.vector(output[1], "the gradient")
        value = model.backend.adopt(output, "the result of fun")
        if math.prod(shape := tuple(value.shape)) != 1:
            raise ValueError(f"fun must return one number, but its result has shape {shape}")
        self.value = float(model.backend.reshape(value))

    def differentiate(self) -> Array:
        return self._model.vector(self._model.call("jac", self._x), "the result of jac")

    def product(self, v: Array) -> Array:
        return self._model.vector(self._model.call("hessp", self._x, v), "the result of hessp")


class _RecordedAt(_SmoothAt):
    """Autograd gives the gradient, and the products too unless the user has their own."""

    def __init__(self, model: Smooth, x: Array) -> None:
        from refimpl.core.arrays.autograd import Graph

        self._model, self._x, self._graph = model, x, Graph(model.record, x)
        self.value = self._graph.value

    def differentiate(self) -> Array:
        return self._graph.gradient

    def product(self, v: Array) -> Array:
        return super().product(v) if self._model.functions["hessp"] else self._graph @ v


class L1Split(Model):
    """A model plus an l1 penalty, in the variables z = (x+, x-) with x = x+ - x-.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    smooth : model
        Any model of `refimpl.models`.
    l1 : float or array_like
        One weight for all that the model does not count as an intercept, or one for each
        variable. A variable of weight zero is not split, and has no entry in x-.
    lower, upper : float or array_like, optional
        Bounds on x, in place of the model's own.

    Raises
    ------
    TypeError, ValueError
        If `smooth` is no model, or the weights or bounds do not fit it.

    Examples
    --------
    >>> from refimpl.models import LeastSquares
    >>> lasso = L1Split(LeastSquares([[1, 0], [0, 1]], [-3, 0.5]), l1=1.0)
    >>> lasso.unpack(lasso.solve().x).round(3)
    array([-2.,  0.])
    """

    def __init__(
        self, smooth: Model, l1: object, *, lower: object = None, upper: object = None
    ) -> None:
        if not isinstance(smooth, Model):
            raise TypeError("smooth must be a model. Wrap functions as Smooth(fun, x0, jac=...)")
        backend, size = smooth.backend, smooth.size
        shape = smooth.shape if isinstance(smooth, Smooth) else (size,)
        weights = parse_weights(l1, shape)
        weights = weights.ravel() if weights.ndim else weights * smooth.penalised
        low, high = parse_limits(
            backend,
            shape,
            smooth.lower.reshape(shape) if lower is None else lower,
            smooth.upper.reshape(shape) if upper is None else upper,
        )
        penalised = weights > 0.0
        split = np.flatnonzero(penalised)
        self.smooth, self.source = smooth, np.concatenate([np.arange(size), split])
        self._split, self._penalised = backend.integers(split), backend.integers(penalised)
        # Where x- has each variable. One that is not split reads a zero beyond the end.
        self._minus = backend.integers(np.where(penalised, np.cumsum(penalised) - 1, split.size))
        self._zero = backend.full((1,), 0.0)
        self.weights = backend.array(weights[self.source])
        self.backend, floor = backend, np.where(penalised, 0.0, -math.inf)
        super().__init__(
            backend,
            self.pack(smooth.x0),
            np.concatenate([np.maximum(low, floor), np.maximum(-high[split], 0.0)]),
            np.concatenate([np.maximum(high, floor), np.maximum(-low[split], 0.0)]),
        )
        self.has_gradient, self.has_hessian = smooth.has_gradient, smooth.has_hessian
        self.has_diagonal, self.has_blocks = smooth.has_diagonal, smooth.has_blocks
        self.convex, self.automatic = smooth.convex, smooth.automatic

    def evaluate(self, x: Array) -> Local:
        return _SplitAt(self, x)

    def pack(self, x: object) -> Array:
        """The z that stands for the smooth model's x."""
        backend = self.backend
        flat = self.smooth.variables(backend.reshape(backend.array(x), -1))
        plus = backend.where(self._penalised, backend.positive(flat), flat)
        return backend.pack(plus, backend.positive(-backend.take(flat, self._split)))

    def unpack(self, x: Array) -> object:
        return self.smooth.unpack(self.join(x))

    def join(self, z: Array) -> Array:
        """x+ - x-."""
        size, backend = self.smooth.size, self.backend
        padded = backend.pack(z, self._zero)
        return z[:size] - backend.take(padded[size:], self._minus)

    def spread(self, v: Array, sign: float = -1.0) -> Array:
        """The transpose of `join`."""
        return self.backend.pack(v, sign * self.backend.take(v, self._split))


class _SplitAt(Local):
    def __init__(self, model: L1Split, z: Array) -> None:
        self._model, self._inner = model, model.smooth.at(model.join(z))
        self.value = self._inner.value + float(model.weights @ z)

    def differentiate(self) -> Array:
        return self._model.spread(self._inner.gradient) + self._model.weights

    def product(self, v: Array) -> Array:
        """One product of the smooth model's, where Remark F.1 counts two."""
        return self._model.spread(self._inner.product(self._model.join(v)))

    def diagonal(self) -> Array:
        return self._model.spread(self._inner.diagonal(), 1.0)

    def block(self, indices: HostArray) -> HostArray:
        variables, order = np.unique(self._model.source[indices], return_inverse=True)
        signs = np.where(indices < self._model.smooth.size, 1.0, -1.0)
        block: HostArray = self._inner.block(variables)[order][:, order] * signs * signs[:, None]
        return block


def parse_weights(l1: object, shape: tuple[int, ...]) -> HostArray:
    """One number, or an array of this shape, on the host."""
    host = Backend(None)
    weights = parse_array(l1, "l1", host)
    forbid(host, weights, weights < 0.0, "l1", "must not be negative")
    if weights.shape not in ((), shape):
        raise ValueError(f"l1 must be one number or have shape {shape}, not {weights.shape}")
    return to_host(weights)
