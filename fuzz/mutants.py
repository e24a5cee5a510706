"""Mutation testing, with the contracts and the fuzzer as the judges: `python -m fuzz.mutants`.

The fuzz runs once, and each example that it draws is kept with the lines that it reached. Each
mutant then meets, in a fork, the examples that reach its line, until one fails. Judging costs
more than solving, so an example is judged only if the mutant changes the records of its run.
"""

import argparse
import contextlib
import functools
import gc
import hashlib
import importlib
import json
import os
import pickle
import pkgutil
import random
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
from fuzz.planted import planted
from spec import Checker, ContractViolation

HERE = Path(__file__).parent
PAPERS = (
    *(f"krylov.{name}" for name in ("lanczos", "minres", "capped_cg", "eigen_oracle")),
    "core.line_search",
    *(f"methods.papers.{name}" for name in ("smee_roosta", "xie_wright", "oneill_wright", "he_lu")),
)
DEFAULTS = (
    "methods.face_newton",
    "methods.path_newton",
    "krylov.box_cg",
    "methods.negative_curvature",
)
OF_THE_DEFAULTS = "test_face_newton or test_path or test_defaults or test_rare or test_polyhedra"

# For each group: its modules or packages, the files that judge it, and the tests to take from them.
GROUPS = {
    "papers": (
        PAPERS,
        (
            "test_krylov.py",
            "test_line_search.py",
            "test_failing_runs.py",
            "test_bounded.py",
            "test_cones.py",
            "test_float32.py",
        ),
        "not (face_newton or face-newton or test_path or path-newton or test_barriers or reached)",
    ),
    "defaults": (
        (*DEFAULTS, "stopping"),
        ("test_defaults.py", "test_bounded.py", "test_cones.py", "test_polyhedra.py"),
        OF_THE_DEFAULTS,
    ),
}
PATIENCE = 0.5  # CPU-seconds for one example, on top of five times what it took at first
HELD_OUT = range(1000, 1024)  # seeds of planted problems that no judge uses


@dataclass(eq=False)
class Example:
    call: object
    lines: set = field(default_factory=set)
    outcome: bytes = b""
    seconds: float = 0.0
    kills: int = 0
    passes: bool = False  # without any mutant, as far as we have checked

    @property
    def promise(self):
        """Kills for each second. Among those that have none yet, the quickest is the best try."""
        return (self.kills + 0.1) / (self.seconds + 0.01)

    def reaches(self, mutant):
        return not mutant.function or (mutant.module.__file__, mutant.line) in self.lines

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


def modules_in(name):
    module = importlib.import_module(f"refimpl.{name}")
    inside = pkgutil.iter_modules(getattr(module, "__path__", []), f"{module.__name__}.")
    return [part.name for part in inside] or [module.__name__]


def corpus(group, files):
    collector, (_, judges, chosen) = Collector(files), GROUPS[group]
    arguments = ["-q", "--assert=plain", "-k", chosen, *(str(HERE / name) for name in judges)]
    with contextlib.redirect_stdout(sys.stderr):
        if pytest.main(arguments, [collector]):
            sys.exit("the fuzz fails without any mutant")
    warnings.simplefilter("error")
    random.Random(0).shuffle(collector.examples)
    return collector.examples


class Timeout(BaseException):
    pass


def _expire(*_):
    raise Timeout


def changes(example):
    try:
        return example.unjudged() != example.outcome
    except (AssertionError, pytest.fail.Exception):
        return True


