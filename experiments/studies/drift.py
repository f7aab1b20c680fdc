"""Backtests of real logs that drift, each on a fixed selection or as a whole."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

import offload
from offload.errors import blaming
from offload.formats.logs import read_logs

POOLED = "pooled"
# Of this log's nodes, only these two ran side by side for long.
_NODES = {"django": ("node-c", "node-e")}
_KINDS, _FEWEST_TASKS, _BATCHES = 30, 3, 220


def find_logs(data_dir: Path) -> dict[str, Path]:
    found = {path.name.split(".")[0]: path for path in sorted(data_dir.glob("*.csv*"))}
    if not found:
        raise offload.InputError(
            f"{data_dir}: there is no .csv or .csv.gz file; give the logs' folder"
        )
    return found


def select(log: pd.DataFrame, nodes: Sequence[str] = ()) -> pd.DataFrame:
    """The first 220 batches of about 30 tasks that were each measured on all of `nodes`.

    Kinds are chosen by a hash of their names, and so whatever their runtimes.
    """
    if "batch" not in log:
        raise offload.InputError("the selection needs a column 'batch'; take the whole log instead")
    log = log[log["node"].isin(nodes)] if nodes else log
    measured = log.groupby(["batch", "kind"])["node"].transform("nunique")
    log = log[measured == log["node"].nunique()]
    share = _KINDS / log.groupby("batch")["kind"].nunique().median()
    log = log[log["kind"].map(lambda kind: zlib.crc32(kind.encode()) / 2**32) < share]
    log = log[log.groupby("batch")["kind"].transform("nunique") >= _FEWEST_TASKS]
    return log[log["batch"].isin(log["batch"].unique()[:_BATCHES])]


def study(
    logs: dict[str, Path], risk: float, seed: int, advance: Callable[[int], None], *, whole: bool
) -> pd.DataFrame:
    """A row for each log and method, and pooled rows that give the share of all promises missed."""
    tables = []
    for name, path in logs.items():
        log = read_logs([path]).records
        with blaming(path):
            chosen = log if whole else select(log, _NODES.get(name, ()))
            summary = offload.backtest(chosen, risk, seed=seed).summary
        tables.append(
            summary.assign(log=name, cost_ratio=summary["cost"] / summary["cost"].iloc[-1])
        )
        advance(1)
    table = pd.concat(tables, ignore_index=True)
    counts = table.assign(missed=table["missed"] * table["promises"])
    pooled = counts.groupby("method", as_index=False)[["promises", "missed"]].sum()
    pooled = pooled.assign(log=POOLED, missed=pooled["missed"] / pooled["promises"])
    table = pd.concat([table, pooled], ignore_index=True)
    return table[["log", *table.columns.drop("log")]]
