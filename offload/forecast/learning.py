"""A model with the records that it has learned, and how it learns more."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bsmrmr.threads import one_blas_thread
from offload.errors import InputError
from offload.forecast import refits, training
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.features.responses import Response, numbers
from offload.forecast.features.schema import Schema
from offload.forecast.history import History
from offload.forecast.model import Model
from offload.forecast.regression import Progress
from offload.forecast.steps import Steps
from offload.records import RESPONSES

FEWEST_DRAWS = 20


@dataclass(frozen=True)
class Learning:
    """Each step gives a new one, but an update that fits nothing changes the model in place."""

    seed: int
    draws: int
    max_rows: int
    added: tuple[str, ...]  # responses besides the standard ones
    ignore: tuple[str, ...]
    kept: tuple[str, ...] = ()  # predictors of an older file, whose name is now taken
    check_convergence: bool = True
    node_table: pd.DataFrame | None = None
    state: Model | None = None
    log: tuple[History, ...] = ()  # the records of the fit, and then those of each update
    since_fit: Counter[str] = field(default_factory=Counter)  # by kind, the records since then
    steps: Steps = field(default_factory=Steps)
    outcomes: int = 0  # of promises, since the last update

    @property
    def model(self) -> Model:
        if self.state is None:
            raise InputError("the forecaster has learned nothing yet; call fit(records) first")
        return self.state

    @property
    def own_columns(self) -> tuple[str, ...]:
        """Those that the caller or the last fit has given another use than a status."""
        learned = self.log[0].records.columns.tolist() if self.log else ()
        return (*self.added, *self.ignore, *(name for name in learned if name != "status"))

    @property
    def history(self) -> History:
        return History.joined(self.log).thinned(self.max_rows)

    @property
    def scores(self) -> Benchmarks | None:
        return None if self.node_table is None else self.model.benchmarks(self.node_table)

    def trial(self, draws: int, added: Sequence[str], ignore: Sequence[str]) -> Learning:
        """One like this that has learned nothing, to be judged by its errors on some records."""
        names = tuple(added), tuple(ignore), self.kept
        return Learning(self.seed, draws, self.max_rows, *names, check_convergence=False)

    @one_blas_thread()
    def fitted(self, history: History, progress: Progress | None = None) -> Learning:
        """To `history` alone."""
        sample = history.thinned(self.max_rows)
        names = self.added, self.ignore, self.kept
        model = training.learn(
            history, sample, *names, self.draws, self.seed, self.check_convergence, progress
        )
        if self.node_table is not None:
            model.benchmarks(self.node_table)
        return replace(
            self, state=model, log=(sample,), since_fit=Counter(), steps=Steps(), outcomes=0
        )

    def checked(self, new: pd.DataFrame) -> pd.DataFrame:
        """Usable records, with every predictor. Impossible values of a response are an error."""
        for name in (name for name in (*RESPONSES, *self.added) if name in new):
            if name not in self.ignore and not np.isnan(values := numbers(new, name)).all():
                Response.learn(name, values, gives_durations=False)
        needed = (p.name for p in self.model.schema.predictors if not p.of_node)
        return new.assign(**{name: np.nan for name in needed if name not in new})

    def updated(self, new: pd.DataFrame, refit: bool | None, revise: bool) -> tuple[Learning, int]:
        """As `Forecaster.update`. Also gives how many of the latest outcomes a step explains."""
        model, explained = self.model, 0
        log = (*self.log, self.log[-1].next(new)) if len(new) else self.log
        since_fit = self.since_fit + Counter(new["kind"].tolist())
        if refit is None and refits.sharing_has_doubled(model, self.log, new):
            refit = True
        if refit is None and refits.records_have_doubled(model, since_fit):
            # The levels and the noise of a log in batches need no regression.
            schema = Schema.learn(History.joined(log).records, self.added, self.ignore, self.kept)
            refit = bool(schema.predictors) or len(schema.responses) > len(model.levels)
            refit, since_fit = refit or not model.moves, Counter()
        if refit:
            after = self.fitted(History.joined(log))
            if not revise:
                return after, 0
            rng = np.random.default_rng(self.seed)
            steps, explained = self.steps.again(after.model, after.log[0], self.outcomes, rng)
            return replace(after, steps=steps), explained
        if not len(new):
            return self, 0
        rng, steps = np.random.default_rng([self.seed, since_fit.total()]), Steps()
        if revise:
            steps, explained = self.steps.observe(model, log[-1], self.outcomes, rng)
        else:
            model.observe(log[-1], rng)
        after = replace(self, log=log, since_fit=since_fit, steps=steps, outcomes=0)
        if sum(map(len, log)) > 2 * self.max_rows:
            after = replace(after, log=(after.history,))
        return after, explained
