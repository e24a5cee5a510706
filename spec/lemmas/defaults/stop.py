"""The default stop, recomputed from the formula of docs/api.md and the user's functions alone."""

import math

import numpy as np
from scipy.optimize import lsq_linear

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Claim, Claims, contract, require
from spec.lazy import cached_property
from spec.problem.conic import FAR, ConicProblem, Local
from spec.problem.rounding import Vector, dot, norm
from spec.problem.sets import projected_gradient
from spec.records import Finish
from spec.records.barrier import InteriorFinish

API_PAGE = "docs/api.md"
WHOLE_HESSIAN = 100  # variables, up to which the rule has the whole Hessian
SLOW = {"conic-barrier-newton-cg": 1e-4, "log-barrier-newton-cg": 1e-6}  # their default rtol

# The solver's |H| d and its estimates of noise come from differences and a few samples, at this
# point or one step before it. So do ours.
ESTIMATE = 10


class DefaultStop(RecordCase[Finish[Vector] | InteriorFinish[Vector]]):
    """The last record of a run. Vectors have slacks after the `n` variables of the user."""

    def __init__(self, context: Context, record: Finish[Vector] | InteriorFinish[Vector]) -> None:
        super().__init__(context, record)
        self.site = context.iterate(record.point)

    def require_claim(self) -> None:
        request, start = self.context.request, self.context.ledger.start
        require(request is not None and request.tol is None, "a run with tol=None")
        require(self.record.success and self.record.rtol > 0.0, "a success that states its rtol")
        assert request is not None
        self.n, self.start = request.x0.size, start or self.record.point
        self.usual = max(math.sqrt(np.finfo(float).eps), 100 * self.eps)
        self.asked = request.options.get("rtol") or max(self.usual, SLOW.get(request.method, 0.0))
        self.descent = abs(self.start.f - self.site.f)

    @cached_property
    def own_sizes(self) -> Vector:
        """d at its largest: a tiny start may have been taken for zero, and zero for the unit 1."""
        return self._sizes(taken_for_zero=self.eps**0.25)

    @cached_property
    def least_sizes(self) -> Vector:
        """d if a tiny start was taken for a small unit. One term of the formula divides by d."""
        return np.minimum(self._sizes(taken_for_zero=0.0), self.own_sizes)

    def _sizes(self, taken_for_zero: float) -> Vector:
        problem, start = self.problem, np.abs(self.start.x)
        sizes = np.maximum(np.abs(self.site.x), np.where(start <= taken_for_zero, 1.0, start) / 100)
        widths = problem.upper - problem.lower
        return np.where(widths > 0.0, np.minimum(sizes, widths), sizes)[: self.n]

    def spread(self, v: Vector) -> Vector:
        """A slack gets the sum over its row, and a cone's variables share their largest."""
        z = np.append(v, np.zeros(self.site.x.size - self.n))
        if isinstance(self.problem, ConicProblem):
            rows = abs(self.problem.matrix)
            z[self.n :] = ((rows @ z) @ rows)[self.n :]
            for factor in self.problem.curved:
                z[factor.span] = z[factor.span].max()
        return z

    @cached_property
    def hessian(self) -> Vector:
        """Of the user's variables, from their products or else from our own differences."""
        matrix, axes = self.site.hessian, np.eye(self.n, self.site.x.size)
        matrix = matrix.estimates[0] if matrix.estimates else matrix
        columns = np.array([(matrix @ axis)[: self.n] for axis in axes])
        return (columns + columns.T) / 2

    @cached_property
    def response(self) -> Vector:
        """|H| d. For many variables, the bound |H| |d| on a product with any entries within d."""
        if self.n <= WHOLE_HESSIAN:
            return np.abs(self.hessian) @ self.own_sizes
        matrix = self.site.hessian
        size = (matrix.estimates[0] if matrix.estimates else matrix).norm
        return np.full(self.n, size * norm(self.own_sizes))

    @cached_property
    def thresholds(self) -> Vector:
        finish, g, sizes, scale = (
            self.record,
            self.site.g,
            self.spread(self.own_sizes),
            self.response,
        )
        if isinstance(finish, InteriorFinish) and isinstance(self.problem, ConicProblem):
            scale = self.spread(scale + np.abs(g[: self.n]))
            if finish.multipliers.size:
                normal = np.abs(finish.multipliers @ self.problem.matrix)
                share = np.mean(scale * sizes) / 100
                scale = scale + normal + share / self.spread(self.least_sizes)
        variation = max(np.max(scale * sizes), np.max(np.abs(g) * sizes))
        small = max(math.sqrt(self.usual) * variation, self.usual * self.descent) / sizes
        # We cannot know the error of the solver's differences, but the rule caps what it may add.
        error = self.site.g_noise if self.problem.exact_jac else np.inf
        return ESTIMATE * np.maximum(finish.rtol * scale, np.minimum(10 * error, small))


