"""Nextflow's trace files, readable (`1m 20s`, `14.2 MB`) and raw (milliseconds, bytes)."""

import warnings
from dataclasses import replace

import pandas as pd

from offload.formats.logs.source import Source, present
from offload.formats.tables import Table
from offload.formats.tables.units import Unit

_FIELDS = {
    "node": ("node", "hostname"),
    "kind": ("process",),
    "status": ("status",),
    "exit": ("exit",),
    "seconds": ("realtime", "duration"),
    "cpu_percent": ("%cpu",),
    "memory_bytes": ("peak_rss", "rss"),
    "start_s": ("start", "submit"),
    "end_s": ("complete",),
    "input_bytes": ("input_bytes",),
}
_MILLISECONDS = ("realtime", "duration", "time")  # fields whose bare numbers are that
_FEW_HOSTS = 10


def is_trace(table: Table) -> bool:
    def has(*fields: str) -> bool:
        return any(table.find(name) for name in fields)

    return (
        has("name", "process")
        and has("realtime", "duration")
        and (has("hash", "native_id") or (has("realtime") and has("task_id", "status", "%cpu")))
        and not has("seconds")
    )


def read_trace(table: Table) -> Source:
    if not table.find("process"):
        # A task's name is its process, then a tag in brackets.
        process = table.text("name").astype(str).str.replace(r"\s*\(.*\)$", "", regex=True)
        table = replace(table, cells=table.cells.assign(process=process))
    if not table.find("realtime"):
        warnings.warn(
            f"{table.source}: no `realtime`, so runtimes are taken from `duration`, "
            "which includes queueing",
            stacklevel=2,
        )
    names = {
        header: name
        for header, name in present(table, _FIELDS).items()
        if name != "node" or _names_machines(table.text(header))
    }
    units = dict.fromkeys(filter(None, map(table.find, _MILLISECONDS)), Unit("time", 1e-3))
    # A cached task's row is the stored record of its earlier run, and has that run's hash.
    keys = filter(table.find, ("hash", "name", "process", "realtime"))
    reuse = pd.concat([table.text(name).astype(str) for name in keys], axis=1)
    return Source(
        table, names, units, "", binary=True, reuse=pd.util.hash_pandas_object(reuse, index=False)
    )


def _names_machines(cells: pd.Series) -> bool:
    """In a container the host's name is that of the container, and so is new for every task."""
    named = cells[~cells.isin(("", "-"))]
    return len(named) > 0 and named.nunique() <= max(_FEW_HOSTS, len(named) / 2)
