"""With NaN, inf, noise or exceptions injected: no hang, no stray call and no false success."""

import warnings
import zlib

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import refimpl
from fuzz.harness import examples
from refimpl.driver.catalogue import BOUNDED, CONIC
from spec.problem.sets import projected_gradient
from spec.strategies import BoxProblem, Quartic, box_problems, powers_of_ten

MOST_CALLS = 200_000  # more than any run of 30 steps can need


class Injected(Exception):
    pass


@st.composite
def faults(draw):
    """What goes wrong, in which function, and at what share of the points."""
    kind = draw(st.sampled_from((np.nan, np.inf, -np.inf, "noise", "raise")))
    where = draw(st.sampled_from(("fun", "jac", "hessp")))
    return kind, where, draw(st.sampled_from((0.05, 0.3, 1.0))), draw(powers_of_ten(-14, -1))


@examples(400)
@example(  # the products do not shrink with capped CG's vectors
    BoxProblem(
        Quartic([[-1.0]], [0.0], [[1.0]], [0.1257302210933933], q=1.0, c=0.0, R=2.449489742783178),
        np.array([0.1257302210933933]),
        np.zeros(1),
        np.full(1, np.inf),
    ),
    "projected-newton-cg",
    None,
    3,
    ("noise", "hessp", 1.0, 0.1),
    1,
)
@given(
    box_problems(max_size=4, max_condition=1e4),
    st.sampled_from([*sorted(BOUNDED), *CONIC]),
    st.sampled_from((None, 1e-6)),
    st.sampled_from((3, 3, 2, 1)),
    faults(),
    st.integers(0, 2**32),
)
def test_faulty_functions(problem, method, tol, given_count, fault, seed):
    kind, where, share, noise = fault
    f, calls, error = problem.objective, [0], Injected()

    def faulty(name):
        def call(x, *rest):
            calls[0] += 1
            assert calls[0] < MOST_CALLS, "the run hangs"
            assert np.all((problem.lower <= x) & (x <= problem.upper)), "called outside the box"
            with np.errstate(all="ignore"):
                value = getattr(f, name)(x, *rest)
            rng = np.random.default_rng([seed, zlib.crc32(x.tobytes())])
            if name != where or rng.random() > share or (kind != "noise" and calls[0] <= 2):
                return value
            if kind == "raise":
                raise error
            return value + (
                noise * rng.uniform(-1, 1, np.shape(value)) if kind == "noise" else kind
            )

        return call

    functions = {name: faulty(name) for name in ("fun", "jac", "hessp")[:given_count]}
    box = Bounds(problem.lower, problem.upper)
    asked = {"method": method, "bounds": box, "tol": tol, "options": {"maxiter": 30}}
    try:
        with warnings.catch_warnings():
            if (where, kind) == ("hessp", "noise"):  # the warning is then true
                warnings.filterwarnings("ignore", "the products of hessp or hess disagree")
            result = refimpl.minimize(x0=problem.x0, **asked, **functions)
    except Injected as caught:
        assert caught is error  # noqa: PT017
        return
    except ValueError as refusal:
        assert "not finite at x0" in str(refusal)  # noqa: PT017
        return

    if result.status == refimpl.Status.NO_INTERIOR:
        assert (np.nextafter(problem.lower, np.inf) == problem.upper).any()
        return
    assert np.isfinite([result.fun, *result.x, *result.jac]).all()
    slack = noise if kind == "noise" else 0.0
    assert abs(result.fun - f.fun(result.x)) <= 2 * slack * (where == "fun") + 1e-15 * abs(
        result.fun
    )
    if result.success:
        certificate = result.certificate
        assert certificate.residual <= certificate.tol
        # Noise in the user's gradient is theirs. A gradient by differences is ours to answer for.
        true = projected_gradient(result.x, f.jac(result.x), problem.lower, problem.upper)
        claimed = projected_gradient(result.x, result.jac, problem.lower, problem.upper)
        if method in CONIC:  # their residuals weigh each entry by its room to move
            gaps = np.where(result.jac > 0, result.x - problem.lower, problem.upper - result.x)
            true, claimed = (np.minimum(gaps, 1.0) * g for g in (true, claimed))
            assert np.abs(claimed).max() <= 1.001 * certificate.tol
        if "jac" in functions:
            assert np.abs(true - claimed).max() <= 1.01 * slack * (where == "jac") + 1e-12 * f.L_g
        else:
            room = np.minimum(problem.upper - problem.lower, 1.0)
            assert np.abs(room * (true - claimed)).max() <= (100 * tol if tol else 1e-2 * f.L_g)
