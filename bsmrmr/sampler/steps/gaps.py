"""Redraw the scores of curves with gaps, after which every other step treats them as observed."""

import numpy as np

from bsmrmr.inputs.basis import Measurements
from bsmrmr.sampler.state import Model, State


def draw_scores(rng: np.random.Generator, model: Model, state: State, gaps: Measurements) -> None:
    """One curve's ε and observation noise together, given its points and the other responses' ε."""
    parameters, latents, own = state.parameters, state.latents, gaps.scores
    level = np.searchsorted(model.data.level_start, gaps.rows, side="right") - 1
    scale, noise_variance = (
        1.0 / parameters.noise_weight[level, own],
        parameters.noise_variance[own],
    )
    covariance = np.linalg.inv(parameters.precision[own, own])
    old = latents.residual[:, gaps.rows].T
    fitted = latents.link[own, gaps.rows].T - scale * old[:, own]

    first, second = rng.standard_normal((2, *scale.shape))
    residual = old[:, own] - old @ parameters.precision[:, own] @ covariance
    residual += first @ np.linalg.cholesky(covariance).T
    noise = second * np.sqrt(noise_variance)
    total = (covariance + np.diag(noise_variance)) * scale[:, :, None] * scale[:, None, :]
    weights = scale * gaps.weights(rng, fitted + scale * (residual + noise), total)
    residual += weights @ covariance
    noise += weights * noise_variance

    latents.residual[own, gaps.rows] = residual.T
    latents.link[own, gaps.rows] = (fitted + scale * residual).T
    latents.y[own, gaps.rows] = (fitted + scale * (residual + noise)).T
