"""What every property shares: its budget, the steering, and the tally of the whole run."""

import math
import re

from hypothesis import HealthCheck, currently_in_test_context, settings, target
from hypothesis.internal.conjecture import providers

from spec import REGISTRY, Report
from spec.engine.contract import judge

TOTAL = Report()
EXPECTED = set()  # step types and exits that a whole run must reach
DEPTH = {"factor": 1, "seed": 0}  # set from the command line before the properties are imported
ENDINGS = re.compile(r"status\.|search\.(attempt|exhausted|rounding|blame)|conic_barrier\.exit")


def draw_no_constants_of_ours():
    """Hypothesis mixes in the literals of whichever of our modules have been imported so far.

    Seeded examples would then change with each edit, and with the order of the tests.
    """
    providers.is_local_module_file = lambda _: False


def examples(count):
    """Settings for `count` seeded examples, or in a deep run for many more with fresh seeds."""
    deep = DEPTH["factor"] > 1
    return settings(
        max_examples=count * DEPTH["factor"],
        derandomize=not deep,
        database=None,  # with one, the search for trade-offs among the targets has no end
        deadline=None,
        print_blob=deep,
        suppress_health_check=[HealthCheck.too_slow],
    )


def seeds(count):
    """The same for a test that takes a seed. pytest's workers must all collect the same ones."""
    start = DEPTH["seed"] if DEPTH["factor"] > 1 else 0
    return range(start, start + count * DEPTH["factor"])


def expect(*events):
    EXPECTED.update(events)


def absorb(report):
    """Fail on a violation. Otherwise count the verdicts, and steer a deep run to small margins.

    Margins depend on the processor's rounding, so a seeded run that followed them would too.
    """
    if report.violations:
        raise report.violations[0]
    TOTAL.merge(report)
    if DEPTH["factor"] > 1 and currently_in_test_context():
        for name, tally in report.tallies.items():
            if 0.0 < tally.margin < math.inf:
                target(-math.log(tally.margin), label=name)


def absorb_endings(report):
    """The same for the contracts on giving up. With faulty functions, any other may be violated."""
    part = Report()
    part.tallies = {name: tally for name, tally in report.tallies.items() if ENDINGS.match(name)}
    part.violations = [v for v in report.violations if v.contract in part.tallies]
    absorb(part)


def absorb_case(case):
    """The same for one call of a Krylov method."""
    absorb(Report.of(judge(case), case.events(), record=case.run))


def gaps(report, expected):
    """What a run left untested."""
    tallies = report.tallies
    idle = [name for name in REGISTRY if name not in tallies or not tallies[name].held]
    return [f"contract never applicable: {name}" for name in idle] + [
        f"never occurred: {event}" for event in sorted(expected - set(report.events))
    ]
