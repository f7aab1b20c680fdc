"""Keeping a folder's model up to date with its records and its runs."""

import hashlib
import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from offload.commands.folder import MODEL, Folder, Learned
from offload.errors import InputError
from offload.execution.interrupts import uninterrupted
from offload.forecast import Forecaster, ForecastWarning, settings
from offload.forecast.arrays import Floats
from offload.forecast.history import FEWEST_ROWS
from offload.forecast.notices import NotConvergedWarning
from offload.formats.tables.files import unescape
from offload.records import CO_RUNNERS, COMPLETED

# The nodes' 36 readings are left out: a few runs cannot tell their effects apart, and each that
# is in doubt widens the promise. A node that stays busy or hot shows in its runtimes.
_LABELS = ("task", "node", "kind", "status")
_TIMES = ("ready_s", "start_s", "end_s")
_NUMBERS = ("batch", "attempt", *_TIMES, "seconds", "memory_bytes", CO_RUNNERS)
_LONGEST_HANDOVER_S = 0.25  # A longer wait has another cause, such as a node's failure.


def predictors_of(graph: nx.DiGraph) -> dict[str, bool]:
    """Whether each of the table's predictors is a number."""
    first = next(iter(graph.nodes.values()))["predictors"]
    return {name: isinstance(value, float) for name, value in first.items()}


def learn(
    folder: Folder, records: pd.DataFrame, predictors: Mapping[str, bool], seed: int, save: bool
) -> Forecaster | None:
    """The model after all that the folder holds, or None if that is too little.

    Its file only saves time. It is made again if it is missing, or if the table's columns or
    the earlier records have changed.
    """
    state, path = folder.state, folder.path / MODEL
    history, learned = _history(records, predictors), state.learned
    if (history["status"] == COMPLETED).sum() < FEWEST_ROWS:
        return None
    ours, digest = _sha256(path) == learned.sha256, _digest(history[: learned.rows])
    if ours and (learned.predictors, learned.digest) == (predictors, digest):
        forecaster = Forecaster.load(path)
        if (learned.rows, learned.runs) == (len(history), len(state.runs)):
            return forecaster
    else:
        forecaster, learned = Forecaster(seed), Learned()
    doubled = len(history) >= 2 * learned.fitted_rows
    refit = doubled or _has_new_repeats(history, predictors, learned.rows)
    try:
        with _quietly():
            if not learned.rows:
                forecaster.fit(history)
            for run in state.runs[learned.runs :]:
                if run.promised_s and run.makespan_s:
                    outcome = (run.promised_s, run.makespan_s)
                    forecaster.record_outcome(*outcome, risk=run.risk, factor=run.factor)
            if learned.rows:
                forecaster.update(history[learned.rows :], refit=refit or None, revise=True)
    except InputError as error:  # The commands matter more than their promise.
        warnings.warn(f"the records were not learned: {error}", ForecastWarning, stacklevel=2)
        return None
    if not save:
        return forecaster
    with uninterrupted():  # The two files must agree.
        if not ours:
            folder.keep(MODEL, "was changed by something else")
        forecaster.save(path)
        state.learned = Learned(
            sha256=_sha256(path) or "",
            predictors=dict(predictors),
            rows=len(history),
            digest=_digest(history),
            fitted_rows=len(history) if refit else learned.fitted_rows,
            runs=len(state.runs),
        )
        folder.save()
    return forecaster


def for_tasks(
    forecaster: Forecaster | None, kinds: Mapping[str, str], seed: int
) -> Forecaster | None:
    """The model with which to plan tasks of these `kinds`; None if it knows none of them.

    One run cannot tell a long task from an unlucky one, and a fit takes it to be unlucky. So for
    a table's second run each record counts as two, which lie the usual noise apart.
    """
    if forecaster is None or set(kinds.values()).isdisjoint(forecaster.kinds):
        return None
    done = (records := forecaster.records)[records["status"] == COMPLETED]
    if not done["task"].is_unique or 2 * done["task"].isin(list(kinds)).sum() < len(kinds):
        return forecaster
    spread = np.exp(settings.NOISE_SD / np.sqrt(2))
    copies = [
        done.assign(**{name: done[name] * factor for name in ("seconds", "memory_bytes")})
        for factor in (spread, 1 / spread)
    ]
    with _quietly():
        return Forecaster(seed).fit(pd.concat(copies, ignore_index=True))


def _quietly() -> AbstractContextManager[None]:
    """A fit to a few records may not converge. More runs cure that, and a user has no other way."""
    return warnings.catch_warnings(action="ignore", category=NotConvergedWarning)


def _history(records: pd.DataFrame, predictors: Mapping[str, bool]) -> pd.DataFrame:
    """The columns to learn from, with the types that the present table gives them."""
    history = records.reindex(columns=[*_LABELS, *_NUMBERS, *predictors])
    for name, is_number in (dict.fromkeys(_NUMBERS, True) | dict(predictors)).items():
        if is_number:
            history[name] = pd.to_numeric(history[name], errors="coerce")
        else:
            levels = history[name].where(history[name] != "").map(unescape, na_action="ignore")
            history[name] = levels.astype("category")
    wait_s = _handover_s(history)
    return history.assign(start_s=history["start_s"] - wait_s, seconds=history["seconds"] + wait_s)


def _handover_s(history: pd.DataFrame) -> Floats:
    """How long each task's node waited for it to be sent. A plan must count that as the task's.

    The wait began when the task was ready, or at the node's last start or end if that was later.
    """
    ready_s, start_s, end_s = history[list(_TIMES)].to_numpy(float).T
    since_s = ready_s.copy()
    for rows in history.groupby(["batch", "node"]).indices.values():
        events = np.sort(np.concatenate([[-np.inf], start_s[rows], end_s[rows]]))
        last = events.searchsorted(start_s[rows], "right") - 2  # The very last is its own start.
        since_s[rows] = np.maximum(ready_s[rows], events[last])
    return np.asarray(np.nan_to_num(start_s - since_s).clip(0, _LONGEST_HANDOVER_S))


def _has_new_repeats(history: pd.DataFrame, predictors: Iterable[str], learned_rows: int) -> bool:
    """Whether a table that is run again has a task with few runs. Only a fit learns its effect."""
    done = history[history["status"] == COMPLETED]
    same = done.groupby(["task", "kind", *predictors], dropna=False, observed=True)
    earlier = same.cumcount().loc[learned_rows:]
    return bool((earlier > 0).mean() >= 0.5 and (earlier <= 1).any())


def _digest(history: pd.DataFrame) -> str:
    return hashlib.sha256(history["end_s"].to_numpy("<f8").tobytes()).hexdigest()[:16]


def _sha256(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
