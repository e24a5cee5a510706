"""The user's side of every lemma: the derivatives are those of f."""

from collections.abc import Callable
from functools import cache

import numpy as np

from spec.engine.contract import Case, Claim, Claims, contract, require
from spec.problem.bounded import Site
from spec.problem.rounding import Vector, dot, norm

# Lengths of the test segment, in units of eps^(1/4) |x|. The first nearly always decides.
LENGTHS = (1.0, 1 / 32, 32.0, 1 / 1024, 1024.0, 2.0**-15, 2.0**-20)

# A test whose allowance exceeds this share of what it measures could miss an error of 10%.
RESOLUTION = 0.03


class DerivativeCase(Case):
    """The user's functions along a random feasible segment that starts at `site`."""

    def __init__(self, site: Site, seed: int) -> None:
        self.site, self.problem, self.seed = site, site.problem, seed
        self.segment = cache(self._segment)

    def _segment(self, length: float) -> tuple[Site, Site, Site]:
        problem, x = self.problem, self.site.x
        reach = min(length * problem.eps**0.25, 0.5)
        end = problem.advance(x, reach, problem.probe_direction(x, reach, self.seed))
        middle = problem.advance(x, 0.5, end - x)
        return self.site, Site(problem, middle), Site(problem, end)

    def integral(
        self,
        what: str,
        primitive: Callable[[Site], Vector],
        derivative: Callable[[Site, Vector], Vector],
        noise: float,
    ) -> Claim:
        """Claim that a function changes by the integral of its derivative.

        A failure stands only if no other length of segment shows it to be an artefact. The error
        of a wrong derivative shrinks with the segment. That of a cliff which it spans does not.
        """
        failed, failed_by, cliff = None, 0.0, np.nan
        for length in LENGTHS:
            sites = self.segment(length)
            d = sites[2].x - sites[0].x
            difference = primitive(sites[2]) - primitive(sites[0])
            start, middle, end = (derivative(site, d) for site in sites)
            simpson = (start + 4 * middle + end) / 6
            signal = max(norm(difference), norm(simpson))
            # Simpson's rule errs by less than its distance from the trapezoid rule. The last term
            # is for rounding inside the derivative, and for its next order of truncation.
            allowance = 2 * norm(simpson - (start + end) / 2) + noise
            allowance += self.problem.eps ** (1 / 3) * signal
            if not allowance <= RESOLUTION * signal < np.inf or signal == 0.0:
                continue
            claim = Claim(what, norm(difference - simpson), 0.0, allowance)
            if claim.margin >= 0.0 and (failed is None or claim.lhs / signal < failed_by / 2):
                return claim
            if failed is not None and 0.5 < claim.lhs / failed.lhs < 2.0:
                failed, cliff = None, claim.lhs
            if failed is None and not 0.5 < claim.lhs / cliff < 2.0:
                failed, failed_by = claim, claim.lhs / signal
        require(failed is not None, "a change that is larger than its rounding")
        assert failed is not None
        return failed


@contract("user.gradient", "the fundamental theorem of calculus", suspect="your jac")
def gradient_agrees_with_f(case: DerivativeCase) -> Claims:
    """Along a segment, f changes by the integral of the gradient."""
    require(case.problem.exact_jac, "a gradient from the user")
    yield case.integral(
        "|f(x + d) - f(x) - integral of g'd| = 0",
        lambda site: np.array([site.f]),
        lambda site, d: np.array([dot(site.g, d)]),
        case.site.f_noise,
    )


@contract("user.hessian", "the fundamental theorem of calculus", suspect="your hessp or hess")
def hessian_agrees_with_gradient(case: DerivativeCase) -> Claims:
    """Along a segment, the gradient changes by the integral of the Hessian product."""
    problem = case.problem
    require(problem.exact_hessp and problem.exact_jac, "a gradient and a Hessian from the user")
    yield case.integral(
        "|g(x + d) - g(x) - integral of Hd| = 0",
        lambda site: site.g,
        Site.product,
        case.site.g_noise,
    )


@contract("user.symmetry", "Schwarz's theorem", suspect="your hessp or hess")
def hessian_is_symmetric(case: DerivativeCase) -> Claims:
    """u'Hv = v'Hu for random u and v."""
    hessian = case.site.hessian
    u, v = np.random.default_rng([case.seed, 1]).standard_normal((2, hessian.size))
    hu, hv = hessian @ u, hessian @ v
    # Half the digits: the products may have lost some, and a wrong term costs them all.
    allowance = hessian.eps**0.5 * (norm(hu) + norm(hv))
    if case.site.careful:
        allowance += 10 * hessian.error * norm(u) * norm(v)
    yield Claim("|u'Hv - v'Hu| = 0", abs(u @ hv - v @ hu), 0.0, allowance)
