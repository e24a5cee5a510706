"""Stands in for a function that a trace cannot hold, by the evaluations that the contracts made.

They were made by the contracts and not by the solver, so the solver's word is still not taken.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar

import numpy as np

from spec.engine.contract import NotApplicable
from spec.problem.rounding import Vector, norm
from spec.trace.entries import Evaluation
from spec.trace.lines import Malformed

UNRECORDED = "an evaluation that the trace does not hold"
KEPT_STEPS = 3  # a point's evaluations are forgotten this many steps after their last use
HELD_LINES = 4  # so many bytes of them may be held, for each character that a line may have
OVERHEAD = 256  # bytes that an evaluation costs besides its numbers

T = TypeVar("T")


@dataclass
class _Known:
    """What is known at one point. A function with noise has several values there."""

    f: list[float] = field(default_factory=list)
    g: list[Vector] = field(default_factory=list)
    products: dict[bytes, list[Vector]] = field(default_factory=lambda: defaultdict(list))
    used: int = 0
    size: int = 0


class Evaluations:
    """`misses` counts the questions that had no answer. Their contracts do not apply."""

    def __init__(self, max_line: int) -> None:
        self.misses = self._step = self._held = 0
        self._limit = HELD_LINES * max_line
        self._points: dict[bytes, _Known] = defaultdict(_Known)
        self._x: Vector | None = None

    def add(self, entry: Evaluation[Vector]) -> None:
        self._x = self._x if entry.x is None else entry.x
        if self._x is None:
            raise Malformed("the first Evaluation lacks 'x'")
        if (entry.v is None) != (entry.hv is None):
            raise Malformed("an Evaluation has both 'v' and 'hv', or neither")
        known = self._at(self._x)
        known.f += [] if entry.f is None else [entry.f]
        known.g += [] if entry.g is None else [entry.g]
        if entry.v is not None and entry.hv is not None:
            known.products[_key(entry.v)].append(entry.hv)
        size = OVERHEAD + sum(v.nbytes for v in vars(entry).values() if isinstance(v, np.ndarray))
        known.size += size
        self._held += size
        if self._held > self._limit:
            raise Malformed(f"the evaluations of one step exceed the limit, {self._limit} bytes")

    def advance(self) -> None:
        self._step += 1
        for key, known in list(self._points.items()):
            if known.used < self._step - KEPT_STEPS:
                self._held -= self._points.pop(key).size

    def fun(self, x: Vector) -> float:
        return self._next(self._at(x).f)

    def jac(self, x: Vector) -> Vector:
        return self._next(self._at(x).g)

    def hessp(self, x: Vector, v: Vector) -> Vector:
        products = self._at(x).products
        if _key(v) in products:
            return self._next(products[_key(v)])
        # Another machine sums in another order, so its v may differ in the last bits.
        for key, images in products.items():
            if norm(np.frombuffer(key) - v) <= 4 * np.finfo(np.float64).eps * norm(v):
                return images[0]
        return self._miss()

    def _at(self, x: Vector) -> _Known:
        known = self._points[_key(x)]
        known.used = self._step
        return known

    def _next(self, values: list[T]) -> T:
        """The values in turn, and then the last for good."""
        if not values:
            self._miss()
        return values.pop(0) if len(values) > 1 else values[0]

    def _miss(self) -> NoReturn:
        self.misses += 1
        raise NotApplicable(UNRECORDED)


def _key(v: Vector) -> bytes:
    return (v + 0.0).tobytes()  # without negative zeros
