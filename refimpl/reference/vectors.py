"""Small problems with our traces on them. Together they take every step type and exit."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from refimpl import cones
from refimpl.core.arrays import HostVector
from refimpl.driver.minimize import minimize
from spec.examples import Quartic, slow_cg_system

_NEWTON_MR = {"rho": 1e-4, "zeta": 0.5, "theta": 1.0}
_PROXIMAL = {"alpha": 1.0, "zeta": 0.5, "maxiter": 20}
_BARRIER = {"theta": 0.5, "zeta": 0.5, "eta": 0.2, "delta": 1e-6, "maxiter": 20}

# Every parameter is spelled out, so that a trace's header says all that shaped its steps.
METHODS: dict[str, dict[str, float]] = {
    "newton-mr": _NEWTON_MR,
    "newton-mr-minimal": _NEWTON_MR | {"eta": 1e-2, "varsigma": 1e-8},
    "newton-mr-local": _NEWTON_MR,
    "projected-newton-cg": {"theta": 0.5, "zeta": 0.5, "eta": 0.2, "delta": 1e-6},
    "face-newton": {},
    "projected-gradient": {"rho": 1e-4, "zeta": 0.5, "maxiter": 20},
    "fista": _PROXIMAL,
    "projected-momentum": _PROXIMAL | {"beta": 0.9},
    "log-barrier-newton-cg": _BARRIER | {"beta": 0.9, "zeta_bar": 0.5},
    "conic-barrier-newton-cg": _BARRIER | {"beta": 0.5},
    "path-newton": {},
}
_BOUNDED, _BARRIERS = tuple(METHODS)[:-3], tuple(METHODS)[-3:]


@dataclass(frozen=True)
class _Vector:
    name: str
    f: Quartic
    x0: ArrayLike
    where: Mapping[str, object]
    methods: tuple[str, ...] = _BOUNDED
    tol: float = 1e-6
    options: Mapping[str, float] = field(default_factory=dict)


def _quartic(
    A: Sequence[Sequence[float]] | HostVector, b: ArrayLike, z: ArrayLike, q: float = 1.0
) -> Quartic:
    """Beyond R = 10 the quartic term goes on as a parabola, which no iterate here needs."""
    matrix, slope, centre = (np.array(part, dtype=np.float64) for part in (A, b, z))
    return Quartic(matrix, slope, np.eye(slope.size), centre, q, c=0.0, R=10.0)


def _chain(n: int, shift: float) -> Quartic:
    A = (2 + shift) * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    return _quartic(A, (np.arange(n) % 5 - 2.25) / 4, np.ones(n))


def _vectors() -> Iterator[_Vector]:
    orthant, newton_cg = {"bounds": Bounds(0.0, math.inf)}, ("projected-newton-cg",)
    bowl = _quartic([[2, 1, 0.5], [1, 3, 0], [0.5, 0, 1]], [0, 0, 0.5], [1, 1, 0])
    yield _Vector("bowl", bowl, [3.0, 0.25, 1.0], orthant)
    yield _Vector("corner", bowl, [0.0, 0.0, 0.0], orthant)
    saddle = _quartic([[1, 0.25, 0], [0.25, -1, 0], [0, 0, 3]], [0, 0, 0.5], [1, 1.5, 0])
    yield _Vector("saddle", saddle, [1.0, 1.5, 0.0], orthant)
    yield _Vector("ridge", saddle, [1.25, 1.5625, 0.0], orthant)
    ledge = _quartic([[1, 0.25, 0], [0.25, -1, 0], [0, 0, 3]], [0, 0, -0.5], [1, 1.5, 0])
    yield _Vector("ledge", ledge, [1.0, 1.5625, 0.0], orthant)
    n = 12  # lower, upper, both, equal and no bounds
    lower, upper = np.resize([0.75, -math.inf, 0.5, 1.0, -math.inf], n), np.full(n, math.inf)
    upper[[1, 2, 3, 6, 7, 8, 11]] = 1.125, 1.25, 1.0, 2.0, 1.5, 1.0, 1.0
    yield _Vector("box", _chain(n, -0.5), np.ones(n), {"bounds": Bounds(lower, upper)})
    yield _Vector("stiff", _chain(24, 6.0), np.ones(24), orthant, newton_cg)
    yield _Vector("wide", _chain(120, 0.0), np.ones(120), orthant, ("face-newton",))

    trough = _quartic([[1, 10, 0], [10, 0, 0], [0, 0, -1]], [-2, 0, 1], [1, 1, 1], q=0.0)
    yield _Vector("trough", trough, [2.0, 2.0, 3.0], {"bounds": Bounds(0, 4)}, ("face-newton",))

    first = {"maxiter": 1}
    bent = _quartic(np.diag([-0.625, 0.625, 0.875]), [4, 2, 1], [0, 0, 0])
    yield _Vector("cg-iterate", bent, np.zeros(3), {}, newton_cg, 0.25, first)
    system = slow_cg_system()
    slow, zero = _quartic(system.H, system.g, 0 * system.g), 0 * system.g
    yield _Vector("cg-slow", slow, zero, {}, newton_cg, 0.25, first | {"zeta": 1e-6})


def _conic_vectors() -> Iterator[_Vector]:
    orthant, tol = {"cone": cones.Nonnegative(2)}, 0.01
    # The linear term cancels He-Lu's barrier at (1, 1), so their method sees a saddle there too.
    mu = 0.5 * tol / (2 * (0.25 + math.sqrt(2)))
    saddle = _quartic([[0, 1], [1, 0]], [mu, mu], [1, 1], q=4.0)
    yield _Vector("saddle", saddle, [1.0, 1.0], orthant, _BARRIERS, tol)
    yield _Vector("ridge", saddle, [1.0, 1.125], orthant, _BARRIERS, tol)
    far = _quartic(np.eye(9) / 1000, np.zeros(9), [25] + [1] * 8, q=0.0)
    yield _Vector("far", far, np.ones(9), {"cone": cones.Nonnegative(9)}, ("path-newton",))

    f, general = _chain(3, -1.0), _BARRIERS[1:]
    plane = LinearConstraint([[1.0, 1.0, 1.0]], 3.0, 3.0)
    simplex = {"bounds": Bounds(0.0, math.inf), "constraints": plane}
    yield _Vector("simplex", f, np.ones(3), simplex, general, tol)
    slab = {"constraints": [plane, LinearConstraint([[1.0, -1.0, 0.0]], -0.5, 0.25)]}
    yield _Vector("slab", f, np.ones(3), slab, general, tol)
    for name, cone, x0 in (
        ("second-order", cones.SecondOrder(3), [2.0, 0.5, 0.5]),
        ("semidefinite", cones.PSD(2), [1.5, 0.25, 1.25]),
        ("exponential", cones.Exponential(), [0.25, 0.75, 2.0]),
    ):
        yield _Vector(name, f, x0, {"cone": cone, "constraints": plane}, general, tol)


def write_vectors(directory: str | PathLike[str]) -> dict[str, list[str]]:
    """Write the traces, and `index.json` with the step types and exits of each. Return that."""
    folder, index = Path(directory), {}
    folder.mkdir(parents=True, exist_ok=True)
    for vector in (*_vectors(), *_conic_vectors()):
        for method in vector.methods:
            f, path = vector.f, folder / f"{method}.{vector.name}.jsonl"
            result = minimize(
                f.fun,
                vector.x0,
                method=method,
                jac=f.jac,
                hessp=f.hessp,
                tol=vector.tol,
                options={**METHODS[method], **vector.options, "trace": path},
                check=True,
                **vector.where,  # type: ignore[arg-type]
            )
            index[path.name] = sorted(result.report.events)
    (folder / "index.json").write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")
    return index
