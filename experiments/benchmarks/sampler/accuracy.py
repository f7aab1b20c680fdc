"""Errors on the paper's generator with Ω₁, and what limits them at n = 50."""

from typing import Any

import numpy as np

from bsmrmr import Priors
from experiments.benchmarks.sampler.cases import SIZES, Rows, dataset, timed_fit
from experiments.studies.numerical import losses
from experiments.studies.numerical.generator import Setting

DATASETS = 40
_FEW_ROWS = Setting(coefficients=3, rows=50)


def _errors(name: str, setting: Setting, seed: int, **changes: Any) -> dict[str, Any]:
    found = []
    for number in range(DATASETS):
        data = dataset(setting, seed, number)
        model, _ = timed_fit(data, number, **{"burn_in": 500, "draws": 1500} | changes)
        normal = np.array(data.families) == "normal"
        lower, upper = np.quantile(
            model.sample_predictive(data.X_test, 1000, number)[:, :, normal], [0.05, 0.95], axis=0
        )
        actual = data.Y_test[:, normal]
        found.append(
            {
                "loss_coef": losses.estimation_loss(data.coef, model.coef_),
                "fsl_coef": losses.coefficient_selection_loss(data.coef, model.coef_ != 0),
                "loss_precision": losses.estimation_loss(data.precision, model.precision_),
                "coverage": np.mean((lower <= actual) & (actual <= upper)),
            }
        )
    row: dict[str, Any] = {"case": name}
    for key in found[0]:
        values = [errors[key] for errors in found]
        row |= {key: np.mean(values), f"{key}_se": np.std(values, ddof=1) / np.sqrt(DATASETS)}
    return row


def errors(seed: int) -> Rows:
    for name, setting in {**SIZES, "p = 80, n = 50": _FEW_ROWS}.items():
        yield _errors(name, setting, seed)


def few_rows(seed: int) -> Rows:
    """If mixing were the limit, longer chains would help; if the prior, another prior would."""
    yield _errors("4 times the sweeps", _FEW_ROWS, seed, burn_in=2000, thin=4)
    for name, priors in {
        "λ = 2q": Priors(diagonal_rate=30),
        "π₁, π₂ ~ Beta(1, 1)": Priors(a1=1, a2=1, a3=1, a4=1),
        "π₂ ~ Beta(40, 20)": Priors(a3=40, a4=20),
    }.items():
        yield _errors(name, _FEW_ROWS, seed, priors=priors)
