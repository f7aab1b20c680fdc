"""The forecaster's public face."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast import storage, training
from offload.forecast.arrays import Floats
from offload.forecast.backtest import Backtest, hold_out
from offload.forecast.drawing.joint import draw_scenarios
from offload.forecast.drawing.marginal import STATISTICS, summarise
from offload.forecast.features.predictors import steady_columns
from offload.forecast.features.schema import labels, require
from offload.forecast.learned import Learned, Query
from offload.forecast.notices import ForecastWarning, point_out
from offload.forecast.selection import FEWEST_ROWS, thinned, usable
from offload.forecast.uncertainty.benchmarks import Benchmarks
from offload.formats.logs import LogOptions
from offload.formats.logs.rows import is_censored
from offload.problems.arrays import check_count, check_probability
from offload.problems.scenarios import Scenarios

_FEWEST_DRAWS, _FEWEST_MAX_ROWS = 20, 10


class Forecaster:
    """Learns from records of past tasks, and forecasts other tasks on any nodes.

    Args:
        seed: The same records and seed give the same forecasts.
        draws: How many posterior draws to keep. The time for a fit grows in step.
        max_rows: Learn from about this many records at most: the latest of each kind and node.
        responses: Columns to forecast besides the standard ones.
        ignore: Columns to leave out.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        draws: int = 1000,
        max_rows: int = 12_000,
        responses: Sequence[str] = (),
        ignore: Sequence[str] = (),
    ) -> None:
        self._seed = check_count("seed", seed, 0)
        self._draws = check_count("draws", draws, _FEWEST_DRAWS)
        self._max_rows = check_count("max_rows", max_rows, _FEWEST_MAX_ROWS)
        self._added, self._ignore = tuple(responses), tuple(ignore)
        self._sampler = training.Sampler(self._seed, self._draws)
        self._records = pd.DataFrame()
        self._scores: pd.DataFrame | None = None
        self._state: Learned | None = None
        # How the command line read the log, so that it can read tasks in the same way.
        self.log_options = LogOptions()

    def fit(self, records: pd.DataFrame, progress: training.Progress | None = None) -> Forecaster:
        """Learn from `node`, `kind`, `seconds` and the rest. `progress` gets (done, total)."""
        records = thinned(usable(records), self._max_rows)
        encoder = training.learn_encoder(records, self._added, self._ignore, self._seed)
        sampler = training.Sampler(self._seed, self._draws)
        return self._keep(training.learn(records, encoder, sampler, progress), records, sampler)

    def update(self, records: pd.DataFrame) -> Forecaster:
        """Learn from more records. The sampler goes on where it can, and starts anew otherwise."""
        if self._state is None:
            return self.fit(records)
        if (new := usable(records)).empty:
            return self
        if "run" in self._records and "run" not in new:
            new = new.assign(run="update")
        records = thinned(pd.concat([self._records, new], ignore_index=True), self._max_rows)
        encoder = training.still_fits(self._state.encoder, records)
        woke = steady_columns(self._records, self._ignore) - steady_columns(records, self._ignore)
        if encoder is None or woke or self._sampler.amounts is None:
            return self.fit(records)
        learned = training.learn(records, encoder, self._sampler, earlier=self._state)
        return self._keep(learned, records, self._sampler)

    def use_node_table(self, table: pd.DataFrame) -> Forecaster:
        """Judge nodes that the records lack by benchmark scores, of which higher is faster.

        `table` is indexed by node, and must hold at least one node of the records.
        """
        self._state = _with_scores(self._learned, table)
        self._scores = table
        return self

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._learned.schema.nodes

    @property
    def kinds(self) -> tuple[str, ...]:
        return self._learned.schema.kinds

    @property
    def responses(self) -> dict[str, str]:
        """Each response's family."""
        return {response.name: response.family for response in self._learned.schema.responses}

    @property
    def predictors(self) -> dict[str, str]:
        """The columns that tasks need, each with its scale: "log", "linear" or "category"."""
        predictors = self._learned.schema.predictors
        return {p.name: p.scale for p in predictors if not p.of_node}

    @property
    def node_predictors(self) -> dict[str, str]:
        """The columns that a node's `state` may have, each with its scale."""
        return {p.name: p.scale for p in self._learned.schema.predictors if p.of_node}

    @property
    def records(self) -> pd.DataFrame:
        """The records that were learned from: of a very long log, only `max_rows`."""
        return self._records.copy()

    def predict(
        self,
        tasks: pd.DataFrame,
        nodes: Iterable[Hashable] | None = None,
        level: float = 0.9,
        *,
        state: pd.DataFrame | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Columns task, node, response, mean, median, lower and upper; a flag's mean is its chance.

        `tasks` has `kind` and the predictors. Without a column `task`, its index names them.
        """
        level = check_probability("level", level)
        names = self._nodes(nodes)
        query = self._query(tasks, names, state)
        ids = tasks.get("task", tasks.index).to_numpy()
        places = pd.DataFrame({"task": ids.repeat(len(names)), "node": names * len(ids)})
        seed = self._seed if seed is None else check_count("seed", seed, 0)
        return self._table(places, summarise(self._learned, query, level, seed))

    def score(self, records: pd.DataFrame, level: float = 0.9) -> pd.DataFrame:
        """Forecast completed tasks from what was known as each one started.

        Columns row (of `records`' index), node, kind, response, actual, mean, median, lower, upper.
        """
        level, learned = check_probability("level", level), self._learned
        records = usable(records)
        records = records[~is_censored(records).to_numpy()]
        query = learned.encoder.past(records)
        point_out(learned, query, records, 1)
        places = records[["node", "kind"]].reset_index(drop=True)
        places.insert(0, "row", records.index.to_numpy())
        table = self._table(places, summarise(learned, query, level, self._seed))
        table.insert(4, "actual", learned.schema.outcomes(records).ravel())
        return table

    def backtest(
        self, level: float = 0.9, progress: training.Progress | None = None
    ) -> Backtest | None:
        """Fit again without a fifth of the records, and score on those. None if they are few."""
        level = check_probability("level", level)
        held, which = hold_out(self._records, self._learned.encoder)
        complete = ~is_censored(self._records).to_numpy()
        held &= complete
        if not held.any() or (complete & ~held).sum() < FEWEST_ROWS:
            return None
        draws = max(self._draws // 2, _FEWEST_DRAWS)
        rest = self._records[~held]
        added = [name for name in self._added if rest[name].notna().any()]
        trial = Forecaster(
            self._seed, draws=draws, max_rows=self._max_rows, responses=added, ignore=self._ignore
        )
        with warnings.catch_warnings():
            # To reach past the records is the trial's purpose.
            warnings.simplefilter("ignore", ForecastWarning)
            scored = trial.fit(rest, progress).score(self._records[held], level)
        return Backtest.of(scored, which, level)

    def scenarios(
        self,
        tasks: pd.DataFrame,
        nodes: Iterable[Hashable] | None = None,
        *,
        draws: int = 1000,
        seed: int | np.random.Generator = 0,
        state: pd.DataFrame | None = None,
    ) -> Scenarios:
        """Joint draws of durations (draws, tasks, nodes), of the hazards, and of their slopes.

        `state` is indexed by node, with the readings of a node that is about to start a task.
        """
        draws = check_count("draws", draws, 1)
        query = self._query(tasks, self._nodes(nodes), state)
        return draw_scenarios(self._learned, query, draws, np.random.default_rng(seed))

    def transfer_factors(self, draws: int, tasks: int, seed: int = 0) -> Floats:
        """(draws, tasks): how much longer each task's downloads take than on an idle network."""
        return np.random.default_rng(seed).choice(self._learned.slowdowns, (draws, tasks))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, which also holds the records that were learned from."""
        scores = None if self._scores is None else self._scores.rename_axis("node").reset_index()
        columns = {"responses": self._added, "ignore": self._ignore}
        settings = {"draws": self._draws, "max_rows": self._max_rows, **columns}
        content = {"settings": {"seed": self._seed, **settings}, "log_options": self.log_options}
        storage.write(
            path, {**content, "learned": self._learned, "records": self._records, "scores": scores}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Forecaster:
        content = storage.read(path)
        try:
            forecaster = cls(**content["settings"])
            forecaster._state, forecaster._records = content["learned"], content["records"]
            forecaster.log_options = content["log_options"]
            if content["scores"] is not None:
                forecaster._scores = content["scores"].set_index("node")
        except (LookupError, TypeError) as error:
            raise storage.not_a_model(path) from error
        return forecaster

    @property
    def _learned(self) -> Learned:
        if self._state is None:
            raise InputError("the forecaster has learned nothing yet; call fit(records) first")
        return self._state

    def _keep(
        self, learned: Learned, records: pd.DataFrame, sampler: training.Sampler
    ) -> Forecaster:
        self._state = learned if self._scores is None else _with_scores(learned, self._scores)
        self._records, self._sampler = records, sampler
        return self

    def _nodes(self, nodes: Iterable[Hashable] | None) -> list[Hashable]:
        names: list[Hashable] = list(self.nodes if nodes is None else nodes)
        if isinstance(nodes, str) or not names or len(set(labels(names))) < len(names):
            raise InputError(f"nodes must be a list of different names, not {nodes!r}")
        return names

    def _query(
        self, tasks: pd.DataFrame, nodes: list[Hashable], state: pd.DataFrame | None
    ) -> Query:
        learned, names = self._learned, labels(nodes)
        require(tasks, "kind", "tasks")
        readings = None if state is None else learned.schema.readings(state, names)
        query = learned.encoder.future(tasks, names, readings)
        point_out(learned, query, tasks, len(names))
        return query

    def _table(self, places: pd.DataFrame, statistics: Floats) -> pd.DataFrame:
        """A row for each of `places` and each response."""
        responses = list(self.responses)
        table = places.loc[places.index.repeat(len(responses))].reset_index(drop=True)
        table["response"] = responses * len(places)
        table[list(STATISTICS)] = statistics.reshape(-1, len(STATISTICS))
        return table


def _with_scores(learned: Learned, table: pd.DataFrame) -> Learned:
    effects = learned.schema.duration_sign * learned.novelty.node_effects[:, 0]
    return replace(learned, benchmarks=Benchmarks.learn(table, learned.schema.nodes, effects))
