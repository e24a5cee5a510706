"""What is remembered of a run for the theorems that count its steps. Its size does not grow."""

import math
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from spec.engine.request import Request
from spec.records import Point

PageT = TypeVar("PageT")


class Ledger:
    """The state of a run. Each family of contracts keeps its part in a page: a class of its own."""

    request: Request | None = None  # a ledger in an old pickle has none
    start: Point[NDArray[np.float64]] | None = None  # of the whole run

    def __init__(self, request: Request | None = None) -> None:
        self.request, self.iteration = request, 0
        self._pages: dict[type, object] = {}

    def restart(self) -> None:
        """Forget the steps so far. A theorem covers only steps taken with one tolerance."""
        self._pages = {}

    def page(self, kind: type[PageT]) -> PageT:
        if kind not in self._pages:
            self._pages[kind] = kind()
        return cast(PageT, self._pages[kind])


@dataclass
class Descent:
    """The steps that a complexity theorem covers, with the worst constants among them."""

    steps: int = 0
    uncovered: int = 0  # steps to which the decrease lemmas did not apply
    least_rate: float = math.inf  # the decrease that the theorem's proof credits a step with
    fall: float = 0.0  # of f over the covered steps, rounding included

    def count(self, rate: float, fall: float) -> None:
        self.steps += 1
        self.least_rate = min(self.least_rate, rate)
        self.fall += fall

    def quota(self, room: float | None) -> float:
        """How many steps at the least rate fit into f_0 - f_low, given as `room` if declared.

        The proofs use f_low only to bound how far f has fallen, so that fall can stand in.
        """
        fall = max(self.fall, room or 0.0)
        return fall / self.least_rate if self.least_rate > 0.0 else math.inf