@contract("stop.residual", API_PAGE)
def residual_is_within_the_formula(case: DefaultStop) -> Claims:
    """With tol=None each residual is within its threshold, and tol is what those come to."""
    case.require_claim()
    finish, site, problem, thresholds = case.record, case.site, case.problem, case.thresholds
    yield Claim(
        "the rtol that is met <= sqrt(the rtol asked for)",
        finish.rtol,
        math.sqrt(case.asked),
        case.eps,
    )
    if isinstance(finish, InteriorFinish) and isinstance(problem, ConicProblem):
        local, sizes = Local(problem, site.x), case.spread(case.own_sizes)
        c = site.g + finish.multipliers @ problem.matrix
        gaps = np.where(c > 0.0, local.below, local.above)
        residuals = np.where(local.radii > 0.0, np.abs(c) * np.minimum(gaps / sizes, 1.0), 0.0)
        tol = norm(
            thresholds * np.maximum(np.where(gaps <= FAR * local.reach, gaps, local.reach), sizes)
        )
    else:
        residuals = np.abs(projected_gradient(site.x, site.g, problem.lower, problem.upper))
        tol = thresholds.max()
    i = np.argmax(residuals - thresholds)
    yield Claim("a variable's residual <= its threshold", residuals[i], thresholds[i])
    if estimates := site.hessian.estimates:
        # Beside a singularity, as that of sqrt(x), each step of ours finds another Hessian.
        short, long = (estimate.norm for estimate in estimates)
        require(short <= 2 * long, "a Hessian on which our two steps agree")
    yield Claim("tol <= what the thresholds come to", finish.tol, tol)


@contract("stop.newton_step", API_PAGE)
def newton_step_gains_little(case: DefaultStop) -> Claims:
    """With tol=None, Newton's step in the box gains only noise, or rtol of the whole descent."""
    case.require_claim()
    site, problem, free = case.site, case.problem, case.problem.lower < case.problem.upper
    require(
        isinstance(case.record, Finish) and case.n <= WHOLE_HESSIAN,
        "a box of at most 100 variables",
    )
    require(free.any(), "a variable that can move")
    units = np.sqrt(np.abs(case.hessian.diagonal()))
    require(units[free].all(), "curvature along each axis")
    values, vectors = np.linalg.eigh((case.hessian / units / units[:, None])[free][:, free])
    require(values[0] > math.sqrt(case.eps), "a positive definite Hessian")
    root, room = (
        vectors.T * np.sqrt(values)[:, None],
        [((side - site.x) * units)[free] for side in (problem.lower, problem.upper)],
    )
    step = np.zeros(case.n)
    step[free] = (
        lsq_linear(
            root, -np.linalg.solve(root.T, (site.g / units)[free]), (room[0], room[1]), "bvls"
        ).x
        / units[free]
    )
    gain = site.f - problem.fun(problem.advance(site.x, 1.0, step))
    # Rounding x moves f too, by this much to second order.
    noise = site.f_noise + (10 * case.eps) ** 2 * dot(case.response / case.own_sizes, site.x**2)
    yield Claim(
        "the gain <= rtol times the descent",
        gain if np.isfinite(gain) else 0.0,
        ESTIMATE * case.asked * case.descent,
        ESTIMATE * noise,
    )
