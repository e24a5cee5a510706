"""Adds up what pytest's workers judged, and fails a whole run that left something untested."""

import pickle
import secrets
from pathlib import Path

import pytest

from fuzz import harness


def pytest_addoption(parser):
    parser.addoption(
        "--deep",
        type=int,
        nargs="?",
        const=30,
        default=1,
        help="use fresh seeds and this many times the examples (30 if no number is given)",
    )


def pytest_configure(config):
    harness.DEPTH["factor"] = config.getoption("--deep", 1)
    harness.DEPTH["seed"] = getattr(config, "workerinput", {}).get("seed", secrets.randbits(31))
    if harness.DEPTH["factor"] == 1:
        harness.draw_no_constants_of_ours()


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["seed"] = harness.DEPTH["seed"]


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node, error):
    if error is None:
        total, expected = pickle.loads(node.workeroutput["fuzz"])
        harness.TOTAL.merge(total)
        harness.expect(*expected)


def _gaps(config):
    everything = Path(__file__).parent in [Path(arg).resolve() for arg in config.args]
    whole = everything and not config.option.keyword and not config.option.collectonly
    return harness.gaps(harness.TOTAL, harness.EXPECTED) if whole else []


def pytest_sessionfinish(session):
    config = session.config
    if hasattr(config, "workeroutput"):
        config.workeroutput["fuzz"] = pickle.dumps((harness.TOTAL, harness.EXPECTED))
    elif _gaps(config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("contracts")
    terminalreporter.line(str(harness.TOTAL))
    for event, count in sorted(harness.TOTAL.events.items()):
        terminalreporter.line(f"{count:9d}  {event}")
    for gap in _gaps(config):
        terminalreporter.line(f"FAILED: {gap}", red=True)
