"""The iterates of MINRES: Smee-Roosta Algorithm 3 and Lemmas A.1, A.2 and B.1.

The allowances have the form found for MINRES with reorthogonalisation (docs/errata.md): after t
iterations, 10 (t + 1) roundings of B = |g| + |H||s|, the sizes that cancel in r = -g - Hs.

Without reorthogonalisation they grow by the drift that the run's own vectors show, but by no more
than a short recurrence explains. Once half the digits of orthogonality are gone, the contracts
here judge the iterates before that, and do not apply to the rest.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from spec.engine.contract import Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
from spec.lemmas.common.recompute import SAFETY
from spec.lemmas.smee_roosta.minres_direction import LOST, MinresDirection
from spec.lemmas.smee_roosta.short_recurrence import Drift, Orthogonality, drifts
from spec.problem.matrix import Matrix
from spec.problem.rounding import Vector, dot, krylov_growth, norm
from spec.records import MinresIterate, MinresRun


class Iterate:
    """An iterate s and its residual r, with fresh products."""

    def __init__(self, matrix: Matrix, g: Vector, t: int, s: Vector, r: Vector | None) -> None:
        self.s, self.hs = s, matrix @ s
        self.r = -g - self.hs if r is None else r
        self.hr = matrix @ self.r
        self.s_norm, self.r_norm = norm(s), norm(self.r)
        growth = krylov_growth(t, g.size)
        self.h_error = growth * matrix.error  # of a Rayleigh quotient
        self.r_error = growth * (matrix.eps * norm(g) + matrix.error * self.s_norm)
        self.curvature = (
            dot(self.r, self.hr) / self.r_norm**2 if self.r_norm else np.float64(np.inf)
        )

    @property
    def hr_error(self) -> float:
        return self.h_error * self.r_norm


class MinresCase(MinresDirection):
    def __init__(self, matrix: Matrix, run: MinresRun[Vector]) -> None:
        super().__init__(matrix, run)
        self._explained: list[Drift] = []
        self._drifts = drifts(matrix, run.g)

    def events(self) -> Iterable[str]:
        yield f"MINRES exit: {self.run.exit}"

    @cached_property
    def tested(self) -> list[Iterate]:
        """The iterates that the exit tests saw, for as long as they have their orthogonality."""
        require(self.run.iterates, "a record of the iterates")
        tested, orthogonality = [], Orthogonality()
        for t, told in enumerate(self.run.iterates):
            it = Iterate(self.matrix, self.g, t, told.s, told.r)
            if not self.run.reorthogonalised:
                orthogonality.add(told.r)
                loss = orthogonality.loss
                if loss > krylov_growth(t, self.g.size) * self.matrix.eps:
                    loss = min(loss, self._drift_at(t).loss)
                if loss > math.sqrt(self.matrix.eps):
                    break
                self._widen(it, t, loss, gap=norm(it.r + self.g + it.hs))
            tested.append(it)
        return tested

    @cached_property
    def last(self) -> Iterate:
        """The iterate whose s or r was returned."""
        self.require_orthogonality()
        if self.run.exit != "exact":
            return self.tested[-1]
        t = len(self.tested)
        it = Iterate(self.matrix, self.g, t, self.run.direction, None)
        if not self.run.reorthogonalised:
            it.r_error = max(it.r_error, self.tested[-1].r_error)
            self._widen(it, t, loss=0.0, gap=it.r_norm)
        return it

    def require_orthogonality(self) -> None:
        require(len(self.tested) == len(self.run.iterates), LOST)

    def solutions(self) -> Iterator[Iterate]:
        """Every s after s = 0. Each was computed before any curvature was detected."""
        yield from self.tested[1:]
        self.require_orthogonality()
        if self.run.exit == "exact":
            yield self.last

    def pairs(self) -> Iterator[tuple[Iterate, MinresIterate[Vector]]]:
        yield from zip(self.tested, self.run.iterates, strict=False)
        self.require_orthogonality()

    @property
    def passed(self) -> list[Iterate]:
        """Those of the tested iterates that the run went on from."""
        return self.tested[: len(self.run.iterates) - (self.run.exit != "exact")]

    def _drift_at(self, t: int) -> Drift:
        self._explained += islice(self._drifts, max(t + 1 - len(self._explained), 0))
        return self._explained[t]

    def _widen(self, it: Iterate, t: int, loss: float, gap: float) -> None:
        """Add to the allowances. The gap enters some claims twice."""
        if 2 * gap > it.r_error:
            it.r_error += min(2 * gap, self._drift_at(t).gap)
        it.r_error += SAFETY * loss * self.g_norm
        it.h_error += SAFETY * loss * self.matrix.norm


@contract("minres.scalars", "Smee-Roosta Lemma A.1")
def scalars_match_vectors(case: MinresCase) -> Claims:
    """The scalars that the exit tests read are the norms and curvatures that they stand for."""
    for it, told in case.pairs():
        yield Claim("|r + g + Hs| = 0", norm(it.r + case.g + it.hs), 0.0, it.r_error)
        yield close("(16a) phi against |r|", told.r_norm, it.r_norm, it.r_error)
        yield close("(16b) against r'Hr / r'r", told.r_curvature, it.curvature, it.h_error)
        squared = it.r_error * (case.g_norm + it.r_error)
        yield close(
            "(16c), squared, against |Hs|^2", told.hs_norm**2, dot(it.hs, it.hs), 2 * squared
        )
        yield close("(16d) against |Hr|", told.hr_norm, norm(it.hr), it.hr_error)


@contract("minres.krylov", "Smee-Roosta (8)")
def iterates_minimise_the_residual(case: MinresCase) -> Claims:
    """From s = 0, each s lies in the span K of the residuals before it, with r orthogonal to HK."""
    yield fact("the first iterate is s = 0", not case.tested[0].s.any())
    hg = -case.tested[0].hr
    basis: list[Vector] = []
    for it, before in zip(case.solutions(), case.tested, strict=False):
        basis.append(_unit(_less_its_part_in(basis, before.r)))
        # s sums the residuals with positive weights, so it is as accurate as the last of them.
        outside, allowance = _less_its_part_in(basis, it.s), it.r_error / before.r_norm * it.s_norm
        yield Claim("the part of s outside K = 0", norm(outside), 0.0, allowance)
        for name, image, length in (
            ("Hg", hg, case.g_norm),
            ("H r_before", before.hr, before.r_norm),
        ):
            allowance = it.r_error * norm(image) + it.h_error * length * it.r_norm
            yield close(f"r against {name}: their product", dot(it.r, image), 0.0, allowance)


def _less_its_part_in(basis: list[Vector], v: Vector) -> Vector:
    rows = np.array(basis).reshape(len(basis), v.size)
    for _ in range(2):
        v = v - (rows @ v) @ rows
    return v


def _unit(v: Vector) -> Vector:
    return v / (norm(v) or 1.0)


@contract("minres.exit", "Smee-Roosta (9), (10)")
def exit_is_the_first_that_applies(case: MinresCase) -> Claims:
    """The direction meets the test of its exit, and no earlier iterate met either test."""
    run = case.run

    def inexactness(it: Iterate) -> tuple[float, float, float]:
        return norm(it.hr), run.eta * norm(it.hs), it.hr_error + run.eta * it.r_error

    def curved(it: Iterate) -> Claim:
        return Claim("(9) is not met: npc_tol <= r'Hr / r'r", run.npc_tol, it.curvature, it.h_error)

    def unsolved(it: Iterate) -> Claim:
        left, right, error = inexactness(it)
        return Claim("(10) is not met: eta |Hs| <= |Hr|", right, left, error)

    for it in case.passed:
        yield from (curved(it), unsolved(it))
    last = case.last
    returned = last.r if run.exit == "npc" else last.s
    yield fact("the direction is the last s or r", (run.direction == returned).all())
    if run.exit == "npc":
        yield Claim("(9) r'Hr / r'r <= npc_tol", last.curvature, run.npc_tol, last.h_error)
        if not run.curvature_first or last.r_norm + last.r_error < run.negligible:
            yield unsolved(last)
    elif run.exit == "inexact":
        yield Claim("(10) |Hr| <= eta |Hs|", *inexactness(last))
        yield fact("s is not zero", last.s.any())
        if run.curvature_first and last.r_norm - last.r_error > run.negligible:
            yield curved(last)
    else:
        yield Claim("|Hs + g| = 0", last.r_norm, 0.0, last.r_error)


@contract("minres.solution", "Smee-Roosta Lemma A.2")
def iterates_descend(case: MinresCase) -> Claims:
    """Each s has |Hs| <= |g|, s'Hg <= 0, s'g <= -s'Hs, and a length between those of (20).

    The proof of (20) needs the curvature bound only along g and s, and L_g only along g.
    """
    g, first = case.g, case.tested[0]
    for it in case.solutions():
        yield Claim("(17) |Hs| <= |g|", norm(it.hs), case.g_norm, it.r_error)
        yield Claim("(18) s'Hg <= 0", dot(it.hs, g), 0.0, it.r_error * case.g_norm)
        yield Claim("(19) s'g <= -s'Hs", dot(it.s, g), -dot(it.s, it.hs), it.r_error * it.s_norm)
        along_s = dot(it.s, it.hs) / it.s_norm
        yield Claim("(20) rho |s| <= |g|", along_s, case.g_norm, it.r_error)
        stretch = norm(first.hr) / case.g_norm + it.h_error
        shortest = (first.curvature - it.h_error) / stretch**2 * case.g_norm
        yield Claim("(20) rho |g| / L_g^2 <= |s|", shortest, it.s_norm, it.r_error / stretch)


@contract("minres.certified_curvature", "Smee-Roosta Lemma B.1")
def krylov_space_is_positive(case: MinresCase) -> Claims:
    """If t residuals have curvature above npc_tol, their span has it above npc_tol / (t + 1)."""
    passed = case.passed[: case.g.size]  # no more than n residuals are independent
    require(passed, "a residual that passed (9)")
    t = len(passed)
    residuals = np.array([it.r / it.r_norm for it in passed])
    images = np.array([it.hr / it.r_norm for it in passed])
    # v'Hv - c v'v >= 0 for all v = R'y. As a form in y it needs no basis, which would be inexact.
    form = residuals @ (images - case.run.npc_tol / (t + 1) * residuals).T
    lowest = np.linalg.eigvalsh((form + form.T) / 2)[0]
    yield Claim("(23) 0 <= v'Hv - npc_tol v'v / (t + 1)", 0.0, lowest, t * passed[-1].h_error)
    case.require_orthogonality()
