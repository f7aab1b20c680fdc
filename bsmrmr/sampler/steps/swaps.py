"""Two nearly collinear predictors trade places, with their coefficients and their τ.

While one of them explains the responses the other has a small τ or none, and so stays small itself.

This is a Metropolis step, whose proposal is its own inverse.
"""

from typing import NamedTuple

import numpy as np

from bsmrmr.sampler.design import multiply
from bsmrmr.sampler.state import Model, State


class CollinearPair(NamedTuple):
    first: int
    second: int
    sign: float  # of their correlation


def swap_predictors(
    rng: np.random.Generator, model: Model, state: State, pair: CollinearPair
) -> None:
    """The prior is the same after the trade, so only the residuals' density decides."""
    data, parameters, residual = model.data, state.parameters, state.latents.residual
    columns = np.array([pair.first, pair.second])
    groups = np.searchsorted(data.group_start, columns, side="right") - 1
    alone = (np.diff(data.group_start)[groups] == 1).all()
    if not parameters.tau[columns].any() or not (alone or parameters.group_on[groups].all()):
        return
    difference = np.empty(residual.shape[1])
    multiply(model.design, columns, np.array([1.0, -pair.sign]), difference)
    traded = pair.sign * parameters.coef[columns[::-1]]
    per_level = parameters.noise_weight * (parameters.coef[pair.first] - traded[0])
    change = np.repeat(per_level.T, np.diff(data.level_start), axis=1) * difference
    loss = np.vdot(parameters.precision @ change, residual + 0.5 * change)
    if loss < rng.exponential():
        residual += change
        parameters.coef[columns], parameters.tau[columns] = traded, parameters.tau[columns[::-1]]
        parameters.group_on[groups] = parameters.group_on[groups[::-1]]
