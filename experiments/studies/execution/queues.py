"""What a user would do without fogcast: give each command to the first worker that is free."""

import os
import subprocess
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import networkx as nx

from experiments.studies.execution import native
from experiments.studies.execution.workload import Batch
from offload.execution.messages import SLOWDOWN


def run_slowed(command: str, slowdown: float) -> None:
    """As on a slowed worker. It gets a session, as there, since Linux shares CPU by session."""
    began = time.monotonic()
    process = subprocess.Popen(command, shell=True, start_new_session=True)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    time.sleep(max(0.0, began + slowdown * (usage.ru_utime + usage.ru_stime) - time.monotonic()))


def first_free(graph: nx.DiGraph, order: Sequence[str], slowdowns: Sequence[float]) -> float:
    """The makespan of `xargs -P`, if it waited for parents as `make -j` does.

    The first ready task of `order` goes to the first free worker of `slowdowns`.
    """
    left, done, free = list(order), set[str](), list(range(len(slowdowns)))
    running: dict[Future[None], tuple[str, int]] = {}
    with ThreadPoolExecutor(len(slowdowns)) as pool:
        began = time.perf_counter()
        while left or running:
            ready = [task for task in left if done.issuperset(graph.predecessors(task))]
            for task, worker in zip(ready, sorted(free), strict=False):
                future = pool.submit(run_slowed, graph.nodes[task]["command"], slowdowns[worker])
                running[future] = task, worker
                left.remove(task)
                free.remove(worker)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                task, worker = running.pop(future)
                done.add(task)
                free.append(worker)
        return time.perf_counter() - began


def under_dask(graph: nx.DiGraph, client: Any) -> float:
    """The makespan under Dask's own scheduling."""
    graph = graph.copy()
    for given in graph.nodes.values():
        given["function"] = partial(on_worker, given["command"])
    return native.run(Batch(graph, {}, {}), client)[1]


def on_worker(command: str, *_: None) -> None:
    run_slowed(command, float(os.environ.get(SLOWDOWN, 1)))
