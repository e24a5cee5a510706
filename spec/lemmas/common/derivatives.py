"""The user's side of every lemma: the derivatives are those of f."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from spec.engine.contract import Case, Claim, Claims, Entry, contract, require
from spec.lazy import cached_property
from spec.problem import rounding
from spec.problem.bounded import Site
from spec.problem.rounding import Indices, Vector, dot, norm

# Lengths of the test segment, in units of eps^(1/4) |x|. The first nearly always decides.
LENGTHS = (1.0, 1 / 32, 32.0, 1 / 1024, 1024.0, 2.0**-15, 2.0**-20)

# A test whose allowance exceeds this share of what it measures could miss an error of 10%.
RESOLUTION = 0.03

TRUE_HESSIAN = "a Hessian that is not declared approximate"

GROUPS = 16  # into which the variables are split, again and again, to find the wrong entries
NAMED = 5  # wrong entries that a violation lists


class Pair(NamedTuple):
    """A function, what is given as its derivative along d, and the noise in the function."""

    function: Callable[[Site], Vector]
    derivative: Callable[[Site, Vector], Vector]
    noise: float


class Comparison(NamedTuple):
    """The change of a function over the step d, beside the integral of its derivative."""

    d: Vector
    difference: Vector
    integral: Vector
    allowance: float

    @property
    def error(self) -> float:
        return norm(self.difference - self.integral)

    @property
    def signal(self) -> float:
        return max(norm(self.difference), norm(self.integral))

    @property
    def fails(self) -> bool:
        return not self.error <= self.allowance

    def acquits(self, failed: "Comparison") -> bool:
        """Whether this test passed although it was sharp enough to show the other's error.

        A wrong derivative leaves an error in proportion to the step, or to the change over it.
        """
        per_length = (self.error + self.allowance) / norm(self.d) < failed.error / norm(
            failed.d
        ) / 2
        return per_length and self.error / self.signal < failed.error / failed.signal / 2

    def claim(self, what: str) -> Claim:
        return Claim(what, self.error, 0.0, self.allowance)

    def entry(self, *index: int) -> Entry:
        """For a step in the variable index[-1] alone: both derivatives, as means over the step."""
        step = self.d[index[-1]]
        return Entry(index, float(self.integral[0] / step), float(self.difference[0] / step))


class DerivativeCase(Case):
    """The user's functions along a random feasible segment that starts at `site`.

    If `thorough`, the gradient is also tested on groups of variables. That can show an error in a
    few entries which the change along the others hides.
    """

    def __init__(self, site: Site, seed: int, thorough: bool = False) -> None:
        self.site, self.problem, self.seed, self.thorough = site, site.problem, seed, thorough
        self._segments: dict[float, tuple[Site, Site]] = {}

    def _segment(self, length: float, group: Indices | None) -> tuple[Site, Site]:
        """Its middle and its end. Only the variables in `group` move, or all if it is None."""
        if group is None and length in self._segments:
            return self._segments[length]
        problem, x = self.problem, self.site.x
        reach = min(length * problem.eps**0.25, 0.5)
        d = problem.probe_direction(x, reach, self.seed)
        if group is not None:
            d = np.where(np.isin(np.arange(x.size), group), d, 0.0)
        end = problem.advance(x, reach, d)
        sites = Site(problem, problem.advance(x, 0.5, end - x)), Site(problem, end)
        return sites if group is not None else self._segments.setdefault(length, sites)

    def _compare(self, pair: Pair, length: float, group: Indices | None) -> Comparison:
        sites = self.site, *self._segment(length, group)
        d = sites[2].x - sites[0].x
        difference = pair.function(sites[2]) - pair.function(sites[0])
        end, middle, start = (pair.derivative(site, d) for site in reversed(sites))
        simpson = (start + 4 * middle + end) / 6
        # Simpson's rule errs by less than its distance from the trapezoid rule. The last term
        # is for rounding inside the derivative, and for its next order of truncation.
        allowance = 2 * norm(simpson - (start + end) / 2) + pair.noise
        allowance += self.problem.eps ** (1 / 3) * max(norm(difference), norm(simpson))
        return Comparison(d, difference, simpson, allowance)

    def test(self, pair: Pair, group: Indices | None = None) -> Comparison | None:
        """The comparison that decides, or None if rounding hides the change at every length.

        A failure stands only if no other length shows it to be an artefact. The error of a wrong
        derivative shrinks with the segment. That of a discontinuity which it spans does not.
        """
        failed, jump = None, np.nan
        for length in LENGTHS:
            found = self._compare(pair, length, group)
            # Noise in the function makes a test too blunt to pass, but it can still fail.
            blunt = group is not None and length >= 1.0 and found.fails
            allowance = found.allowance - (pair.noise if blunt else 0.0)
            if not 0.0 < allowance <= RESOLUTION * found.signal < np.inf:
                continue
            if not found.fails and (failed is None or found.acquits(failed)):
                return found
            if found.fails and failed is not None and 0.5 < found.error / failed.error < 2.0:
                failed, jump = None, found.error
            if found.fails and failed is None and not 0.5 < found.error / jump < 2.0:
                failed = found
        return failed

    def wrong_entries(self, pair: Pair, group: Indices) -> Iterator[tuple[int, Comparison]]:
        """The variables of a group along which a scalar function's derivative fails the test."""
        for part in np.array_split(group, min(GROUPS, group.size)):
            found = self.test(pair, part)
            if found is not None and found.fails:
                single = part.size == 1
                yield from [(int(part[0]), found)] if single else self.wrong_entries(pair, part)

    @cached_property
    def of_f(self) -> Pair:
        site = self.site
        return Pair(lambda s: np.array([s.f]), lambda s, d: np.array([dot(s.g, d)]), site.f_noise)

    def of_g(self, rows: slice = slice(None)) -> Pair:
        noise = self.site.g_noise + self.cancellation(1, rounding.VALUE_ROUNDINGS)
        return Pair(lambda s: s.g[rows], lambda s, d: s.product(d)[rows], noise)

    def cancellation(self, order: int, roundings: float) -> float:
        """The rounding error in a derivative whose terms are as large as those of f, per unit of x.

        A saturated softmax loses all its small terms so, and no sampling shows that as noise.
        """
        if not self.site.careful:
            return 0.0
        size = float(np.abs(self.site.x).max()) or 1.0
        return roundings * self.site.f_noise / rounding.VALUE_ROUNDINGS / size**order

    @cached_property
    def hessian_test(self) -> Comparison | None:
        return self.test(self.of_g()) if self.problem.true_hessp else None

    @cached_property
    def wrong_rows(self) -> list[int]:
        """The entries of the gradient whose change departs most from the Hessian product."""
        found = self.hessian_test
        if found is None or not found.fails:
            return []
        errors = np.abs(found.difference - found.integral)
        return [int(i) for i in np.argsort(-errors)[:NAMED] if errors[i] >= errors.max() / 10]

    @cached_property
    def slope_tests(self) -> dict[int, Comparison | None]:
        """A wrong entry of the gradient fails the Hessian's test too, so each is tested alone."""
        return {i: self.test(self.of_f, np.array([i])) for i in self.wrong_rows}

    def is_no_gradient(self, i: int) -> bool:
        """Whether row i of the gradient's Jacobian departs from hessp, although column i agrees.

        This needs no value of f, which in float32 may be too coarse to show one wrong entry.
        """
        others = np.delete(np.arange(self.site.x.size), i)
        row = self.test(self.of_g(slice(i, i + 1)), others) if others.size else None
        column = self.test(self.of_g(), np.array([i]))
        if row is None or column is None or not row.fails:
            return False
        error = row.error * abs(column.d[i])
        of_hessp = row.integral[0] * column.d[i] - dot(row.d, column.integral)
        of_column = dot(row.d, column.difference - column.integral)
        return bool(max(abs(of_hessp), abs(of_column)) < error / 4)

    @cached_property
    def gradient_test(self) -> tuple[Comparison | None, tuple[Entry, ...]]:
        """The comparison that decides, and the entries that are wrong."""
        whole = self.test(self.of_f)
        failed = whole is not None and whole.fails
        wrong = {i: found for i, found in self.slope_tests.items() if found and found.fails}
        if self.thorough or (failed and self.site.careful):
            wrong.update(islice(self.wrong_entries(self.of_f, np.arange(self.site.x.size)), NAMED))
        entries = tuple(wrong[i].entry(i) for i in sorted(wrong)[:NAMED])
        return whole if failed else next(iter(wrong.values()), whole), entries


