"""The draws' weights in the predictive mean of a count or a log-normal response.

Over new rows that mean is about exp(m + V/2), where V is the variance of the link. With few rows V
is uncertain, and the draws in which it is large lift an average well above the truth. Weights of
exp(−V) give the estimate of the factor exp(V/2) that has the least relative squared error.
"""

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.inputs.responses import of_family
from bsmrmr.inputs.schema import Schema
from bsmrmr.posterior import Posterior

_MOST_ROWS = 1000


def set_weights(schema: Schema, X: Floats, posterior: Posterior, penalty: float) -> None:
    logged = of_family(schema.families, "poisson") | of_family(schema.families, "lognormal")
    if not penalty or not logged.any():
        return
    if len(X) > _MOST_ROWS:
        X = X[np.random.default_rng(0).choice(len(X), _MOST_ROWS, replace=False)]
    root = np.linalg.qr(X - X.mean(axis=0), mode="r") / np.sqrt(len(X))
    for r in np.flatnonzero(logged):
        variance = posterior.covariance[..., r, r] + posterior.noise_sd[..., r] ** 2
        variance += np.square(posterior.coef[:, :, r] @ root.T).sum(axis=2)
        posterior.log_weight[..., r] = -penalty * variance
