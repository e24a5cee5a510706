"""Hessian-free Newton methods for smooth nonconvex minimisation, checked against their lemmas."""

import importlib
from typing import TYPE_CHECKING

from refimpl import _moved, cones  # noqa: F401
from refimpl.core.status import Status
from refimpl.driver.minimize import minimize
from refimpl.driver.result import Certificate
from refimpl.driver.scipy_method import scipy_method

# A solve needs none of these, so each is imported when it is first asked for.
if TYPE_CHECKING:
    from refimpl import models
    from refimpl.plotting import plot_history
    from refimpl.reference import bench, compare, verify
else:
    _HOMES = dict.fromkeys(("bench", "compare", "verify"), "reference") | {
        "plot_history": "plotting"
    }

    def __getattr__(name):
        if name in _HOMES:
            return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name in ("models", *_HOMES.values()):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})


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
