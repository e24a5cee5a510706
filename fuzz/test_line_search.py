"""The line searches alone, against Smee-Roosta's Algorithms 5 and 6 written out naively.

Runs on quartics never meet a hole in the domain, a wrong gradient or the limits on a step size.
"""

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from fuzz.harness import absorb_endings, examples
from refimpl.core.geometry.box import Box
from refimpl.core.line_search import LineSearch, SearchFailed
from refimpl.core.objective import Objective
from refimpl.driver import inputs
from spec import Checker, Problem
from spec.strategies import box_problems, powers_of_ten

EPS = np.finfo(float).eps
factors = st.sampled_from((0.5, 0.1, 0.7))


class Bench:
    """A search on the given functions. `visits` has the points at which it asked for f.

    If it gives up, the contracts judge that as they do in a run.
    """

    def __init__(self, fun, jac, x0, lower=-np.inf, upper=np.inf):
        backend, x, shape = inputs.parse_start(x0)
        functions = inputs.parse_functions(backend, shape, fun, (), jac, None, None, x)
        box, self.visits = Box(backend, lower + 0 * x, upper + 0 * x), []
        objective = Objective(functions, box, self.visits.append)
        self.point = objective.point(objective.sample(x))
        self.search = LineSearch(objective, box, self.judge)
        self.problem = Problem(
            fun=fun, jac=jac, hessp=lambda x, v: 0 * v, lower=box.lower, upper=box.upper
        )
        self.visits.clear()

    def judge(self, record):
        checker = Checker(self.problem, raising=False)
        checker.observe(record)
        absorb_endings(checker.report)

    def armijo(self, alpha, moved, change):
        return change <= 0.3 * self.point.g @ moved

    def run(self, direction, shrink, mode="backward", criterion=None, **keywords):
        """The step size, or the status of the failure."""
        search = getattr(self.search, mode)
        try:
            with np.errstate(all="ignore"):
                arguments = (self.point, np.array(direction), criterion or self.armijo, shrink)
                alpha, self.end = search(*arguments, **keywords)
        except SearchFailed as failure:
            return failure.status.name
        return alpha


@examples(150)
@given(
    box_problems(max_size=3, max_condition=100),
    powers_of_ten(-3, 2),
    factors,
    st.sampled_from(({}, {"mode": "forward"}, {"mode": "forward", "while_falling": True})),
    st.sampled_from(("nothing", "f", "g")),
    powers_of_ten(-2, 1),
)
def test_step_sizes(problem, length, shrink, how, undefined, radius):
    f, x = problem.objective, problem.x0

    def holed(function, name):
        hole = np.nan if undefined == name else 0.0
        return lambda y: function(y) + (hole if np.abs(y - x).max() > radius else 0.0)

    fun, jac = holed(f.fun, "f"), holed(f.jac, "g")
    bench = Bench(fun, jac, x, problem.lower, problem.upper)
    direction, tried = -length * f.jac(x), []

    def change_if_accepted(alpha):
        tried.append(y := np.clip(x + alpha * direction, problem.lower, problem.upper))
        change = fun(y) - fun(x)
        if abs(change) <= 1e3 * EPS * abs(fun(x)):  # then the gradients decide
            reject()
        return change if bench.armijo(alpha, y - x, change) and np.isfinite(jac(y)).all() else None

    alpha = 1.0
    while (best := change_if_accepted(alpha)) is None:
        alpha *= shrink
    while how and 1.0 <= alpha < 1 / EPS:
        change = change_if_accepted(alpha / shrink)
        if change is None or (how.get("while_falling") and change >= best):
            break
        alpha, best = alpha / shrink, change

    assert bench.run(direction, shrink, **how) == alpha
    assert np.array_equal(bench.visits, tried)
    assert bench.end.f - bench.point.f == best


def downhill(x0=0.0, upper=np.inf):
    return Bench(lambda x: -x[0], lambda x: -np.ones(1), [x0], upper=upper)


@pytest.mark.parametrize("shrink", [0.5, 0.25, 0.1])
def test_step_sizes_lie_between_eps_squared_and_one_over_eps(shrink):
    assert 1 / EPS <= downhill().run([1.0], shrink, "forward") < 1 / EPS / shrink
    sizes = []
    assert downhill().run([1.0], shrink, criterion=lambda a, *_: sizes.append(a)) == "STALLED"
    assert shrink * min(sizes) < EPS**2 <= min(sizes)


def test_f_is_called_only_where_x_has_moved_and_is_finite():
    bench = downhill()
    assert bench.run([1e300], 0.5, "forward") == 2.0**27
    assert np.isfinite(bench.visits).all()
    for x0, direction in ((0.0, 0.0), (1.0, 0.0)):
        bench = downhill(x0)
        assert (bench.run([direction], 0.5), bench.visits) == ("STALLED", [])


