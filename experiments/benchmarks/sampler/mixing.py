"""Effective samples per CPU second, warm-up included, beside NumPyro's NUTS."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from bsmrmr.arrays import Floats
from experiments.benchmarks.sampler.cases import SIZES, Rows, dataset, timed_fit
from experiments.studies.numerical.generator import Dataset
from experiments.studies.numerical.losses import estimation_loss

PEERS = {"NUTS": False, "NUTS, reworked": True}


def has_peer() -> bool:
    return find_spec("numpyro") is not None


def _rates(data: Dataset, coef: Floats, precision: Floats, seconds: float) -> dict[str, Any]:
    """Over the truly non-zero coefficients. The loss shows that the chain found the posterior.

    Draws that alternate about the mean, as both samplers' do, flatter the bulk but not the tails.
    """
    entries = precision[:, *np.triu_indices(len(data.precision))]
    of_coef, of_precision = (
        array_stats.ess(draws[None], chain_axis=0, draw_axis=1) / seconds
        for draws in (coef[:, data.coef != 0], entries)
    )
    tails = array_stats.ess(
        coef[None, :, data.coef != 0], chain_axis=0, draw_axis=1, method="tail", prob=(0.05, 0.95)
    )
    return {
        "cpu_s": seconds,
        "loss": estimation_loss(data.coef, np.median(coef, axis=0)),
        "median_coef": np.median(of_coef),
        "median_tail": np.median(tails) / seconds,
        "worst_coef": of_coef.min(),
        "worst_precision": of_precision.min(),
    }


def effective_samples(seed: int) -> Rows:
    for name, setting in SIZES.items():
        data = dataset(setting, seed)
        model, seconds = timed_fit(data, seed)
        ours = _rates(data, model.posterior_.coef[0], model.posterior_.precision[0], seconds)
        yield {"case": f"{name}, bsmrmr", **ours, "our_lead": 1.0}
        for peer, reworked in PEERS.items() if has_peer() else ():
            from experiments.benchmarks.sampler import nuts

            theirs = _rates(data, *nuts.sample(data, seed, reworked))
            lead = ours["median_coef"] / theirs["median_coef"]
            yield {"case": f"{name}, {peer}", **theirs, "our_lead": lead}
