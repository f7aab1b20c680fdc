"""ξ, a response at a time given the others, and the observation noise σ²."""

import math

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.numerics import clear, gamma, inner, normal
from bsmrmr.sampler.state import NORMAL, Data, Hyperparameters, Latents, Parameters
from bsmrmr.sampler.steps.censoring import count_above, normal_above
from bsmrmr.sampler.steps.discrete import draw_discrete
from bsmrmr.sampler.vectors import add


@inner
def conditional_mean(
    data: Data, parameters: Parameters, latents: Latents, r: int, mean: Floats
) -> None:
    """The mean of response r's link, given the other responses' residuals."""
    precision = parameters.precision[r]
    clear(mean)
    for s in range(len(precision)):
        add(mean, precision[s] / precision[r], latents.residual[s])
    for level in range(len(data.level_start) - 1):
        rows = slice(data.level_start[level], data.level_start[level + 1])
        scale = data.link_scale[r] / parameters.noise_weight[level, r]
        target, link = mean[rows], latents.link[r][rows]
        for i in range(len(target)):
            target[i] = link[i] - scale * target[i]


@inner
def _given_observation(parameters: Parameters, r: int) -> tuple[float, float, float]:
    """How far a continuous ξ is pulled to its y; its standard deviation with a y, and without."""
    omega = parameters.precision[r, r]
    pull = 1.0 / (1.0 + omega * parameters.noise_variance[r])
    return pull, math.sqrt(parameters.noise_variance[r] * pull), math.sqrt(1.0 / omega)


@inner
def lift_latent(data: Data, parameters: Parameters, latents: Latents, rows: Floats, r: int) -> None:
    """Take response r's ξ out of its residuals, ready to be drawn.

    A continuous ξ is kept as standard scores. Those are independent of everything else, so steps
    that integrate ξ out may come before the draw, if they leave its prior mean as it is.
    """
    link, y, seen, mean, score = latents.link[r], latents.y[r], data.seen[r], rows[0], rows[1]
    conditional_mean(data, parameters, latents, r, mean)
    _shift_residual(data, parameters.noise_weight, r, latents.residual[r], link, -1.0)
    if data.family[r] == NORMAL:
        pull, sd_seen, sd_missing = _given_observation(parameters, r)
        for i in range(len(link)):
            sd = sd_missing + seen[i] * (sd_seen - sd_missing)
            score[i] = (link[i] - mean[i] - seen[i] * pull * (y[i] - mean[i])) / sd


@inner
def draw_continuous_latent(
    rng: np.random.Generator,
    data: Data,
    parameters: Parameters,
    latents: Latents,
    rows: Floats,
    r: int,
    overrelaxation: float,
) -> None:
    """After `lift_latent`, draw response r's ξ in every row and put it back in the residuals.

    The censored cells come first, as they are drawn with ξ integrated out.
    """
    link, y, seen, mean, score = latents.link[r], latents.y[r], data.seen[r], rows[0], rows[1]
    spread = math.sqrt(1.0 / parameters.precision[r, r] + parameters.noise_variance[r])
    level = 0
    for cell in range(len(data.bounds)):
        if data.censored[cell, 0] == r:
            i = data.censored[cell, 1]
            while data.level_start[level + 1] <= i:
                level += 1
            sd = spread / parameters.noise_weight[level, r]
            y[i] = mean[i] + sd * normal_above(rng, (data.bounds[cell] - mean[i]) / sd)
    pull, sd_seen, sd_missing = _given_observation(parameters, r)
    for level in range(len(data.level_start) - 1):
        fresh = math.sqrt(1.0 - overrelaxation * overrelaxation) / parameters.noise_weight[level, r]
        for i in range(data.level_start[level], data.level_start[level + 1]):
            score[i] = fresh * normal(rng) - overrelaxation * score[i]
    for i in range(len(link)):
        sd = sd_missing + seen[i] * (sd_seen - sd_missing)
        link[i] = mean[i] + seen[i] * pull * (y[i] - mean[i]) + sd * score[i]
    _shift_residual(data, parameters.noise_weight, r, latents.residual[r], link, 1.0)


@inner
def draw_discrete_latent(
    rng: np.random.Generator,
    data: Data,
    parameters: Parameters,
    latents: Latents,
    rows: Floats,
    r: int,
    overrelaxation: float,
) -> None:
    """Likewise for a count or a flag."""
    link, y, seen, mean = latents.link[r], latents.y[r], data.seen[r], rows[0]
    variance = data.link_scale[r] ** 2 / parameters.precision[r, r]
    for cell in range(len(data.bounds)):
        if data.censored[cell, 0] == r:
            i = data.censored[cell, 1]
            y[i], link[i] = count_above(rng, data.bounds[cell], y[i], link[i], mean[i], variance)
    draw_discrete(rng, data.family[r], link, variance, y, seen, rows, 1.0 - overrelaxation)
    _shift_residual(data, parameters.noise_weight, r, latents.residual[r], link, 1.0)


@inner
def _shift_residual(
    data: Data, noise_weight: Floats, r: int, residual: Floats, link: Floats, sign: float
) -> None:
    """Take the link out of the residual, or put it back in."""
    for level in range(len(data.level_start) - 1):
        rows = slice(data.level_start[level], data.level_start[level + 1])
        add(residual[rows], sign * noise_weight[level, r] / data.link_scale[r], link[rows])


@inner
def observation_errors(
    data: Data, latents: Latents, r: int, start: int, stop: int
) -> tuple[float, float]:
    """How many of these rows have response r, and the sum of their (y − ξ)²."""
    y, link, seen = latents.y[r][start:stop], latents.link[r][start:stop], data.seen[r][start:stop]
    count, squares = 0.0, 0.0
    for i in range(len(y)):
        count += seen[i]
        squares += seen[i] * (y[i] - link[i]) ** 2
    return count, squares


@inner
def draw_noise_variance(
    rng: np.random.Generator,
    data: Data,
    prior: Hyperparameters,
    parameters: Parameters,
    latents: Latents,
    r: int,
) -> None:
    """σ² ~ IG(shape + n/2, scale + ½ Σ(y − ξ)²)."""
    shape, scale = prior.noise_shape, prior.noise_scale
    for level in range(len(data.level_start) - 1):
        start, stop = data.level_start[level], data.level_start[level + 1]
        count, squares = observation_errors(data, latents, r, start, stop)
        shape += 0.5 * count
        scale += 0.5 * squares * parameters.noise_weight[level, r] ** 2
    parameters.noise_variance[r] = scale / gamma(rng, shape)
