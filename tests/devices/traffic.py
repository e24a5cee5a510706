"""Counts what would make a GPU wait: each read by the host, and each array of unknown size."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from unittest import mock

import array_api_strict as strict

Array = type(strict.zeros(1))

# The only ways off array-api-strict's second device.
READS = ("__bool__", "__float__", "__int__", "__index__", "__complex__", "__dlpack__", "to_device")
UNKNOWN_SIZE = ("nonzero", "unique_values")


@dataclass
class Traffic:
    waits: int = 0
    longest: int = 0  # the most entries that the host has read at once


@contextmanager
def watch():
    traffic = Traffic()

    def counted(original, entries):
        def call(array, *args, **kwargs):
            size = entries(array, *args)
            if size is not None:
                traffic.waits += 1
                traffic.longest = max(traffic.longest, size)
            return original(array, *args, **kwargs)

        return call

    def masked(array, key):
        return 1 if isinstance(key, Array) and key.dtype == strict.bool else None

    patches = [(Array, name, lambda array, *_: array.size) for name in READS]
    patches += [(strict, name, lambda *_: 1) for name in UNKNOWN_SIZE]
    # Assignment through a mask is left out. `Backend.scatter` uses it on this library alone.
    patches += [(Array, "__getitem__", masked)]
    with ExitStack() as stack:
        for owner, name, entries in patches:
            stack.enter_context(
                mock.patch.object(owner, name, counted(getattr(owner, name), entries))
            )
        yield traffic
