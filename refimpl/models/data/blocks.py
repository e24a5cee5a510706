"""Objects built from the row blocks of Dask arrays, and kept on its workers.

All work is ordinary tasks. So the scheduler alone decides where a block lies, and may move it,
spill it to disk, or build it again when its worker dies.
"""

import gc
import uuid
from collections.abc import Callable
from itertools import accumulate, pairwise
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import numpy as np

from refimpl.core.arrays import is_array
from refimpl.core.lazy import cached_property
from refimpl.models.data.partitions import aligned, by_rows, placement

BlockT = TypeVar("BlockT")
ResultT = TypeVar("ResultT")


class Blocks(Generic[BlockT]):
    """`build` is called for each block of rows, with that part of each array."""

    def __init__(self, build: Callable[..., BlockT], first: object, *others: object) -> None:
        first = by_rows(first)
        import dask

        arrays = [first, *(aligned(other, first) for other in others)]
        spans = pairwise(accumulate(arrays[0].chunks[0], initial=0))
        # To optimise the graph would fuse its tasks, and drop their annotations.
        columns = [array.to_delayed(optimize_graph=False).ravel() for array in arrays]
        hold, token, recipes = dask.delayed(_Held), uuid.uuid4().hex, []
        self._placements: list[dict[str, object]] = []
        for (start, stop), *data in zip(spans, *columns, strict=True):
            self._placements.append(placement(*data))
            with dask.annotate(**self._placements[-1]):
                recipes.append(
                    hold(build, start, stop, *data, dask_key_name=f"rows-{token}-{start}")
                )
        self._held = list(dask.persist(*recipes))

    def map(
        self, function: Callable[..., ResultT], *args: object, count: int | None = None
    ) -> list[ResultT]:
        """One round: function(block, *args) beside each block, or the first `count`, in order."""
        import dask

        call, token, tasks = (
            dask.delayed(_Call(function, args), traverse=False),
            uuid.uuid4().hex,
            [],
        )
        for i, held in enumerate(self._held[:count]):
            with dask.annotate(**self._placements[i]):
                # The scheduler learns how long a task takes from earlier ones of the same name.
                key = f"{function.__name__.strip('_')}-{token}-{i}"
                tasks.append(call(held, dask_key_name=key))
        return list(dask.compute(*tasks, optimize_graph=False))

    def release(self) -> None:
        """Free the blocks now. A model is in a cycle of references, which may last a long time."""
        self._held = []


class _Held:
    """Only the data and the recipe are pickled, so the object itself need not allow that."""

    def __init__(self, build: Callable[..., object], start: int, stop: int, *data: Any) -> None:
        self._build, self._rows, self._data = build, (start, stop), data
        self._bytes = _bytes_held((data, self.block))

    @cached_property
    def block(self) -> object:
        try:
            return self._build(*self._data)
        except Exception as error:
            start, stop = self._rows
            error.add_note(f"In the block of rows {start} to {stop - 1}. Its row 0 is row {start}.")
            raise

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "block"}

    def __sizeof__(self) -> int:
        """By this the scheduler decides when to spill, and whether a move is worth its cost."""
        return self._bytes


def _bytes_held(root: object) -> int:
    """The memory of all arrays that an object refers to. Views of one array count once."""
    from dask.sizeof import sizeof

    seen: dict[object, object] = {}  # it keeps each item alive, so that no id is used twice
    total, stack = 0, [root]
    while stack:
        item: Any = stack.pop()
        if id(item) in seen or isinstance(item, type | ModuleType):
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            # A view is counted by its own size, since it may be a small part of an array that is
            # another task's. Its address tells it from other views of the same entries.
            entries = (item.__array_interface__["data"][0], item.nbytes)
            total += 0 if entries in seen else sizeof(item)
            seen[entries] = item
        elif is_array(item):
            total += sizeof(item)
        elif isinstance(item, FunctionType):  # its globals are not the block's
            stack += [item.__closure__, item.__defaults__]
        else:
            stack += gc.get_referents(item)
    return int(total)


class _Call:
    """Dask would search plain arguments for tasks of its own."""

    def __init__(self, function: Callable[..., object], args: tuple[object, ...]) -> None:
        self._function, self._args = function, args

    def __call__(self, held: _Held) -> object:
        return self._function(held.block, *self._args)
