"""The numerical study's cells: one method on one generated data set."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import correlate

from bsmrmr.arrays import Floats
from experiments.studies.baselines import METHODS, PAPER_PRIORS, Fit, Sample, Sweeps, fit
from experiments.studies.numerical import losses
from experiments.studies.numerical.generator import Dataset, Flags, Setting, generate

SETTING = ["rows", "coefficients", "precision"]
FITTED = (*METHODS, PAPER_PRIORS)
TRUTH = "true parameters"
_TRACE_POINTS, _LAGS = 1000, 40


def settings(
    precision: Sequence[int] | None, coefficients: Sequence[int] | None, rows: Sequence[int] | None
) -> list[tuple[int, int, int]]:
    """(rows, B, Ω) for each setting. What is not given is as in the paper."""
    return [
        (n, b, omega)
        for n in sorted(set(rows or (100, 50)), reverse=True)
        for b in sorted(set(coefficients or range(1, 5)))
        for omega in sorted(set(precision or range(1, 6)))
        if rows or n == 100 or b > 2
    ]


@dataclass(frozen=True)
class Grid:
    settings: Sequence[tuple[int, int, int]]
    replicates: int
    methods: Sequence[str]

    def cells(self) -> list[dict[str, Any]]:
        """Replicate by replicate, so that a run cut short has covered every setting alike."""
        return [
            {**dict(zip(SETTING, setting, strict=True)), "replicate": replicate, "method": method}
            for replicate in range(1, self.replicates + 1)
            for setting in self.settings
            for method in (*self.methods, TRUTH)
        ]


@dataclass(frozen=True)
class Job:
    seed: int
    sweeps: Sweeps
    flags: Flags

    def __call__(self, cell: Mapping[str, Any]) -> dict[str, Any]:
        """Every method meets the same data, whichever other cells are run."""
        key = tuple(cell[name] for name in (*SETTING, "replicate"))
        setting = Setting(**{name: cell[name] for name in SETTING}, flags=self.flags)
        data, method = generate(setting, self._generator(*key)), cell["method"]
        if method == TRUTH:
            errors = losses.prediction_losses(data.families, data.Y_test, data.true_means())
            return {"losses": errors}
        sample = Sample(data.X, data.Y, data.families, data.groups)
        began = time.process_time()
        fitted = fit(method, sample, self.sweeps, self._generator(*key, FITTED.index(method)))
        between = time.process_time()
        means = fitted.predict(data.X_test)
        seconds = {"fit_s": between - began, "predict_s": time.process_time() - between}
        result: dict[str, Any] = {"losses": score(data, fitted, means), "seconds": seconds}
        if cell["replicate"] == 1 and fitted.coef_draws is not None and method != PAPER_PRIORS:
            result["chains"] = _chains(data, fitted, self._generator(*key, len(FITTED)))
        return result

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def score(data: Dataset, fitted: Fit, means: Floats) -> dict[str, float]:
    """Each of the paper's measures that the method has an estimate for."""
    found = {"fsl_coef": losses.coefficient_selection_loss(data.coef, fitted.selected)}
    if fitted.coef is not None:
        found["loss_coef"] = losses.estimation_loss(data.coef, fitted.coef)
    if fitted.precision is not None and fitted.edges is not None:
        found["loss_precision"] = losses.estimation_loss(data.precision, fitted.precision)
        found["fsl_precision"] = losses.edge_selection_loss(data.precision, fitted.edges)
    return found | losses.prediction_losses(data.families, data.Y_test, means)


def _chains(data: Dataset, fitted: Fit, rng: np.random.Generator) -> list[dict[str, Any]]:
    """For one response of each family, a true coefficient and an entry of Ω, picked at random."""
    assert fitted.coef_draws is not None and fitted.precision_draws is not None
    q, step = len(data.coef), -(-len(fitted.coef_draws) // _TRACE_POINTS)
    chains = []
    for r in range(0, q, q // 3):
        for symbol, truth, draws in (
            ("B", data.coef, fitted.coef_draws),
            ("Ω", data.precision, fitted.precision_draws),
        ):
            j = rng.choice(np.flatnonzero(truth[r]))
            chains.append(
                {
                    "parameter": f"{symbol}[{j + 1}, {r + 1}], {data.families[r]}",
                    "truth": truth[r, j],
                    "step": step,
                    "trace": draws[::step, r, j],
                    "autocorrelation": autocorrelation(draws[:, r, j], _LAGS),
                }
            )
    return chains


def autocorrelation(chain: Floats, lags: int) -> Floats:
    """At lags 0 to `lags`. A chain that never moved has 1 at each."""
    if not np.ptp(chain):
        return np.ones(min(lags + 1, len(chain)))
    centred = chain - chain.mean()
    products: Floats = correlate(centred, centred)[len(chain) - 1 :][: lags + 1]
    return np.asarray(products / products[0])
