"""Lotaru's own protocol: a few runs on one machine, and benchmark scores for all the others."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import offload
from experiments.studies.traces.replay import LEVEL
from offload.formats.logs import LogOptions, read_logs
from offload.formats.tasks import read_node_table

# The median error that Lotaru's better variant has over five workflows.
PUBLISHED_ERROR = 0.152
_MOST_RUNS = 6
_TRAINING, _TEST = "train-1", "test"
_OPTIONS = LogOptions(
    rename={
        "Machine": "node",
        "Task": "kind",
        "Realtime": "seconds",
        "TaskInputSizeUncompressed": "input_bytes",
    },
    units={"Realtime": "ms"},
    predictors=("Label",),
)


def has_protocol(folder: Path) -> bool:
    return (folder / "raw" / "local.csv").is_file() and _scores(folder).is_file()


def transfer(folder: Path, seed: int, draws: int = 1000) -> pd.DataFrame:
    """The scored runtimes of the full-size tasks, on every machine but the local one."""
    local = read_logs([folder / "raw" / "local.csv"], _OPTIONS).records
    history = local[local["label"] == _TRAINING].groupby("kind").head(_MOST_RUNS)
    forecaster = offload.Forecaster(seed, draws=draws, ignore=["label"]).fit(history)
    forecaster.use_node_table(read_node_table(_scores(folder)))
    paths = sorted(path for path in (folder / "raw").glob("*.csv") if path.stem != "local")
    others = read_logs(paths, _OPTIONS).records
    scored = forecaster.score(others[others["label"] == _TEST], LEVEL)
    return scored[scored["response"] == "seconds"]


def _scores(folder: Path) -> Path:
    return folder.resolve().parent / "node_scores.csv"
