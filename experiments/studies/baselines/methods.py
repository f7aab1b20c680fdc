"""The four methods by name."""

from collections.abc import Sequence

import numpy as np

from bsmrmr import BSMRMR, Priors
from experiments.studies.baselines.cauchy import fit_cauchy
from experiments.studies.baselines.fits import Fit, Sample, Sweeps
from experiments.studies.baselines.hgt import fit_hgt
from experiments.studies.baselines.lasso import fit_lasso
from offload import InputError

METHODS = ("FS-GLM", "BS-GLM", "HGT", "BS-MRMR")
PAPER_PRIORS = "BS-MRMR-PAPER"  # BS-MRMR with the paper's priors, where a study reports both


def check_methods(names: Sequence[str] | None, known: Sequence[str] = METHODS) -> tuple[str, ...]:
    """The methods named, in any letter case, in the paper's order. None names all."""
    for name in names or ():
        if name.upper() not in known:
            raise InputError(f"unknown method {name!r}; choose from {', '.join(known)}")
    return tuple(m for m in known if not names or m in map(str.upper, names))


def fit(method: str, sample: Sample, sweeps: Sweeps, rng: np.random.Generator) -> Fit:
    if method == "FS-GLM":
        return fit_lasso(sample)
    if method == "BS-GLM":
        return fit_cauchy(sample, rng)
    if method == PAPER_PRIORS:
        return fit_joint(sample, sweeps, rng, Priors())
    return {"HGT": fit_hgt, "BS-MRMR": fit_joint}[method](sample, sweeps, rng)


def fit_joint(
    sample: Sample, sweeps: Sweeps, rng: np.random.Generator, priors: Priors | None = None
) -> Fit:
    """BS-MRMR as in the paper: one chain, with posterior medians as the estimates."""
    model = BSMRMR(
        list(sample.families),
        sample.groups,
        priors=priors,
        draws=sweeps.kept,
        burn_in=sweeps.burn_in,
        chains=1,
        n_jobs=1,
        check_convergence=False,
        random_state=rng,
    ).fit(sample.X, sample.Y)
    return Fit(
        selected=model.coef_ != 0,
        predict=model.predict,
        coef=model.coef_,
        precision=model.precision_,
        edges=model.posterior_.edges[0].mean(axis=0) > 0.5,
        interval=model.predict_interval,
        coef_draws=model.posterior_.coef[0],
        precision_draws=model.posterior_.precision[0],
    )
