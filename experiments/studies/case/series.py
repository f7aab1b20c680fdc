"""A node's samples in time order, as the case study models them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bsmrmr.arrays import Floats, Ints
from experiments.studies.baselines import Sample
from offload.records import PREVIOUS

RESPONSES = ("cpu_percent", "temperature_c", "throughput", "overheated", "memory_exceeded")
FAMILIES = ("normal", "normal", "poisson", "bernoulli", "bernoulli")
FLAGS = np.array(FAMILIES) == "bernoulli"
# The paper's predictors; those with the node's previous responses added; and a model of the changes
# from the previous responses, which repeats them when it selects nothing.
PREDICTORS = ("paper", "with-previous", "changes")
_RECENT_WEIGHT = 0.3  # of the newest sample in the recent mean
_LEVELS = ("mean", "min", "q25", "median", "q75", "max", "last")  # move with a signal's level
FEWEST_ROWS = 10  # to train on, and to test on


@dataclass(frozen=True, eq=False)
class Series:
    node: str
    X: Floats  # (n, p): the paper's predictors
    groups: Ints  # (p,)
    previous: Floats  # (n, 5): the responses of the sample before
    Y: Floats  # (n, 5)
    training: int  # the first so many rows train the case study's models
    recording: Ints  # (n,): no sample looks back beyond its own

    def smoothed(self, weight: float) -> Floats:
        """(n, 5): the exponentially weighted mean of the responses before each sample."""
        earlier = pd.DataFrame(self.previous).groupby(self.recording)
        return np.asarray(earlier.ewm(alpha=weight).mean().droplevel(0).sort_index())

    def _without_levels(self) -> Floats:
        """X with each statistic measured from its signal's mean, which leaves the mean at 0."""
        X = self.X.copy()
        for j, name in enumerate(PREVIOUS):
            signal, _, statistic = name.rpartition("_")
            if statistic in _LEVELS:
                X[:, j] -= self.X[:, PREVIOUS.index(f"{signal}_mean")]
        return X

    def design(self, predictors: str) -> tuple[Floats, Ints]:
        """X and its groups. The previous count is on its link's scale."""
        if predictors == "paper":
            return self.X, self.groups
        if predictors == "changes":
            # Levels differ between recordings, so what they teach does not carry over to the next.
            X = self._without_levels()
            added = (self.smoothed(_RECENT_WEIGHT) - self.previous)[:, ~FLAGS]
        else:
            X, added, counts = self.X, self.previous.copy(), np.array(FAMILIES) == "poisson"
            added[:, counts] = np.log1p(added[:, counts])
        groups = np.append(self.groups, np.full(added.shape[1], self.groups.max() + 1))
        return np.column_stack([X, added]), groups

    def split(self, predictors: str, train: Any, test: Any) -> tuple[Sample, Floats]:
        """The training sample, and the test rows' X. A flag's change is whether it flipped."""
        (X, groups), Y, families = self.design(predictors), self.Y, list(FAMILIES)
        if predictors == "changes":
            Y = np.where(FLAGS, self.previous != self.Y, self.Y - self.previous)
            families = ["bernoulli" if flag else "normal" for flag in FLAGS]
        return Sample(X[train], Y[train], families, groups), X[test]

    def after_changes(self, changes: Floats) -> Floats:
        """The test rows' responses (..., rows, 5), from changes as `split` gives them."""
        last = self.previous[self.training :]
        return within_range(np.where(FLAGS, np.abs(last - changes), last + changes))


def within_range(values: Floats) -> Floats:
    """No count below 0, and no flag outside 0 to 1."""
    least = np.where(np.array(FAMILIES) == "normal", -np.inf, 0.0)
    return np.asarray(values.clip(least, np.where(FLAGS, 1.0, np.inf)))


def digests(series: Sequence[Series]) -> dict[str, str]:
    """By node; it changes when the node's data does."""
    return {
        each.node: hashlib.sha256(
            np.column_stack([each.X, each.previous, each.Y]).tobytes() + b"%d" % each.training
        ).hexdigest()
        for each in series
    }
