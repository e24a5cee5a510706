"""Every model's hand-derived gradient and Hessian product, under the derivative contracts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from fuzz.harness import absorb, examples
from refimpl import models
from spec import Problem, Report
from spec.engine.contract import judge
from spec.lemmas.common.derivatives import DerivativeCase
from spec.problem.bounded import Site


def table(draw, rng):
    """Nonnegative data in a drawn form, often with empty rows and columns."""
    shape = draw(st.integers(3, 7)), draw(st.integers(2, 5))
    data = rng.random(shape) * (rng.random(shape) < draw(st.sampled_from([1.0, 0.4])))
    return draw(st.sampled_from([np.array, sparse.csr_array]))(data)


def factorisation(loss):
    def build(draw, rng):
        data = table(draw, rng)
        weights = rng.random(data.shape) * (rng.random(data.shape) < 0.7)
        weights[0, 0] = 1.0
        return models.NMF(
            data,
            draw(st.integers(1, 3)),
            loss=loss,
            weights=[None, weights, sparse.csr_array(weights)][draw(st.integers(0, 2))],
            penalty=draw(
                st.sampled_from([None, models.Ridge(0.3), models.L1(0.3), models.TSCAD(0.3, 3.7)])
            ),
        )

    return build


def least_squares(draw, rng):
    data = table(draw, rng)
    return models.LeastSquares(data, rng.standard_normal((data.shape[0], draw(st.integers(1, 2)))))


def classifier(kind, classes, **choices):
    def build(draw, rng):
        data = table(draw, rng)
        settings = {name: draw(strategy) for name, strategy in choices.items()}
        return kind(data, np.arange(data.shape[0]) % classes, **settings)

    return build


SMOOTH = {
    "least squares": least_squares,
    "logistic": classifier(models.Logistic, 2, intercept=st.booleans()),
    "multinomial": classifier(
        models.Multinomial, 3, intercept=st.booleans(), reference=st.booleans()
    ),
    "network": classifier(models.Network, 3, hidden=st.lists(st.integers(1, 4), max_size=3)),
}


def l1_split(draw, rng):
    smooth = SMOOTH[draw(st.sampled_from(sorted(SMOOTH)))](draw, rng)
    return models.L1Split(smooth, np.maximum(rng.standard_normal(smooth.size), 0.0))


BUILDERS = SMOOTH | {
    "euclidean nmf": factorisation("euclidean"),
    "cosine nmf": factorisation("cosine"),
    "l1 split": l1_split,
}


@pytest.mark.parametrize("name", BUILDERS)
def test_derivatives(name):
    total = Report()

    @examples(40)
    @given(st.data(), st.integers(0, 2**32))
    def check(data, seed):
        rng = np.random.default_rng(seed)
        model = BUILDERS[name](data.draw, rng)
        x = np.where(
            model.lower < 0, rng.standard_normal(model.size), 0.05 + rng.random(model.size)
        )
        problem = Problem(
            fun=model.fun, jac=model.jac, hessp=model.hessp, lower=model.lower, upper=model.upper
        )
        with np.errstate(invalid="ignore"):  # the contracts subtract infinite bounds
            report = Report.of(
                judge(DerivativeCase(Site(problem, x, careful=True), seed)), (), record=x
            )
        absorb(report)
        total.merge(report)

        # What the warm start and the preconditioner read must be parts of the same Hessian.
        if model.has_blocks:
            hessian = np.array([model.hessp(x, unit) for unit in np.eye(model.size)])
            chosen = np.unique(rng.integers(model.size, size=4))
            assert np.allclose(model.at(x).block(chosen), hessian[np.ix_(chosen, chosen)])
            assert np.allclose(model.at(x).diagonal(), hessian.diagonal())

    check()
    for contract in ("user.gradient", "user.hessian", "user.symmetry"):
        assert total.tallies[contract].held >= 20
