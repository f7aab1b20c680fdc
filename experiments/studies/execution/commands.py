"""Tables of real programs, run after run, under fogcast and under simpler ways to schedule them."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.execution import queues
from experiments.studies.execution.programs import Files
from offload.commands.run import run_commands
from offload.execution.local import local_cluster
from offload.forecast import ForecastWarning
from offload.formats.commands import read_commands
from sim.comparison import statistics

OTHERS = ("first_free_s", "dask_s", "largest_first_s")
OURS = ("makespan_s", "with_planning_s", "whole_call_s")
# None is below 2, so on two cores all four can compute at once and none is the later for it.
_SLOWDOWNS = (2.0, 4.0, 6.0, 8.0)
_SETTLED_RUN, _RECOVERY_RUNS = 20, 5
_SPIN = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): pass"


def study(
    runs: int,
    files: int,
    scale: float,
    load: int,
    risk: float,
    seed: int,
    report: Callable[[pd.DataFrame], None],
) -> pd.DataFrame:
    """A row for each run, with the seconds that each way took on its table.

    `load` busy processes compete for the cores in the second half. The ways take turns to go first.
    `report` gets the rows so far after each run.
    """
    rng, rows = np.random.default_rng(seed), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fogcast-")))
        source = Files(folder, scale, rng)
        workers = {f"node-{number}": each for number, each in enumerate(_SLOWDOWNS, 1)}
        client = stack.enter_context(local_cluster(workers)).client
        stack.callback(client.close)  # first, or Dask would run again what a worker takes with it
        client.run(queues.on_worker, "true")  # so that Dask's first run pays for no import
        stack.enter_context(warnings.catch_warnings(action="ignore", category=ForecastWarning))
        for run in range(runs):
            if run == runs // 2:
                stack.enter_context(_competing(load))
            row: dict[str, Any] = {"run": run + 1, "loaded": bool(load) and run >= runs // 2}
            table, shuffled = source.table(files), rng.permutation(_SLOWDOWNS).tolist()
            for way in np.roll(["fogcast", *OTHERS], run).tolist():
                if way == "fogcast":
                    row |= _fogcast(table, folder / "out", client, risk, seed)
                else:
                    row[way] = _other(way, table, shuffled, client)
            rows.append(row)
            report(_frame(rows))
    return _frame(rows)


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    columns = ["run", "loaded", "promised_s", *OURS, *OTHERS]
    return pd.DataFrame(rows, columns=columns, dtype=float).astype({"run": int, "loaded": int})


def differences(runs: pd.DataFrame) -> pd.DataFrame:
    """Ours less each other way's, over all runs, with Student's paired 95% interval."""
    rows = []
    for ours in OURS:
        for other in OTHERS:
            gaps = runs[ours] - runs[other]
            means = runs[ours].mean(), runs[other].mean(), gaps.mean()
            ends = statistics.mean_interval(gaps.to_numpy())
            rows.append((ours, other, *means, *ends, int((gaps < 0).sum())))
    columns = ["ours", "other", "value", "other_value", "difference", "lower", "upper", "ahead"]
    return pd.DataFrame(rows, columns=columns)


def promises(runs: pd.DataFrame) -> pd.DataFrame:
    """By stretch of runs: the median of promise ÷ makespan, and the misses with a 95% interval."""
    runs = runs.dropna(subset="promised_s")
    number, loaded = runs["run"], runs["loaded"] > 0
    recovering = loaded & (number < number[loaded].min() + _RECOVERY_RUNS)
    stretches = {
        "learning": ~loaded & (number < _SETTLED_RUN),
        "settled": ~loaded & (number >= _SETTLED_RUN),
        "as the load begins": recovering,
        "under load": loaded & ~recovering,
        f"all from run {_SETTLED_RUN}": number >= _SETTLED_RUN,
        "all": number > 0,
    }
    rows = []
    for name, chosen in stretches.items():
        if len(own := runs[chosen]):
            ratios = own["promised_s"] / own["makespan_s"]
            span = int(own["run"].min()), int(own["run"].max())
            counts = len(own), int((ratios < 1).sum()), *statistics.rate(ratios < 1)[1:]
            rows.append((name, *span, own["makespan_s"].median(), ratios.median(), *counts))
    columns = ["stretch", "first", "last", "makespan_s", "ratio", "promises", "missed"]
    return pd.DataFrame(rows, columns=[*columns, "lower", "upper"])


def _fogcast(table: pd.DataFrame, out: Path, client: Any, risk: float, seed: int) -> dict[str, Any]:
    began = time.perf_counter()
    run = run_commands(table, out, client, risk=risk, seed=seed)
    assert run.makespan_s is not None
    times = run.makespan_s, run.makespan_s + run.planning_s, time.perf_counter() - began
    return {"promised_s": run.promised_s, **dict(zip(OURS, times, strict=True))}


def _other(way: str, table: pd.DataFrame, slowdowns: list[float], client: Any) -> float:
    """The plain queue knows nothing. The other is told the files' sizes and the workers' speeds."""
    graph = read_commands(table)
    if way == "dask_s":
        return queues.under_dask(graph, client)
    if way == "largest_first_s":
        table = table.sort_values("input_bytes", ascending=False, kind="stable")
        slowdowns = sorted(slowdowns)
    return queues.first_free(graph, table["task"].tolist(), slowdowns)


@contextmanager
def _competing(count: int) -> Iterator[None]:
    """Busy processes, which end with this one however it ends."""
    with ExitStack() as stack:
        for _ in range(count):
            command = [sys.executable, "-I", "-c", _SPIN, str(os.getpid())]
            stack.callback(
                stack.enter_context(subprocess.Popen(command, start_new_session=True)).kill
            )
        yield
