"""A node's samples in time order, as the case study models them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmrmr.arrays import Floats, Ints
from experiments.studies.baselines import Sample

RESPONSES = ("cpu_percent", "temperature_c", "throughput", "overheated", "memory_exceeded")
FAMILIES = ("normal", "normal", "poisson", "bernoulli", "bernoulli")
# The paper's predictors, and those with the node's previous responses added.
PREDICTORS = ("paper", "with-previous")
FEWEST_ROWS = 10  # to train on, and to test on


@dataclass(frozen=True, eq=False)
class Series:
    node: str
    X: Floats  # (n, p): the paper's predictors
    groups: Ints  # (p,)
    previous: Floats  # (n, 5): the responses of the sample before
    Y: Floats  # (n, 5)
    training: int  # the first so many rows train the case study's models

    def design(self, predictors: str) -> tuple[Floats, Ints]:
        """X and its groups. The previous count is on its link's scale."""
        if predictors == "paper":
            return self.X, self.groups
        added = self.previous.copy()
        counts = np.array(FAMILIES) == "poisson"
        added[:, counts] = np.log1p(added[:, counts])
        groups = np.append(self.groups, np.full(len(FAMILIES), self.groups.max() + 1))
        return np.column_stack([self.X, added]), groups

    def split(self, predictors: str, train: Any, test: Any) -> tuple[Sample, Floats]:
        """The training sample, and the test rows' X."""
        X, groups = self.design(predictors)
        return Sample(X[train], self.Y[train], FAMILIES, groups), X[test]


def digests(series: Sequence[Series]) -> dict[str, str]:
    """By node; it changes when the node's data does."""
    return {
        each.node: hashlib.sha256(
            np.column_stack([each.X, each.previous, each.Y]).tobytes() + b"%d" % each.training
        ).hexdigest()
        for each in series
    }
