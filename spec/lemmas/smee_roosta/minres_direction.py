"""What a direction of MINRES must satisfy, recomputed from that direction alone.

These need no record of the iterates, and no reorthogonalisation.
"""

from collections.abc import Callable

from spec.engine.contract import Case, Claim, Claims, close, contract, require
from spec.lazy import cached_property
from spec.lemmas.common.recompute import HORIZON
from spec.lemmas.smee_roosta.short_recurrence import Drift, drift_at_exit
from spec.problem.matrix import Matrix
from spec.problem.rounding import Vector, dot, krylov_growth, norm
from spec.records import MinresRun

LOST = "Lanczos vectors that are still orthogonal, which a short recurrence loses on this system"


class MinresDirection(Case):
    def __init__(self, matrix: Matrix, run: MinresRun[Vector]) -> None:
        self.matrix, self.run = matrix, run
        self.g, self.g_norm = run.g, norm(run.g)
        self.d, self.d_norm = run.direction, norm(run.direction)

    @cached_property
    def hd(self) -> Vector:
        return self.matrix @ self.d

    @cached_property
    def hg(self) -> Vector:
        return -(self.matrix @ -self.g)  # the product with the first residual

    @cached_property
    def _drift(self) -> Drift:
        return drift_at_exit(self.matrix, self.run)

    def growth(self, drift: Drift) -> float:
        return krylov_growth(max(len(self.run.iterates), int(drift.iterations)), self.g.size)

    def h_error(self, drift: Drift) -> float:
        return self.growth(drift) * self.matrix.error

    def r_error(self, drift: Drift) -> float:
        """Of -g - Hs: the roundings of the sizes that cancel in it."""
        return (
            self.growth(drift) * self.matrix.eps * self.g_norm + self.h_error(drift) * self.d_norm
        )

    def allowing_drift(self, claim: Callable[[Drift], Claim], scale: float, why: str) -> Claim:
        """The claim with no drift if that holds, and else with that of a short recurrence.

        `scale` is the size of a gross error. If the claim holds only by an allowance of that
        order it says nothing, and `why` is the hypothesis that is missing.
        """
        made = claim(Drift())
        if made.margin < 0.0 and not self.run.reorthogonalised:
            made = claim(self._drift)
        if made.lhs > made.rhs and made.margin >= 0.0:
            require(made.allowance <= HORIZON * scale, why)
        return made


@contract("minres.residual", "Smee-Roosta (10)")
def true_residual_meets_the_exit_test(case: MinresDirection) -> Claims:
    """For a SOL direction s, the true residual r = -g - Hs meets (10), or is 0 on an exact exit."""
    require(case.run.kind == "SOL", "a SOL direction")
    eta, r = case.run.eta, -case.g - case.hd

    def vanishes(drift: Drift) -> Claim:
        return Claim(
            "an exact exit has |Hs + g| = 0", norm(r), 0.0, case.r_error(drift) + drift.gap
        )

    def inexact(drift: Drift) -> Claim:
        # The test reads |Hs| from (16c), which needs orthogonality but never exceeds |g|.
        hs, error = norm(case.hd), case.r_error(drift)
        misread = min(max(case.g_norm - hs, 0.0), drift.loss * case.g_norm**2 / hs)
        allowance = (case.matrix.norm + eta) * error + drift.hr_gap + eta * (misread + drift.gap)
        return Claim("(10) |H(Hs + g)| <= eta |Hs|", norm(case.matrix @ r), eta * hs, allowance)

    why = "a system on which rounding leaves MINRES some accuracy"
    if case.run.exit == "exact":
        yield case.allowing_drift(vanishes, case.g_norm, why)
    else:
        yield case.allowing_drift(inexact, norm(case.hg), why)


@contract("minres.curvature", "Smee-Roosta (9), Lemma B.1")
def curvature_is_that_of_the_label(case: MinresDirection) -> Claims:
    """An NPC direction meets (9). A SOL direction has positive curvature, and g fails (9)."""
    npc_tol, curvature = case.run.npc_tol, dot(case.d, case.hd) / case.d_norm**2

    def bent(drift: Drift) -> Claim:
        error = case.h_error(drift) + drift.curvature_gap
        return Claim("NPC: r'Hr / r'r <= npc_tol", curvature, npc_tol, error)

    def positive(drift: Drift) -> Claim:
        error = case.h_error(drift) + (drift.gap + drift.loss * case.g_norm) / case.d_norm
        return Claim("SOL: 0 <= s'Hs / s's", 0.0, curvature, error)

    if case.run.kind == "SOL":
        along_g = dot(case.g, case.hg) / case.g_norm**2
        yield Claim("SOL: npc_tol <= g'Hg / g'g", npc_tol, along_g, case.h_error(Drift()))
    claim = positive if case.run.kind == "SOL" else bent
    yield case.allowing_drift(claim, max(case.matrix.norm, npc_tol), LOST)


@contract("minres.descent", "Smee-Roosta (19), (21)")
def direction_descends(case: MinresDirection) -> Claims:
    """The direction points downhill, and s lowers the model g's + s'Hs / 2 as far as s_1 does.

    Until (9) holds the model falls at each iteration (Liu and Roosta), and s_1 is a multiple of g.
    """
    g, g_norm, slope = case.g, case.g_norm, dot(case.g, case.d)

    def downhill(drift: Drift) -> Claim:
        error = case.growth(drift) * case.matrix.eps + drift.loss
        return Claim("g'd <= 0", slope, 0.0, (error * g_norm + drift.gap) * case.d_norm)

    yield case.allowing_drift(downhill, g_norm * case.d_norm, LOST)
    if case.run.kind == "NPC":
        return
    ghg = dot(g, case.hg)
    length = ghg / dot(case.hg, case.hg)
    first = length * (length * ghg / 2 - g_norm**2)

    def lowers(drift: Drift) -> Claim:
        error = (case.r_error(drift) + drift.gap) * max(case.d_norm, length * g_norm)
        error += case.h_error(drift) * g_norm**4 / dot(case.hg, case.hg)  # of `length`
        model = slope + dot(case.d, case.hd) / 2
        return Claim("the model at s <= the model at s_1", model, first, error)

    yield case.allowing_drift(lowers, abs(first), "a decrease that is larger than its rounding")


@contract("minres.npc", "Smee-Roosta Lemma A.3")
def npc_direction_is_a_residual(case: MinresDirection) -> Claims:
    """A residual that is returned has r'g = -|r|^2 and |r| <= |g|, given orthogonality."""
    require(case.run.kind == "NPC", "an NPC direction")
    r, r_norm = case.d, case.d_norm

    def error(drift: Drift) -> float:
        return (case.growth(drift) * case.matrix.eps + drift.loss) * case.g_norm

    def shorter(drift: Drift) -> Claim:
        return Claim("(22) |r| <= |g|", r_norm, case.g_norm, error(drift))

    def orthogonal(drift: Drift) -> Claim:
        return close("(21) r'g against -|r|^2", dot(r, case.g), -dot(r, r), error(drift) * r_norm)

    yield case.allowing_drift(shorter, case.g_norm, LOST)
    yield case.allowing_drift(orthogonal, case.g_norm * r_norm, LOST)
