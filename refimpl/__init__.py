"""Hessian-free Newton methods for smooth nonconvex minimisation, checked against their lemmas."""

from refimpl.core.certificate import Certificate
from refimpl.core.status import Status
from refimpl.driver.minimize import minimize
from refimpl.driver.scipy_method import scipy_method

__all__ = ["Certificate", "Status", "minimize", "scipy_method"]
