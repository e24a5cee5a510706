"""Mutation testing, with the contracts and the fuzzer as the only judges: `python -m fuzz.mutants`.

The fuzz runs once, and each example that it draws is kept with the lines that it reached. Each
mutant then meets, in a fork, the examples that reach its line, until one fails. Judging costs
more than solving, so an example is judged only if the mutant changes the records of its run.
"""

import argparse
import contextlib
import functools
import gc
import hashlib
import json
import os
import pickle
import signal
import sys
import time
import tomllib
import warnings
from collections import Counter, defaultdict
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis.strategies import DataObject

from fuzz import harness
from fuzz.mutation import mutants_of
from spec import Checker, ContractViolation

HERE = Path(__file__).parent
MODULES = {
    "refimpl.krylov.lanczos": "test_krylov.py",
    "refimpl.krylov.minres": "test_krylov.py",
    "refimpl.krylov.capped_cg": "test_krylov.py",
    "refimpl.krylov.eigen_oracle": "test_krylov.py",
    "refimpl.core.line_search": "test_line_search.py",
    "refimpl.methods.papers.smee_roosta": "test_bounded.py",
    "refimpl.methods.papers.xie_wright": "test_bounded.py",
    "refimpl.methods.negative_curvature": "test_bounded.py",
    "refimpl.methods.papers.oneill_wright": "test_cones.py",
    "refimpl.methods.papers.he_lu": "test_cones.py",
}
PATIENCE = 0.5  # CPU-seconds for one example, on top of five times what it took at first


@dataclass(eq=False)
class Example:
    call: object
    lines: set = field(default_factory=set)
    outcome: bytes = b""
    seconds: float = 0.0
    kills: int = 0

    def unjudged(self):
        """A digest of the records of its run. No contract sees them, but the test's claims do."""
        digest = hashlib.sha1()

        def note(record):
            digest.update(pickle.dumps(record))
            return []

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Checker, "observe", lambda _, record: note(record))
            patch.setattr(harness, "judge", lambda case: note(getattr(case, "run", None)))
            self.call()
        return digest.digest()

    def survey(self, files):
        def follow(frame, event, _):
            if frame.f_code.co_filename in files:
                self.lines.add((frame.f_code.co_filename, frame.f_lineno))
                return follow
            return None

        started = time.process_time()
        sys.settrace(follow)
        try:
            self.outcome = self.unjudged()
        finally:
            sys.settrace(None)
        self.seconds = time.process_time() - started


class Draws:
    """Stands in for Hypothesis's `data()`, and gives again what that gave."""

    def __init__(self, data):
        self._data, self._values = data, []

    def __copy__(self):
        again = iter(self._values)
        if self._data is None:
            return SimpleNamespace(draw=lambda _: next(again))
        data, self._data = self._data, None
        return SimpleNamespace(draw=lambda s: self._values.append(data.draw(s)) or self._values[-1])


class Collector:
    """A pytest plugin that keeps each example, with its outcome and the lines that it reached."""

    def __init__(self, files):
        self.examples, self._files = [], files

    def pytest_pyfunc_call(self, pyfuncitem):
        test, given = pyfuncitem.obj, getattr(pyfuncitem, "callspec", None)
        inner = test.hypothesis.inner_test if hasattr(test, "hypothesis") else test

        @functools.wraps(inner)
        def keep(*args, **named):
            data = {name: Draws(v) for name, v in named.items() if isinstance(v, DataObject)}
            example = Example(lambda: inner(*args, **named | {k: copy(v) for k, v in data.items()}))
            example.survey(self._files)
            self.examples.append(example)

        with pytest.MonkeyPatch.context() as patch:
            if inner is not test:
                patch.setattr(test.hypothesis, "inner_test", keep)
            (keep if inner is test else test)(**(given.params if given else {}))
        return True


