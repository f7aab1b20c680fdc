"""Sharing this machine out among local workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import networkx as nx

from offload.errors import InputError
from offload.execution.errors import import_dask
from offload.execution.local import local_cluster
from offload.formats.resources import CORES, MEMORY
from offload.problems.arrays import check_amount, check_count


@contextmanager
def start_workers(
    graph: nx.DiGraph, workers: int | list[float] | None, cores: int | None
) -> Iterator[tuple[Any, dict[str, int]]]:
    """A client, and each worker's cores. The arguments are as for `run_commands`.

    By default there are two, so that a run outlives one; or one, if a task would not fit in half.
    """
    import_dask()
    from dask.system import CPU_COUNT

    from offload.execution.agent import free_bytes

    if workers is None:
        demands = [given["demands"] for given in graph.nodes.values()]
        widest = max(cores or 1, *(each.get(CORES, 1) for each in demands))
        largest = max(each.get(MEMORY, 0) for each in demands)
        # The workers themselves will take some of the memory.
        workers = 2 if widest <= CPU_COUNT // 2 and largest <= free_bytes() / 3 else 1
    if isinstance(workers, list | tuple):
        slowdowns, cores = [check_amount("a slowdown", each) for each in workers], cores or 1
        if min(slowdowns, default=0) < 1:
            raise InputError(f"workers is {workers}; each slowdown must be a number, 1 or more")
    else:
        slowdowns = [1.0] * check_count("workers", workers, 1)
    each, spare = divmod(CPU_COUNT, len(slowdowns))
    shares = {f"node-{n + 1}": cores or max(1, each + (n < spare)) for n in range(len(slowdowns))}
    # Commands get the caller's environment as it is.
    with local_cluster(dict(zip(shares, slowdowns, strict=True)), variables={}) as cluster:
        yield cluster.client, shares
