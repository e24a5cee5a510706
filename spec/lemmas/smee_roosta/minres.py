"""MINRES: Smee-Roosta Algorithm 3 and Lemmas A.1-A.3 and B.1.

The allowances have the form found for MINRES with reorthogonalisation (docs/errata.md): after t
iterations, 10 (t + 1) roundings of B = |g| + |H||s|, the sizes that cancel in r = -g - Hs.
"""

from collections.abc import Iterable

import numpy as np

from spec.engine.contract import Case, Claim, Claims, close, contract, fact, require
from spec.lazy import cached_property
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
        self.hr_error = self.h_error * self.r_norm
        self.curvature = (
            dot(self.r, self.hr) / self.r_norm**2 if self.r_norm else np.float64(np.inf)
        )


class MinresCase(Case):
    def __init__(self, matrix: Matrix, run: MinresRun[Vector]) -> None:
        self.matrix, self.run, self.g, self.g_norm = matrix, run, run.g, norm(run.g)

    def events(self) -> Iterable[str]:
        yield f"MINRES exit: {self.run.exit}"

    @cached_property
    def tested(self) -> list[Iterate]:
        """The iterates that the exit tests saw."""
        require(self.run.iterates, "a record of the iterates")
        return [
            Iterate(self.matrix, self.g, t, recorded.s, recorded.r)
            for t, recorded in enumerate(self.run.iterates)
        ]

    @cached_property
    def last(self) -> Iterate:
        """The iterate whose s or r was returned."""
        if self.run.exit == "exact":
            return Iterate(self.matrix, self.g, len(self.tested), self.run.direction, None)
        return self.tested[-1]

    @cached_property
    def solutions(self) -> list[Iterate]:
        """Every s after s = 0. Each was computed before any curvature was detected."""
        return self.tested[1:] + ([self.last] if self.run.exit == "exact" else [])

    def pairs(self) -> Iterable[tuple[Iterate, MinresIterate[Vector]]]:
        return zip(self.tested, self.run.iterates, strict=True)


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
    for before, it in zip(case.tested, case.solutions, strict=False):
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
    run, last = case.run, case.last

    def inexactness(it: Iterate) -> tuple[float, float, float]:
        return norm(it.hr), run.eta * norm(it.hs), it.hr_error + run.eta * it.r_error

    def curved(it: Iterate) -> Claim:
        return Claim("(9) is not met: npc_tol <= r'Hr / r'r", run.npc_tol, it.curvature, it.h_error)

    def unsolved(it: Iterate) -> Claim:
        left, right, error = inexactness(it)
        return Claim("(10) is not met: eta |Hs| <= |Hr|", right, left, error)

    for it in case.tested:
        if it is not last:
            yield from (curved(it), unsolved(it))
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
    for it in case.solutions:
        yield Claim("(17) |Hs| <= |g|", norm(it.hs), case.g_norm, it.r_error)
        yield Claim("(18) s'Hg <= 0", dot(it.hs, g), 0.0, it.r_error * case.g_norm)
        yield Claim("(19) s'g <= -s'Hs", dot(it.s, g), -dot(it.s, it.hs), it.r_error * it.s_norm)
        along_s = dot(it.s, it.hs) / it.s_norm
        yield Claim("(20) rho |s| <= |g|", along_s, case.g_norm, it.r_error)
        stretch = norm(first.hr) / case.g_norm + it.h_error
        shortest = (first.curvature - it.h_error) / stretch**2 * case.g_norm
        yield Claim("(20) rho |g| / L_g^2 <= |s|", shortest, it.s_norm, it.r_error / stretch)


@contract("minres.npc", "Smee-Roosta Lemma A.3")
def npc_direction_descends(case: MinresCase) -> Claims:
    """A residual that is returned has r'g = -|r|^2 and |r| <= |g|."""
    require(case.run.kind == "NPC", "an NPC direction")
    r, t = case.run.direction, len(case.run.iterates)
    error = krylov_growth(t, r.size) * case.matrix.eps * case.g_norm
    yield close("(21) r'g against -|r|^2", dot(r, case.g), -dot(r, r), error * norm(r))
    yield Claim("(22) |r| <= |g|", norm(r), case.g_norm, error)


@contract("minres.certified_curvature", "Smee-Roosta Lemma B.1")
def krylov_space_is_positive(case: MinresCase) -> Claims:
    """If t residuals have curvature above npc_tol, their span has it above npc_tol / (t + 1)."""
    passed = [it for it in case.tested if it is not case.last]
    require(passed, "a residual that passed (9)")
    t = len(passed)
    residuals = np.array([it.r / it.r_norm for it in passed])
    images = np.array([it.hr / it.r_norm for it in passed])
    # v'Hv - c v'v >= 0 for all v = R'y. As a form in y it needs no basis, which would be inexact.
    form = residuals @ (images - case.run.npc_tol / (t + 1) * residuals).T
    lowest = np.linalg.eigvalsh((form + form.T) / 2)[0]
    yield Claim("(23) 0 <= v'Hv - npc_tol v'v / (t + 1)", 0.0, lowest, t * passed[-1].h_error)
