"""The forecaster's public face."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bsmrmr.threads import one_blas_thread
from offload.errors import InputError, blaming
from offload.forecast import order, refits, saving, settings, storage, tables, training
from offload.forecast.arrays import Floats
from offload.forecast.failures import Failures
from offload.forecast.features.schema import labels, require
from offload.forecast.features.state import without_own_load
from offload.forecast.history import History, Records, as_log, usable, with_failed
from offload.forecast.holdout import Backtest, try_out
from offload.forecast.intervals import summarise
from offload.forecast.learning import FEWEST_DRAWS, Learning
from offload.forecast.model import Model, Query, Shift
from offload.forecast.notices import (
    ForecastWarning,
    point_out,
    point_out_co_runners,
    point_out_convergence,
)
from offload.forecast.problems import tasks_to_predict
from offload.forecast.quantiles import upper_quantiles
from offload.forecast.regression import Progress
from offload.forecast.replay import SEEDING_DRAWS, seed_track_record
from offload.forecast.sharing import read_co_runners
from offload.forecast.track_record import TrackRecord
from offload.formats import limits
from offload.formats.logs import LogOptions
from offload.formats.logs.opening import File
from offload.formats.logs.reading import as_paths
from offload.formats.logs.rows import is_censored
from offload.formats.tasks import read_node_table
from offload.planning.certificate import Evidence
from offload.planning.result import Result
from offload.problems.arrays import check_amount, check_count, check_probability
from offload.problems.scenarios import Hazard, Scenarios
from offload.records import CO_RUNNERS, HAZARDS

_FEWEST_MAX_ROWS = 10
_WIDEST_TAIL = 0.25  # of an upper quantile


class Forecaster:
    """Learns from records of past tasks, and forecasts other tasks on any nodes.

    Args:
        seed: The same records and seed give the same forecasts.
        draws: How many posterior draws to keep. The time for a fit grows in step.
        max_rows: Keep about this many records at most, and fit the regression to those.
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
        self._learning = Learning(
            check_count("seed", seed, 0),
            check_count("draws", draws, FEWEST_DRAWS),
            check_count("max_rows", max_rows, _FEWEST_MAX_ROWS),
            tuple(responses),
            tuple(ignore),
        )
        self._track_record = TrackRecord()
        self._hazard_shifts: dict[str, float] = {}  # of the log odds, by plans' outcomes
        self._failures = Failures()
        # How the log's file was read, so that later logs and tasks are read in the same way.
        self.log_options = LogOptions()

    def fit(
        self, records: Records, progress: Progress | None = None, *, replay: bool = True
    ) -> Forecaster:
        """Learn from `node`, `kind`, `seconds` and the rest. `progress` gets (done, total).

        `records` is a frame, a log's path, or what `read_logs` gave. The track record starts anew,
        from a replay of the log's last batches, or empty if `replay` is false.
        """
        learning, log = self._learning, None
        if not isinstance(records, pd.DataFrame):
            log = as_log(records, self.log_options)
            named = [name for name in log.named("response") if name not in learning.ignore]
            learning = replace(learning, added=tuple(dict.fromkeys((*learning.added, *named))))
            records = log.records
        own = tuple(records.columns) if log else learning.own_columns
        history = History.of(usable(records, own))
        self._learning = learning.fitted(history, training.part_of(progress, 0, 4, 4 + replay))
        self.log_options = log.options if log else self.log_options
        self._failures, self._hazard_shifts = Failures().added(with_failed(records, log), own), {}
        self._track_record = TrackRecord()  # in case the replay is interrupted
        if replay:
            self._track_record = self._replayed(
                history.records, training.part_of(progress, 4, 5, 5)
            )
        point_out_convergence(self._model)
        return self

    def update(
        self, records: Records, *, refit: bool | None = None, revise: bool = False
    ) -> Forecaster:
        """Learn from later records, at a cost that does not depend on the log's length.

        That moves the levels and the noise. With `refit` the regression is fitted again too. By
        default it is when the new records outnumber those that it was fitted to. Of a file,
        only the `unseen` records count.

        With `revise`, an unusual step has the last three updates learned again, so that their
        errors widen neither the noise nor, through the track record, later promises.
        """
        before, log = self._learning, None
        if before.state is None:
            return self.fit(records)
        if not isinstance(records, pd.DataFrame):
            log = as_log(records, self.log_options)
            records = self.unseen(log.records)
        new = before.checked(usable(records, before.own_columns))
        failures = self._failures.added(with_failed(records, log), before.own_columns)
        self._learning, explained = before.updated(new, refit, revise)
        self._track_record, self._failures = self._track_record.excused(explained), failures
        if self._model is not before.model:
            point_out_convergence(self._model)
        return self

    def unseen(self, records: pd.DataFrame) -> pd.DataFrame:
        """The records that have not been learned yet, as of a log that has grown.

        Records without a time or a batch are recognised only if the log begins with all of them.
        """
        learning = self._learning
        records = usable(records, learning.own_columns)
        if not learning.log:
            return records
        kept = History.joined(learning.log).records
        return records[~order.seen(records, kept, thinned=len(kept) >= learning.max_rows)]

    def record_outcome(
        self,
        result: Result | float,
        makespan_s: float,
        *,
        risk: float = 0.05,
        factor: float | None = None,
    ) -> Forecaster:
        """Enter what a plan took in the track record, which corrects later promises.

        `result` is the plan's result, or the seconds that were promised at `risk`. Those are
        taken to include the present factor of `evidence`, unless `factor` gives an earlier one.
        """
        self._track_record = self._track_record.added(result, makespan_s, risk, factor=factor)
        self._learning = replace(self._learning, outcomes=self._learning.outcomes + 1)
        return self

    def record_hazard(self, name: str, chance: float, befell: bool) -> Forecaster:
        """Enter whether a hazard befell a plan that gave it this `chance`.

        Later scenarios have it more often, or less, until plans' chances match their outcomes.
        """
        if name not in HAZARDS:
            raise InputError(f"the hazards are {' and '.join(HAZARDS)}, not {name!r}")
        if check_amount("chance", chance) > 1:
            raise InputError(f"chance must be from 0 to 1, not {chance!r}")
        shift = self._hazard_shifts.get(name, 0.0) + settings.HAZARD_GAIN * (bool(befell) - chance)
        shift = float(np.clip(shift, *settings.HAZARD_SHIFTS))
        self._hazard_shifts = self._hazard_shifts | {name: shift}
        return self

    @property
    def track_record(self) -> pd.DataFrame:
        """A row for each promise: promised_s, makespan_s, risk, forecast_s, replayed and kept."""
        return self._track_record.frame()

    def evidence(self, risk: float = 0.05, *, replayed: bool = True) -> Evidence:
        """How many of the latest promises were kept, and the factor on the next one.

        With `replayed=False`, those of the log's replay are left out.
        """
        record = self._track_record if replayed else self._track_record.without_replay()
        return record.evidence(check_probability("risk", risk))

    @property
    def hazard_shifts(self) -> dict[str, float]:
        """By name, what `record_hazard` has added to the log odds."""
        return dict(self._hazard_shifts)

    @property
    def failures(self) -> pd.DataFrame:
        """By node: failures_per_hour of tasks, and the retry_chance for other reasons."""
        return self._failures.frame()

    @property
    def shifts(self) -> pd.DataFrame:
        """The steps in durations that the last `fit` or `update` found: node, kind and factor."""
        return pd.DataFrame(self._model.shifts, columns=list(Shift._fields))

    @property
    def converged(self) -> bool:
        """Whether the sampler's chains agree on the forecasts."""
        return not self._model.r_hat

    def use_node_table(self, table: pd.DataFrame | File, decimal: str | None = None) -> Forecaster:
        """Judge nodes that the records lack by benchmark scores, of which higher is faster.

        `table` is indexed by node, or is a file. It must hold at least one node of the records.
        """
        if not isinstance(table, pd.DataFrame):
            scores = read_node_table(as_paths(table)[0], decimal)
            with blaming(table):
                return self.use_node_table(scores)
        self._model.benchmarks(table)
        self._learning = replace(self._learning, node_table=table)
        return self

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(sorted(self._model.nodes))

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(sorted(self._model.kinds))

    @property
    def responses(self) -> dict[str, str]:
        """Each response's family."""
        return {response.name: response.family for response in self._model.schema.responses}

    @property
    def predictors(self) -> dict[str, str]:
        """The columns that tasks need, each with its scale: "log", "linear" or "category"."""
        predictors = self._model.schema.predictors
        return {p.name: p.scale for p in predictors if not p.of_node}

    @property
    def node_predictors(self) -> dict[str, str]:
        """The columns that a node's `state` may have, each with its scale."""
        return {p.name: p.scale for p in self._model.schema.predictors if p.of_node}

    @property
    def co_runners(self) -> dict[str, float]:
        """The most co-runners that a task had on each node; empty if none had any."""
        sharing, nodes = self._model.design.sharing, self._model.schema.nodes
        return dict(zip(nodes, sharing.most[:-1].tolist(), strict=True)) if sharing else {}

    @property
    def records(self) -> pd.DataFrame:
        """The records that are kept: of a very long log, only `max_rows`."""
        return self._learning.history.records.copy() if self._learning.log else pd.DataFrame()

    def predict(
        self,
        tasks: pd.DataFrame | File,
        nodes: Iterable[Hashable] | None = None,
        level: float = 0.9,
        *,
        decimal: str | None = None,
        state: pd.DataFrame | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Columns task, node, response, mean, median, lower and upper; a flag's mean is its chance.

        `tasks` has `kind` and the predictors. Without a column `task`, its index names them.
        A task runs alone, or beside as many others as a column `co_runners` says. `tasks` may be
        the path of a table or a workflow, with `decimal` as the table's decimal mark.
        """
        level = check_probability("level", level)
        names = self._nodes(nodes)
        if isinstance(tasks, str | os.PathLike):
            counted = self._model.schema.counts_co_runners
            path, tasks = tasks, tasks_to_predict(self, tasks, decimal, counted)
            pairs = len(tasks) * len(names)
            limits.check(path, pairs, limits.FORECASTS, "pairs of a task and a node")
        query = self._query(tasks, names, state)
        point_out_co_runners(self._model, query)
        ids = tasks.get("task", tasks.index).to_numpy()
        places = pd.DataFrame({"task": ids.repeat(len(names)), "node": names * len(ids)})
        seed = self._learning.seed if seed is None else check_count("seed", seed, 0)
        statistics = summarise(self._model, query, self._learning.scores, level, seed)
        return tables.by_response(self._model, places, statistics)

    def score(self, records: pd.DataFrame, level: float = 0.9) -> pd.DataFrame:
        """Forecast completed tasks from what was known as each one started.

        Columns row (of `records`' index), node, kind, response, actual, mean, median, lower, upper.
        Records that continue the log in time are forecast batch by batch, each after the earlier.
        """
        level, learning = check_probability("level", level), self._learning
        model, scores, last = learning.model, learning.scores, learning.log[-1]
        records = usable(records, learning.own_columns)
        records = records[~is_censored(records).to_numpy()]
        point_out(model, model.past(records), scores, records, 1)
        later = last.next(records) if model.moves and order.follows(records, last.records) else None
        return tables.beside_actual(model, records, later, scores, level, learning.seed)

    def backtest(self, level: float = 0.9, progress: Progress | None = None) -> Backtest | None:
        """Fit again without a fifth of the records, and score on those. None if they are few."""
        return try_out(self._learning, check_probability("level", level), progress)

    def scenarios(
        self,
        tasks: pd.DataFrame,
        nodes: Iterable[Hashable] | None = None,
        *,
        draws: int = 1000,
        seed: int | np.random.Generator = 0,
        state: pd.DataFrame | None = None,
        co_runners: ArrayLike = 0.0,
        failures: bool = True,
    ) -> Scenarios:
        """Joint draws of durations (draws, tasks, nodes), hazards, slopes and contention.

        Durations and hazards are those of a task that runs alone.

        Args:
            state: Indexed by node, with the readings of a node that is about to start a task.
            co_runners: The most other tasks that the plan may put beside one: a number, (nodes,)
                or (tasks, nodes). Past the log's range, that widens the contention and warns.
            failures: Whether a duration includes failed attempts, and the waits after them.
        """
        from offload.forecast.scenarios import draw_scenarios  # loads numba

        draws, names = check_count("draws", draws, 1), self._nodes(nodes)
        require(tasks, "kind", "tasks")
        if self._model.schema.counts_co_runners and CO_RUNNERS in tasks:
            tasks = tasks.drop(columns=CO_RUNNERS)
        query = self._query(tasks, names, state)
        query = query.beside(read_co_runners(co_runners, len(tasks), len(names)))
        point_out_co_runners(self._model, query)
        rng = np.random.default_rng(seed)
        drawn = draw_scenarios(self._model, query, self._learning.scores, draws, rng)
        for name, hazard in (drawn.hazards or {}).items():
            if name in self._hazard_shifts and isinstance(hazard, Hazard):
                hazard.margins[...] += self._hazard_shifts[name]
        if failures:
            kinds = labels(tasks["kind"])
            self._failures.lengthen(np.asarray(drawn.durations), kinds, labels(names), rng)
        return drawn

    def memory(
        self,
        tasks: pd.DataFrame,
        nodes: Iterable[Hashable] | None = None,
        risk: float = 0.05,
        *,
        state: pd.DataFrame | None = None,
    ) -> tuple[Floats, Floats]:
        """Two of (tasks, nodes): the median bytes, and those exceeded with a chance of `risk`."""
        if "memory_bytes" not in self.responses:
            raise InputError("the forecaster has not learned memory_bytes")
        names, tail = self._nodes(nodes), min(check_probability("risk", risk), _WIDEST_TAIL)
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):  # as for runtimes
            query = self._query(tasks, names, state)
        median, upper = upper_quantiles(self._model, query, "memory_bytes", tail)
        return median.reshape(-1, len(names)), upper.reshape(-1, len(names))

    def transfer_factors(self, draws: int, tasks: int, seed: int = 0) -> Floats:
        """(draws, tasks): how much longer each task's downloads take than on an idle network."""
        return np.random.default_rng(seed).choice(self._model.slowdowns, (draws, tasks))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, which also holds the records and the track record."""
        saved = saving.Saved(
            self._learning, self._track_record, self._failures, self._hazard_shifts
        )
        storage.write(path, saving.content_of(saved, self.log_options))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Forecaster:
        """Read what `save` wrote. A file of version 1 is fitted again from its records."""
        with storage.reading(path) as content:
            loaded = cls(**content["settings"])
            loaded.log_options = content["log_options"]
            if "records" in content:
                kept = (CO_RUNNERS,) * (CO_RUNNERS in content["records"])
                loaded._learning = replace(loaded._learning, kept=kept)
                loaded.fit(content["records"])
            else:
                saved = saving.restored(loaded._learning, content)
                loaded._learning, loaded._track_record = saved.learning, saved.track_record
                loaded._failures, loaded._hazard_shifts = saved.failures, saved.hazard_shifts
            if content["scores"] is not None:
                loaded.use_node_table(content["scores"].set_index("node"))
        return loaded

    @property
    def _model(self) -> Model:
        return self._learning.model

    @one_blas_thread()
    def _replayed(self, records: pd.DataFrame, progress: Progress | None) -> TrackRecord:
        own, duration = self._learning, self._model.schema.responses[0].name
        others = [n for n in (*own.ignore, *own.added, *self.responses) if n != duration]
        others += [CO_RUNNERS] * (CO_RUNNERS not in records)  # judged on the whole log
        trial: Forecaster = Forecaster()
        trial._learning = own.trial(SEEDING_DRAWS, (), others)

        def learn(new: pd.DataFrame) -> None:
            """These records have been checked, and a replay draws no failures."""
            if (known := trial._learning).state is None:
                trial._learning = known.fitted(History.of(new))
            else:
                refit = refits.sharing_has_doubled(known.model, known.log, new)
                trial._learning = known.updated(new, refit, revise=False)[0]

        return seed_track_record(trial, learn, records, own.seed, progress)

    def _nodes(self, nodes: Iterable[Hashable] | None) -> list[Hashable]:
        names: list[Hashable] = list(self.nodes if nodes is None else nodes)
        if isinstance(nodes, str) or not names or len(set(labels(names))) < len(names):
            raise InputError(f"nodes must be a list of different names, not {nodes!r}")
        return names

    def _query(
        self, tasks: pd.DataFrame, nodes: list[Hashable], state: pd.DataFrame | None
    ) -> Query:
        model, names = self._model, labels(nodes)
        require(tasks, "kind", "tasks")
        if isinstance(state, pd.DataFrame):
            state = without_own_load(state, model.schema.co_runners(state))
        readings = None if state is None else model.schema.readings(state, names)
        query = model.future(tasks, names, readings)
        point_out(model, query, self._learning.scores, tasks, len(names))
        return query
