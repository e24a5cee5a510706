"""Judges a step of Newton-MR on which rounding decides where MINRES stops."""

from itertools import islice

import numpy as np

from refimpl.core.arrays import HostVector
from spec.lemmas.common.recompute import HORIZON
from spec.lemmas.smee_roosta.short_recurrence import drift_at_exit, drifts, plain_minres
from spec.problem.bounded import Site
from spec.problem.matrix import Matrix
from spec.problem.rounding import norm
from spec.records import MinresRun, NewtonMRStep


def is_another_exit(site: Site, ours: NewtonMRStep[HostVector], after: HostVector) -> bool:
    """Whether orthogonality is lost before our exit, and the step to `after` meets an exit test.

    |Hr| then rises and falls erratically, and a right run may stop at a dip that no other sees.
    """
    run, problem, inactive = ours.minres, site.problem, ours.inactive.indices.astype(np.intp)
    matrix = site.block(ours.inactive)
    if run is None or not _loses_orthogonality(matrix, run):
        return False
    d, rounding = (after - site.x)[inactive], 4 * problem.eps * norm(after)
    hd = matrix @ d
    # A projection hides the direction, and (9) holds whatever the step size.
    hidden = ((after == problem.lower) | (after == problem.upper))[inactive].any()
    any_size = hidden or d @ hd <= run.npc_tol * (d @ d)
    hhd, hg = matrix @ hd, matrix @ run.g
    bound = run.eta * norm(run.g) + (0.0 if any_size else drift_at_exit(matrix, run).hr_gap)
    most = int(2 * np.log(problem.eps) / np.log(ours.parameters.zeta))
    for alpha in ours.parameters.zeta ** np.arange(-most // 2 if any_size else 0, most):
        error = np.delete(problem.advance(site.x, alpha, ours.direction) - after, inactive)
        active_part_fits = norm(error) <= problem.eps**0.5 * norm(after - site.x) + rounding
        solves = norm(hhd + alpha * hg) <= alpha * bound + matrix.norm**2 * rounding
        if active_part_fits and (any_size or solves):
            return True
    return False


def _loses_orthogonality(matrix: Matrix, run: MinresRun[HostVector]) -> bool:
    """A residual that is itself rounding has none to lose."""
    iterates = islice(plain_minres(matrix.__matmul__, run.g, matrix.eps), 20 * run.g.size)
    for it, drift in zip(iterates, drifts(matrix, run.g), strict=False):
        if it.r_norm <= matrix.eps**0.5 * norm(run.g):
            break
        if drift.loss > HORIZON:
            return True
        if it.r_curvature <= run.npc_tol or it.hr_norm < run.eta * it.hs_norm:
            break
    return False
