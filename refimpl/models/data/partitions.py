"""Dask's arrays and data frames, as arrays in blocks of whole rows. Nothing here collects them."""

import sys
from collections.abc import Callable
from typing import Any, cast

import array_api_compat
import numpy as np
from scipy import sparse

from refimpl.core.arrays.backend import to_host

# The annotations by which a user tells the scheduler where a task may run.
PLACEMENT = ("workers", "allow_other_workers", "resources")


def is_partitioned(value: object) -> bool:
    """Whether this is an array, a data frame or a series of Dask's. Asking does not import Dask."""
    return bool(array_api_compat.is_dask_array(value)) or _is_frame(value)


def _is_frame(value: object) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(value, frames.DataFrame | frames.Series)


def by_rows(array: Any) -> Any:
    """The Dask array with a known shape, in blocks of whole rows. A filter's empty blocks go."""
    if not is_partitioned(array) or array.ndim == 0:
        raise TypeError(f"the data must be a Dask array with rows, not {type(array).__name__}")
    import dask

    array = _frame_as_array(array) if _is_frame(array) else array
    with dask.annotate(**_common_placement(array)):
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        if array.shape[0] == 0:
            raise ValueError("the data has no rows")
        filled = [i for i, rows in enumerate(array.chunks[0]) if rows]
        array = array if len(filled) == array.numblocks[0] else array.blocks[filled]
        return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def _frame_as_array(frame: Any) -> Any:
    """Dask's own conversion warns of nullable and string columns, and keeps pandas' NA."""
    import dask
    import dask.array

    dtype = frame.dtype if frame.ndim == 1 else _common_dtype(frame)
    dtype = dtype if isinstance(dtype, np.dtype) else np.dtype(object)
    parts = frame.to_delayed()
    lengths, width = dask.compute(*map(dask.delayed(len), parts)), frame.shape[1:]
    blocks = [
        dask.array.from_delayed(dask.delayed(_values)(part, dtype), (rows, *width), dtype)
        for part, rows in zip(parts, lengths, strict=True)
    ]
    return dask.array.concatenate(blocks)


def _common_dtype(frame: Any) -> Any:
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise TypeError(
                f"the data must hold real numbers, but {column!r} has the dtype {dtype}"
            )
    return np.dtype(np.float32 if all(each == np.float32 for each in frame.dtypes) else np.float64)


def _values(part: Any, dtype: Any) -> object:
    return part.to_numpy(dtype, na_value=np.nan) if dtype.kind == "f" else part.to_numpy(dtype)


def aligned(other: Any, first: Any) -> Any:
    """Any array, as a Dask array with the same blocks of rows as the first."""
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
    if not is_partitioned(other):
        return dask.array.from_array(other, chunks, asarray=False)
    with dask.annotate(**_common_placement(other)):
        return other.rechunk(chunks)


def map_rows(function: Callable[[object], object], matrix: object, *width: int) -> object:
    """A lazy array of what `function` gives for each block: a row of `width`, or one entry."""
    import dask

    rows = by_rows(matrix)
    sample = function(np.zeros((1, *rows.shape[1:])))  # it shows the dtype, and any misfit
    shape = {"chunks": (rows.chunks[0], *width)} if width else {"drop_axis": 1}
    with dask.annotate(**_common_placement(rows)):
        return rows.map_blocks(function, meta=sample, **shape)


def placement(*blocks: Any) -> dict[str, object]:
    """Where a task on these delayed blocks may run: where the last annotated task behind one may.

    The earlier blocks come first, and an annotation that is in force now comes before them all.
    """
    import dask

    if current := _placing(dask.get_annotations()):
        return current
    for block in blocks:
        graph = block.__dask_graph__()
        if not any(_placing(layer.annotations) for layer in graph.layers.values()):
            continue
        graph = graph.cull([block.key])
        for name in reversed(dask.core.toposort(graph.dependencies, graph.dependencies)):
            layer = graph.layers[name]
            if found := _placing(layer.annotations):
                key = next(iter(layer))  # an annotation may be a function of the task's key
                return {kind: rule(key) if callable(rule) else rule for kind, rule in found.items()}
    return {}


def _common_placement(array: Any) -> dict[str, object]:
    """The placement that holds for every block of the array, if there is one."""
    import dask

    if not any(_placing(layer.annotations) for layer in array.__dask_graph__().layers.values()):
        return _placing(dask.get_annotations())
    first, *others = map(placement, array.to_delayed(optimize_graph=False).ravel())
    return first if all(other == first for other in others) else {}


def _placing(annotations: dict[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (annotations or {}).items() if name in PLACEMENT}
