"""What the fitting functions share: their settings, their last call and their answer."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import TypedDict

from scipy.optimize import OptimizeResult

from refimpl.core.arrays import Array, UserFunction
from refimpl.core.noise import ROUNDINGS
from refimpl.driver.inputs import parse_tol
from refimpl.models.model import Check, Model


@dataclass(frozen=True, repr=False)
class Fit:
    """The fitted arrays, with the `result` of the call of `minimize` that certified them."""

    result: OptimizeResult

    @property
    def success(self) -> bool:
        return bool(self.result.success)

    def __repr__(self) -> str:
        lines = [self.result.message, f"fun: {self.result.fun:.8g}"]
        for name in [item.name for item in fields(self) if item.repr][1:]:
            value = getattr(self, name)
            shape = getattr(value, "shape", None)
            lines.append(f"{name}: {f'array of shape {tuple(shape)}' if shape else value}")
        return "\n".join([*lines, repr(self.result.certificate)])


class Settings(TypedDict, total=False):
    """The keywords that the fitting functions share, for their overloads."""

    tol: float | None
    method: str | None
    check: Check
    options: Mapping[str, object] | None
    callback: UserFunction | None
    warm_start: bool


@dataclass(frozen=True)
class Job:
    """What a fitting function passes on to `minimize`. Its clock starts when it is made."""

    tol: float | None = None
    method: str | None = None
    check: Check = False
    options: Mapping[str, object] | None = None
    callback: UserFunction | None = None
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping | None):
            raise TypeError(f"options must be a dict, not {type(self.options).__name__}")

    @property
    def deadline(self) -> float:
        """When the warm start must end. `minimize` vets the option."""
        maxtime = (self.options or {}).get("maxtime")
        valid = isinstance(maxtime, Real) and float(maxtime) >= 0.0
        return self.started + float(maxtime) if valid else math.inf  # type: ignore[arg-type]

    def tolerance(self, model: Model, relative: float, scale: Callable[[], float]) -> float:
        """The warm start's: the user's, or a share of `scale`, the gradient's largest term."""
        tol = parse_tol(self.tol, self.options or {})
        if tol is not None:
            return tol
        tol = max(relative, ROUNDINGS * model.backend.eps) * (scale() or 1.0)
        return tol if math.isfinite(tol) else relative  # `minimize` will say what is not finite

    def finish(self, model: Model, x: Array) -> OptimizeResult:
        # A convex model has no negative curvature to look for.
        options: dict[str, object] = {"second_order": False} if model.convex else {}
        options.update(self.options or {})
        if self.deadline < math.inf:
            options["maxtime"] = max(self.deadline - time.monotonic(), 0.0)
        return model.solve(
            x,
            tol=self.tol,
            method=self.method,
            callback=self.callback,
            options=options,
            check=self.check,
        )
