"""Objects built from the row blocks of Dask arrays, and left where Dask's scheduler put them."""

import uuid
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any, Generic, TypeVar

import array_api_compat
import numpy as np

from refimpl.core.arrays.backend import to_host

BlockT = TypeVar("BlockT")
ResultT = TypeVar("ResultT")


def is_partitioned(value: object) -> bool:
    """Whether this is a Dask array. Asking does not import Dask."""
    return bool(array_api_compat.is_dask_array(value))


def by_rows(array: Any) -> Any:
    """The Dask array with a known shape, in blocks of whole rows."""
    if not is_partitioned(array) or array.ndim == 0:
        raise TypeError(f"the data must be a Dask array with rows, not {type(array).__name__}")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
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
            if start < stop
        ]
        if not recipes:
            raise ValueError("the data has no rows")
        self._held = dask.persist(*recipes)

    def map(
        self, function: Callable[..., ResultT], *args: object, count: int | None = None
    ) -> list[ResultT]:
        """One round: function(block, *args) beside each block, or the first `count`, in order."""
        import dask

        task = dask.delayed(_Call(function, args), traverse=False)
        return list(dask.compute(*map(task, self._held[:count]), optimize_graph=False))


def _aligned(other: Any, first: Any) -> Any:
    import dask.array

    other = by_rows(other) if is_partitioned(other) else np.atleast_1d(to_host(other))
    if other.shape[0] != first.shape[0]:
        raise ValueError(
            f"the arrays must have the same rows, but have {first.shape[0]} and {other.shape[0]}"
        )
    chunks = (first.chunks[0], *other.shape[1:])
    return other.rechunk(chunks) if is_partitioned(other) else dask.array.from_array(other, chunks)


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
