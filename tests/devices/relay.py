"""Runs a test that was written for NumPy with the solver on a device.

x0 goes to the device, and what the solver hands to the test's functions comes back to the host.
"""

from dataclasses import replace
from weakref import WeakSet

import numpy as np

from refimpl.cones.custom import Custom
from refimpl.core import functions
from refimpl.core.arrays import Backend, multiply, to_host
from refimpl.driver import inputs
from refimpl.driver.run import Run
from refimpl.methods.face_newton import preconditioner

_MOVED = WeakSet()  # backends. Some tests share a run, so this outlives a test


def relay(device, monkeypatch):
    parse_start, shaped = inputs.parse_start, functions.Functions.shaped
    make_custom, conclude = Custom.__init__, Run.conclude

    def start_on_the_device(*arguments):
        backend, x, shape = parse_start(*arguments)
        if backend.on_host and backend.tree is None:
            x = device.put(x, x.dtype)
            backend = Backend(x)
            _MOVED.add(backend)
        return backend, x, shape

    def for_the_test(self, v):
        return np.array(to_host(shaped(self, v))) if self.backend in _MOVED else shaped(self, v)

    def host_cone(self, cone):
        make_custom(self, cone)
        self._cone = _HostCone(cone)

    def host_multipliers(self, status):
        certificate = conclude(self, status)
        parts = tuple(map(to_host, certificate.constraint_multipliers))
        return replace(certificate, constraint_multipliers=parts)

    monkeypatch.setattr(inputs, "parse_start", start_on_the_device)
    monkeypatch.setattr(functions.Functions, "shaped", for_the_test)
    monkeypatch.setattr(Custom, "__init__", host_cone)
    monkeypatch.setattr(Run, "conclude", host_multipliers)
    for module in (functions, preconditioner):
        monkeypatch.setattr(module, "multiply", lambda matrix, v: multiply(matrix, to_host(v)))


class _HostCone:
    def __init__(self, cone):
        self._cone = cone

    def __repr__(self):
        return repr(self._cone)

    def __getattr__(self, name):
        return lambda *vectors: getattr(self._cone, name)(*map(to_host, vectors))
