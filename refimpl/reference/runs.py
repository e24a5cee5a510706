"""The reference's next step from a given point, as it is and as rounding might have made it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import HostVector, UserFunction, to_host
from refimpl.core.lazy import cached_property
from refimpl.core.options import Options
from refimpl.driver import inputs
from refimpl.driver.catalogue import CONIC, METHODS
from refimpl.driver.checking import box_problem
from refimpl.driver.inputs import Request
from refimpl.driver.minimize import method_name, minimize
from refimpl.driver.result import Certificate
from spec import Problem

# A step of these depends on x alone. The others carry momentum, a memory or multipliers.
MEMORYLESS = (
    "newton-mr",
    "newton-mr-minimal",
    "newton-mr-local",
    "projected-newton-cg",
    "projected-gradient",
    "log-barrier-newton-cg",
    "conic-barrier-newton-cg",
)
NOISE = 4  # roundings by which another implementation's f, g and products may differ
NUDGE = 100  # roundings by which each threshold is moved, so that an exact tie falls both ways
THRESHOLDS = ("rho", "eta", "delta", "varsigma")
# Options that do not shape a step. A trace must not be able to set them, least of all `trace`.
UNUSED = ("maxiter", "maxfev", "maxtime", "disp", "trace")


@dataclass(frozen=True)
class Outcome:
    """A step to `x` with its record, or else the result of a run that takes none."""

    x: HostVector
    step: object = None
    result: OptimizeResult | None = None

    @property
    def kind(self) -> str:
        inner = getattr(self.step, "minres", None) or self.step
        return str(getattr(inner, "kind", "gradient"))

    @property
    def alpha(self) -> float:
        return float(getattr(self.step, "alpha", 0.0))

    @property
    def direction(self) -> HostVector:
        return cast(HostVector, vars(self.step)["direction"])

    @property
    def parameters(self) -> Mapping[str, float]:
        return vars(getattr(self.step, "parameters", self.step))

    @property
    def converged(self) -> bool:
        return self.result is not None and bool(self.result.success)


@dataclass
class Reference:
    """`arguments` are those of `minimize`. Variant 0 is exact, and each other one is perturbed."""

    fun: UserFunction
    x0: object
    arguments: Mapping[str, object]
    dtype: type[np.float32 | np.float64]
    _runs: dict[int, list[Outcome]] = field(default_factory=dict)

    @property
    def restarts(self) -> bool:
        return method_name(self.arguments["method"]) in MEMORYLESS

    @property
    def has_barrier(self) -> bool:
        return method_name(self.arguments["method"]) in CONIC

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def tol(self) -> float:
        return float(cast(float, self.arguments["tol"]))

    @property
    def options(self) -> Mapping[str, object]:
        return cast(Mapping[str, object], self.arguments.get("options") or {})

    def out_of_budget(self, steps: int) -> bool:
        """Whether a run may end after so many steps. Other budgets than that cannot be checked."""
        if any(self.options.get(name) is not None for name in ("maxfev", "maxtime")):
            return True
        method = METHODS[method_name(self.arguments["method"])]
        default = cast("partial[object]", method).keywords["method"].options.maxiter
        return steps >= cast(float, self.options.get("maxiter", default))

    @cached_property
    def problem(self) -> Problem:
        """The functions and the bounds, on flat vectors."""
        backend, x, shape = inputs.parse_start(self.x0)
        given = [self.arguments.get(name) for name in ("jac", "hess", "hessp")]
        args = self.arguments.get("args", ())
        functions = inputs.parse_functions(backend, shape, self.fun, args, *given, x)  # type: ignore[call-arg,arg-type]
        lower, upper = inputs.parse_bounds(self.arguments.get("bounds"), backend, shape)
        return box_problem(Request(functions, x, lower, upper, None, {}, "off"), Options())

    def start(self) -> HostVector:
        return self._run(self.x0, 0, 0)[0].x

    def step(self, k: int, x: HostVector, variant: int = 0) -> Outcome:
        """Step k + 1: from x if the method can be restarted, and else in its own run."""
        if self.restarts:
            shape = to_host(self.x0).shape
            return self._run(x.astype(self.dtype).reshape(shape), 1, variant)[0]
        run = self._runs.get(variant, [])
        if len(run) <= k and (not run or run[-1].result is None):
            run = self._runs[variant] = self._run(self.x0, 4 * k + 50, variant)
        return run[min(k, len(run) - 1)]

    def step_with(self, x: HostVector, name: str, value: float) -> Outcome | None:
        """The step from x with another tolerance or option, or None if the method refuses that."""
        changed = {"tol": value} if name == "tol" else {"options": {**self.options, name: value}}
        try:
            return replace(self, arguments={**self.arguments, **changed}).step(0, x)
        except ValueError:
            return None

    def certificate(self, x: HostVector) -> Certificate:
        """What the method's own test makes of x."""
        result = self._run(x.astype(self.dtype).reshape(to_host(self.x0).shape), 0, 0)[0].result
        assert result is not None
        return cast(Certificate, result.certificate)

    def _run(self, x0: object, steps: int, variant: int) -> list[Outcome]:
        outcomes: list[Outcome] = []
        records: list[object] = []

        def callback(x: object) -> None:
            step = next(record for record in reversed(records) if hasattr(record, "after"))
            outcomes.append(Outcome(to_host(x).astype(np.float64).ravel(), step))
            if len(outcomes) == steps:
                raise StopIteration

        arguments = dict(self.arguments, fun=self.fun, x0=x0, callback=callback, check=False)
        options = {name: value for name, value in self.options.items() if name not in UNUSED}
        arguments["options"] = options | {"trace": records.append, "maxiter": steps and steps + 1}
        if variant:
            self._perturb(arguments, variant)
        result = minimize(**arguments)  # type: ignore[arg-type]
        if len(outcomes) < max(steps, 1):
            outcomes.append(Outcome(to_host(result.x).astype(np.float64).ravel(), result=result))
        return outcomes

    def _perturb(self, arguments: dict[str, object], variant: int) -> None:
        nudge = 1 + (-1) ** variant * NUDGE * self.eps
        options = cast(dict[str, object], arguments["options"])
        for holder, name in ((arguments, "tol"), *((options, name) for name in THRESHOLDS)):
            if isinstance(value := holder.get(name), float):
                holder[name] = value * nudge
        # Three runs in four have the paper's MINRES, as most candidates do.
        if method_name(arguments["method"]).startswith("newton-mr") and variant % 4 != 0:
            options["reorthogonalise"] = False
        # How soon orthogonality goes depends on the noise, so later runs have less of it too.
        rng, level = np.random.default_rng(variant), NOISE * self.eps / 4 ** (variant // 5 % 3)

        def shaken(value: object) -> object:
            if isinstance(value, tuple):  # f with its gradient
                return tuple(map(shaken, value))
            exact = to_host(value)
            # An exact zero is mostly one of structure, which every implementation keeps.
            error = (
                np.abs(exact).max(initial=0.0) * (exact != 0.0) * rng.uniform(-1, 1, exact.shape)
            )
            return exact + level * error

        def noisy(function: UserFunction) -> Callable[..., object]:
            return lambda *given: shaken(function(*given))

        for name in ("fun", "jac", "hessp"):
            if callable(function := arguments.get(name)):
                arguments[name] = noisy(function)
        jac, hessp = arguments.get("jac"), self.arguments.get("hessp")
        if callable(jac) and callable(hessp):
            # Near a solution the terms of g cancel. They are as large as those of Hx, but each
            # entry rounds on its own, so the error is not H times anything small.
            def cancelling(x: HostVector, *args: object) -> object:
                error = (level * rng.uniform(-1, 1, x.shape) * x).astype(x.dtype)
                g = to_host(jac(x, *args))
                signs = rng.choice((-1, 1), g.shape) * (g != 0.0)
                return g + signs * to_host(hessp(x, error, *args))

            arguments["jac"] = cancelling