def attack(mutant, examples, seconds, held_out):
    """How the mutant dies, and on which example. Run it in a fork.

    A failed assertion of a test does not end the attack, since a contract may yet fire. Nor does
    a crash after it.
    """
    signal.signal(signal.SIGPROF, _expire)
    fate, killer, index, deadline = "unchanged", None, None, time.process_time() + seconds
    try:
        mutant.install()
        for index, example in enumerate(examples):
            signal.setitimer(signal.ITIMER_PROF, PATIENCE + 5 * example.seconds)
            try:
                if changes(example):
                    fate = "accepted" if killer is None else fate
                    signal.setitimer(signal.ITIMER_PROF, 10 * PATIENCE + 50 * example.seconds)
                    example.call()
            except ContractViolation:
                return "contract", index
            except (AssertionError, pytest.fail.Exception):
                fate, killer = "claim", index
            except (Exception, Timeout):
                if killer is None:
                    raise
            if time.process_time() > deadline:
                break
        signal.setitimer(signal.ITIMER_PROF, 20 * PATIENCE)
        wrong = killer is None and any(p.is_wrong(p.solve()) for p in held_out)
        return "wrong" if wrong else fate, killer
    except Timeout:
        return ("timeout", index) if killer is None else (fate, killer)
    except Exception:
        return ("crash", index) if killer is None else (fate, killer)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def in_a_fork(mutant, *arguments):
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(writing, json.dumps([*attack(mutant, *arguments), mutant.text]).encode())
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
    """`fates` counts the fates of each module's mutants.

    The last column is the contracts' share of the mutants that run and are not equivalent.
    """
    columns = (*KILLED, "accepted", "unchanged", "wrong", "equivalent")
    yield f"| Module | Mutants | {' | '.join(map(str.capitalize, columns))} | By contracts |"
    yield "|---|" + "--:|" * (len(columns) + 2)
    for name, counts in (*sorted(fates.items()), ("all", sum(fates.values(), Counter()))):
        running = counts.total() - sum(counts[fate] for fate in ("crash", "timeout", "equivalent"))
        cells = " | ".join(str(counts[column]) for column in columns)
        share = counts["contract"] / max(running, 1)
        yield f"| {name.removeprefix('refimpl.')} | {counts.total()} | {cells} | {share:.1%} |"


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=GROUPS, nargs="?", default="papers")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the modules' names")
    parser.add_argument("--sample", type=int, help="try a seeded random sample of this size")
    parser.add_argument("--seconds", type=float, default=20, help="of CPU, for each mutant")
    parser.add_argument("--minutes", type=float, default=1e9, help="end the sample after this long")
    parser.add_argument("--fates", type=Path, help="a file of the fates so far, to resume from")
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    deadline = time.monotonic() + 60 * arguments.minutes
    names = [module for name in GROUPS[arguments.group][0] for module in modules_in(name)]
    names = [name for name in names if any(part in name for part in arguments.only)]
    mutants = [mutant for name in names for mutant in mutants_of(name)]
    random.Random(0).shuffle(mutants)
    print(f"{len(mutants)} mutants in all", file=sys.stderr)
    files = {mutant.module.__file__ for mutant in mutants}
    examples = corpus(arguments.group, files)
    held_out = list(map(planted, HELD_OUT)) if arguments.group == "defaults" else []
    if any(problem.is_wrong(problem.solve()) for problem in held_out):
        sys.exit("an answer is wrong without any mutant")
    solves = [Example(problem.solve) for problem in held_out]
    for solve in solves:
        solve.survey(files)
    saved, same, fates = arguments.fates, equivalents(), defaultdict(Counter)
    known = json.loads(saved.read_text()) if saved and saved.exists() else {}
    gc.freeze()  # or else each fork copies every page that the collector touches
    for mutant in mutants[: arguments.sample]:
        if time.monotonic() > deadline:
            break
        if mutant.key not in known and mutant.key not in same:
            reaching = [example for example in examples if example.reaches(mutant)]
            reaching.sort(key=lambda example: -example.promise)
            exposed = [
                p for p, solve in zip(held_out, solves, strict=True) if solve.reaches(mutant)
            ]
            fate, index, text = in_a_fork(mutant, reaching, arguments.seconds, exposed)
            known[mutant.key] = fate, text
            if index is not None:
                killer = reaching[index]
                if not killer.passes:  # an example that failed by itself would kill every mutant
                    killer.call()
                killer.kills, killer.passes = killer.kills + (fate == "contract"), True
            if fate not in KILLED:
                print(f"{fate}: {mutant.key}\n    {text}", file=sys.stderr)
            if saved:
                saved.write_text(json.dumps(known, indent=0))
        fates[mutant.module.__name__][
            "equivalent" if mutant.key in same else known[mutant.key][0]
        ] += 1
    print(*table(fates), sep="\n")


if __name__ == "__main__":
    main()
