"""Problems with our traces on them. Together they take every step type and exit."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from refimpl import cones
from refimpl.core.arrays import HostVector
from refimpl.driver.minimize import minimize
from refimpl.reference.benchmark.problems import FAMILIES, wiggle
from refimpl.reference.drawn import drawn
from spec.examples import Quartic, slow_cg_system

_NEWTON_MR = {"rho": 1e-4, "zeta": 0.5, "theta": 1.0}
_PROXIMAL = {"alpha": 1.0, "zeta": 0.5, "maxiter": 20}
_BARRIER = {"theta": 0.5, "zeta": 0.5, "eta": 0.2, "delta": 1e-6, "maxiter": 20}

# Every parameter is spelled out, so that a trace's header says all that shaped its steps.
VECTOR_OPTIONS: dict[str, dict[str, float]] = {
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
_BOUNDED, _BARRIERS = tuple(VECTOR_OPTIONS)[:-3], tuple(VECTOR_OPTIONS)[-3:]
_DRAWN = {
    "newton-mr": (198,),
    "newton-mr-minimal": (14, 50),
    "newton-mr-local": (11, 53, 85),
    "projected-newton-cg": (16, 30, 58, 143, 153, 157, 168, 176, 232, 460, 963, 1112),
}


@dataclass(frozen=True)
class _Vector:
    name: str
    f: Quartic
    x0: ArrayLike
    where: Mapping[str, object]
    methods: tuple[str, ...] = _BOUNDED
    tol: float = 1e-6
    options: Mapping[str, float] = field(default_factory=dict)
    spelled_out: bool = True  # if false, the header leaves the parameters to their defaults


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


def _hard_vectors() -> Iterator[_Vector]:
    """Long Krylov runs, lost orthogonality, many variables, and tests that are nearly met."""
    papers, newton_mr, few = _BOUNDED[:4], _BOUNDED[:3], {"maxiter": 3}
    # An even spectrum keeps orthogonality, so here the 20th iteration and the 40th can be compared.
    taut = replace(_chain(64, 2.0**-6), q=2.0**-10)
    yield _Vector("taut", taut, np.ones(64), {}, papers, options=few)
    yield _Vector("defaults", _chain(12, 0.0), np.ones(12), {}, papers, 2.0**-8, spelled_out=False)
    graded = _quartic(np.diag(2.0 ** (np.arange(30) // 2)) + 0.25, wiggle(30, 23), np.zeros(30))
    yield _Vector("graded", graded, wiggle(30, 37), {}, papers, options=few)
    plain = few | {"reorthogonalise": False}
    yield _Vector("graded-plain", graded, wiggle(30, 37), {}, newton_mr[:1], options=plain)
    large = FAMILIES["wells"].build(400)
    where = {"bounds": Bounds(large.lower, large.upper)}
    yield _Vector("wells", large.objective, large.x0, where, papers[::3], options={"maxiter": 8})

    # No entry of the gradient exceeds tol, but its Euclidean norm does.
    level = _quartic(np.eye(16), np.full(16, 0.75e-6), np.ones(16))
    yield _Vector("level", level, np.ones(16), {}, papers)
    # The unit step lands on the other side at the same height, so only Armijo's term rejects it.
    mirror = _quartic([[2]], [0], [0.25], q=0.0)
    yield _Vector("mirror", mirror, [0.0], {"bounds": Bounds(0, 4)}, newton_mr)
    # (7a) and (7b) hold for a variable that is near its bound and not on it.
    near = _quartic([[1, 0], [0, 1]], [2.0**-11, 1], [2.0**-11, 2])
    yield _Vector("near", near, [2.0**-11, 2.0], {"bounds": Bounds(0, 4)}, newton_mr)
    # After one iteration of MINRES, (9) and (10) both hold.
    both = _quartic([[1, 0], [0, -1]], [1, 0.125], [0, 0])
    yield _Vector("both-tests", both, [0.0, 0.0], {}, newton_mr, options={"eta": 1.0})

    # MINRES is left with a residual that has no curvature, but is negligible.
    singular = _quartic([[1, 0], [0, -(2.0**-40)]], [1, 2.0**-30], [0, 0])
    yield _Vector("singular", singular, [0.0, 0.0], {}, newton_mr)
    certify = {"second_order": True}
    yield _Vector("second-order", level, np.ones(16), {}, newton_mr[:1], options=certify)
    # So far from 0, no step along the negative curvature can move x.
    yield _Vector("stuck", _quartic([[-1]], [0], [2.0**60]), [2.0**60], {}, papers[3:])


def _tie_vectors() -> Iterator[_Vector]:
    """One variable, whose numbers meet a test with equality or just miss it."""
    newton_mr, newton_cg, tol = _BOUNDED[:1], _BOUNDED[3:4], 2.0**-4
    for name, slope, curvature, x0, methods, options in (
        ("gradient", tol, 1.0, 1.0, newton_mr + newton_cg, {}),
        ("gap", 0.25, 0.0, 0.25, newton_mr + newton_cg, {}),
        ("armijo", -1.0, 1.5, 0.0, newton_mr, {"rho": 0.25}),
        ("npc", -1.0, 0.5, 1.0, _BOUNDED[1:2], {"varsigma": 0.25, "maxiter": 2}),
        ("no-npc", -1.0, 0.5625, 1.0, _BOUNDED[1:2], {"varsigma": 0.25}),
        ("decrease", -1.0, 1.0, 0.0, newton_cg, {}),
        ("pull", -0.1249, 1.0, 0.0, newton_cg, {"maxiter": 0}),
    ):
        line, orthant = _quartic([[curvature]], [slope], [x0], q=0.0), Bounds(0.0, math.inf)
        yield _Vector(f"tie-{name}", line, [x0], {"bounds": orthant}, methods, tol, options)


def _drawn_vectors() -> Iterator[_Vector]:
    for method, numbers in _DRAWN.items():
        for number in numbers:
            problem, tol, options = drawn(method, number)
            where = {"bounds": Bounds(problem.lower, problem.upper)}
            name = f"drawn-{number}"
            yield _Vector(name, problem.objective, problem.x0, where, (method,), tol, options)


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


def vector_runs() -> Iterator[tuple[str, dict[str, object]]]:
    """The name of each vector, and the arguments of `minimize` that make it."""
    for vector in (
        *_vectors(),
        *_hard_vectors(),
        *_tie_vectors(),
        *_drawn_vectors(),
        *_conic_vectors(),
    ):
        for method in vector.methods:
            f, options = (
                vector.f,
                {**(VECTOR_OPTIONS[method] if vector.spelled_out else {}), **vector.options},
            )
            asked = {"x0": vector.x0, "method": method, "tol": vector.tol, "options": options}
            functions = {"fun": f.fun, "jac": f.jac, "hessp": f.hessp}
            yield f"{method}.{vector.name}", {**functions, **asked, **vector.where}


def write_vectors(directory: str | PathLike[str]) -> dict[str, list[str]]:
    """Write the traces, and `index.json` with the step types and exits of each. Return that."""
    folder, index = Path(directory), {}
    folder.mkdir(parents=True, exist_ok=True)
    for name, arguments in vector_runs():
        path = folder / f"{name}.jsonl"
        cast(dict[str, object], arguments["options"])["trace"] = path
        result = minimize(**arguments, check=True)  # type: ignore[arg-type]
        index[path.name] = sorted(result.report.events)
    (folder / "index.json").write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")
    return index
