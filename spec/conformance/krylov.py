"""The checks of MINRES, capped CG and the eigenvalue oracle."""

import contextlib
import math
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Unpack

import numpy as np
from hypothesis import strategies as st
from numpy.typing import DTypeLike

from spec import strategies
from spec.conformance.engine import (
    Budget,
    Example,
    Malformed,
    Settings,
    parse_dtype,
    run_check,
    vector,
)
from spec.engine.contract import Case
from spec.engine.report import Report
from spec.examples import Float, LinearSystem, rounded
from spec.lemmas.common.answers import CappedCGAnswer, MinresAnswer
from spec.lemmas.xie_wright.capped_cg import CappedCGCase
from spec.lemmas.xie_wright.eigen_oracle import OracleCase
from spec.problem.matrix import Matrix
from spec.problem.rounding import Vector, dot, norm
from spec.records import CappedCGRun, OracleRun

PRODUCTS = 100_000  # far more than any of these inputs needs

# The most that |H| exceeds its smallest eigenvalue or a tolerance. Beyond it, rounding decides
# when a method without reorthogonalisation stops, so little could be claimed.
RANGE = {np.float64: 1e4, np.float32: 1e2}

# With eps = zeta = 1/2, capped CG finds curvature in its iterate here. Draws seldom do that.
_ITERATE_EXIT = LinearSystem(np.diag([-0.625, 0.625, 0.875]), np.array([4.0, 2.0, 1.0]))


def check_minres(
    candidate: Callable[..., object],
    *,
    dtype: DTypeLike = "float64",
    npc_tol: float | None = None,
    **settings: Unpack[Settings],
) -> Report:
    """Look for an input on which a MINRES departs from Smee-Roosta's Algorithm 3.

    It may make the tests (9) and (10) in either order.

    Parameters
    ----------
    candidate : callable
        `candidate(matvec, g, eta, npc_tol)` returns a direction, and "SOL" or "NPC".
    dtype : {"float64", "float32"}
        Of the inputs. The allowances for rounding follow it.
    npc_tol : float, optional
        Give every input this one. 0 suits a candidate that supports no other.
    **settings
        As for `check_minimizer`.

    Returns
    -------
    spec.Report
        The verdicts on all the inputs.

    Raises
    ------
    spec.ContractViolation
        With a small input on which the candidate is wrong.

    Examples
    --------
    >>> check_minres(lambda matvec, g, eta, npc_tol: (g, "SOL"), examples=5, raising=False).ok
    False
    """
    kind = parse_dtype(dtype)
    if npc_tol is not None and not (isinstance(npc_tol, Real) and 0.0 <= npc_tol < math.inf):
        raise ValueError(f"npc_tol must be a finite number, 0 or more, not {npc_tol!r}")
    pinned: dict[str, object] = {} if npc_tol is None else {"npc_tol": float(npc_tol)}

    def cases(system: LinearSystem, eta: float, npc_tol: float) -> Iterator[Case]:
        system = LinearSystem(rounded(system.H, kind), rounded(system.g, kind))
        answer = candidate(_matvec(system.H, kind), system.g.astype(kind), eta, npc_tol)
        direction, label = _labelled(answer, system.g.size, "NPC")
        yield MinresAnswer(system, eta, npc_tol, direction, label, float(np.finfo(kind).eps))

    inputs = strategies.minres_inputs(max_condition=RANGE[kind]).map(lambda drawn: drawn | pinned)
    return run_check(_call("check_minres", kind), cases, inputs, [], settings)


def check_capped_cg(
    candidate: Callable[..., object], *, dtype: DTypeLike = "float64", **settings: Unpack[Settings]
) -> Report:
    """Look for an input on which a capped CG departs from Xie-Wright's Algorithm 3.

    An NC direction may have any length and sign.

    Parameters
    ----------
    candidate : callable
        `candidate(matvec, g, eps, zeta)` returns a direction, and "SOL" or "NC".
    dtype : {"float64", "float32"}
        Of the inputs. The allowances for rounding follow it.
    **settings
        As for `check_minimizer`.

    Returns
    -------
    spec.Report
        The verdicts on all the inputs.

    Raises
    ------
    spec.ContractViolation
        With a small input on which the candidate is wrong.

    Examples
    --------
    >>> check_capped_cg(lambda matvec, g, eps, zeta: (g, "SOL"), examples=5, raising=False).ok
    False
    """
    kind = parse_dtype(dtype)
    unit = float(np.finfo(kind).eps)

    def cases(system: LinearSystem, eps: float, zeta: float) -> Iterator[Case]:
        H, g = rounded(system.H, kind), rounded(system.g, kind)
        d, label = _labelled(candidate(_matvec(H, kind), g.astype(kind), eps, zeta), g.size, "NC")
        curvature = dot(d, H @ d) / dot(d, d)
        # How many products an iteration takes is the candidate's affair. Allowances assume n.
        run = CappedCGRun(
            g, eps, zeta, d, curvature, "solved" if label == "SOL" else "slow", g.size
        )
        yield _UncountedCG(Matrix(H.__matmul__, g.size, unit), run)
        yield CappedCGAnswer(LinearSystem(H, g), run, unit)

    known: list[Example] = [{"system": _ITERATE_EXIT, "eps": 0.5, "zeta": 0.5}]
    if kind is np.float64:
        known.append({"system": strategies.slow_cg_system(), "eps": 0.5, "zeta": 1e-6})
    inputs = strategies.capped_cg_inputs(max_condition=RANGE[kind])
    return run_check(_call("check_capped_cg", kind), cases, inputs, known, _uncounted(settings))


