"""A log's batch as a problem that can be planned, and what a plan for it would have taken."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast import order, planning, settings
from offload.forecast.arrays import Floats, Ints, group_codes
from offload.forecast.features.responses import numbers
from offload.forecast.notices import ForecastWarning
from offload.forecast.regression import Progress
from offload.forecast.track_record import TrackRecord
from offload.formats import limits
from offload.formats.logs.rows import is_censored
from offload.formats.roles import role
from offload.planning.result import Result
from offload.plans.plan import Plan
from offload.problems.problem import Problem
from offload.problems.scenarios import Scenarios
from offload.records import CO_RUNNERS, NODE_STATE, THROUGHPUT_WINDOW_S

if TYPE_CHECKING:
    from offload.forecast import Forecaster

# A log with times alone is cut into about this many batches, with sizes in this range.
_BATCHES, _SIZES = 100, (10, 200)
_FEWEST_TOGETHER = 3  # rows for each time, in a log whose times mark its batches
_MOST_TWINS = 0.01
# The replay that seeds the track record is a rough one: short chains, and plans by a heuristic.
SEEDING_DRAWS, _SEEDING_SCENARIOS = 100, 1000
_SEEDING_GOAL = {"method": "sheft", "risk": 0.05}
_FEWEST_REPLAYED = 3


@dataclass(frozen=True)
class Batch:
    records: pd.DataFrame
    tasks: pd.DataFrame  # a record of each task that ran to its end
    nodes: list[str]
    seconds: Floats  # (tasks, nodes); inf where the task was not measured
    rows: Ints  # (tasks, nodes): the place in `records` of each measured run

    @classmethod
    def of(cls, records: pd.DataFrame, task: Ints) -> Batch:
        seconds = records.get("seconds", pd.Series(np.nan, records.index))
        if "throughput" in records:
            seconds = seconds.fillna(THROUGHPUT_WINDOW_S / records["throughput"].clip(lower=0.5))
        complete = np.asarray(~is_censored(records) & (seconds > 0))
        ended, task = records[complete], group_codes(task[complete])
        node, nodes = pd.factorize(ended["node"], sort=True)
        tasks = ended.iloc[np.unique(task, return_index=True)[1]]
        table = np.full((len(tasks), len(nodes)), np.inf)
        table[task, node] = seconds[complete]
        rows = np.zeros(table.shape, np.intp)
        rows[task, node] = np.flatnonzero(complete)
        return cls(records, tasks, list(nodes), table, rows)

    @property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.seconds)

    def problem(self, seconds: Floats) -> Problem:
        """With these runtimes, certain, on the nodes where each task was measured."""
        return Problem(self._graph, self.nodes, np.where(self.measured, seconds, np.inf))

    def promise(
        self, forecaster: Forecaster, draws: int, seed: int, **options: Any
    ) -> tuple[Result, Problem]:
        """The plan with its promise, and the problem that it solves.

        The outcome is made of recorded runtimes, so each is forecast beside its co-runners.
        """
        # A plan knows each node's state as its first task finds it.
        by_time = np.argsort(order.times(self.records), kind="stable")
        first = np.unique(group_codes(self.records["node"])[by_time], return_index=True)[1]
        state = self.records.iloc[by_time[first]].set_index("node")
        tasks = self.tasks.loc[:, ~self.tasks.columns.isin(NODE_STATE)]
        beside = np.zeros(self.seconds.shape)
        if forecaster.co_runners and CO_RUNNERS in self.records:
            beside = np.nan_to_num(numbers(self.records, CO_RUNNERS))[self.rows] * self.measured
            state = state.drop(columns=CO_RUNNERS)
        limits.check_problem(draws, len(tasks), len(self.nodes))
        drawn = forecaster.scenarios(
            tasks,
            self.nodes,
            draws=draws,
            seed=seed,
            state=state,
            co_runners=beside,
            failures=False,
        )
        problem = Problem(
            self._graph,
            self.nodes,
            **vars(_beside(drawn, beside)),
            input_s=np.where(self.measured, 0.0, np.inf),
        )
        return planning.plan(problem, forecaster, seed=seed, **options), problem

    def makespan_s(self, plan: Plan) -> float:
        sums = (self.seconds[list(plan.sequences.get(n, ())), i] for i, n in enumerate(self.nodes))
        return float(max(own.sum() for own in sums))

    @property
    def _graph(self) -> nx.DiGraph:
        return nx.empty_graph(len(self.tasks), nx.DiGraph)


def _beside(alone: Scenarios, co_runners: Floats) -> Scenarios:
    """The runtimes with `co_runners` (tasks, nodes). A replay forecasts no hazards."""
    if alone.contention is None:
        return alone
    durations = np.asarray(alone.durations) * (1 + np.asarray(alone.contention)) ** co_runners
    # Slopes are for each second of work as if alone.
    share = np.sum(alone.durations, axis=1) / durations.sum(axis=1)
    return Scenarios(durations, slopes=None if alone.slopes is None else alone.slopes * share)


def seed_track_record(
    trial: Forecaster,
    learn: Callable[[pd.DataFrame], object],
    records: pd.DataFrame,
    seed: int,
    progress: Progress | None,
) -> TrackRecord:
    """The track record of the last batches, each promised from the records before it alone.

    `trial` knows nothing at first, and `learn` gives it records.
    """
    record, batches = TrackRecord(), batch_rows(records)
    count = min(len(batches) // 2, settings.REPLAYED_BATCHES)
    if count < _FEWEST_REPLAYED:
        return record
    try:
        learn(records.iloc[np.concatenate(batches[:-count])])
    except InputError:  # the first batches have too few runtimes
        return record
    # A copy gathers its columns by type, and rows are taken from it several times sooner.
    task, records = task_codes(records), records.copy()
    with warnings.catch_warnings(action="ignore", category=ForecastWarning):
        for done, rows in enumerate(batches[-count:], 1):
            if (batch := Batch.of(records.iloc[rows], task[rows])).nodes:
                result = batch.promise(trial, _SEEDING_SCENARIOS, seed + done, **_SEEDING_GOAL)[0]
                makespan_s = batch.makespan_s(result.plan)
                trial.record_outcome(result, makespan_s)
                record = record.added(result, makespan_s, result.certificate.risk, replayed=True)
            learn(batch.records)
            if progress:
                progress(done, count)
    return record


def batch_rows(records: pd.DataFrame) -> list[Ints]:
    """The rows of each batch to replay, in order."""
    batch = order.batches(records, 1)
    if order.is_cut_by_time(records) and len(records) < _FEWEST_TOGETHER * (batch.max() + 1):
        batch = order.batches(records, int(np.clip(len(records) // _BATCHES, *_SIZES)))
    return order.split(batch)


def task_codes(records: pd.DataFrame) -> Ints:
    """Equal for the runs of one task on several nodes: same batch, ids, kind and predictors.

    Where such rows also meet on one node, they are look-alikes, and each is a task of its own.
    """
    own = [name for name in records if role(str(name)) == "predictor" and name not in NODE_STATE]
    task = order.episodes(records, "pipeline", "task", "kind", *own)
    task = group_codes(task, order.batches(records, 1))
    turn = pd.Series(task).groupby(group_codes(task, records["node"])).cumcount().to_numpy()
    return np.arange(len(task)) if np.mean(turn > 0) > _MOST_TWINS else group_codes(task, turn)
