"""What every model is: an objective with its derivatives, its bounds and a start."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from refimpl.core.arrays import Array, Backend, Operator, UserFunction, to_host
from refimpl.core.functions import Automatic
from refimpl.core.lazy import cached_property
from refimpl.driver.inputs import parse_bounds
from refimpl.driver.minimize import minimize
from refimpl.models.data.matrix import HostArray, parse_array

Check: TypeAlias = bool | Literal["report"]


class Local(ABC):
    """A model at one point. It holds the work that the value and the derivatives there share."""

    value: float

    @cached_property
    def gradient(self) -> Array:
        return self.differentiate()

    @abstractmethod
    def differentiate(self) -> Array: ...

    @abstractmethod
    def product(self, v: Array) -> Array:
        """The Hessian times a vector."""

    def diagonal(self) -> Array:
        """About the Hessian's diagonal, and not negative. Only if the model `has_diagonal`."""
        raise NotImplementedError

    def block(self, indices: HostArray) -> HostArray:
        """A principal submatrix of the Hessian, on the host. Only if the model `has_blocks`."""
        raise NotImplementedError


class Hessian:
    """The Hessian at a point, as an operator. Its products need not ask where they are."""

    def __init__(self, local: Local, size: int) -> None:
        self._local, self.shape = local, (size, size)

    def __matmul__(self, v: Array) -> Array:
        return self._local.product(v)


class Model(ABC):
    """Pass `fun`, `x0`, `jac`, `hessp` and `bounds` to a solver, or call `solve`.

    The variables are one flat vector. `unpack` turns it into the model's own arrays.
    """

    has_gradient = has_hessian = True
    has_diagonal = has_blocks = False
    convex = False
    automatic = False  # whether its Hessian products come from autodiff

    def __init__(
        self, backend: Backend, x0: Array, lower: object = None, upper: object = None
    ) -> None:
        self.backend, self.x0, self.size = backend, x0, x0.shape[0]
        self.lower, self.upper = parse_limits(backend, (self.size,), lower, upper)
        self._last: tuple[Array, Local] | None = None

    @abstractmethod
    def evaluate(self, x: Array) -> Local:
        """The model at x, which nobody will overwrite."""

    def unpack(self, x: Array) -> object:
        return x

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.lower, self.upper)

    @property
    def penalised(self) -> HostArray:
        """The mask of variables to which a single l1 weight applies: all but the intercepts."""
        return np.ones(self.size, dtype=bool)

    def variables(self, x: object, name: str = "x") -> Array:
        """x as a vector of the model's dtype and device."""
        vector = self.backend.array(x)
        if (shape := tuple(vector.shape)) != (self.size,):
            raise ValueError(f"{name} has shape {shape}, but the model's is {(self.size,)}")
        return vector

    def at(self, x: object) -> Local:
        backend, last = self.backend, self._last  # another thread may replace it
        point = self.variables(x)
        if last is None or not backend.equal(last[0], point):
            point = backend.adopt(point)
            last = self._last = point, self.evaluate(point)
        return last[1]

    def fun(self, x: object) -> float:
        return self.at(x).value

    def jac(self, x: object) -> Array:
        return self.backend.adopt(self.at(x).gradient)

    def hessp(self, x: object, v: object) -> Array:
        return self.at(x).product(self.variables(v, "v"))

    def solve(
        self,
        x0: object = None,
        *,
        tol: float | None = None,
        method: str | None = None,
        callback: UserFunction | None = None,
        options: Mapping[str, object] | None = None,
        check: Check = False,
    ) -> OptimizeResult:
        """Call `minimize`. The default method also gets the model's preconditioner."""
        if self.has_diagonal and is_default(method) and isinstance(options, Mapping | None):
            options = {"preconditioner": Jacobi(self), **(options or {})}
        if x0 is not None:
            x0 = self.variables(parse_array(x0, "x0", self.backend), "x0")

        def hess(x: Array) -> Hessian:
            return Hessian(self.at(x), self.size)

        return minimize(
            self.fun,
            self.x0 if x0 is None else x0,
            method=method,
            jac=self.jac if self.has_gradient else None,
            hess=(Automatic(hess) if self.automatic else hess) if self.has_hessian else None,
            bounds=self.bounds,
            tol=tol,
            callback=callback,
            options=options,
            check=check,
        )


class Jacobi:
    """Scales each variable by its curvature, so that the units of the data do not matter."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._last: tuple[Local, Array] | None = None

    def on_face(self, x: Array, free: Array) -> Operator:
        backend, local = self._model.backend, self._model.at(x)
        if self._last is None or self._last[0] is not local:
            diagonal = local.diagonal()
            top = backend.peak(diagonal) or 1.0
            self._last = local, 1.0 / backend.where(diagonal > backend.eps * top, diagonal, top)
        inverse = self._last[1]
        return lambda v: v * inverse


def is_default(method: object) -> bool:
    return method is None or str(method).strip().lower().replace("_", "-") == "face-newton"


def parse_limits(
    backend: Backend, shape: tuple[int, ...], lower: object, upper: object
) -> tuple[HostArray, HostArray]:
    """Flat bounds from numbers or arrays. None is no bound."""
    sides = []
    for name, side, missing in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        array = to_host(missing if side is None else side)
        try:
            sides.append(np.broadcast_to(array, shape))
        except ValueError:
            raise ValueError(f"{name} has shape {array.shape}, but x has shape {shape}") from None
    return parse_bounds(Bounds(*sides), backend, shape)


def parse_count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
    return int(value)
