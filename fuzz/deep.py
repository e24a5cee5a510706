"""The deep fuzz, until so many steps have been checked: `python -m fuzz.deep`.

The steps come from long runs, which spend little on drawing and setting up. A last round of the
whole fuzz follows. It prints the tables of docs/evidence.md.
"""

import argparse
import math
import pickle
import re
import sys
from pathlib import Path

import pytest

from fuzz import harness
from spec import REGISTRY
from spec.engine.report import Tally

HERE = Path(__file__).parent


def step_types(report):
    return {event: count for event, count in report.events.items() if re.search(r" step\b", event)}


def tables(report):
    yield f"{sum(step_types(report).values()):,} checked steps\n"
    yield "| Contract | Applied | Did not apply | Smallest margin |\n|---|--:|--:|--:|"
    for name in sorted(REGISTRY):
        tally = report.tallies.get(name, Tally())
        margin = "-" if tally.margin == math.inf else f"{tally.margin:.2g}"
        yield f"| `{name}` | {tally.held:,} | {tally.not_applicable:,} | {margin} |"
    yield "\n| Step type or exit | Count |\n|---|--:|"
    yield from (f"| {event} | {count:,} |" for event, count in sorted(report.events.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--tally", type=Path, help="a file from which a run resumes")
    arguments = parser.parse_args()
    total, saved, failed = harness.TOTAL, arguments.tally, False
    if saved and saved.exists():
        total.merge(pickle.loads(saved.read_bytes()))
    last = False
    while not (failed or last):
        done = sum(step_types(total).values())
        print(f"{done:,} steps so far", file=sys.stderr)
        last = done >= arguments.steps
        target = [str(HERE), "--deep=2"] if last else [str(HERE / "test_long_runs.py"), "--deep=20"]
        # A property takes its depth when it is imported.
        for name in [name for name in sys.modules if name.startswith("fuzz.test_")]:
            del sys.modules[name]
        failed = pytest.main(["-q", "--tb=short", "--assert=plain", *target]) != 0
        if saved:
            saved.write_bytes(pickle.dumps(total))
    if not failed:
        print(*tables(total), sep="\n")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
