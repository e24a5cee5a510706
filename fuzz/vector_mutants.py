"""Does each mutant that changes a run of the fuzz change a vector? `python -m fuzz.vector_mutants`

A run has changed if an iterate or its status has. No contract takes part. For a mutant that only
the fuzz notices, the drawn problems of refimpl/reference/drawn.py are searched for a new vector.
"""

import argparse
import contextlib
import gc
import json
import os
import signal
import sys
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds

import refimpl
from fuzz.mutation import mutants_of
from refimpl.reference.drawn import drawn
from refimpl.reference.vectors import vector_runs

NEWTON_MR, NEWTON_CG = ("newton-mr", "newton-mr-minimal", "newton-mr-local"), "projected-newton-cg"
MODULES = {  # with the methods that use each
    "refimpl.methods.papers.smee_roosta": NEWTON_MR,
    "refimpl.krylov.minres": NEWTON_MR,
    "refimpl.krylov.lanczos": (*NEWTON_MR, NEWTON_CG),
    "refimpl.methods.papers.xie_wright": (NEWTON_CG,),
    "refimpl.krylov.capped_cg": (NEWTON_CG,),
}
FATES = ("vector", "fuzz alone", "neither")


class Run:
    def __init__(self, name, arguments):
        options = {k: v for k, v in (arguments.get("options") or {}).items() if k != "trace"}
        self.name, self.method = name, arguments.get("method")
        self._arguments = arguments | {"options": options, "check": False}
        self._lines, self.changes = set(), 0

    def survey(self, files):
        def follow(frame, *_):
            if frame.f_code.co_filename not in files:
                return None
            self._lines.add((frame.f_code.co_filename, frame.f_lineno))
            return follow

        started = time.process_time()
        sys.settrace(follow)
        try:
            self._course = self._solve()
        finally:
            sys.settrace(None)
        self.seconds = time.process_time() - started
        return self

    def reaches(self, mutant):
        return not mutant.function or (mutant.module.__file__, mutant.line) in self._lines

    def changed(self):
        signal.setitimer(signal.ITIMER_PROF, 0.5 + 5 * self.seconds)
        try:
            return self._solve() != self._course
        except Exception:
            return True
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    def _solve(self):
        iterates = []
        result = refimpl.minimize(**self._arguments | {"callback": iterates.append})
        return (np.array(iterates) + 0.0).tobytes(), result.status


def fuzz_runs():
    """The solves that the fuzz of the methods for bounds makes."""
    runs, minimize = [], refimpl.minimize

    def noting(fun, x0, **arguments):
        runs.append(Run(f"fuzz {len(runs)}", {"fun": fun, "x0": x0, **arguments}))
        return minimize(fun, x0, **arguments)

    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(sys.stderr):
        patch.setattr(refimpl, "minimize", noting)
        tests = str(Path(__file__).with_name("test_bounded.py"))
        if pytest.main(["-q", "--no-summary", "-k", "not face", tests]):
            sys.exit("the fuzz fails without any mutant")
    return runs


def drawn_runs(count):
    for number in range(count):
        for method in (*NEWTON_MR, NEWTON_CG):
            p, tol, options = drawn(method, number)
            f, asked = p.objective, {"method": method, "tol": tol, "options": options}
            given = {"fun": f.fun, "x0": p.x0, "jac": f.jac, "hessp": f.hessp}
            yield Run(f"{method} {number}", given | asked | {"bounds": Bounds(p.lower, p.upper)})


def first_changed(mutant, runs):
    """The first run that the mutant changes, if any. The mutant lives in a fork."""
    methods = MODULES[mutant.module.__name__]
    runs = [run for run in runs if run.method in methods and run.reaches(mutant)]
    runs.sort(key=lambda run: (-run.changes, run.seconds))
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGPROF, signal.SIG_DFL)  # a run that hangs ends the fork
            mutant.install()
            for run in runs:
                if run.changed():
                    break
                os.write(writing, b".")
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        unchanged = len(pipe.read())
    os.waitpid(child, 0)
    for run in runs[unchanged : unchanged + 1]:
        run.changes += 1
        return run
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help="parts of the names of the modules to mutate")
    parser.add_argument("--fates", type=Path, help="earlier fates. Only 'fuzz alone' is run again")
    parser.add_argument("--search", type=int, default=0, help="how many drawn problems to try")
    arguments = parser.parse_args()
    modules = [m for m in MODULES if any(part in m for part in arguments.modules or [""])]
    mutants = [mutant for name in modules for mutant in mutants_of(name)]
    files, saved = {mutant.module.__file__ for mutant in mutants}, arguments.fates
    known = json.loads(saved.read_text()) if saved and saved.exists() else {}
    groups = [Run(*run) for run in vector_runs()], fuzz_runs(), drawn_runs(arguments.search)
    warnings.simplefilter("ignore")
    vectors, fuzz, spare = (
        [run.survey(files) for run in runs if run.method in (*NEWTON_MR, NEWTON_CG)]
        for runs in groups
    )
    gc.freeze()
    counts = defaultdict(Counter)
    for mutant in mutants:
        if known.get(mutant.key, "fuzz alone") == "fuzz alone":
            known[mutant.key] = "vector" if first_changed(mutant, vectors) else "neither"
            if known[mutant.key] == "neither" and (run := first_changed(mutant, fuzz)):
                known[mutant.key], found = "fuzz alone", first_changed(mutant, spare)
                print(f"{mutant.key}\n    {run.name}; drawn: {found and found.name}", flush=True)
            if saved:
                saved.write_text(json.dumps(known, indent=0))
        counts[mutant.module.__name__.removeprefix("refimpl.")][known[mutant.key]] += 1
    print(f"{len(vectors)} vectors, {len(fuzz)} runs of the fuzz")
    print("| Module | Mutants | Change a vector | Only a run of the fuzz | Neither |")
    print("|---|--:|--:|--:|--:|")
    for name, fates in (*counts.items(), ("all", sum(counts.values(), Counter()))):
        print(f"| {name} | {fates.total()} |", *(f"{fates[fate]} |" for fate in FATES))


if __name__ == "__main__":
    main()
