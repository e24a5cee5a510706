"""Our methods for bounds, through the kit that judges everyone else's."""

from functools import partial

import pytest

import refimpl
from fuzz.harness import DEPTH, absorb
from spec.conformance import check_minimizer


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", ["face-newton", "newton-mr", "projected-newton-cg"])
def test_methods_conform(method, dtype):
    options = {"second_order": True, "maxiter": 10 if method == "newton-mr" else 100}
    candidate = partial(refimpl.minimize, method=method, options=options)
    examples = 15 * DEPTH["factor"]
    absorb(check_minimizer(candidate, second_order=True, dtype=dtype, examples=examples))


@pytest.mark.parametrize("method", ["face-newton", "newton-mr"])
def test_a_run_that_is_cut_short_conforms(method):
    candidate = partial(refimpl.minimize, method=method, options={"maxiter": 1})
    absorb(check_minimizer(candidate, examples=15 * DEPTH["factor"], ignore=["answer.progress"]))
