"""Presolve may pin only what is forced, and refuse only what is empty. Both are Farkas's lemma.

For weights y on the rows let s = (A'y, -y), so that s'v = 0 for the quantities v = (x, A x). Let e
hold the lower limit where s > 0 and the upper where s < 0. Then at a feasible point the terms of
s'(v - e) are not negative, and add up to -s'e.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Claim, Claims, close, contract, fact, require
from spec.problem import rounding
from spec.problem.rounding import Vector
from spec.records.presolve import Postsolve, Presolve, SparseVector

# An entry of A'y is zero if its terms cancel to this share: the proof is then exact for a matrix
# that differs by as little. A simplex method's multipliers are not more accurate.
CANCELLATION = 1e-10


def _dense(v: SparseVector, size: int) -> Vector:
    return np.asarray(np.bincount(np.array(v.places, dtype=np.intp), v.entries, size), np.float64)


class Combination(NamedTuple):
    slopes: Vector  # s
    ends: Vector  # e, and 0 where s is
    room: float  # -s'e
    doubt: float  # its rounding


class Limits:
    """The user's rows and limits. `allowed` is the violation of each row that counts as none."""

    def __init__(self, record: Presolve, eps: float) -> None:
        self.lower, self.upper, self._eps = np.array(record.lower), np.array(record.upper), eps
        count = len(record.rows)
        self.size = n = self.lower.size - count
        entries = [entry for row in record.rows for entry in row.entries]
        places = np.array([place for row in record.rows for place in row.places], dtype=np.intp)
        starts = np.cumsum([0, *(len(row.places) for row in record.rows)])
        self.matrix = sparse.csr_array((np.array(entries), places, starts), shape=(count, n))
        self.magnitudes = abs(self.matrix)
        # Relative to a row's limit, or to its terms at the size that the data demand.
        lengths = np.sqrt(self.matrix.multiply(self.matrix).sum(axis=1))
        lengths = np.where(lengths > 0.0, lengths, 1.0)
        demands = np.abs(np.clip(0.0, self.lower, self.upper))
        size = float(np.max(demands / np.append(np.ones(n), lengths)))
        terms = self.magnitudes @ np.maximum(demands[:n], min(size, 1.0))
        self.relative: Vector = record.tolerance * np.maximum(demands[n:], terms)
        self.allowed = self.relative + 200 * eps * lengths * max(size, 1.0)

    def combine(self, weights: SparseVector) -> Combination:
        y = _dense(weights, self.matrix.shape[0])
        combined, terms = y @ self.matrix, np.abs(y) @ self.magnitudes
        slopes = np.append(np.where(np.abs(combined) > CANCELLATION * terms, combined, 0.0), -y)
        ends = np.where(slopes > 0.0, self.lower, np.where(slopes < 0.0, self.upper, 0.0))
        share = max(CANCELLATION, 200 * self._eps)
        doubt = share * float(np.abs(slopes) @ np.abs(np.where(np.isfinite(ends), ends, 0.0)))
        return Combination(slopes, ends, -float(slopes @ ends), doubt)


class PresolveCase(RecordCase[Presolve], judges=Presolve):
    def events(self) -> Iterable[str]:
        if self.record.refutation is not None:
            yield "presolve: conflict"
        for proof in self.record.proofs:
            yield f"presolve: {'forcing row' if len(proof.places) == 1 else 'forcing combination'}"


