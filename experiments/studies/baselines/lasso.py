"""FS-GLM: a cross-validated lasso for each response, solved by scikit-learn and glum."""

import warnings

import numpy as np
from glum import GeneralizedLinearRegressor
from scipy.special import logit
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from sklearn.model_selection import KFold

from bsmrmr.arrays import Floats
from experiments.studies.baselines.fits import LARGEST_LINK, Fit, Sample, glm_means, standardise

FOLDS = 5
# Penalties as shares of the least one that selects nothing, down to glmnet's ten-thousandth.
_SHARES = 0.75 ** np.arange(33)
_PATIENCE = 3  # penalties to try beyond the best so far
_FIRST_STRETCH = 5
_TOLERANCE = 3e-3  # of glum's gradient, as a share of the penalty
_GAP = 1e-7  # scikit-learn's own would accept a warm start as it stands, where noise is low


def fit_lasso(sample: Sample) -> Fit:
    Z, centre, spread = standardise(sample.X)
    with (
        warnings.catch_warnings(),
        config_context(assume_finite=True, skip_parameter_validation=True),
    ):
        # The smallest penalties, which cross-validation then rejects, may not converge.
        warnings.simplefilter("ignore", ConvergenceWarning)
        solved = np.array(
            [_cross_validated(Z, y, f) for y, f in zip(sample.Y.T, sample.families, strict=True)]
        )
    coef = solved[:, 1:] / spread
    intercept = solved[:, 0] - coef @ centre
    return Fit(coef != 0, lambda X: glm_means(sample.families, X @ coef.T + intercept), coef)


def _cross_validated(Z: Floats, y: Floats, family: str) -> Floats:
    """The intercept and coefficients at the penalty with the least held-out deviance.

    The folds are runs of neighbouring rows, which suits a time series too. Small penalties cost
    the most to solve, so the search ends once the deviance has clearly turned upwards.
    """
    penalties = np.abs(Z.T @ (y - y.mean())).max() / len(y) * _SHARES
    if np.ptp(y) == 0 or penalties[0] == 0:
        return _empty(Z, y, family)
    folds = list(KFold(min(FOLDS, len(y))).split(Z))
    last = [_empty(Z, y[train], family) for train, _ in folds]
    deviance, end = np.empty(0), _FIRST_STRETCH
    while len(stretch := penalties[len(deviance) : end]):
        total = np.zeros(len(stretch))
        for fold, (train, held) in enumerate(folds):
            path = solve_path(Z[train], y[train], family, stretch, last[fold])
            total += _deviance(family, y[held], path[:, :1] + path[:, 1:] @ Z[held].T)
            last[fold] = path[-1]
        deviance = np.append(deviance, total)
        end = int(deviance.argmin()) + 1 + _PATIENCE
    best = int(deviance.argmin())
    if best == 0:
        return _empty(Z, y, family)
    # Every third penalty on the way down is enough of a warm start.
    chosen: Floats = solve_path(Z, y, family, penalties[best:0:-3][::-1], _empty(Z, y, family))[-1]
    return chosen


def solve_path(Z: Floats, y: Floats, family: str, penalties: Floats, start: Floats) -> Floats:
    """(penalties, 1 + p): minimisers of deviance / 2n + penalty × Σ|β|, the intercept first."""
    if np.ptp(y) == 0:
        return np.tile(_empty(Z, y, family), (len(penalties), 1))
    if family == "normal":
        centre, level = Z.mean(axis=0), y.mean()
        coef = lasso_path(
            Z - centre, y - level, alphas=penalties, coef_init=start[1:].copy(), tol=_GAP
        )[1].T
        return np.column_stack([level - coef @ centre, coef])
    model = GeneralizedLinearRegressor(
        family="poisson" if family == "poisson" else "binomial",
        l1_ratio=1.0,
        alpha=list(penalties),
        alpha_search=True,
        start_params=start.copy(),
        gradient_tol=_TOLERANCE * penalties[-1],
    ).fit(Z, y)
    return np.column_stack([model.intercept_path_, model.coef_path_])


def _empty(Z: Floats, y: Floats, family: str) -> Floats:
    """The intercept alone. A response that never fired is given half an event."""
    mean, least = y.mean(), 0.5 / len(y)
    if family == "poisson":
        mean = np.log(max(mean, least))
    elif family == "bernoulli":
        mean = logit(np.clip(mean, least, 1 - least))
    return np.append(mean, np.zeros(Z.shape[1]))


def _deviance(family: str, y: Floats, links: Floats) -> Floats:
    """Half the deviance of each row of `links`, less a constant."""
    if family == "normal":
        losses = (y - links) ** 2 / 2
    elif family == "poisson":
        links = np.minimum(links, LARGEST_LINK)
        losses = np.exp(links) - y * links
    else:
        losses = np.logaddexp(0, links) - y * links
    return np.asarray(losses.sum(axis=1))
