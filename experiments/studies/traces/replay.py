"""One workflow from its history to the replay of its plan."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import offload
from experiments.studies.traces.peers import PEERS
from offload.forecast.problems import tasks_for
from offload.formats.logs import read_logs
from offload.formats.tables import numeric_column, read_table, text_column

FILES = ("history.csv", "tasks.csv", "measured.csv")
LEVEL = 0.9


@dataclass(frozen=True)
class Commitment:
    """All that is settled before the measured runtimes are read."""

    graph: nx.DiGraph
    nodes: list[str]
    forecasts: pd.DataFrame  # of seconds, task by task on each node, with a column for each peer
    result: offload.Result


def commit(folder: Path, risk: float, seed: int, draws: int = 1000) -> Commitment:
    """Do what `fit`, `predict` and `plan` do."""
    history = read_logs([folder / "history.csv"]).records
    forecaster = offload.Forecaster(seed, draws=draws).fit(history)
    tasks, nodes = tasks_for(forecaster, folder / "tasks.csv"), list(forecaster.nodes)
    table = forecaster.predict(tasks.frame, nodes, LEVEL)
    table = table[table["response"] == "seconds"].drop(columns="response")
    table = table.merge(tasks.frame, on="task")
    table = table.assign(**{name: peer(history, table, seed) for name, peer in PEERS.items()})
    result = offload.plan(folder / "tasks.csv", forecaster, risk=risk, seed=seed)
    return Commitment(tasks.graph, nodes, table, result)


def replay(commitment: Commitment, measured: Path) -> tuple[pd.DataFrame, dict[str, float]]:
    """The forecasts with a column `actual`, and the makespans under the measured runtimes."""
    graph, nodes = commitment.graph, commitment.nodes
    scored = commitment.forecasts.assign(actual=_actual(measured, commitment.forecasts))
    truth = offload.Problem(graph, nodes, scored["actual"].to_numpy().reshape(-1, len(nodes)))
    order = list(nx.topological_sort(graph))
    by_ridge = offload.Problem(graph, nodes, scored["ridge"].to_numpy().reshape(-1, len(nodes)))
    plans = {
        "makespan_s": commitment.result.plan,
        "true_heft_s": offload.solve(truth, "heft").plan,
        "ridge_heft_s": offload.solve(by_ridge, "heft").plan,
        "round_robin_s": offload.Plan({n: order[i :: len(nodes)] for i, n in enumerate(nodes)}),
    }
    return scored, {
        name: float(offload.evaluate(truth, plan).makespan[0]) for name, plan in plans.items()
    }


def _actual(path: Path, wanted: pd.DataFrame) -> np.ndarray:
    table = read_table(path, expect=("task", "node", "seconds"))
    keys = [text_column(table, name) for name in ("task", "node")]
    seconds = pd.Series(numeric_column(table, "seconds", measure="time"), index=keys)
    pairs = pd.MultiIndex.from_frame(wanted[["task", "node"]])
    actual = seconds.groupby(level=[0, 1]).mean().reindex(pairs)
    if actual.isna().any():
        task, node = actual.isna().idxmax()
        raise offload.InputError(f"{path}: no runtime of task {task!r} on node {node!r}; add one")
    return np.asarray(actual)
