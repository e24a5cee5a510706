"""The user's callables, as functions of flat vectors that share no memory with the solver."""

import math
from contextvars import Context, copy_context
from dataclasses import dataclass, field

from refimpl.core.arrays import Array, Backend, Operator, UserFunction, as_array, multiply, shape_of


@dataclass(frozen=True)
class OnVectors:
    """A function that JAX has derived from the user's. It takes flat vectors, and no `args`."""

    function: UserFunction

    def __call__(self, *vectors: Array) -> object:
        return self.function(*vectors)


@dataclass(frozen=True)
class Automatic:
    """A `hess` whose products come from autodiff."""

    function: UserFunction

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments)


@dataclass(frozen=True)
class Functions:
    """Each callable gets its own copies in x0's shape, and what it returns is copied and vetted."""

    backend: Backend
    shape: tuple[int, ...]
    args: tuple[object, ...]
    fun: UserFunction
    joint: bool  # fun returns the gradient too
    jac: UserFunction | None
    hess: UserFunction | None
    hessp: UserFunction | None
    start: Array  # x0, flat
    # The solver ignores overflow in its own arithmetic. The user's code keeps their settings.
    context: Context = field(default_factory=copy_context)

    @property
    def has_gradient(self) -> bool:
        return self.joint or self.jac is not None

    @property
    def has_hessian(self) -> bool:
        return self.hess is not None or self.hessp is not None

    @property
    def automatic(self) -> bool:
        """Whether the Hessian's products come from autodiff."""
        return isinstance(self.hessp if self.hess is None else self.hess, Automatic | OnVectors)

    @property
    def approximated(self) -> tuple[str, ...]:
        """The derivatives that finite differences stand in for."""
        given = {"gradient": self.has_gradient, "Hessian": self.has_hessian}
        return tuple(name for name, exact in given.items() if not exact)

    def value(self, x: Array) -> tuple[float, Array | None]:
        """f(x), with the gradient if it comes along."""
        output = self.call(self.fun, x)
        if not self.joint:
            return self._scalar(output), None
        if not isinstance(output, (tuple, list)) or len(output) != 2:
            raise TypeError("with jac=True, fun must return the pair (value, gradient)")
        return self._scalar(output[0]), self.vector(output[1], "the gradient that fun returns")

    def gradient(self, x: Array) -> Array:
        if self.jac is not None:
            return self.vector(self.call(self.jac, x), "the result of jac")
        gradient = self.value(x)[1]
        assert gradient is not None
        return gradient

    def hessian(self, x: Array) -> Operator:
        if self.hess is not None:
            matrix, size = self.call(self.hess, x), x.shape[0]
            shape = shape_of(matrix)
            if shape != (size, size) and not (size == 1 and math.prod(shape) == 1):
                raise ValueError(f"the result of hess has shape {shape}, not {(size, size)}")
            return lambda v: self.vector(multiply(matrix, v), "the product with hess")
        hessp = self.hessp
        assert hessp is not None
        return lambda v: self.vector(self.call(hessp, x, v), "the result of hessp")

    def shaped(self, v: Array) -> Array:
        """A copy of v for the user."""
        if self.backend.tree is not None:
            return as_array(self.backend.tree.unflatten(v))
        v = self.backend.copy(v)
        return v if len(self.shape) == 1 else self.backend.reshape(v, *self.shape)

    def call(self, function: UserFunction, *vectors: Array) -> object:
        if type(function) is OnVectors:
            return self.context.run(function, *vectors)
        return self.context.run(function, *map(self.shaped, vectors), *self.args)

    def _scalar(self, output: object) -> float:
        if isinstance(output, float):
            return float(output)
        if isinstance(output, tuple):
            raise TypeError("fun returned a tuple. If it is (value, gradient), pass jac=True")
        ready = (
            type(output) is type(self.start)
            and getattr(output, "dtype", None) == self.backend.dtype
        )
        value = (
            self.backend.array(output) if ready else self.backend.adopt(output, "the result of fun")
        )
        if math.prod(shape := tuple(value.shape)) != 1:
            raise ValueError(f"fun must return one number, but its result has shape {shape}")
        return float(self.backend.reshape(value))

    def vector(self, output: object, name: str) -> Array:
        tree = self.backend.tree
        vector = self.backend.adopt(output if tree is None else tree.flatten(output, name), name)
        if vector.shape == self.start.shape:
            return vector
        shape, size = tuple(vector.shape), math.prod(self.shape)
        # A transposed matrix has the right size too, and would be scrambled.
        if shape != self.shape and not math.prod(shape) == max(shape, default=1) == size:
            raise ValueError(f"{name} has shape {shape}, but x0 has shape {self.shape}")
        return self.backend.reshape(vector, size)
