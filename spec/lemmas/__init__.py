"""The contracts, one package for each paper. Importing a module registers its contracts."""

import importlib
import pkgutil

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