@contract("presolve.forced", "Farkas's lemma; Freund, Roundy and Todd")
def pinned_quantities_are_forced(case: PresolveCase) -> Claims:
    """A bound or an inequality becomes an equality only if no feasible point is off it."""
    record = case.record
    require(record.pinned.places, "a bound or an inequality that was pinned")
    limits = Limits(record, case.eps)
    blur = np.append(np.zeros(limits.size), limits.allowed)
    for proof in record.proofs:
        slopes, ends, room, doubt = limits.combine(proof)
        allowance = doubt + float(np.abs(slopes) @ blur)
        yield close("the room that a proof leaves", room, 0.0, allowance)
        limits.lower, limits.upper = (
            np.where(slopes != 0.0, ends, side) for side in (limits.lower, limits.upper)
        )
    places, values = list(record.pinned.places), np.array(record.pinned.entries)
    blur = blur[places] + 8 * case.eps * np.abs(values)  # limits this near each other are one
    astray = np.maximum(
        np.abs(limits.lower[places] - values), np.abs(limits.upper[places] - values)
    )
    yield fact("each pinned quantity is on the limit that a proof forces", (astray <= blur).all())


@contract("presolve.conflict", "Farkas's lemma")
def a_conflict_is_real(case: PresolveCase) -> Claims:
    """The rows that are called infeasible are so beyond the tolerance, and by the size reported."""
    record = case.record
    require(record.refutation is not None, "a verdict of INFEASIBLE")
    assert record.refutation is not None
    limits = Limits(record, case.eps)
    slopes, _, room, doubt = limits.combine(record.refutation)
    weights = np.abs(slopes[limits.size :])
    yield fact("the weights leave a negative room", room < 0.0)
    yield Claim("the tolerance <= the shortfall", float(weights @ limits.relative), -room, doubt)
    yield close("the size of the conflict", record.conflict * weights.sum(), -room, doubt)


class PostsolveCase(RecordCase[Postsolve], judges=Postsolve):
    def __init__(self, context: Context, record: Postsolve) -> None:
        super().__init__(context, record)
        self.limits, self.x = Limits(record.presolve, self.eps), np.array(record.x)


@contract("postsolve.feasible", "docs/constraints.md")
def the_answer_meets_the_users_rows(case: PostsolveCase) -> Claims:
    """Every row holds within the tolerance, dropped ones too, and the violation is as reported."""
    limits, x, n = case.limits, case.x, case.x.size
    values = limits.matrix @ x
    violations = np.maximum(np.maximum(limits.lower[n:] - values, values - limits.upper[n:]), 0.0)
    # A dropped row gathers the rounding of all the rows that it is a combination of.
    sums = limits.magnitudes @ np.full(n, np.abs(x).max())
    noise = rounding.operations(case.eps, limits.lower.size) * 100 * sums
    yield fact("each row holds within its tolerance", (violations <= limits.allowed + noise).all())
    worst = float(violations.max(initial=0.0))
    yield close(
        "the reported violation",
        case.record.violation,
        worst,
        noise.max(initial=0.0) + 4 * case.eps * worst,
    )


@contract("postsolve.multipliers", "the KKT conditions")
def forced_quantities_have_proper_multipliers(case: PostsolveCase) -> Claims:
    """A forced variable is exactly on its bound, and all that is forced has a proper multiplier."""
    record, limits, n = case.record, case.limits, case.x.size
    places, values = (
        np.array(record.presolve.pinned.places),
        np.array(record.presolve.pinned.entries),
    )
    require(places.size, "a bound or an inequality that was pinned")
    variables = places < n
    held = values[variables].astype(case.problem.dtype)
    yield fact("each forced variable is on its bound", (case.x[places[variables]] == held).all())
    y, g = np.array(record.row_multipliers), np.array(record.gradient)
    signed = np.append(g + y @ limits.matrix, -y)[places]
    terms = np.append(
        np.abs(g) + np.abs(y) @ limits.magnitudes, np.full(y.size, np.abs(y).max(initial=0.0))
    )
    lower, upper = limits.lower[places], limits.upper[places]
    side = np.where(np.abs(values - lower) <= np.abs(upper - values), 1.0, -1.0)
    # An infinite gradient has no multiplier, and limits that are one allow either sign.
    judged = np.isfinite(signed) & (upper - lower > 8 * case.eps * np.abs(values))
    wrong = -side * signed > max(CANCELLATION, 200 * case.eps) * terms[places]
    yield fact("each multiplier has the sign of its limit", not (wrong & judged).any())
