"""Hessian-free Newton methods for smooth nonconvex minimisation, checked against their lemmas."""

from refimpl import _moved, cones, models  # noqa: F401
from refimpl.core.status import Status
from refimpl.driver.minimize import minimize
from refimpl.driver.result import Certificate
from refimpl.driver.scipy_method import scipy_method
from refimpl.plotting import plot_history
from refimpl.reference import bench, compare, verify

__all__ = [
    "Certificate",
    "Status",
    "bench",
    "compare",
    "cones",
    "minimize",
    "models",
    "plot_history",
    "scipy_method",
    "verify",
]
