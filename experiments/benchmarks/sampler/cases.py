"""The data and the fit that the parts share."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bsmrmr import BSMRMR
from experiments.studies.numerical.generator import Dataset, Setting, generate

Rows = Iterator[dict[str, Any]]

SIZES = {"p = 20": Setting(coefficients=1), "p = 80": Setting(coefficients=3)}
BURN_IN, DRAWS = 2000, 8000  # the paper's


def dataset(setting: Setting, seed: int, number: int = 0, edges: bool = True) -> Dataset:
    return generate(setting, np.random.default_rng([seed, number]), edges=edges)


def timed_fit(data: Dataset, seed: int, **settings: Any) -> tuple[BSMRMR, float]:
    """A whole fit of one chain, from arrays to medians, and its CPU seconds."""
    settings = {"burn_in": BURN_IN, "draws": DRAWS, "check_convergence": False} | settings
    model = BSMRMR(data.families, data.groups, chains=1, random_state=seed, **settings)
    began = time.process_time()
    model.fit(data.X, data.Y)
    return model, time.process_time() - began


def warm_up() -> None:
    """Compile or load every kernel, so that no timing includes that."""
    timed_fit(dataset(Setting(), 0), 0, burn_in=1000, draws=10)
