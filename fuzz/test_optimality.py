"""Xie-Wright Theorem 2, with the constants of its proof. U bounds the entries of x."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fuzz.harness import TOTAL, examples, expect
from spec.optimality import xie_wright_1, xie_wright_3, xie_wright_4, xie_wright_5
from spec.strategies import hessians, powers_of_ten

# The constants are attained, so rounding must not decide.
ROUNDING = 1 + 1e-9

IMPLICATIONS = {
    "3 implies 4": (xie_wright_3, xie_wright_4, lambda U, p: 1.0),
    "4 implies 3": (xie_wright_4, xie_wright_3, lambda U, p: max(1, U, U ** (2 / p))),
    "4 implies 5": (xie_wright_4, xie_wright_5, lambda U, p: max(1, U, U ** (2 / p))),
    "1 implies 5": (xie_wright_1, xie_wright_5, lambda U, p: max(2, 2 * U, U ** (2 / p))),
}
expect(*(f"Theorem 2: Definition {name}" for name in IMPLICATIONS))


@st.composite
def near_solutions(draw):
    """Points at which each condition of each definition is about as likely to hold as to fail."""
    eps, p = draw(powers_of_ten(-8, 0)), draw(st.sampled_from((0.5, 1.0, 0.25)))
    H = draw(hessians(max_size=4))
    H = H + (draw(st.floats(-2, 1)) * eps**p - np.linalg.eigvalsh(H)[0]) * np.eye(len(H))
    entries = st.lists(st.just(0.0) | powers_of_ten(-5, 1), min_size=len(H), max_size=len(H))
    x = np.array(draw(entries))
    pulls = np.array([draw(st.floats(-1.5, 1.5)) for _ in x])
    return x, eps * pulls / np.where(pulls > 0, np.clip(x, eps, 1), 1), H, eps, p


@examples(400)
@given(near_solutions())
def test_theorem_2(point):
    x, g, H, eps, p = point
    for name, (stronger, weaker, constant) in IMPLICATIONS.items():
        if stronger(x, g, H, eps, p):
            TOTAL.events[f"Theorem 2: Definition {name}"] += 1
            assert weaker(x, g, H, ROUNDING * constant(x.max(), p) * eps, p), name
