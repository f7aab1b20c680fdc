"""The forecaster's public face."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from offload.errors import InputError, blaming
from offload.forecast import order, refits, settings, storage, tables, training
from offload.forecast.arrays import Floats
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.failures import Failures
from offload.forecast.features.responses import Response, numbers
from offload.forecast.features.schema import Schema, labels, require
from offload.forecast.features.state import without_own_load
from offload.forecast.history import FEWEST_ROWS, History, Records, as_log, usable, with_failed
from offload.forecast.holdout import Backtest, hold_out
from offload.forecast.intervals import summarise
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
from offload.forecast.steps import Steps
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
from offload.records import CO_RUNNERS, HAZARDS, RESPONSES

_FEWEST_DRAWS, _FEWEST_MAX_ROWS = 20, 10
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
        self._seed = check_count("seed", seed, 0)
        self._draws = check_count("draws", draws, _FEWEST_DRAWS)
        self._max_rows = check_count("max_rows", max_rows, _FEWEST_MAX_ROWS)
        self._added, self._ignore = tuple(responses), tuple(ignore)
        self._kept: tuple[str, ...] = ()  # predictors of an older file, whose name is now taken
        self._state: Model | None = None
        self._log: list[History] = []  # the records of the fit, and then those of each update
        self._since_fit: Counter[str] = Counter()  # by kind, the records since the last fit
        self._track_record = TrackRecord()
        self._hazard_shifts: dict[str, float] = {}  # of the log odds, by plans' outcomes
        self._failures = Failures()
        self._steps, self._new_outcomes = Steps(), 0  # since the last update
        self._node_table: pd.DataFrame | None = None
        # How the log's file was read, so that later logs and tasks are read in the same way.
        self.log_options = LogOptions()

    def fit(
        self, records: Records, progress: Progress | None = None, *, replay: bool = True
    ) -> Forecaster:
        """Learn from `node`, `kind`, `seconds` and the rest. `progress` gets (done, total).

        `records` is a frame, a log's path, or what `read_logs` gave. The track record starts anew,
        from a replay of the log's last batches, or empty if `replay` is false.
        """
        if isinstance(records, pd.DataFrame):
            log, added = None, self._added
        else:
            log = as_log(records, self.log_options)
            named = [name for name in log.named("response") if name not in self._ignore]
            records, added = log.records, tuple(dict.fromkeys((*self._added, *named)))
        own = tuple(records.columns) if log else self._own_columns
        history = History.of(usable(records, own))
        self._learn(history, training.part_of(progress, 0, 4, 4 + replay), added)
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
        if self._state is None:
            return self.fit(records)
        log = None
        if not isinstance(records, pd.DataFrame):
            log = as_log(records, self.log_options)
            records = self.unseen(log.records)
        model, new = self._state, usable(records, self._own_columns)
        new = new.assign(**{name: np.nan for name in self.predictors if name not in new})
        for name in (name for name in (*RESPONSES, *self._added) if name in new):
            if name not in self._ignore and not np.isnan(values := numbers(new, name)).all():
                Response.learn(name, values, gives_durations=False)  # refuses impossible values
        later = [self._log[-1].next(new)] if len(new) else []
        failures = self._failures.added(with_failed(records, log), self._own_columns)
        since_fit = self._since_fit + Counter(new["kind"])
        if refit is None and refits.sharing_has_doubled(model, self._log, new):
            refit = True
        if refit is None and refits.records_have_doubled(model, since_fit):
            # The levels and the noise of a log in batches need no regression.
            kept = History.joined(self._log + later).records
            schema = Schema.learn(kept, self._added, self._ignore, self._kept)
            refit = bool(schema.predictors) or len(schema.responses) > len(model.levels)
            refit, since_fit = refit or not model.moves, Counter()
        if refit:
            steps, outcomes = self._steps, self._new_outcomes
            self._learn(History.joined(self._log + later))
            if revise:
                rng = np.random.default_rng(self._seed)
                self._steps, explained = steps.again(self._model, self._log[0], outcomes, rng)
                self._track_record = self._track_record.excused(explained)
            point_out_convergence(self._model)
        elif later:
            self._observe(later[0], np.random.default_rng([self._seed, since_fit.total()]), revise)
            self._log, self._since_fit = self._log + later, since_fit
            if sum(map(len, self._log)) > 2 * self._max_rows:
                self._log = [self._history]
        self._failures = failures
        return self

    def unseen(self, records: pd.DataFrame) -> pd.DataFrame:
        """The records that have not been learned yet, as of a log that has grown.

        Records without a time or a batch are recognised only if the log begins with all of them.
        """
        records = usable(records, self._own_columns)
        if not self._log:
            return records
        kept = History.joined(self._log).records
        return records[~order.seen(records, kept, thinned=len(kept) >= self._max_rows)]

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
        self._new_outcomes += 1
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
        self._node_table = table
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
        return self._history.records.copy() if self._log else pd.DataFrame()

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
        seed = self._seed if seed is None else check_count("seed", seed, 0)
        statistics = summarise(self._model, query, self._scores, level, seed)
        return tables.by_response(self._model, places, statistics)

    def score(self, records: pd.DataFrame, level: float = 0.9) -> pd.DataFrame:
        """Forecast completed tasks from what was known as each one started.

        Columns row (of `records`' index), node, kind, response, actual, mean, median, lower, upper.
        Records that continue the log in time are forecast batch by batch, each after the earlier.
        """
        level, model = check_probability("level", level), self._model
        records = usable(records, self._own_columns)
        records = records[~is_censored(records).to_numpy()]
        point_out(model, model.past(records), self._scores, records, 1)
        follows = model.moves and order.follows(records, self._log[-1].records)
        later = self._log[-1].next(records) if follows else None
        return tables.beside_actual(model, records, later, self._scores, level, self._seed)

    def backtest(self, level: float = 0.9, progress: Progress | None = None) -> Backtest | None:
        """Fit again without a fifth of the records, and score on those. None if they are few."""
        level, design = check_probability("level", level), self._model.design
        history = self._history
        held, which = hold_out(history, design)
        complete = ~is_censored(history.records).to_numpy()
        if not (held & complete).any() or (complete & ~held).sum() < FEWEST_ROWS:
            return None
        rest, tried = history.take(~held), history.take(held & complete)
        added = [name for name in self._added if rest.records[name].notna().any()]
        draws = max(self._draws // 2, _FEWEST_DRAWS)
        trial: Forecaster = self._trial(draws, added, self._ignore)
        trial._learn(rest, progress)
        later = tried if which == "latest" else None
        scored = tables.beside_actual(trial._model, tried.records, later, None, level, self._seed)
        return Backtest.of(scored, which, level)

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
        if self._model.schema.counts_co_runners:
            tasks = tasks.drop(columns=CO_RUNNERS, errors="ignore")
        query = self._query(tasks, names, state)
        query = query.beside(read_co_runners(co_runners, len(tasks), len(names)))
        point_out_co_runners(self._model, query)
        rng = np.random.default_rng(seed)
        drawn = draw_scenarios(self._model, query, self._scores, draws, rng)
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
        table, columns = self._node_table, {"responses": self._added, "ignore": self._ignore}
        sizes = {"draws": self._draws, "max_rows": self._max_rows}
        content = {
            "settings": {"seed": self._seed, **sizes, **columns},
            "log_options": self.log_options,
            "model": self._model,
            "log": self._history,
            "records_since_fit": self._since_fit,
            "track_record": self._track_record,
            "failures": self._failures,
            "hazard_shifts": self._hazard_shifts,
            "steps": self._steps,
            "outcomes_since_update": self._new_outcomes,
            "scores": None if table is None else table.rename_axis("node").reset_index(),
        }
        storage.write(path, content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Forecaster:
        """Read what `save` wrote. A file of version 1 is fitted again from its records."""
        with storage.reading(path) as content:
            loaded = cls(**content["settings"])
            loaded.log_options = content["log_options"]
            if "records" in content:
                loaded._kept = (CO_RUNNERS,) * (CO_RUNNERS in content["records"])
                loaded.fit(content["records"])
            else:
                loaded._state, loaded._log = content["model"], [content["log"]]
                loaded._kept = (CO_RUNNERS,) * (not loaded._model.schema.counts_co_runners)
                loaded._since_fit = Counter(content["records_since_fit"])
                loaded._track_record = content["track_record"]
                loaded._hazard_shifts = content.get("hazard_shifts", {})
                loaded._steps = content.get("steps", Steps())
                loaded._new_outcomes = content.get("outcomes_since_update", 0)
                loaded._failures = content.get("failures") or Failures().added(
                    loaded.records, loaded._own_columns
                )
            if content["scores"] is not None:
                loaded.use_node_table(content["scores"].set_index("node"))
        return loaded

    @property
    def _model(self) -> Model:
        if self._state is None:
            raise InputError("the forecaster has learned nothing yet; call fit(records) first")
        return self._state

    @property
    def _own_columns(self) -> tuple[str, ...]:
        """Those that the caller or the last fit has given another use than a status."""
        learned = self._log[0].records.columns.drop("status", errors="ignore") if self._log else ()
        return (*self._added, *self._ignore, *learned)

    @property
    def _history(self) -> History:
        return History.joined(self._log).thinned(self._max_rows)

    @property
    def _scores(self) -> Benchmarks | None:
        return None if self._node_table is None else self._model.benchmarks(self._node_table)

    def _learn(
        self, history: History, progress: Progress | None = None, added: tuple[str, ...] = ()
    ) -> None:
        sample, added = history.thinned(self._max_rows), added or self._added
        model = training.learn(
            history, sample, added, self._ignore, self._kept, self._draws, self._seed, progress
        )
        if self._node_table is not None:
            model.benchmarks(self._node_table)
        self._state, self._log, self._since_fit, self._added = model, [sample], Counter(), added
        self._steps, self._new_outcomes = Steps(), 0

    def _observe(self, later: History, rng: np.random.Generator, revise: bool) -> None:
        if revise:
            self._steps, explained = self._steps.observe(
                self._model, later, self._new_outcomes, rng
            )
            self._track_record = self._track_record.excused(explained)
        else:
            self._model.observe(later, rng)
            self._steps = Steps()
        self._new_outcomes = 0

    def _trial(self, draws: int, added: Sequence[str], ignore: Sequence[str]) -> Forecaster:
        """One like this that has learned nothing, to be tried on part of the records."""
        trial = Forecaster(
            self._seed, draws=draws, max_rows=self._max_rows, responses=added, ignore=ignore
        )
        trial._kept = self._kept
        return trial

    def _replayed(self, records: pd.DataFrame, progress: Progress | None) -> TrackRecord:
        duration = self._model.schema.responses[0].name
        others = [n for n in (*self._ignore, *self._added, *self.responses) if n != duration]
        others += [CO_RUNNERS] * (CO_RUNNERS not in records)  # judged on the whole log
        trial: Forecaster = self._trial(SEEDING_DRAWS, (), others)

        def learn(new: pd.DataFrame) -> None:
            if trial._state is None:
                trial._learn(History.of(new))
            else:
                trial.update(new, refit=refits.sharing_has_doubled(trial._state, trial._log, new))

        return seed_track_record(trial, learn, records, self._seed, progress)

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
        point_out(model, query, self._scores, tasks, len(names))
        return query
