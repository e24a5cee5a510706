"""Earlier names of modules. Pickled reports and violations hold them, so they must still import."""

import importlib
import sys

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

for _old, _new in MOVED.items():
    _module = sys.modules[f"spec.{_old}"] = importlib.import_module(f"spec.{_new}")
    _parent, _, _name = f"spec.{_old}".rpartition(".")
    setattr(sys.modules[_parent], _name, _module)
