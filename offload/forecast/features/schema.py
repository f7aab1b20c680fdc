"""What the records held, and any table's rows in those terms."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bsmrmr.inputs.labels import label_text
from offload.errors import InputError
from offload.forecast.arrays import Flags, Floats, Ints
from offload.forecast.features.predictors import Predictor, is_numeric, steady_columns
from offload.forecast.features.responses import Response, numbers
from offload.formats.logs.rows import is_censored
from offload.formats.roles import role
from offload.records import CO_RUNNERS, RESPONSES

NEW = -1
_CAUSES = ("temperature_c", "memory_bytes")


@dataclass(frozen=True)
class Rows:
    """Tasks on nodes, as numbers. A kind or a node that the records lacked is `NEW`."""

    kind: Ints
    node: Ints
    values: Floats  # (rows, predictors), NaN where unknown
    work_s: Floats  # the work on the node since its state was read
    fresh: Flags  # whether the state was read as this very task was dispatched
    task: Ints  # which of the tasks that the records repeat this is, or `NEW`
    co_runners: Floats  # the mean number of other tasks on the node; NaN for as many as usual

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, index: Any) -> Rows:
        return Rows(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True)
class Schema:
    kinds: tuple[str, ...]
    nodes: tuple[str, ...]
    responses: tuple[Response, ...]  # the one that gives durations first
    predictors: tuple[Predictor, ...]
    counts_co_runners: bool  # or the column of that name is ignored, a response or a predictor

    @classmethod
    def learn(
        cls,
        records: pd.DataFrame,
        added: Collection[str],
        ignore: Collection[str],
        kept: Collection[str] = (),
    ) -> Schema:
        """`added` names responses besides the standard ones. `kept` are predictors by any name."""
        every = dict.fromkeys(("seconds", "throughput", *RESPONSES, *added))
        names = [name for name in every if name not in ignore]
        responses: list[Response] = []
        for name in (name for name in names if name in records or name in added):
            require(records, name, "records")
            if not np.isnan(values := numbers(records, name)).all():
                response = Response.learn(name, values, gives_durations=not responses)
                if not np.isnan(response.observed(values)).all():
                    responses.append(response)
        if not responses or responses[0].name not in ("seconds", "throughput"):
            raise InputError("the records need a column 'seconds', with some values above 0")
        responses.sort(key=lambda response: response.family == "bernoulli")
        left_out = {*added, *ignore, *steady_columns(records, ignore)}
        if CO_RUNNERS in records and not _holds_counts(records[CO_RUNNERS]):
            kept = {*kept, CO_RUNNERS}
        candidates = [
            Predictor.learn(records, name)
            for name in sorted(name for name in records.columns if isinstance(name, str))
            if (role(name) == "predictor" or name in kept) and name not in left_out
            if not pd.api.types.is_datetime64_any_dtype(records[name])
        ]
        kinds, nodes = (tuple(sorted(set(labels(records[name])))) for name in ("kind", "node"))
        counted = CO_RUNNERS not in (*added, *ignore, *kept)
        return cls(kinds, nodes, tuple(responses), tuple(filter(None, candidates)), counted)

    @property
    def of_task(self) -> list[int]:
        return [index for index, predictor in enumerate(self.predictors) if not predictor.of_node]

    @property
    def of_node(self) -> list[int]:
        return [index for index, predictor in enumerate(self.predictors) if predictor.of_node]

    def of_family(self, *families: str) -> list[int]:
        return [index for index, r in enumerate(self.responses) if r.family in families]

    @property
    def continuous(self) -> list[int]:
        return self.of_family("lognormal", "normal")

    @property
    def duration_sign(self) -> int:
        """Whether the first response rises or falls with the duration."""
        return 1 if self.responses[0].name == "seconds" else -1

    def causes(self, family: str) -> list[int]:
        """What counts or flags are forecast from, as places among the continuous responses."""
        names = [self.responses[r].name for r in self.continuous] if family == "bernoulli" else []
        return [place for place, name in enumerate(names) if name in _CAUSES] or [0]

    def outcomes(self, records: pd.DataFrame) -> Floats:
        """(rows, responses), NaN where a response was not measured."""
        out = np.full((len(records), len(self.responses)), np.nan)
        for own, response in zip(out.T, self.responses, strict=True):
            if response.name in records:
                own[:] = response.observed(numbers(records, response.name))
            if response.name == "throughput":
                own[is_censored(records).to_numpy()] = np.nan
        return out

    def co_runners(self, frame: pd.DataFrame) -> Floats:
        """Without that column, tasks are alone."""
        if not self.counts_co_runners or CO_RUNNERS not in frame:
            return np.zeros(len(frame))
        if ((counts := numbers(frame, CO_RUNNERS)) < 0).any():
            raise InputError(
                f"column {CO_RUNNERS!r} counts the other tasks on a node, so it cannot hold "
                f"{np.nanmin(counts):g}; correct it, or fit with `ignore=[{CO_RUNNERS!r}]`"
            )
        return counts

    def readings(self, state: pd.DataFrame, nodes: Sequence[str]) -> Floats:
        """(nodes, node predictors) from a frame indexed by node; NaN for what it lacks."""
        if not isinstance(state, pd.DataFrame) or not state.index.is_unique:
            raise InputError("the state must be a data frame with one row for each node")
        names = [self.predictors[index].name for index in self.of_node]
        try:
            values = state.reindex(columns=names).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"the nodes' state must hold numbers: {error}") from error
        values = np.vstack([values, np.full(len(names), np.nan)])[codes(nodes, labels(state.index))]
        return np.where(np.isfinite(values), values, np.nan)

    def encode(self, frame: pd.DataFrame, what: str) -> Rows:
        """The frame's rows. The node and its state may be absent; a task's predictors may not."""
        require(frame, "kind", what)
        count = len(frame)
        values = np.full((count, len(self.predictors)), np.nan)
        for index, predictor in enumerate(self.predictors):
            if not predictor.of_node or predictor.name in frame:
                require(frame, predictor.name, what)
                values[:, index] = predictor.encode(frame)
        node = codes(labels(frame["node"]), self.nodes) if "node" in frame else np.full(count, NEW)
        kind = codes(labels(frame["kind"]), self.kinds)
        state = (np.zeros(count), np.ones(count, bool))
        return Rows(kind, node, values, *state, np.full(count, NEW), self.co_runners(frame))


def _holds_counts(column: pd.Series) -> bool:
    """And not, say, the neighbours' names."""
    return column.dropna().empty or is_numeric(column.dropna())


def labels(column: Any) -> list[str]:
    """Names are compared as text, so that node 1 of a frame is node "1" of a file."""
    names = column.tolist() if hasattr(column, "tolist") else column
    return [name if type(name) is str else _text(name) for name in names]


def _text(name: object) -> str:
    """One empty cell turns a column of whole numbers into floats."""
    return label_text(name) if isinstance(name, float | np.floating) else str(name)


def codes(names: Sequence[str], known: Sequence[str]) -> Ints:
    places = {name: index for index, name in enumerate(known)}
    return np.array([places.get(name, NEW) for name in names], dtype=np.intp)


def require(frame: pd.DataFrame, name: str, what: str) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the {what} must be a data frame, not {type(frame).__name__}")
    if name not in frame:
        raise InputError(f"the {what} have no column {name!r}")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"the {what} have two columns called {repeated!r}")
