"""What a strategy learns while it runs: runtimes, and how its promises and hazards turned out."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from offload.errors import InputError
from offload.forecast import Forecaster, ForecastWarning
from offload.planning.result import Result
from offload.problems.arrays import check_count
from offload.records import COMPLETED, HAZARDS
from offload.runtime.protocol import View

Row = Mapping[str, Any]

# While tasks keep arriving, this many records make an update worth its time.
_RECORDS_PER_UPDATE = 40


@dataclass
class _Watch:
    """Tasks whose outcome is awaited. `settle` gets their records, and whether all completed."""

    left: set[Hashable]
    settle: Callable[[list[Row], bool], None]
    rows: list[Row] = field(default_factory=list)


class Learner:
    """Keeps a strategy's forecaster up to date. It copies the forecaster before the first change.

    With `learn_every=None` it makes the cheap update whenever the cluster has run empty, or 40
    records are new, and never fits again. A number waits for that many records, and lets the
    forecaster fit again when that is due. With 0, nothing is learned and no promise is corrected.

    Each run starts from the forecaster that was given, or from the one that `finish` left.
    """

    def __init__(self, forecaster: Forecaster, learn_every: int | None, risk: float) -> None:
        self._every = None if learn_every is None else check_count("learn_every", learn_every, 0)
        self._risk = risk
        self._run: object = None
        self._seen = self._learned = 0  # counts of the run's records
        self._promises: list[_Watch] = []
        self._plans: list[_Watch] = []
        self.use(forecaster)

    def use(self, forecaster: Forecaster) -> None:
        """Go on from this forecaster."""
        self.forecaster = self._start = forecaster
        self._factor: float | None = None
        # A stand-in for a forecaster need not learn, or have a track record.
        self._updates = self._every != 0 and hasattr(forecaster, "update")
        self._corrects = self._every != 0 and isinstance(forecaster, Forecaster)

    @property
    def factor(self) -> float:
        """What the track record multiplies the next promise by.

        The log's replay is left out. It judges plans without dependencies, downloads or hazards.
        """
        if not self._corrects:
            return 1.0
        if self._factor is None:
            self._factor = self.forecaster.evidence(self._risk, replayed=False).factor
        return self._factor

    def hazard_shift(self, name: str) -> float:
        """What outcomes have added to a hazard's log odds."""
        return self.forecaster.hazard_shifts.get(name, 0.0) if self._corrects else 0.0

    def observe(self, view: View) -> bool:
        """Enter the outcomes that the new records complete, and say whether a new run has begun.

        Every decision begins with this.
        """
        if began := view.rng is not self._run:
            self.forecaster, self._run, self._seen, self._factor = self._start, view.rng, 0, None
            self._learned, self._promises, self._plans = 0, [], []
        rows = view.records_since(self._seen, signals=False) if self._updates else ()
        self._seen += len(rows)
        for watches in (self._promises, self._plans):
            watches[:] = [watch for watch in watches if not _settled(watch, rows, view)]
        return began

    def learn(self, view: View) -> bool:
        """Update the forecaster if that is due, and say whether it was."""
        idle = not any(node.queue or node.running for node in view.nodes.values())
        if self._seen - self._learned < (self._every or (1 if idle else _RECORDS_PER_UPDATE)):
            return False
        records, self._learned = pd.DataFrame(view.records_since(self._learned)), self._seen
        cheap = self._corrects and self._every is None
        try:
            self._own().update(records, **({"refit": False, "revise": True} if cheap else {}))
        except InputError as error:
            if self._every:
                raise
            # The run matters more than learning that nobody asked for.
            warnings.warn(f"the records were not learned: {error}", ForecastWarning, stacklevel=2)
        self._factor = None
        return True

    def promise(self, view: View, tasks: Iterable[Hashable], forecast_s: float) -> float:
        """The corrected promise for `tasks`, from now. Its outcome is entered when they end."""
        began_s, factor = view.now_s, self.factor
        promised_s = forecast_s * factor

        def settle(rows: list[Row], completed: bool) -> None:
            took_s = max((row["end_s"] for row in rows), default=began_s) - began_s
            # A lost task gives no time to learn from.
            if completed and took_s > 0:
                self._own().record_outcome(promised_s, took_s, risk=self._risk, factor=factor)
                self._factor = None

        if self._corrects and promised_s > 0:
            self._promises.append(_Watch(set(tasks), settle))
        return promised_s

    def planned(self, view: View, result: Result, besides: Mapping[str, float]) -> None:
        """Compare the plan's chances of hazards with what befalls the tasks that it placed.

        `besides` has the chances that its certificate does not cover.
        """
        if not self._corrects or self._plans:  # plans that overlap would count an event twice
            return
        draws = result.certificate.unseen_draws
        checks = [c for c in result.certificate.checks if draws and c.name in HAZARDS]
        chances = {check.name: check.events / draws for check in checks}
        for name, chance in besides.items():
            chances[name] = max(chance, chances.get(name, 0.0))

        def settle(rows: list[Row], completed: bool) -> None:
            for name, chance in chances.items():
                if flags := [row[name] for row in rows if row[name] in (0, 1)]:
                    self._own().record_hazard(name, chance, any(flags))

        running = {task.id for node in view.nodes.values() for task in node.running_tasks}
        self._plans.append(_Watch(set(view.tasks) - running, settle))

    def finish(self, view: View) -> None:
        """Learn the rest of a run that has ended, and keep it all for the next one."""
        self.observe(view)
        self.learn(view)
        self._start = self.forecaster

    def _own(self) -> Forecaster:
        if self.forecaster is self._start:
            self.forecaster = copy.deepcopy(self._start)
        return self.forecaster


def _settled(watch: _Watch, rows: Iterable[Row], view: View) -> bool:
    for row in rows:
        if row["task"] in watch.left:
            watch.rows.append(row)
            if row["status"] == COMPLETED:
                watch.left.remove(row["task"])
    # A task that was given up is gone, unless the next batch has brought another with its id.
    lost = _is_new_batch(watch, rows) or not all(task in view.tasks for task in watch.left)
    if lost or not watch.left:
        watch.settle(watch.rows, not lost)
    return lost or not watch.left


def _is_new_batch(watch: _Watch, rows: Iterable[Row]) -> bool:
    return bool(watch.rows) and any(row["batch"] != watch.rows[0]["batch"] for row in rows)
