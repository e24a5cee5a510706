"""Many runs from each draw, each for up to hundreds of steps. Most of the deep fuzz is these."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import refimpl
from fuzz.harness import DEPTH, TOTAL, examples
from fuzz.test_bounded import solve
from fuzz.test_cones import ENDINGS, build
from spec.conic_strategies import cone_problems
from spec.strategies import box_problems

FRACTIONS = (None, 0.9, 0.3, 0.1, 0.01)
NEWTON_MR = {
    "rho": (None, 0.1, 0.25, 0.49),
    "zeta": FRACTIONS,
    "delta": (None, None, 1e-4, 1e-2, 1.0),
    "theta": (None, 0.01, 100.0),
    "eta": (None, 1e-6, 1e-2, 1.0, 10.0),
    "second_order": (None, True),
}
PROXIMAL = {"zeta": FRACTIONS, "alpha": (None, 1e-3, 100.0)}
OPTIONS = {
    "newton-mr": NEWTON_MR,
    "newton-mr-minimal": NEWTON_MR | {"varsigma": (None, 1e-4, 1e-2, 1.0)},
    "newton-mr-local": NEWTON_MR,
    "projected-newton-cg": {
        "theta": FRACTIONS,
        "zeta": (None, 0.3, 0.01),
        "eta": (None, 0.01, 0.24),
        "delta": (1e-12,),
        "zeta_hat": (None, None, None, 0.1),
    },
    "face-newton": {"second_order": (None, True)},
    "projected-gradient": {"rho": FRACTIONS, "zeta": FRACTIONS},
    "fista": PROXIMAL,
    "projected-momentum": PROXIMAL | {"beta": FRACTIONS},
}


BARRIER = {"theta": FRACTIONS, "zeta": FRACTIONS, "eta": FRACTIONS, "delta": (1e-12,)}
unshrunk = partial(settings, phases=[Phase.generate], database=None)  # it would take minutes


def pick(rng, choices):
    return {name: values[rng.integers(len(values))] for name, values in choices.items()}


@pytest.mark.parametrize("method", OPTIONS)
@unshrunk(examples(2))
@given(box_problems(max_size=8), st.integers(0, 2**32))
def test_long_runs(method, problem, seed):
    rng, deep = np.random.default_rng(seed), DEPTH["factor"] > 1
    for _ in range(4 if deep else 2):
        options = pick(rng, OPTIONS[method])
        tol, declare = 10 ** rng.uniform(-10, -3), rng.random() < 0.3
        away = problem.x0 + 10 ** rng.uniform(-1, 1.5) * rng.standard_normal(problem.x0.size)
        moved = replace(problem, x0=np.clip(away, problem.lower, problem.upper))
        note(f"solve({moved}, {method!r}, {tol}, {declare}, {options}, 300)")
        solve(moved, method, tol, declare, options, maxiter=300 if deep else 25, absorb=TOTAL.merge)


@pytest.mark.parametrize(
    ("method", "problems"),
    [
        ("log-barrier-newton-cg", cone_problems(("nonnegative",), 0)),
        ("conic-barrier-newton-cg", cone_problems()),
        ("path-newton", cone_problems()),
    ],
)
@unshrunk(examples(1))
@given(data=st.data(), seed=st.integers(0, 2**32))
def test_long_runs_on_cones(method, problems, data, seed):
    problem, rng = data.draw(problems), np.random.default_rng(seed)
    f, A, b = problem.objective, problem.A, problem.b
    options = {} if method == "path-newton" else pick(rng, BARRIER)
    note(arguments := {"tol": 10 ** rng.uniform(-8, -1), "options": options})
    options["maxiter"] = 150 if DEPTH["factor"] > 1 else 10
    rows = [LinearConstraint(A, b, b)] if len(A) else []
    given = {"jac": f.jac, "hessp": f.hessp, "cone": build(problem.shape), "constraints": rows}
    result = refimpl.minimize(f.fun, problem.x0, method=method, check=True, **given, **arguments)
    TOTAL.merge(result.report)
    assert result.status in ENDINGS
