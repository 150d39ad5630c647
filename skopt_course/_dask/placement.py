"""Which chunks are worked through together."""

import math
import sys
from collections.abc import Sequence
from typing import Any

from dask.delayed import Delayed

#: A group is in memory as a whole while its task runs, so it stays small beside a worker's memory.
_GROUP_BYTES = 2**29


def groups_of(parts: Sequence[Delayed], sizes: Sequence[float]) -> list[list[int]]:
    """Even groups of persisted chunks, at least one for each thread, moving few chunks.

    Without a cluster, a task is cheap and every chunk is a group.
    """
    client = _client(parts)
    threads = client.nthreads() if client else {}
    if not threads:
        return [[position] for position in range(len(parts))]
    per_thread = max(math.ceil(sum(sizes) / sum(threads.values()) / _GROUP_BYTES), 1)
    homes = [worker for worker, count in threads.items() for _ in range(count * per_thread)]
    holders, quota = client.who_has(client.futures_of(parts)), sum(sizes) / len(homes)
    groups: list[list[int]] = [[] for _ in homes]
    loads = [0.0] * len(homes)
    for position in sorted(range(len(parts)), key=lambda position: -sizes[position]):
        here = holders.get(parts[position].key, ())
        roomy = [g for g, load in enumerate(loads) if load + sizes[position] / 2 <= quota]
        choices = [g for g in roomy if homes[g] in here] or range(len(homes))
        group = min(choices, key=loads.__getitem__)
        groups[group].append(position)
        loads[group] += sizes[position]
    return [sorted(group) for group in groups if group]


def _client(parts: Sequence[Delayed]) -> Any:
    """The client that holds these chunks, if a cluster does."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(parts) if distributed else []
    return distributed.get_client() if distributed and futures else None
