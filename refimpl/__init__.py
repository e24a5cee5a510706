"""Hessian-free Newton methods for smooth nonconvex minimisation, checked against their lemmas."""

from refimpl import cones, models
from refimpl.core.certificate import Certificate
from refimpl.core.status import Status
from refimpl.driver.minimize import minimize
from refimpl.driver.scipy_method import scipy_method
from refimpl.plotting import plot_history
from refimpl.reference import compare, verify

__all__ = [
    "Certificate",
    "Status",
    "compare",
    "cones",
    "minimize",
    "models",
    "plot_history",
    "scipy_method",
    "verify",
]
