"""Every threshold of the stopping rule, with its reason. docs/api.md states the rule."""

import math

from refimpl.core.noise import ROUNDINGS


def default_rtol(eps: float) -> float:
    """sqrt(eps) in float64: a relative error in x that small changes f by about one rounding.

    In float32 that would be under four digits, so there it is as near to rounding as is safe.
    """
    return max(math.sqrt(math.ulp(1.0)), ROUNDINGS * eps)


# Powers of rtol.
SHORT_STEP = 2 / 3  # of the sizes: the error in x that an ill-conditioned problem may keep
ACCEPTABLE = 1 / 2  # stands in for rtol once the method has stopped gaining, as in Ipopt
FIRST_LOOK = 2 / 3  # secants underrate |H| d, so the test is first made this early
FURTHER_DIGITS = 4 / 3  # a last Newton step that is shorter than this is not worth a gradient

ERRORS = 10  # an estimate of an error may be low by this factor
SMALL_SHARE = 1e-2  # the least part of a size, or of a change in f, that counts as a real part
JUMP_WIDTH = 3 / 4  # a power of eps, midway between rounding and the step of a difference
CG_PRODUCTS = 10  # for the Newton step on a large face, or a tenth of the run's cost if more
TIGHTEN = 10.0  # the least fall in the residual between two tests, each of which costs a Hessian

# The descent probe.
REACH = 0.1  # of the sizes: a step over which a term of third order shows
EXPANSION = 4.0  # from one trial to the next
MOST_PROBES = 50  # steps of its own. A run that needs more is creeping along a valley

# Steps without any sign of progress.
IDLE = 3  # make the test worth its cost, or a tenth of the run if that is more
STALL = 30  # end the run. face-newton's safeguard has been tried by then
WANDERING = 150  # end it if x still moves, or as many as came before: momentum ripples that long
LONG_RUN = 64  # steps after which a run is tested for divergence, and again at each doubling

# The test of the user's gradient.
SEGMENTS = 14  # each shorter than the last by `SHORTEN`, which spans half the digits of float64
SHORTEN = 3.7  # rounding errors would scale with a power of 2, as a wrong gradient's do
SMOOTH = 1e-3  # the trapezoid rule errs by less than this share of the change in slope
FEW_VARIABLES = 20  # can be tested one by one
