"""The user's `preconditioner` option, as an operator on the variables of a face."""

import math
from collections.abc import Callable

from refimpl.core.arrays import Array, Operator, multiply, shape_of
from refimpl.core.functions import Functions


def vet(preconditioner: object) -> None:
    if not (
        preconditioner is None
        or callable(preconditioner)
        or any(hasattr(preconditioner, name) for name in ("on_face", "shape"))
    ):
        raise TypeError(
            "option 'preconditioner' must be a function of (x, v), a matrix, a LinearOperator or"
            f" an object with the method on_face(x, free), not {type(preconditioner).__name__}"
        )


class Preconditioner:
    """An approximate inverse of the Hessian, in any of the forms of docs/face-newton.md."""

    def __init__(self, functions: Functions, given: object) -> None:
        self._functions = functions
        self._given = given
        size = math.prod(functions.shape)
        if hasattr(given, "shape") and shape_of(given) != (size, size):
            raise ValueError(f"the preconditioner has shape {shape_of(given)}, not {(size, size)}")

    def on_face(self, x: Array, free: Array) -> Operator:
        apply, mask = self._whole(x, free), self._functions.backend.indicator(free)
        name = "the result of the preconditioner"
        return lambda v: self._functions.backend.where(
            free, self._functions.vector(apply(mask * v), name), 0.0
        )

    def _whole(self, x: Array, free: Array) -> Callable[[Array], object]:
        functions, given = self._functions, self._given
        if hasattr(given, "on_face"):
            solve = functions.call(given.on_face, x, free)
            if not callable(solve):
                raise TypeError(f"on_face must return a function of v, not {type(solve).__name__}")
            return lambda v: functions.context.run(solve, functions.shaped(v))
        if callable(given) and not hasattr(given, "shape"):  # a LinearOperator is callable too
            return lambda v: functions.call(given, x, v)
        return lambda v: multiply(given, functions.backend.copy(v))
