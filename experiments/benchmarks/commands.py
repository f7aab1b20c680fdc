"""What `run_commands` costs for each task, beside plain `subprocess`."""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pandas as pd

from offload.commands.run import run_commands
from offload.execution.local import local_cluster
from offload.forecast import ForecastWarning

_WORKERS = {"node-1": 1, "node-2": 1}


def measure(sizes: Sequence[int], runs: int, advance: Callable[[int], None]) -> pd.DataFrame:
    """Milliseconds for each command `true`, two at a time: medians over the planned runs."""
    rows = []
    with local_cluster(_WORKERS) as cluster, warnings.catch_warnings():
        warnings.simplefilter("ignore", ForecastWarning)
        for size in sizes:
            table = pd.DataFrame({"task": range(size), "command": "true"})
            with tempfile.TemporaryDirectory(prefix="fogcast-") as out:
                times = pd.DataFrame(_once(table, out, cluster.client) for _ in range(1 + runs))
            seconds = times[1:].median().to_dict() | {"first_run_ms": times["makespan_ms"][0]}
            rows.append({"tasks": size} | {name: 1000 * s / size for name, s in seconds.items()})
            advance(1)
    return pd.DataFrame(rows)


def _once(table: pd.DataFrame, out: str, client: Any) -> dict[str, Any]:
    began = time.perf_counter()
    with ThreadPoolExecutor(len(_WORKERS)) as pool:
        list(pool.map(partial(subprocess.run, shell=True, check=True), table["command"]))
    between = time.perf_counter()
    run = run_commands(table, out, client)
    return {
        "subprocess_ms": between - began,
        "makespan_ms": run.makespan_s,
        "planning_ms": run.planning_s,
        "whole_call_ms": time.perf_counter() - between,
    }
