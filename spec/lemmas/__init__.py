"""The contracts, one package for each paper. Importing a module registers its contracts."""

import importlib
import pkgutil
from functools import partial
from typing import TYPE_CHECKING

from spec import _moved

if not TYPE_CHECKING:
    __getattr__ = partial(_moved.submodule, __name__)

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
