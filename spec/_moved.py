"""Earlier names of modules. Pickled reports and violations hold them, so they must still import."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "contract": "engine.contract",
    "checker": "engine.checker",
    "context": "engine.context",
    "ledger": "engine.ledger",
    "report": "engine.report",
    "violation": "engine.violation",
    "cones": "problem.cones",
    "matrix": "problem.matrix",
    "sets": "problem.sets",
    "rounding": "problem.rounding",
    "conic_problem": "problem.conic",
    "conic_records": "records.barrier",
    "baseline_records": "records.baselines",
    "lemmas.minres": "lemmas.smee_roosta.minres",
    "lemmas.newton_mr": "lemmas.smee_roosta.lemmas",
    "lemmas.newton_mr_step": "lemmas.smee_roosta.iteration",
    "lemmas.capped_cg": "lemmas.xie_wright.capped_cg",
    "lemmas.eigen_oracle": "lemmas.xie_wright.eigen_oracle",
    "lemmas.newton_cg": "lemmas.xie_wright.newton_cg",
    "lemmas.log_barrier": "lemmas.oneill_wright.log_barrier",
    "lemmas.barrier": "lemmas.he_lu.barrier",
    "lemmas.conic_barrier": "lemmas.he_lu.conic_barrier",
    "lemmas.answers": "lemmas.common.answers",
    "lemmas.barrier_step": "lemmas.common.barrier_step",
    "lemmas.derivatives": "lemmas.common.derivatives",
    "lemmas.finish": "lemmas.common.finish",
    "lemmas.interior": "lemmas.common.interior",
    "lemmas.interior_finish": "lemmas.common.interior_finish",
    "lemmas.line_search": "lemmas.common.line_search",
    "lemmas.steps": "lemmas.common.steps",
    "lemmas.face_newton": "lemmas.defaults.face_newton",
    "lemmas.baselines": "lemmas.defaults.baselines",
}


class _Redirect(MetaPathFinder, Loader):
    """Imports a module when its earlier name is asked for, and not before."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "spec" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.removeprefix("spec.")]
        sys.modules[module.__name__] = importlib.import_module(f"spec.{new}")


def submodule(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`: its module of this name, present or earlier."""
    if name.isidentifier() and not name.startswith("_"):
        try:
            return importlib.import_module(f"{package}.{name}")
        except ModuleNotFoundError as error:
            if error.name != f"{package}.{name}":
                raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


sys.meta_path.append(_Redirect())
