"""The logistic function of a normal variable."""

import numpy as np
from scipy.special import ndtr

from bsmrmr.arrays import Floats

BLUR = 0.346  # The mean of logistic(N(m, v)) is close to logistic(m / √(1 + this · v)).
# The logistic function as a mixture of normal distribution functions, within 5e-5 (Monahan and
# Stefanski 1992), which integrates against a normal in closed form.
WEIGHTS = 0.2522015781, 0.5852250592, 0.1625733627
SLOPES = 0.9079308374, 0.5777872761, 0.3640377295


def flag_probability(mean: Floats, variance: Floats | float) -> Floats:
    """The mean of logistic(x), for normal x."""
    total = np.zeros(mean.shape)
    for weight, slope in zip(WEIGHTS, SLOPES, strict=True):
        total += weight * ndtr(mean * (slope / np.sqrt(1.0 + slope**2 * variance)))
    return np.minimum(total, 1.0)
