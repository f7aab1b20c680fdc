"""The case study's cells: one method on one node, with one set of predictors."""

import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.diagnostics import r_hat_and_ess
from experiments.studies.baselines import Sweeps, fit
from experiments.studies.case.series import FAMILIES, RESPONSES, Series

LAST_VALUE = "last value"
LEVEL = 0.95
_TAILS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]


def generator(seed: int, *names: object) -> np.random.Generator:
    """Random numbers that belong to these names, whichever other cells are run."""
    key = [zlib.crc32(str(name).encode()) for name in names]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class Job:
    series: Mapping[str, Series]
    seed: int
    sweeps: Sweeps

    def __call__(self, cell: Mapping[str, str]) -> dict[str, Any]:
        series = self.series[cell["node"]]
        if cell["method"] == LAST_VALUE:
            return last_value(series)
        train, test = slice(series.training), slice(series.training, None)
        sample, X = series.split(cell["predictors"], train, test)
        began = time.process_time()
        fitted = fit(cell["method"], sample, self.sweeps, generator(self.seed, *cell.values()))
        result: dict[str, Any] = {"fit_s": time.process_time() - began, "mean": fitted.predict(X)}
        if fitted.interval is not None:
            result["lower"], result["upper"] = fitted.interval(X, LEVEL)
        if fitted.precision_draws is not None:
            result["dependence"] = dependence(fitted.precision_draws)
        return result


def last_value(series: Series) -> dict[str, Any]:
    """The forecast is the sample before, give or take the changes seen in training."""
    last, family = series.previous[series.training :], np.array(FAMILIES)
    changes = (series.Y - series.previous)[: series.training]
    ends = last + np.quantile(changes, _TAILS, axis=0, method="inverted_cdf")[:, None]
    least, most = (
        np.where(family == "normal", -np.inf, 0),
        np.where(family == "bernoulli", 1, np.inf),
    )
    lower, upper = ends.clip(least, most)
    return {"mean": last, "lower": lower, "upper": upper}


def dependence(precision: Floats) -> list[dict[str, Any]]:
    """For each pair of responses: Ω scaled to a unit diagonal, and the latent correlation."""
    scaled = _unit_diagonal(precision)
    covariance = np.asarray(np.linalg.inv(scaled), dtype=np.float64)
    first, second = np.triu_indices(len(RESPONSES), 1)
    rows = []
    for name, matrices in (("precision", scaled), ("correlation", covariance)):
        draws = _unit_diagonal(matrices)[:, first, second]
        median, lower, upper = np.quantile(draws, [0.5, *_TAILS], axis=0)
        effective = r_hat_and_ess(draws[None])[1]
        for k, (r, s) in enumerate(zip(first, second, strict=True)):
            pair = {"matrix": name, "response": RESPONSES[r], "other_response": RESPONSES[s]}
            ends = {"median": median[k], "lower": lower[k], "upper": upper[k]}
            rows.append({**pair, **ends, "ess": effective[k]})
    return rows


def _unit_diagonal(matrices: Floats) -> Floats:
    root = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    return np.asarray(matrices / root[:, :, None] / root[:, None, :])
