"""The measured noise of a gradient."""

import numpy as np
import pytest

from refimpl.core.arrays import Backend
from refimpl.core.functions import Functions
from refimpl.core.geometry.box import Box
from refimpl.core.objective import Objective

X = np.ones(1)


def measured(error):
    """For the gradient x^2 + error(t), where t counts the table's steps from x."""
    backend, step = Backend(X), np.ones(1)
    box = Box(backend, [-np.inf], [np.inf])

    def fun(x):
        return x[0] ** 3 / 3, x * x + error((x - X) / step)

    noise = Objective(Functions(backend, (1,), (), fun, True, None, None, None, X), box).noise
    step = next(noise._spacings(box, X, X))
    return noise.of_gradient(box, X, X)[0]


def test_a_smooth_error_is_no_noise():
    assert measured(lambda t: 1e-6 * t * t) < 1e-14


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_an_error_with_the_period_of_the_table_is_seen(periods):
    assert 1e-7 < measured(lambda t: 1e-6 * np.sin(2 * np.pi * periods * t)) < 3e-6