@contract("user.gradient", "the fundamental theorem of calculus", suspect="your jac")
def gradient_agrees_with_f(case: DerivativeCase) -> Claims:
    """Along a segment, f changes by the integral of the gradient."""
    require(case.problem.exact_jac, "a gradient from the user")
    found, entries = case.gradient_test
    require(found is not None, "a change that is larger than its rounding")
    assert found is not None
    yield found.claim("|f(x + d) - f(x) - integral of g'd| = 0")._replace(entries=entries)


@contract("user.hessian", "the fundamental theorem of calculus", suspect="your hessp or hess")
def hessian_agrees_with_gradient(case: DerivativeCase) -> Claims:
    """Along a segment, the gradient changes by the integral of the Hessian product."""
    problem = case.problem
    require(problem.exact_hessp and problem.exact_jac, "a gradient and a Hessian from the user")
    require(problem.true_hessp, TRUE_HESSIAN)
    found = case.hessian_test
    require(found is not None, "a change that is larger than its rounding")
    assert found is not None
    claim = found.claim("|g(x + d) - g(x) - integral of Hd| = 0")
    yield _diagnosed(case, found, claim) if found.fails and case.site.careful else claim


def _diagnosed(case: DerivativeCase, found: Comparison, claim: Claim) -> Claim:
    """The gradient and the Hessian disagree. Say which of the two f bears out, and where."""
    if (gradient := case.gradient_test[0]) is not None and gradient.fails:
        return claim._replace(suspect="your jac, since user.gradient fails here too")
    if case.is_no_gradient(i := case.wrong_rows[0]):
        return claim._replace(suspect=f"your jac[{i}], since the differences of jac are asymmetric")
    everything = np.arange(case.site.x.size)
    entries = (
        column.entry(i, j)
        for i in case.wrong_rows
        for j, column in case.wrong_entries(case.of_g(slice(i, i + 1)), everything)
    )
    claim = claim._replace(entries=tuple(sorted(islice(entries, NAMED))))
    share = abs(found.difference[i] - found.integral[i]) / abs(found.difference[i])
    if (slope := case.slope_tests[i]) is None or slope.allowance > share * slope.signal:
        return claim._replace(suspect=f"your hessp or hess, or jac[{i}]: f is too coarse to tell")
    return claim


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
    asymmetry = abs(u @ hv - v @ hu)
    # The terms of a Hessian exceed those of f by the square of an exponent, which is below 1e3.
    lost = case.cancellation(2, min(1e6, hessian.eps**-0.25)) * norm(u) * norm(v)
    require(not allowance < asymmetry <= lost, "products that are larger than their rounding")
    claim = Claim("|u'Hv - v'Hu| = 0", asymmetry, 0.0, allowance)
    if claim.margin < 0.0 and case.site.careful:
        claim = claim._replace(entries=_asymmetric_entry(case.site, u, v))
    yield claim


def _asymmetric_entry(site: Site, u: Vector, v: Vector) -> tuple[Entry, ...]:
    """An H[i, j] with its H[j, i], found by halving u and v to the parts that disagree more."""

    def skew(a: Vector, b: Vector) -> float:
        return abs(dot(a, site.hessian @ b) - dot(b, site.hessian @ a))

    def narrowed(a: Vector, b: Vector) -> Vector:
        while (support := np.flatnonzero(a)).size > 1:
            first = np.arange(a.size) < support[support.size // 2]
            a = max(a * first, a * ~first, key=lambda half: skew(half, b))
        return np.abs(np.sign(a))

    row = narrowed(u, v)
    column = narrowed(v, row)
    given, mirrored = dot(row, site.hessian @ column), dot(column, site.hessian @ row)
    return (Entry((int(row.argmax()), int(column.argmax())), float(given), float(mirrored)),)
