"""The problems behind the stored files. They use only what commit 89be366 has."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from spec.examples import Quartic

A = np.array([[1.0, 0.25, 0.0], [0.25, -1.0, 0.0], [0.0, 0.0, 3.0]])
QUARTIC = Quartic(A, np.array([0.0, 0.0, 0.5]), np.eye(3), np.array([1.0, 1.5, 0.0]), 1.0, 0.0)
X0 = np.array([2.0, 0.25, 0.75])
POSITIVE = Bounds(0, np.inf)
SUM = LinearConstraint(np.ones(3), 3.0, 3.0)

BOUNDED = (
    "face-newton",
    "newton-mr",
    "newton-mr-minimal",
    "newton-mr-local",
    "projected-newton-cg",
    "projected-gradient",
    "fista",
    "projected-momentum",
)
BARRIER = ("path-newton", "conic-barrier-newton-cg", "log-barrier-newton-cg")

SKEW = np.triu(np.ones((3, 3)), 1) / 4

# Each fault replaces some of the arguments of `minimize`.
FAULTS = {
    "jac": {"jac": lambda x: 1.2 * QUARTIC.jac(x)},
    "hessp": {"hessp": lambda x, v: QUARTIC.hessp(x, v) + SKEW @ v},
    "constants": {"options": {"L_g": 0.1, "L_H": 0.01, "f_low": 1.0}},
}

FEATURES = np.cos(np.arange(60.0) ** 2).reshape(20, 3)
LABELS = np.array(["no", "yes"])[(FEATURES[:, 0] + FEATURES[::-1, 1] > 0).astype(int)]
CLASSES = np.argmax(FEATURES + FEATURES[::-1] / 2, axis=1)


def arguments(method):
    """Of `minimize`, for the quartic on x >= 0, and on a simplex if the method allows it."""
    functions = {"fun": QUARTIC.fun, "jac": QUARTIC.jac, "hessp": QUARTIC.hessp}
    rows = {"constraints": SUM} if method in BARRIER[:2] else {}
    return {"x0": X0, "method": method, "bounds": POSITIVE, **functions, **rows}
