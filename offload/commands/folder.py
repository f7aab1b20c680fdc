"""The folder in which runs of commands leave their records, their logs and the model."""

import fcntl
import hashlib
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd
from pydantic import BaseModel, Field, ValidationError

from bsmrmr.files import set_aside, write_whole
from offload.errors import InputError
from offload.formats.tables.files import unescape
from offload.records import COMPLETED

_FORMAT, _VERSION = "fogcast-runs", 1
RECORDS, MODEL, RUNS, LOGS, PAGE = (
    "records.csv",
    "model.fogcast",
    "runs.json",
    "logs",
    "report.html",
)


class Entry(BaseModel):
    """One run. It has no makespan unless all its tasks completed."""

    batch: int
    started: str
    tasks: int
    risk: float
    factor: float = 1.0  # the track record's, which the promise includes
    promised_s: float | None = None
    makespan_s: float | None = None


class Learned(BaseModel):
    """What the model's file has been taught."""

    sha256: str = ""
    predictors: dict[str, bool] = {}  # whether each is a number
    rows: int = 0  # of the records
    digest: str = ""  # of those rows
    fitted_rows: int = 0
    runs: int = 0


class State(BaseModel):
    """What `runs.json` holds."""

    format: str = _FORMAT
    version: int = _VERSION
    runs: list[Entry] = []
    digests: dict[str, str] = {}  # of each task of the last run's table
    skipped: list[str] = []  # those that it did not run, as they had completed before
    learned: Learned = Field(default_factory=Learned)


class Folder:
    """Without `runs.json`, nothing in it counts as ours."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._found = _read_state(self.path / RUNS)
        self.state = self._found or State()

    @classmethod
    @contextmanager
    def locked(cls, path: str | os.PathLike[str]) -> Iterator["Folder"]:
        """The system frees the lock, however its holder ends."""
        Path(path).mkdir(parents=True, exist_ok=True)
        with (Path(path) / ".fogcast-lock").open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another fogcast is running in {path}; wait for it, or give another folder"
                ) from None
            yield cls(path)

    def claim(self, resume: bool) -> None:
        """Move other work's files out of the way of a run."""
        if not resume and self.state.runs and self.state.runs[-1].makespan_s:
            self.state.digests = {}  # or this run, stopped as it plans, would seem to be done
        foreign = [] if self._found else [RECORDS, MODEL, RUNS]
        for name in foreign + [LOGS] * (not (self.path / LOGS).is_dir()):
            self.keep(name, "is not from a run of commands")
        self._found = self.state
        self.save()

    def keep(self, name: str, why: str) -> None:
        if os.path.lexists(path := self.path / name):
            warnings.warn(f"{path} {why}, so it is kept as {set_aside(path)}", stacklevel=2)

    def save(self) -> None:
        with write_whole(self.path / RUNS) as stream:
            stream.write(json.dumps(self.state.model_dump(), indent=1).encode())

    def records(self) -> pd.DataFrame:
        """Every cell is text, but for `batch`."""
        path, empty = self.path / RECORDS, pd.DataFrame(columns=["batch", "task", "status"])
        if not self._found or not path.is_file() or not path.stat().st_size:
            return empty
        try:
            table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
            table = table.rename(columns=unescape).fillna("")
            for name in ("task", "kind", "node"):
                table[name] = table[name].map(unescape)
            table = table.assign(batch=pd.to_numeric(table["batch"], errors="coerce"))
            return table.dropna(subset=["batch", "status"]).reset_index(drop=True)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path} is no longer as fogcast wrote it ({error!r:.200}); mend it, or move it"
            ) from None

    def completed(self, graph: nx.DiGraph, records: pd.DataFrame) -> set[str]:
        """The tasks that need not run again: the last run did them, or found them done.

        A task whose command or parents have changed is not among them, nor is any after it.
        """
        state, done = self.state, set[str]()
        if not state.runs:
            return done
        last = records[records["batch"] == state.runs[-1].batch]
        ended = {*state.skipped, *last["task"][last["status"] == COMPLETED]}
        for task in nx.topological_sort(graph):
            same = task in ended and state.digests.get(task) == _digest(graph, task)
            if same and done.issuperset(graph.predecessors(task)):
                done.add(task)
        return done

    def begin(self, graph: nx.DiGraph, skipped: list[str], **entry: Any) -> None:
        """Call it before any task starts, so that the run can be resumed however it ends."""
        started = datetime.now(UTC).isoformat(timespec="seconds")
        self.state.runs.append(Entry(started=started, tasks=len(graph) - len(skipped), **entry))
        self.state.digests = {task: _digest(graph, task) for task in graph}
        self.state.skipped = skipped
        self.save()


def _digest(graph: nx.DiGraph, task: str) -> str:
    work = [graph.nodes[task]["command"], sorted(graph.predecessors(task)), str(Path.cwd())]
    return hashlib.sha256(json.dumps(work).encode()).hexdigest()[:16]


def _read_state(path: Path) -> State | None:
    """None if there is no such file, or it is another program's."""
    data = path.read_bytes() if path.is_file() else b""
    if f'"{_FORMAT}"'.encode() not in data:
        return None
    try:
        content: Any = json.loads(data)
        if content["version"] > _VERSION:
            raise InputError(
                f"{path} was written by a later fogcast; upgrade, or use another folder"
            )
        return State.model_validate(content)
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{path} is damaged; restore it, or remove it to start anew") from None
