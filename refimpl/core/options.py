"""The options that every method takes, and the checks that all options go through."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Options:
    """See docs/api.md. `L_g`, `L_H` and `f_low` are read by checked mode alone."""

    maxiter: int = 15_000
    maxfev: int | None = None
    maxtime: float | None = None
    disp: bool = False
    seed: int = 0
    rtol: float | None = None
    second_order: bool | None = None
    approximate_hessp: bool = False
    L_g: float | None = None
    L_H: float | None = None
    f_low: float | None = None
    trace: object = None  # a path, or a function that is given each record

    def __post_init__(self) -> None:
        self._count("maxiter", 0)
        self._count("maxfev", 1)
        self._count("seed", 0)
        for name in ("maxtime", "L_g", "L_H"):
            self._within(name, 0.0, math.inf, closed=True)
        self._within("rtol", 0.0, 1.0)
        self._within("f_low", -math.inf, math.inf)
        if not isinstance(self.trace, str | PathLike | None) and not callable(self.trace):
            raise TypeError(f"option 'trace' must be a path or a function, not {self.trace!r}")
        for name in ("disp", "second_order", "approximate_hessp"):
            value = getattr(self, name)
            if not isinstance(value, Integral | np.bool_ | None):
                raise TypeError(f"option {name!r} must be True or False, not {value!r}")
            if value is not None:
                object.__setattr__(self, name, bool(value))

    def _within(self, name: str, low: float, high: float, *, closed: bool = False) -> None:
        """Require a number in the interval, and store it as a Python float."""
        value = getattr(self, name)
        if value is None:
            return
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"option {name!r} must be a number, not {value!r}")
        number = float(value)
        if not (low <= number <= high if closed else low < number < high):
            interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
            raise ValueError(f"option {name!r} must lie in {interval}, not {value!r}")
        object.__setattr__(self, name, number)

    def _count(self, name: str, least: int) -> None:
        """Require a whole number. People write 1e4 for one."""
        value = getattr(self, name)
        if value is None:
            return
        self._within(name, least, math.inf, closed=True)
        if not getattr(self, name).is_integer():
            raise ValueError(f"option {name!r} must be a whole number, not {value!r}")
        object.__setattr__(self, name, int(value))


@dataclass(frozen=True, kw_only=True)
class ConstrainedOptions(Options):
    """Of the methods that take linear constraints. See docs/constraints.md."""

    feasibility_tol: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        self._within("feasibility_tol", 0.0, 1.0, closed=True)