def check_eigen_oracle(
    candidate: Callable[..., object], *, dtype: DTypeLike = "float64", **settings: Unpack[Settings]
) -> Report:
    """Look for an input on which an oracle fails Xie-Wright's Procedure 4. It may use any method.

    Parameters
    ----------
    candidate : callable
        `candidate(matvec, n, eps, delta, rng)` returns a unit vector with curvature at most
        -eps / 2, or None to certify that H >= -eps I.
    dtype : {"float64", "float32"}
        Of the inputs. The allowances for rounding follow it.
    **settings
        As for `check_minimizer`.

    Returns
    -------
    spec.Report
        The verdicts on all the inputs.

    Raises
    ------
    spec.ContractViolation
        With a small input on which the candidate is wrong.

    Examples
    --------
    >>> import numpy as np
    >>> def dense(matvec, n, eps, delta, rng):
    ...     values, vectors = np.linalg.eigh([matvec(column) for column in np.eye(n)])
    ...     return vectors[:, 0] if values[0] <= -0.75 * eps else None
    >>> check_eigen_oracle(dense, examples=5).ok
    True
    """
    kind = parse_dtype(dtype)

    def cases(H: Vector, eps: float, delta: float, seed: int, hide: bool) -> Iterator[Case]:
        H = np.asarray(H, dtype=np.float64)
        n = len(H)
        if hide:
            H = _hidden_from(_first_vector(candidate, n, eps, delta, seed + 1), H)
        H = rounded(H, kind)
        answer = candidate(_matvec(H, kind), n, eps, delta, np.random.default_rng(seed))
        run: OracleRun[Vector] = OracleRun(eps, delta, None, -eps, "certified", n, True)
        if answer is not None:
            v = _nonzero(answer, n)
            run = OracleRun(eps, delta, v, dot(v, H @ v) / dot(v, v), "found", n, True)
        yield _UncountedOracle(Matrix(H.__matmul__, n, float(np.finfo(kind).eps)), run)

    def listed(inputs: Example, hide: bool) -> Example:
        return {**inputs, "H": np.asarray(inputs["H"]).tolist(), "hide": hide}

    inputs = st.builds(listed, strategies.oracle_inputs(max_condition=RANGE[kind]), st.booleans())
    return run_check(_call("check_eigen_oracle", kind), cases, inputs, [], _uncounted(settings))


class _UncountedCG(CappedCGCase):
    def events(self) -> Iterator[str]:
        yield f"answer: {self.run.kind}"


class _UncountedOracle(OracleCase):
    def events(self) -> Iterator[str]:
        yield f"answer: {'a certificate' if self.run.vector is None else 'a direction'}"


def _uncounted(settings: Settings) -> Settings:
    """A black box tells neither its iterations nor its options."""
    ignored = settings.get("ignore", ())
    unseen = ("capped_cg.products", "capped_cg.loosened", "oracle.products")
    return settings if isinstance(ignored, str) else settings | {"ignore": (*ignored, *unseen)}


def _call(name: str, dtype: Float) -> str:
    told = ', dtype="float32"' if dtype is np.float32 else ""
    return f"{name}(candidate{told}, example={{}})"


def _matvec(H: Vector, dtype: Float) -> Callable[[Vector], object]:
    matrix, budget = H.astype(dtype), Budget(PRODUCTS)

    def matvec(v: Vector) -> object:
        budget.spend()
        return matrix @ np.asarray(v, dtype)

    return matvec


def _labelled(answer: object, size: int, other: str) -> tuple[Vector, str]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise Malformed(f"the answer is a pair (direction, label), but it is {answer!r}")
    direction, label = answer
    if not isinstance(label, str) or label not in ("SOL", other):
        raise Malformed(f"the label is 'SOL' or {other!r}, but it is {label!r}")
    return _nonzero(direction, size), label


def _nonzero(value: object, size: int) -> Vector:
    direction = vector(value, size, "the direction")
    if not direction.any():
        raise Malformed("the direction is not zero")
    return direction


class _Seen(Exception):
    """Stops a candidate at its first product."""


def _first_vector(
    candidate: Callable[..., object], n: int, eps: float, delta: float, seed: int
) -> Vector:
    def spy(v: Vector) -> None:
        seen.append(np.array(v, dtype=np.float64).ravel()[:n])
        raise _Seen

    seen = [np.ones(n)]
    with contextlib.suppress(_Seen):
        candidate(spy, n, eps, delta, np.random.default_rng(seed))
    return seen[-1]


def _hidden_from(start: Vector, H: Vector) -> Vector:
    """H, reflected so that `start` is its top eigenvector. Lanczos from there sees nothing else.

    `start` came from another seed, so this is as easy as H unless the candidate ignores its rng.
    """
    top = np.linalg.eigh(H)[1][:, -1]
    w = start / norm(start) + np.copysign(1.0, dot(start, top)) * top if start.any() else top
    mirror = np.eye(len(H)) - 2 * np.outer(w, w) / dot(w, w)
    turned: Vector = mirror @ H @ mirror
    return (turned + turned.T) / 2
