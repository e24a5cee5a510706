"""What a case is built from, and which class of case each class of record becomes."""

from collections.abc import Callable
from typing import Generic, TypeVar, cast

import numpy as np

from spec.engine.contract import Case
from spec.engine.ledger import Ledger
from spec.problem.bounded import Problem, Site
from spec.problem.rounding import Vector
from spec.records import Point

RecordT = TypeVar("RecordT", covariant=True)


class Context:
    """The problem, the request and the run so far. If `careful`, noise is measured."""

    def __init__(self, problem: Problem, ledger: Ledger, careful: bool = False) -> None:
        self.problem, self.ledger, self.careful = problem, ledger, careful
        self.request = ledger.request
        self._sites: list[Site] = []

    def site(self, x: Vector) -> Site:
        """An iterate ends one step and starts the next, so the last two are kept."""
        for site in self._sites:
            if site.x is x or (site.x == x).all():
                return site
        self._sites = [Site(self.problem, x, self.careful), *self._sites[:1]]
        return self._sites[0]

    def iterate(self, point: Point[Vector]) -> Site:
        """The site of a recorded point.

        A gradient by differences depends on the solver's choice of steps, so it cannot be
        recomputed. The recorded one is taken as `g`, and `problem.jac` gives another estimate.
        """
        site = self.site(point.x)
        if not self.problem.exact_jac:
            if not np.array_equal(vars(site).get("g", point.g), point.g):  # it has been refined
                i = self._sites.index(site)
                site = self._sites[i] = Site(self.problem, site.x, self.careful)
            site.g = point.g
        return site


class RecordCase(Case, Generic[RecordT]):
    """Declare `class C(RecordCase[R], judges=R)` to have each record of class R judged as a C."""

    def __init_subclass__(cls, judges: type | None = None) -> None:
        super().__init_subclass__()
        if judges is not None:
            _CASES[judges] = cast(Callable[[Context, object], Case], cls)

    def __init__(self, context: Context, record: RecordT) -> None:
        self.context, self.record = context, record
        self.problem, self.eps = context.problem, context.problem.eps


_CASES: dict[type, Callable[[Context, object], Case]] = {}


def case_of(context: Context, record: object) -> Case:
    for kind in type(record).__mro__:
        if kind in _CASES:
            return _CASES[kind](context, record)
    raise TypeError(f"no contract judges a {type(record).__name__}")