@examples(60)
@given(powers_of_ten(-3, 0), powers_of_ten(6, 9), powers_of_ten(-7, -5))
def test_noise_in_f_does_not_stop_a_search(unit, large, distance):
    """f is small but is a difference of large terms, which hide the decrease."""

    def fun(x):
        t = x[0] / unit
        return (large * (t + 1) + (t - 1) ** 2) - large * t - large

    bench = Bench(fun, lambda x: 2 * (x / unit - 1) / unit, [unit * (1 + distance)])
    lucky = min(fun(bench.point.x - unit * distance / 2**k) for k in range(60)) < bench.point.f
    assert bench.run([-unit * distance], 0.5) in (np.exp2(-np.arange(60.0)) if lucky else [1.0])


@pytest.mark.parametrize("x0", [0.0, 1.0, 1e-3])
@pytest.mark.parametrize("slope", [1e-3, 1.0, 1e3])
def test_a_gradient_of_the_wrong_sign_is_blamed(x0, slope):
    bench = Bench(lambda x: slope * (x[0] - x0), lambda x: -slope * np.ones(1), [x0])
    assert bench.run([1.0], 0.5) in ("INCONSISTENT", *np.exp2(-np.arange(40.0, 105.0)))
    assert "INCONSISTENT" in [bench.run([1.0], 0.5) for _ in range(2)]


def test_a_gradient_is_blamed_on_the_third_contradiction_in_a_row():
    """Within the rounding of f the gradients decide, so each search finds a tiny step."""
    bench = Bench(lambda x: 1 + abs(x[0]) * x[0] + x[0], lambda x: -np.ones(1), [0.0])
    wrong, right = [1.0], [-1.0]

    def outcomes(*directions):
        found = [bench.run(d, 0.5, criterion=lambda _, __, change: change < 0) for d in directions]
        return [outcome if isinstance(outcome, str) else "step" for outcome in found]

    assert outcomes(wrong, wrong, wrong) == ["step", "step", "INCONSISTENT"]
    assert outcomes(right, wrong, wrong, right, wrong, wrong) == ["step"] * 6
    assert bench.run([1.0], 0.5, criterion=lambda alpha, *_: alpha < 1e-3) == 2.0**-10
    assert outcomes(wrong, wrong) == ["step"] * 2
    assert bench.run([1e-15], 0.5) == 1.0  # a whole step, though f cannot resolve it
    assert outcomes(wrong, wrong) == ["step"] * 2
    assert bench.run([1e-15], 0.5, criterion=lambda alpha, *_: alpha < 1) == 0.5
    assert outcomes(wrong, wrong, wrong) == ["step", "step", "INCONSISTENT"]


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: x[0], lambda x: np.ones(1)),  # the direction is uphill, and g says so
        (lambda x: x[0] ** 2, lambda x: 2 * x),
        (lambda x: x[0], lambda x: np.where(x > 0, 1.0, -1.0)),  # a kink
        (lambda x: x[0], lambda x: np.where(x > 0, -1.0, 0.0)),
        (lambda x: np.nan if x[0] else 0.0, lambda x: -np.ones(1)),  # the edge of the domain
        (lambda x: 0.0, lambda x: -np.ones(1)),  # f does not rise
        (lambda x: (x[0] > 0) - x[0] / 2, lambda x: -np.ones(1) / 2),  # it jumps
    ],
)
def test_a_gradient_that_may_be_right_is_not_blamed(fun, jac):
    assert Bench(fun, jac, [0.0]).run([1.0], 0.5, criterion=lambda *_: False) == "STALLED"


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("shrink", [0.5, 0.1])
@pytest.mark.parametrize(("jump", "outcome"), [(0.0, "INCONSISTENT"), (1.0, "STALLED")])
def test_a_slope_is_blamed_and_a_jump_is_not(size, shrink, jump, outcome):
    bench = Bench(
        lambda x: size * (1 + x[0] + jump * (x[0] > 0)), lambda x: -size * np.ones(1), [0.0]
    )
    assert bench.run([1.0], shrink, criterion=lambda *_: False) == outcome


@pytest.mark.parametrize("x0", [-5.0, 5.0])
@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_a_gradient_is_judged_along_the_move(x0, sign):
    """f rises along the direction, and g says so only if its sign is right."""
    bench = Bench(lambda x: x[0] - x0, lambda x: sign * np.ones(1), [x0])
    outcome = bench.run([1.0], 0.5, criterion=lambda *_: False)
    assert outcome == ("STALLED" if sign > 0 else "INCONSISTENT")


def test_a_whole_step_is_taken_without_measuring_noise():
    bench = Bench(lambda x: 1 - x[0], lambda x: -np.ones(1), [0.0])
    assert (bench.run([1e-15], 0.5), len(bench.visits)) == (1.0, 1)
