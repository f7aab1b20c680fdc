"""What the records say about heat: each node's model and state, each kind's load, and the limit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import exp, inf, isfinite, nan
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from offload.forecast.features.schema import labels
from offload.forecast.order import episodes
from offload.formats.logs.rows import numbers_or_nan
from offload.records import CO_RUNNERS
from offload.runtime.protocol import NodeState
from offload.strategies.heat.model import HeatModel, Sample, State
from offload.strategies.past import Latest, latest_by_key

# As in `Sample`, and then the outcome.
_COLUMNS = (
    *("start_s", "seconds", "node_temperature_c", "node_cpu_percent", "cpu_percent", CO_RUNNERS),
    *("temperature_c", "overheated"),
)
_MOST_SAMPLES, _NEW_FOR_REFIT = 400, 16  # of a node
_LATEST_SAMPLES = 12  # that its chip may still feel
_MOST_SHARES = 15  # of a kind, for its median
_SATURATED = 0.99
_BETWEEN_RUNS_S = 1000.0
COLUMNS = ("run", "kind", "node", *_COLUMNS)  # all that are read of a history

# Runs that start from the same history begin with the same fits.
_fit = lru_cache(maxsize=64)(HeatModel.fit)


class HeatRecords:
    """It begins with `history`. Unless it `learns`, later records only tell the recent load."""

    def __init__(self, history: pd.DataFrame, learns: bool) -> None:
        self._samples: dict[str, Latest[Sample]] = latest_by_key(_MOST_SAMPLES)
        self._latest: dict[str, Latest[Sample]] = latest_by_key(_LATEST_SAMPLES)
        self._models: dict[str, HeatModel | None] = {}
        self._unfitted: Counter[str] = Counter()
        # By kind and node, and with None by kind alone.
        self._shares: dict[tuple[str, str | None], Latest[float]] = {}
        self._backgrounds: dict[str, tuple[float, float, float]] = {}  # when, its share, and its L
        self._hottest_safe_c, self._any_overheated = -inf, False
        self._learns, self._origin_s = True, 0.0
        if "overheated" in history and "node_temperature_c" in history:
            self._read(history)
        self._learns = learns

    @property
    def limit_c(self) -> float:
        """The hottest reading that was no overheating; inf until there has been a case of it."""
        return self._hottest_safe_c if self._any_overheated and self._hottest_safe_c > -inf else inf

    def add(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Of the run under way."""
        for row in rows:
            start_s, *others = (float(row.get(name, nan)) for name in _COLUMNS)
            self._add(row["kind"], row["node"], [start_s + self._origin_s, *others])

    def model(self, node: str) -> HeatModel | None:
        """None until the node has run enough tasks."""
        samples = self._samples[node]
        if self._unfitted[node] >= _NEW_FOR_REFIT:
            self._models[node], self._unfitted[node] = _fit(tuple(samples)), 0
        return self._models.get(node)

    def state(self, node: NodeState, model: HeatModel, now_s: float) -> State:
        """The background's load can be read only while the node is idle, so it is remembered."""
        running, last = node.running_tasks, self._backgrounds.get(node.name)
        background = node.cpu_percent / 100 if not running else last[1] if last else 0.0
        lagged = load = background**model.exponent
        if last:  # it may have changed at any time since, so halfway is taken
            lagged += (last[2] - load) * exp((last[0] - now_s) / 2 / model.chip_s)
        self._backgrounds[node.name] = now_s, background, lagged
        lagged += sum(model.lagged(s, now_s + self._origin_s) for s in self._latest[node.name])
        if running:
            share = sum(self.share(task.kind, node.name) for task in running)
            run_s = sum(running.values()) / len(running)
            lagged += model.after(State(0.0, load, background), share, run_s).lagged - load
        return State(node.temperature_c, lagged, background)

    def share(self, kind: str, node: str) -> float:
        """Of the node's CPU that a task wants; all of it for a kind that was never seen alone."""
        return median(self._shares.get((kind, node)) or self._shares.get((kind, None), (1.0,)))

    def _read(self, history: pd.DataFrame) -> None:
        """Runs are laid end to end on one clock. One also begins where the clock jumps back."""
        table = np.column_stack([numbers_or_nan(history, name) for name in _COLUMNS])
        start_s, end_s = table[:, 0], table[:, 0] + table[:, 1]
        begins = (np.diff(episodes(history, "run")) != 0) | (end_s[1:] < start_s[:-1])
        run = np.cumsum(np.append(False, begins))
        start_s -= pd.Series(start_s).groupby(run).transform("min").to_numpy()
        stride_s = np.nan_to_num(start_s + table[:, 1]).max() + _BETWEEN_RUNS_S
        start_s += run * stride_s
        self._origin_s = float((run[-1] + 1) * stride_s)
        names = labels(history["kind"]), labels(history["node"])
        for kind, node, values in zip(*names, table.tolist(), strict=True):
            self._add(kind, node, values)
        self._latest.clear()

    def _add(self, kind: str, node: str, values: list[float]) -> None:
        start_s, seconds, start_c, other, busy, co_runners, mean_c, overheated = values
        if self._learns and overheated == 0:
            self._hottest_safe_c = max(self._hottest_safe_c, start_c, mean_c)
        self._any_overheated |= self._learns and overheated > 0
        if not isfinite(start_s + start_c + other + busy) or not min(seconds, other, busy) >= 0:
            return
        other, busy = min(other / 100, 1.0), min(busy / 100, 1.0)
        sample = Sample(start_s, seconds, start_c, other, busy, co_runners if co_runners > 0 else 0)
        self._latest[node].append(sample)
        if not self._learns:
            return
        self._samples[node].append(sample)
        self._unfitted[node] += 1
        for key in () if sample.co_runners else ((kind, node), (kind, None)):
            shares = self._shares.setdefault(key, Latest(maxlen=_MOST_SHARES))
            shares.append(1.0 if busy > _SATURATED else max(busy - other, 0.0))
