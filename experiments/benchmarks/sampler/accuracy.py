"""Errors on the paper's generator, under the default priors and under the paper's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bsmrmr import BSMRMR, Priors
from experiments.benchmarks.sampler.cases import SIZES, Rows, dataset, timed_fit
from experiments.studies.numerical import losses
from experiments.studies.numerical.generator import Dataset, Setting

DATASETS = 40
PRIORS = {"default": Priors.default(), "paper": Priors()}
_FEW_ROWS = Setting(coefficients=3, rows=50)
_SETTINGS = {**SIZES, "p = 80, n = 50": _FEW_ROWS}

Measure = Callable[[Dataset, BSMRMR], dict[str, Any]]


def _coverage(data: Dataset, model: BSMRMR, family: str) -> float:
    lower, upper = np.quantile(
        model.sample_predictive(data.X_test, 1000, 0), [0.05, 0.95], axis=0, method="inverted_cdf"
    )
    inside = (lower <= data.Y_test) & (data.Y_test <= upper)
    return float(inside[:, np.array(data.families) == family].mean())


def _errors(data: Dataset, model: BSMRMR) -> dict[str, Any]:
    return {
        "loss_coef": losses.estimation_loss(data.coef, model.coef_),
        "fsl_coef": losses.coefficient_selection_loss(data.coef, model.coef_ != 0),
        "loss_precision": losses.estimation_loss(data.precision, model.precision_),
        "coverage": _coverage(data, model, "normal"),
    }


def edge_errors(data: Dataset, model: BSMRMR) -> dict[str, Any]:
    """The shares of the true edges, and of the other pairs, that are an edge in most draws."""
    pairs = np.triu_indices(len(data.precision), 1)
    true = np.abs(data.precision[pairs]) > losses.EDGE
    found = model.posterior_.edges.mean(axis=(0, 1))[pairs] > 0.5
    return {
        "found": found[true].mean() if true.any() else None,
        "false": found[~true].mean(),
        "loss_precision": losses.estimation_loss(data.precision, model.precision_),
    }


def count_errors(data: Dataset, model: BSMRMR) -> dict[str, Any]:
    """The bias is relative, in a response's total over the test rows, to the true means' total."""
    ratios = model.predict(data.X_test).sum(axis=0) / data.true_means().sum(axis=0)
    return {
        "bias": ratios[np.array(data.families) == "poisson"].mean() - 1.0,
        "coverage": _coverage(data, model, "poisson"),
    }


def _means(measure: Measure, datasets: list[Dataset], **changes: Any) -> dict[str, Any]:
    settings = {"burn_in": 500, "draws": 1500} | changes
    found = [measure(data, timed_fit(data, k, **settings)[0]) for k, data in enumerate(datasets)]
    row: dict[str, Any] = {}
    for key, first in found[0].items():
        values = [each[key] for each in found]
        row[key] = None if first is None else np.mean(values)
        row[f"{key}_se"] = None if first is None else np.std(values, ddof=1) / np.sqrt(len(values))
    return row


def _datasets(setting: Setting, seed: int, share: float = 1.0, edges: bool = True) -> list[Dataset]:
    count = max(round(share * DATASETS), 2)
    return [dataset(setting, seed, number, edges) for number in range(count)]


def _under_both(name: str, measure: Measure, datasets: list[Dataset]) -> Rows:
    for label, priors in PRIORS.items():
        yield {"case": name, "priors": label, **_means(measure, datasets, priors=priors)}


def errors(seed: int) -> Rows:
    for name, setting in _SETTINGS.items():
        yield from _under_both(name, _errors, _datasets(setting, seed))


def edges(seed: int) -> Rows:
    for rows in (100, 300, 1000, 3000):
        datasets = _datasets(Setting(rows=rows), seed, 1.0 if rows <= 1000 else 0.25)
        yield from _under_both(f"banded, n = {rows:,}", edge_errors, datasets)
    for name, number in {"decaying": 3, "two blocks": 4, "one block": 5, "no edges": 1}.items():
        datasets = _datasets(Setting(number, rows=1000), seed, 0.25, edges=name != "no edges")
        yield from _under_both(f"{name}, n = 1,000", edge_errors, datasets)


def counts(seed: int) -> Rows:
    """With two counts in each, the bias at p = 20 needs many data sets."""
    for name, setting in _SETTINGS.items():
        datasets = _datasets(setting, seed, 5.0 if setting.coefficients == 1 else 1.0)
        yield from _under_both(name, count_errors, datasets)


def few_rows(seed: int) -> Rows:
    """If mixing were the limit, longer chains would help; if the prior, another prior would."""
    datasets = _datasets(_FEW_ROWS, seed)
    longer = _means(_errors, datasets, priors=Priors(), burn_in=2000, thin=4)
    yield {"case": "4 times the sweeps", **longer}
    for name, priors in {
        "λ = 2q": Priors(diagonal_rate=30),
        "π₁, π₂ ~ Beta(1, 1)": Priors(a1=1, a2=1, a3=1, a4=1),
        "π₂ ~ Beta(40, 20)": Priors(a3=40, a4=20),
    }.items():
        yield {"case": name, **_means(_errors, datasets, priors=priors)}
