"""`--device` chooses the array library for tests/devices/, and moves all other solves there."""

from pathlib import Path

import pytest

from tests import claims
from tests.devices.device import NAMES, Unavailable, open_device
from tests.devices.relay import relay


def pytest_addoption(parser):
    parser.addoption("--device", choices=NAMES, help="run every solve on this array library")
    parser.addoption("--claims", action="store_true", help="fail unless every claim is violated")


def pytest_configure(config):
    config.pluginmanager.register(claims)
    try:
        open_device(config.getoption("--device") or "strict")
    except Unavailable as error:
        raise pytest.UsageError(str(error)) from None


@pytest.fixture(scope="session")
def device(request):
    return open_device(request.config.getoption("--device") or "strict")


@pytest.fixture(autouse=True)
def _solve_on_the_device(request, device, monkeypatch):
    native = Path(__file__).parent / "devices" in request.path.parents
    if request.config.getoption("--device") and not native:
        relay(device, monkeypatch)
