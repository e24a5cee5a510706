"""`cached_property` as it is from Python 3.12 on.

Before that, all instances shared one lock. A user's function that waits for a solve in another
thread would deadlock on it. The solvers have a copy, since they import only records from here.
"""

import functools
from typing import TYPE_CHECKING, TypeVar

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    if not TYPE_CHECKING:

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
