"""A batch under Dask's own scheduling, with nothing of fogcast's in the way."""

import time
import uuid
from typing import Any

import dask
import networkx as nx

from experiments.studies.execution.workload import Batch
from offload.execution.errors import ExecutionError
from offload.execution.local import names

_POLL_S = 1.0


def run(batch: Batch, client: Any) -> tuple[dict[str, Any], float]:
    """The last steps' outputs, and the seconds from handing over the graph until they are back."""
    addresses = {name: address for address, name in names(client).items()}
    data = {}
    for name, parts in batch.data.items():
        holders = [addresses[node] for node in batch.replicas[name] if node in addresses]
        [data[name]] = client.scatter([parts], workers=holders or None, hash=False)
    delayed: dict[str, Any] = {}
    for task in nx.topological_sort(batch.graph):
        given = batch.graph.nodes[task]
        inputs = [data[given["data"]]] if "data" in given else []
        inputs += [delayed[parent] for parent in batch.graph.predecessors(task)]
        # Dask learns how long tasks take by the start of their keys.
        key = f"{given['kind']}-{uuid.uuid4().hex}"
        delayed[task] = dask.delayed(given["function"])(*inputs, dask_key_name=key)
    began = time.perf_counter()
    futures = client.compute([delayed[task] for task in batch.last_steps], optimize_graph=False)
    outputs = gather(client, futures, "Dask's own run of the batch")
    return dict(zip(batch.last_steps, outputs, strict=True)), time.perf_counter() - began


def gather(client: Any, futures: list[Any], what: str) -> list[Any]:
    """Like `client.gather`, but an error once a worker has left, as Dask might wait for ever."""
    from distributed import wait

    before = None
    try:
        while True:
            try:
                with client.as_current():
                    wait(futures, timeout=_POLL_S)
                return list(client.gather(futures))
            except TimeoutError:
                now = set(client.nthreads())
                if not now or not (before := before or now) <= now:
                    raise ConnectionError(
                        "a worker left the cluster; it may have passed its memory limit"
                    ) from None
    except Exception as error:
        raise ExecutionError(f"{what} failed: {type(error).__name__}: {error}") from error
