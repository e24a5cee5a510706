"""Objects built from the row blocks of Dask arrays, and kept on its workers."""

import math
import time
import uuid
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any, Generic, TypeVar, cast

import array_api_compat
import numpy as np
from scipy import sparse

from refimpl.core.arrays.backend import to_host
from refimpl.models.data.cluster import broadcast, client_of, spread

# Seconds between rounds that go as tasks. The scheduler sees no other kind, and may shut down a
# cluster that it takes to be idle.
UNSEEN = 5.0

BlockT = TypeVar("BlockT")
ResultT = TypeVar("ResultT")


def is_partitioned(value: object) -> bool:
    """Whether this is a Dask array. Asking does not import Dask."""
    return bool(array_api_compat.is_dask_array(value))


def by_rows(array: Any) -> Any:
    """The Dask array with a known shape, in blocks of whole rows. A filter's empty blocks go."""
    if not is_partitioned(array) or array.ndim == 0:
        raise TypeError(f"the data must be a Dask array with rows, not {type(array).__name__}")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if array.shape[0] == 0:
        raise ValueError("the data has no rows")
    filled = [i for i, rows in enumerate(array.chunks[0]) if rows]
    array = array if len(filled) == array.numblocks[0] else array.blocks[filled]
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def map_rows(function: Callable[[object], object], matrix: object, *width: int) -> object:
    """A lazy array of what `function` gives for each block: a row of `width`, or one entry."""
    rows = by_rows(matrix)
    sample = function(np.zeros((1, *rows.shape[1:])))  # it shows the dtype, and any misfit
    shape = {"chunks": (rows.chunks[0], *width)} if width else {"drop_axis": 1}
    return rows.map_blocks(function, meta=sample, **shape)


class Blocks(Generic[BlockT]):
    """`build` is called once for each block of rows, with that part of each array.

    The scheduler keeps the recipe of each block, and builds it again if its worker dies.
    """

    def __init__(self, build: Callable[..., BlockT], first: object, *others: object) -> None:
        first = by_rows(first)
        import dask

        arrays = [first, *(_aligned(other, first) for other in others)]
        spans = pairwise(accumulate(arrays[0].chunks[0], initial=0))
        parts = zip(spans, *(array.to_delayed().ravel() for array in arrays), strict=True)
        hold, token = dask.delayed(_Held), uuid.uuid4().hex
        recipes = [
            hold(build, start, stop, *data, dask_key_name=f"rows-{token}-{start}")
            for (start, stop), *data in parts
        ]
        self._held, self._rows = list(dask.persist(*recipes)), first.chunks[0]
        self._scheduled = -math.inf  # when the last round of tasks began

    def map(
        self, function: Callable[..., ResultT], *args: object, count: int | None = None
    ) -> list[ResultT]:
        """One round: function(block, *args) beside each block, or the first `count`, in order."""
        import dask

        call, held, now = _Call(function, args), self._held[:count], time.monotonic()
        client, keys = client_of(held), [each.key for each in held]
        direct = client is not None and now < self._scheduled + UNSEEN
        if direct and (results := broadcast(client, call, keys)) is not None:
            return results
        # Tasks build what was lost, and bring an error back.
        self._scheduled, task = now, dask.delayed(call, traverse=False)
        results = list(dask.compute(*map(task, held), optimize_graph=False))
        if client is not None:
            self._held = spread(client, self._held, self._rows)
        return results

    def release(self) -> None:
        """Free the blocks now. A model is in a cycle of references, which may last a long time."""
        self._held = []


def _aligned(other: Any, first: Any) -> Any:
    import dask.array

    if is_partitioned(other):
        other = by_rows(other)
    elif sparse.issparse(other):
        other = sparse.csr_array(cast(Any, other))
    else:
        other = np.atleast_1d(other if np.ma.is_masked(other) else to_host(other))
    if other.shape[0] != first.shape[0]:
        raise ValueError(
            f"the arrays must have the same rows, but have {first.shape[0]} and {other.shape[0]}"
        )
    chunks = (first.chunks[0], *other.shape[1:])
    if is_partitioned(other):
        return other.rechunk(chunks)
    return dask.array.from_array(other, chunks, asarray=False)


class _Held:
    def __init__(self, build: Callable[..., object], start: int, stop: int, *data: Any) -> None:
        from dask.sizeof import sizeof

        self._bytes: int = sizeof(data)
        try:
            self.block = build(*data)
        except Exception as error:
            error.add_note(f"In the block of rows {start} to {stop - 1}. Its row 0 is row {start}.")
            raise

    def __sizeof__(self) -> int:
        """The scheduler reads this, and would readily move a block that it took to be small."""
        return self._bytes


class _Call:
    """Dask would search plain arguments for tasks of its own."""

    def __init__(self, function: Callable[..., object], args: tuple[object, ...]) -> None:
        self._function, self._args = function, args

    def __call__(self, held: _Held) -> object:
        return self._function(held.block, *self._args)
