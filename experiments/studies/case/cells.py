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
from experiments.studies.case.series import FAMILIES, FLAGS, RESPONSES, Series, within_range
from experiments.studies.numerical.tables import OURS

LAST_VALUE, SMOOTHED = RULES = "last value", "smoothed"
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
        if cell["method"] in RULES:
            return _by_rule(series, cell["method"])
        train, test = slice(series.training), slice(series.training, None)
        sample, X = series.split(cell["predictors"], train, test)
        began = time.process_time()
        fitted = fit(cell["method"], sample, self.sweeps, generator(self.seed, *cell.values()))
        result: dict[str, Any] = {"fit_s": time.process_time() - began, "mean": fitted.predict(X)}
        if fitted.interval is not None:
            result["lower"], result["upper"] = fitted.interval(X, LEVEL)
        if cell["predictors"] == "changes":
            result["mean"] = series.after_changes(result["mean"])
            if fitted.interval is not None:
                ends = series.after_changes(np.array([result["lower"], result["upper"]]))
                result["lower"], result["upper"] = np.sort(ends, axis=0)
        elif fitted.precision_draws is not None and cell["method"] == OURS:
            result["dependence"] = dependence(fitted.precision_draws)
        return result


def _by_rule(series: Series, rule: str) -> dict[str, Any]:
    """The sample before, or a mean of those before, give or take the rule's errors in training.

    For each response, the mean has the weight whose errors in training are smallest.
    """
    forecast, n = series.previous, series.training
    if rule == SMOOTHED:
        forecasts = np.array([series.smoothed(weight) for weight in np.linspace(1.0, 0.05, 20)])
        misses = np.where(FLAGS, forecasts > 0.5, forecasts) - series.Y
        forecast = np.choose(np.sum(misses[:, :n] ** 2, axis=1).argmin(axis=0), forecasts)
    errors = np.quantile((series.Y - forecast)[:n], _TAILS, axis=0, method="inverted_cdf")
    ends = within_range(forecast[n:] + errors[:, None])
    lower, upper = np.where(np.array(FAMILIES) == "normal", ends, ends.round())
    return {"mean": forecast[n:], "lower": lower, "upper": upper}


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