def corpus(modules, files):
    collector, judges = Collector(files), sorted({str(HERE / MODULES[name]) for name in modules})
    flags = ["-q", "--assert=plain", "-k", "not (test_face_newton or test_path or test_barriers)"]
    with contextlib.redirect_stdout(sys.stderr):
        if pytest.main([*flags, *judges], [collector]):
            sys.exit("the fuzz fails without any mutant")
    warnings.simplefilter("error")
    for example in collector.examples:  # an example that failed by itself would kill every mutant
        example.call()
    return collector.examples


class Timeout(BaseException):
    pass


def _expire(*_):
    raise Timeout


def attack(mutant, examples):
    """How the mutant dies, and on which example. Run it in a fork."""
    signal.signal(signal.SIGPROF, _expire)
    fate, index = "unchanged", None
    try:
        mutant.install()
        for index, example in enumerate(examples):  # noqa: B007
            signal.setitimer(signal.ITIMER_PROF, PATIENCE + 5 * example.seconds)
            if example.unjudged() != example.outcome:
                fate = "accepted"
                signal.setitimer(signal.ITIMER_PROF, 10 * PATIENCE + 50 * example.seconds)
                example.call()
        return fate, None
    except ContractViolation:
        return "contract", index
    except (AssertionError, pytest.fail.Exception):
        return "claim", index
    except Timeout:
        return "timeout", index
    except Exception:
        return "crash", index
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def in_a_fork(mutant, examples):
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(writing, json.dumps([*attack(mutant, examples), mutant.text]).encode())
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    return json.loads(answer) if answer else ("crash", None, "")


KILLED = ("contract", "claim", "crash", "timeout")


def equivalents():
    """The keys of the mutants that equivalent.toml shows to change nothing."""
    groups = tomllib.loads((HERE / "equivalent.toml").read_text(encoding="utf-8"))["group"]
    return {key for group in groups for key in group["mutants"]}


def table(fates):
    """`fates` counts the fates of each module's mutants."""
    columns = (*KILLED, "accepted", "unchanged", "equivalent")
    yield f"| Module | Mutants | {' | '.join(map(str.capitalize, columns))} | Score |"
    yield "|---|" + "--:|" * (len(columns) + 2)
    for name, counts in (*fates.items(), ("all", sum(fates.values(), Counter()))):
        score = sum(counts[fate] for fate in KILLED) / (counts.total() - counts["equivalent"])
        cells = " | ".join(str(counts[column]) for column in columns)
        yield f"| {name.removeprefix('refimpl.')} | {counts.total()} | {cells} | {score:.1%} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help="parts of the names of the modules to mutate")
    parser.add_argument("--fates", type=Path, help="a file of earlier fates. The dead stay dead")
    parser.add_argument("--every", type=int, default=1, help="try only every so many mutants")
    arguments = parser.parse_args()
    modules = [m for m in MODULES if any(part in m for part in arguments.modules or [""])]
    mutants = [mutant for name in modules for mutant in mutants_of(name)][:: arguments.every]
    examples = corpus(modules, {mutant.module.__file__ for mutant in mutants})
    saved, same = arguments.fates, equivalents()
    known = json.loads(saved.read_text()) if saved and saved.exists() else {}
    fates = defaultdict(Counter)
    gc.freeze()  # or else each fork copies every page that the collector touches
    for mutant in mutants:
        fate = "equivalent" if mutant.key in same else known.get(mutant.key, [None])[0]
        if fate not in (*KILLED, "equivalent"):
            place = (mutant.module.__file__, mutant.line)
            reaching = [e for e in examples if place in e.lines or not mutant.function]
            reaching.sort(key=lambda example: (-example.kills, example.seconds))
            fate, killer, text = in_a_fork(mutant, reaching)
            known[mutant.key] = fate, text
            if killer is not None:
                reaching[killer].kills += 1
            if fate not in KILLED:
                print(f"{fate}: {mutant.key}\n    {text}", file=sys.stderr)
            if saved:
                saved.write_text(json.dumps(known, indent=0))
        fates[mutant.module.__name__][fate] += 1
    print(*table(fates), sep="\n")


if __name__ == "__main__":
    main()
