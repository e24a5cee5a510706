"""Penalties on each entry of the factors of an NMF. The entries are not negative."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from refimpl.core.arrays import Array, Backend, is_array, shape_of, to_host


@dataclass(frozen=True)
class Penalty(ABC):
    weight: float
    convex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._vet("weight", 0.0)

    def _vet(self, name: str, least: float) -> None:
        value, what = getattr(self, name), f"the {name} of {type(self).__name__}"
        if is_array(value) and shape_of(value) == ():
            value = to_host(value).item()
        if not isinstance(value, Real):
            raise TypeError(f"{what} must be a number, not {value!r}")
        if not least <= float(value) < math.inf:
            raise ValueError(f"{what} must be finite and at least {least:g}, not {value!r}")
        object.__setattr__(self, name, float(value))

    @abstractmethod
    def value(self, backend: Backend, x: Array) -> float: ...

    @abstractmethod
    def slope(self, backend: Backend, x: Array) -> Array | float: ...

    def curvature(self, backend: Backend, x: Array) -> Array | float:
        return self.most_curvature

    @property
    def most_curvature(self) -> float:
        return 0.0


class Ridge(Penalty):
    """The penalty weight x^2 / 2, on each entry x of the factors of an NMF.

    Parameters
    ----------
    weight : float
        At least 0.

    Raises
    ------
    TypeError, ValueError
        If an argument is not a finite number in its range.

    Examples
    --------
    >>> from refimpl.models import nmf
    >>> fit = nmf([[4.0]], 1, penalty=Ridge(1.0))
    >>> (fit.W @ fit.H).round(3)
    array([[3.]])
    """

    def value(self, backend: Backend, x: Array) -> float:
        return self.weight * backend.inner(x, x) / 2

    def slope(self, backend: Backend, x: Array) -> Array:
        return self.weight * x

    @property
    def most_curvature(self) -> float:
        return self.weight


class L1(Penalty):
    """The penalty weight x, on each entry x of the factors of an NMF. It favours zeros.

    Parameters
    ----------
    weight : float
        At least 0.

    Raises
    ------
    TypeError, ValueError
        If an argument is not a finite number in its range.

    Examples
    --------
    >>> from refimpl.models import nmf
    >>> fit = nmf([[4.0]], 1, penalty=L1(1.0))
    >>> (fit.W @ fit.H).round(3)
    array([[3.463]])
    """

    def value(self, backend: Backend, x: Array) -> float:
        return self.weight * backend.total(x)

    def slope(self, backend: Backend, x: Array) -> float:
        return self.weight


@dataclass(frozen=True)
class TSCAD(Penalty):
    """Smee-Roosta's penalty for an NMF: weight x up to x = weight, and constant from a times that.

    Between, with t from 0 to 1, it is the quartic of slope weight (1 - 3 t^2 + 2 t^3). So it
    favours zeros, and does not shrink large entries.

    Parameters
    ----------
    weight : float
        At least 0.
    a : float
        Above 1. The penalty is constant from a times the weight.

    Raises
    ------
    TypeError, ValueError
        If an argument is not a finite number in its range.

    Examples
    --------
    >>> from refimpl.models import nmf
    >>> fit = nmf([[4.0]], 1, penalty=TSCAD(0.1))
    >>> (fit.W @ fit.H).round(3)
    array([[4.]])
    """

    a: float = 3.0
    convex: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._vet("a", 1.0)
        if self.a == 1.0:
            raise ValueError("the a of TSCAD must be above 1")

    def _progress(self, backend: Backend, x: Array) -> Array:
        width = (self.a - 1) * self.weight or 1.0
        return backend.where(
            x < self.weight + width, backend.positive(x - self.weight) / width, 1.0
        )

    def value(self, backend: Backend, x: Array) -> float:
        t, linear = self._progress(backend, x), backend.where(x < self.weight, x, self.weight)
        quartic = t * (1.0 + t * t * (0.5 * t - 1.0))
        return self.weight * backend.total(linear + (self.a - 1) * self.weight * quartic)

    def slope(self, backend: Backend, x: Array) -> Array:
        t = self._progress(backend, x)
        return self.weight * (1.0 + t * t * (2.0 * t - 3.0))

    def curvature(self, backend: Backend, x: Array) -> Array:
        t = self._progress(backend, x)
        return (6 / (self.a - 1) if self.weight else 0.0) * t * (t - 1.0)
