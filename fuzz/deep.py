"""The deep fuzz: `python -m fuzz.deep`. It prints the figures of docs/evidence.md.

After a round of the whole fuzz, it seeks out the rare step types and exits, and then repeats long
runs until it has enough Newton steps and barrier steps. Any violation ends it.
"""

import argparse
import pickle
import re
import sys
import time
from pathlib import Path

import pytest

from fuzz import harness

HERE = Path(__file__).parent
BARRIER = "He-Lu|O'Neill-Wright|path-newton"
NEWTON = f"Newton-MR|Newton-CG|face-newton|{BARRIER}"
OFTEN = 20  # times that each step type and exit must occur


def steps(report, methods=""):
    return sum(n for event, n in report.events.items() if re.match(rf"({methods}).* step\b", event))


def seldom(report):
    return sorted(e for e in {*harness.EXPECTED, *report.events} if report.events[e] < OFTEN)


def rounds(report, newton, barrier):
    """The arguments of pytest for each round in turn."""
    long_runs = str(HERE / "test_long_runs.py")
    yield [str(HERE)]
    yield [str(HERE / "test_rare_events.py"), f"--deep={OFTEN}"]
    yield [str(HERE / "test_defaults.py"), "--deep=6", "-k", "not planted"]
    while steps(report, NEWTON) < newton or steps(report, BARRIER) < barrier:
        behind = steps(report, BARRIER) * newton < steps(report, NEWTON) * barrier
        yield [long_runs, "--deep=10", "-k", "on_cones" if behind else "newton and not on_cones"]


def summary(report):
    tallies = report.tallies.values()
    yield f"{steps(report):,} steps, {steps(report, NEWTON):,} of them of Newton methods"
    yield f"{steps(report, BARRIER):,} barrier steps"
    yield f"{sum(tally.held for tally in tallies):,} verdicts held. {report.summary()}"
    yield from (f"{count:9,d}  {event}" for event, count in sorted(report.events.items()))
    yield f"fewer than {OFTEN} times: {seldom(report) or 'nothing'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300_000, help="of Newton methods")
    parser.add_argument("--barrier", type=int, default=50_000, help="those of barrier methods")
    parser.add_argument("--tally", type=Path, help="a file that gets the report after each round")
    parser.add_argument("--minutes", type=float, default=1e9, help="start no round after this")
    arguments = parser.parse_args()
    total, failed = harness.TOTAL, False
    deadline = time.monotonic() + 60 * arguments.minutes
    for target in rounds(total, arguments.steps, arguments.barrier):
        # A property takes its depth when it is imported.
        for name in [name for name in sys.modules if name.startswith("fuzz.test_")]:
            del sys.modules[name]
        failed = pytest.main(["-q", "--tb=short", "--assert=plain", *target]) != 0
        if arguments.tally:
            arguments.tally.write_bytes(pickle.dumps(total))
        print(f"{steps(total, NEWTON):,} Newton steps so far", file=sys.stderr)
        if failed or time.monotonic() > deadline:
            break
    print(*summary(total), sep="\n")
    return int(failed or bool(seldom(total)))


if __name__ == "__main__":
    sys.exit(main())
