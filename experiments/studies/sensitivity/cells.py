"""The sensitivity study's cells: one setting of the priors on one fold of one node."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.studies.baselines import Sweeps
from experiments.studies.baselines.methods import fit_joint
from experiments.studies.case.cells import generator
from experiments.studies.case.series import FAMILIES, Series
from experiments.studies.numerical.losses import prediction_losses
from experiments.studies.sensitivity.design import DESIGNS, priors


@dataclass(frozen=True)
class Job:
    """A fold is a run of neighbouring samples, for a node's samples are a time series."""

    series: Mapping[str, Series]
    seed: int
    sweeps: Sweeps
    folds: int

    def cells(self) -> list[dict[str, Any]]:
        return [
            {"node": node, "fold": fold, "design": design}
            for node in self.series
            for fold in range(1, self.folds + 1)
            for design in DESIGNS
        ]

    def __call__(self, cell: Mapping[str, Any]) -> dict[str, Any]:
        series = self.series[cell["node"]]
        held = np.arange(len(series.Y)) * self.folds // len(series.Y) == cell["fold"] - 1
        sample, X = series.split("paper", ~held, held)
        chosen = priors(cell["design"], X.shape[1], len(FAMILIES))
        began = time.process_time()
        fitted = fit_joint(sample, self.sweeps, generator(self.seed, *cell.values()), chosen)
        losses = prediction_losses(FAMILIES, series.Y[held], fitted.predict(X))
        return {"losses": losses, "seconds": time.process_time() - began}
