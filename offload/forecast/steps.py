"""Learning the last batches again, once they have proved to follow a step.

Until a step is found, the filters take its errors for noise, and forecasts then stay too wide for
dozens of batches. So the levels are put back to where they were before it, and those that stepped
are made uncertain: the intervention of dynamic linear models. Steps that recur are left in the
noise, since later promises must allow for them.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from offload.forecast import order, settings
from offload.forecast.arrays import Flags, padded
from offload.forecast.history import History
from offload.forecast.levels.state import Levels, Track
from offload.forecast.model import Model

_BATCHES = 3  # that it takes to find a step


@dataclass(frozen=True)
class Update:
    before: tuple[Levels, ...]
    history: History
    outcomes: int  # of promises, entered since the update before


@dataclass(frozen=True)
class Steps:
    updates: tuple[Update, ...] = ()
    usual_size: float = 0.0  # of the last steps, on the log scale; it fades

    def observe(
        self, model: Model, history: History, outcomes: int, rng: np.random.Generator
    ) -> tuple[Steps, int]:
        """Let `model` learn. Also gives how many of the latest outcomes a step explains."""
        updates = (*self.updates, Update(copy.deepcopy(model.levels), history, outcomes))
        updates, usual = updates[-_BATCHES:], self.usual_size * (1 - 1 / settings.RECORD_WINDOW)
        model.observe(history, rng)
        shifts, found = model.shifts, model.levels[0]
        steps = [shift for shift in shifts if shift.node is None or shift.kind is None]
        size = max((abs(float(np.log(step.factor))) for step in steps), default=0.0)
        if size <= settings.UNUSUAL_STEP * usual:
            return Steps(updates, max(size, usual)), 0

        # A node with few tasks may be a batch short of showing the same step.
        nodes = _rising(found.nodes, len(model.nodes))
        nodes |= np.isin(model.nodes, [step.node for step in steps if step.node])
        kinds = np.isin(model.kinds, [step.kind for step in steps if step.kind])
        for update in updates[1:]:  # leave out the batches from before the step
            after = update.before[0]
            signs = (
                _rising(after.nodes, len(nodes))[nodes],
                _rising(after.kinds, len(kinds))[kinds],
            )
            if np.concatenate(signs).mean() >= 0.5:
                break
            updates = updates[1:]
        model.levels = copy.deepcopy(updates[0].before)
        levels = model.levels[0]
        levels.include(len(model.kinds), len(model.nodes))
        for track, stepped in ((levels.nodes, nodes), (levels.kinds, kinds)):
            series = np.flatnonzero(stepped & (track.base > 0))
            noise = track.outlook(levels.now, series).noise if len(series) else np.zeros(0)
            track.filters.variances[series] += size**2 / noise[:, None]
        for update in updates:
            model.observe(update.history, rng)
        model.shifts = shifts
        return Steps((), size), sum(update.outcomes for update in updates)

    def again(
        self, model: Model, history: History, outcomes: int, rng: np.random.Generator
    ) -> tuple[Steps, int]:
        """As `observe`, for a model that was fitted to all of `history` and so knows no steps.

        Its levels start anew, and take the batches one by one.
        """
        batches = order.split(history.batch)
        first = max(1, len(batches) - settings.MOST_BATCHES)
        fitted = [levels.pooled().mean for levels in model.levels]
        model.levels = tuple(Levels(levels.unit) for levels in model.levels)
        model.observe(history.take(np.concatenate(batches[:first])), rng, fitted)
        counts = [0] * len(batches) + [update.outcomes for update in self.updates] + [outcomes]
        steps, explained = Steps(), 0
        for rows, count in zip(batches[first:], counts[first - len(batches) :], strict=False):
            steps, explained = steps.observe(model, history.take(rows), count, rng)
        return steps, explained


def _rising(track: Track, count: int) -> Flags:
    """Which of `count` series have as much evidence of a step as one outlier gives."""
    cusums = padded(track.filters.cusums.max(axis=1), count)
    return np.asarray(cusums >= settings.OUTLIER - settings.CUSUM_SLACK)
