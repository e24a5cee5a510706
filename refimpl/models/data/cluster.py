"""What a cluster of dask.distributed adds to blocks: rounds without tasks, and an even load."""

import asyncio
import logging
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any


def client_of(persisted: Sequence[Any]) -> Any:
    """None if the objects are on no cluster. Asking does not import dask.distributed."""
    futures = _futures(persisted[:1])
    return futures[0].client if futures else None


def _futures(persisted: Sequence[Any]) -> list[Any]:
    distributed = sys.modules.get("distributed")
    return distributed.futures_of(list(persisted)) if distributed else []


def broadcast(client: Any, call: Callable[[Any], object], keys: list[str]) -> list[Any] | None:
    """`call` of each object where it lies, or None if one is lost or raises.

    This is one message to each worker. The bookkeeping of a task for each object costs far more.
    """
    results: dict[str, object] = {}
    # All workers are asked, since a call to one that has just died would wait for it to return.
    for answer in client.run(_refimpl_round, call, keys, on_error="ignore").values():
        results.update(answer)
    return [results[key] for key in keys] if len(results) == len(keys) else None


async def _refimpl_round(
    call: Callable[[Any], object], keys: list[str], dask_worker: Any
) -> dict[str, object]:
    """This runs in a worker's event loop, which must stay free to answer the scheduler."""
    logging.getLogger("distributed.worker").addFilter(_is_news)
    threads = asyncio.Semaphore(dask_worker.state.nthreads)

    async def visit(key: str) -> tuple[str, object]:
        async with threads:  # first, since a block that was spilled is read back into memory
            # Not in the worker's own pool, which may be full of solves that wait for this round.
            return key, await asyncio.to_thread(call, dask_worker.data[key])

    return dict(await asyncio.gather(*(visit(key) for key in keys if key in dask_worker.data)))


def _is_news(record: logging.LogRecord) -> bool:
    """A worker would log a line for each round."""
    return record.args != (_refimpl_round.__name__,)


def spread(client: Any, persisted: Sequence[Any], sizes: Sequence[int]) -> list[Any]:
    """The same objects, after moving any that keep a round waiting while another worker is idle.

    The scheduler places each for one use, and often puts two on one of two workers.
    """
    import dask

    places, threads = client.who_has(_futures(persisted)), client.nthreads()
    owners = [next(iter(places[each.key]), None) for each in persisted]
    if not threads.keys() >= set(owners):  # one is being built again
        return list(persisted)
    moved = {}
    for i, worker in plan_moves(owners, sizes, threads).items():
        key = f"rows-{uuid.uuid4().hex}"
        # A task rather than a copy, so that the scheduler still knows how to build it again.
        task = dask.delayed(_same)(persisted[i], dask_key_name=key)
        moved[i] = client.persist(task, workers=[worker], allow_other_workers=True)
    # This waits for them. Called from within a task, `distributed.wait` would hold its thread.
    dask.compute(*map(dask.delayed(id), moved.values()))
    return [moved.get(i, each) for i, each in enumerate(persisted)]


def plan_moves(owners: list[Any], sizes: Sequence[int], threads: dict[str, int]) -> dict[int, str]:
    """The new worker of each object that should move. A move shortens the longer of two waits."""
    counts, loads, moves = Counter(owners), dict.fromkeys(threads, 0), {}
    for owner, size in zip(owners, sizes, strict=True):
        loads[owner] += size
    for i, (owner, size) in enumerate(zip(owners, sizes, strict=True)):
        wait, worker = min(((loads[w] + size) / threads[w], w) for w in threads)
        if counts[owner] > threads[owner] and wait < loads[owner] / threads[owner]:
            moves[i] = worker
            for name, sign in ((owner, -1), (worker, 1)):
                counts[name] += sign
                loads[name] += sign * size
    return moves


def _same(value: object) -> object:
    return value
