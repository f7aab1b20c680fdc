"""BS-GLM: a GLM for each response under independent Cauchy priors, as R's `arm::bayesglm`."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import logit, ndtri

from bsmrmr.arrays import Floats
from experiments.studies.baselines.fits import (
    Fit,
    Sample,
    flag_interval,
    glm_means,
    inverse_link,
    standardise,
)

_SCALE, _INTERCEPT_SCALE = 2.5, 10.0
_MOST_STEPS = 100
_TOLERANCE = 1e-5  # of the change in any link; in standard deviations for a normal response
_LONGEST_STEP = 5.0  # in a count's or a flag's link
_LEAST_DISPERSION = 1e-8  # as a share of the response's variance
_INTERVAL_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Mode:
    """The normal approximation to one response's posterior, the intercept first."""

    coef: Floats
    covariance: Floats
    dispersion: float  # the residual variance of a normal response; otherwise 1


def fit_cauchy(sample: Sample, rng: np.random.Generator) -> Fit:
    """Ω is estimated as diagonal, with the reciprocals of the dispersions."""
    Z, centre, spread = standardise(sample.X)
    families = sample.families
    modes = [find_mode(Z, y, family) for y, family in zip(sample.Y.T, families, strict=True)]
    solved = np.array([mode.coef for mode in modes])
    errors = np.sqrt([np.diag(mode.covariance) for mode in modes])

    def design(X: Floats) -> Floats:
        # A column that was constant in training has taught nothing, and is left out.
        return np.column_stack([np.ones(len(X)), (X - centre) / spread * Z.any(axis=0)])

    def interval(X: Floats, level: float) -> tuple[Floats, Floats]:
        ends = [
            _interval(mode, family, design(X), level, rng)
            for mode, family in zip(modes, families, strict=True)
        ]
        lower, upper = np.stack(ends, axis=2)
        return lower, upper

    return Fit(
        selected=(np.abs(solved) > ndtri(0.975) * errors)[:, 1:],
        predict=lambda X: glm_means(families, design(X) @ solved.T),
        coef=solved[:, 1:] / spread,
        precision=np.diag([1 / mode.dispersion for mode in modes]),
        edges=np.zeros((len(modes), len(modes)), dtype=bool),
        interval=interval,
    )


def prior_scales(Z: Floats, y: Floats, family: str) -> Floats:
    """The Cauchy scales s of the intercept and of each column of Z."""
    ordered = np.sort(Z, axis=0)
    values = 1 + (np.diff(ordered, axis=0) > 0).sum(axis=0)
    width = np.select([values == 1, values == 2], [1.0, np.ptp(Z, axis=0)], 2 * Z.std(0, ddof=1))
    unit = 2 * float(y.std(ddof=1)) if family == "normal" else 1.0
    return np.asarray((unit or 1.0) * np.append(_INTERCEPT_SCALE, _SCALE / width))


def find_mode(Z: Floats, y: Floats, family: str) -> Mode:
    """Weighted least squares with a normal prior on each β, whose variance EM re-estimates.

    Z is centred, so the intercept's prior is on the link at the predictors' means.
    """
    design, scales = np.column_stack([np.ones(len(y)), Z]), prior_scales(Z, y, family)
    normal = family == "normal"
    unit = (float(y.var()) or 1.0) if normal else 1.0
    dispersion, variances, coef = unit, scales**2, None
    link = y if normal else np.log(y + 0.1) if family == "poisson" else logit((y + 0.5) / 2)
    for _ in range(_MOST_STEPS):
        mean = inverse_link(family, link)
        if normal:
            weights = np.full(len(y), 1 / dispersion)
        else:
            weights = mean if family == "poisson" else mean * (1 - mean)
        information = design.T * weights @ design
        covariance = _inverse(information + np.diag(1 / variances))
        target = covariance @ (design.T @ (weights * link + (y - mean) / dispersion))
        change = float(np.abs(design @ target - link).max()) / np.sqrt(unit)
        if coef is not None and not normal and change > _LONGEST_STEP:
            target = coef + (target - coef) * _LONGEST_STEP / change
        coef, link = target, design @ target
        variances = (coef**2 + np.diag(covariance) + scales**2) / 2
        if normal:
            doubt = dispersion * np.sum(information * covariance)
            dispersion = max((np.sum((y - link) ** 2) + doubt) / len(y), _LEAST_DISPERSION * unit)
        if change < _TOLERANCE:
            break
    assert coef is not None
    return Mode(coef, covariance, float(dispersion))


def _inverse(matrix: Floats) -> Floats:
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return np.asarray(np.linalg.pinv(matrix, hermitian=True))
    half = lapack.dtrtri(root, lower=True)[0]
    return np.asarray(half.T @ half)


def _interval(
    mode: Mode, family: str, design: Floats, level: float, rng: np.random.Generator
) -> Floats:
    """(2, rows)."""
    link, tails = design @ mode.coef, np.array([(1 - level) / 2, (1 + level) / 2])
    variance = np.maximum(np.sum(design @ mode.covariance * design, axis=1), 0.0)
    if family == "normal":
        return np.asarray(link + ndtri(tails)[:, None] * np.sqrt(variance + mode.dispersion))
    scores = ndtri((np.arange(_INTERVAL_DRAWS) + 0.5) / _INTERVAL_DRAWS)[:, None]
    means = inverse_link(family, link + scores * np.sqrt(variance))
    if family == "bernoulli":
        return flag_interval(means.mean(axis=0), level)
    return np.asarray(np.quantile(rng.poisson(means), tails, 0, method="inverted_cdf"), float)
