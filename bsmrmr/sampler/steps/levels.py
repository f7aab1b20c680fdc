"""What belongs to the levels of a label: noise scales, and the spread of random intercepts."""

import math

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.numerics import accept, inner, normal
from bsmrmr.sampler.state import Data, Hyperparameters, Latents, Parameters
from bsmrmr.sampler.steps.latents import observation_errors
from bsmrmr.sampler.steps.residual_maps import apply_map, precision_gain, slab_gain
from bsmrmr.sampler.vectors import assign, dot

_TRIES = 3  # Random-walk steps are cheap once their sums are known.


@inner
def log_level_sd_prior(prior: Hyperparameters, sd: float) -> float:
    """A half-Cauchy on the random intercepts' standard deviation, as a density of its log."""
    return math.log(sd / (1.0 + (sd / prior.level_sd) ** 2))


@inner
def draw_level_sd(rng: np.random.Generator, prior: Hyperparameters, parameters: Parameters) -> None:
    effects = parameters.coef[len(parameters.tau) + 1 :]
    for r in range(len(parameters.level_sd)):
        squares, sd = 0.0, parameters.level_sd[r]
        for level in range(len(effects)):
            squares += effects[level, r] ** 2
        for _ in range(_TRIES):
            jump = 1.7 * normal(rng) / math.sqrt(len(effects))
            new = sd * math.exp(jump)
            gain = log_level_sd_prior(prior, new) - log_level_sd_prior(prior, sd)
            gain -= len(effects) * jump + 0.5 * squares * (1.0 / new**2 - 1.0 / sd**2)
            if accept(rng, gain):
                sd = new
        parameters.level_sd[r] = sd


@inner
def _stretch_noise_scales(
    rng: np.random.Generator, prior: Hyperparameters, parameters: Parameters, sums: Floats, r: int
) -> None:
    """Multiply the log scales and their spread together, which frees a spread near 0."""
    factors, counts, linears, quadratics, moved = sums[0], sums[1], sums[2], sums[3], sums[4]
    weights, spread = parameters.noise_weight, parameters.noise_spread[r]
    power = math.exp(normal(rng))
    gain = math.log(power) - 0.5 * (power * power - 1.0) * (spread / prior.noise_spread) ** 2
    for level in range(len(weights)):
        old, jump = factors[level], (power - 1.0) * math.log(weights[level, r] * factors[level])
        moved[level] = new = old * math.exp(jump)
        gain += counts[level] * jump
        gain -= (new - old) * (linears[level] + 0.5 * quadratics[level] * (new + old))
    if accept(rng, gain):
        parameters.noise_spread[r] *= power
        assign(factors[: len(weights)], 1.0, moved)


@inner
def draw_noise_scales(
    rng: np.random.Generator,
    data: Data,
    prior: Hyperparameters,
    parameters: Parameters,
    latents: Latents,
    sums: Floats,
    r: int,
) -> None:
    """Each level's scale, which multiplies both ε and the observation noise of response r."""
    factors, counts, linears, quadratics = sums[0], sums[1], sums[2], sums[3]
    precision, spread = parameters.precision[r], parameters.noise_spread[r]
    for level in range(len(parameters.noise_weight)):
        start, stop = data.level_start[level], data.level_start[level + 1]
        own, weight = latents.residual[r][start:stop], parameters.noise_weight[level, r]
        count, squares = observation_errors(data, latents, r, start, stop)
        count += stop - start
        quadratic = precision[r] * dot(own, own)
        quadratic += squares * weight * weight / parameters.noise_variance[r]
        linear = 0.0
        for s in range(len(precision)):
            if s != r:
                linear += precision[s] * dot(own, latents.residual[s][start:stop])
        factor = 1.0
        for _ in range(_TRIES):
            jump = 2.4 * normal(rng) / math.sqrt(2.0 * count + 1.0 / spread**2)
            new = factor * math.exp(jump)
            gain = count * jump - (new - factor) * (linear + 0.5 * quadratic * (new + factor))
            gain -= jump * (math.log(weight * factor) + 0.5 * jump) / spread**2
            if accept(rng, gain):
                factor = new
        factors[level], counts[level] = factor, count
        linears[level], quadratics[level] = linear, quadratic
    _stretch_noise_scales(rng, prior, parameters, sums, r)
    for level in range(len(parameters.noise_weight)):
        own = latents.residual[r][data.level_start[level] : data.level_start[level + 1]]
        assign(own, factors[level], own)
        parameters.noise_weight[level, r] *= factors[level]


@inner
def pool_noise_scales(
    rng: np.random.Generator,
    prior: Hyperparameters,
    parameters: Parameters,
    residual: Floats,
    scatter: Floats,
    rows_on: float,
    r: int,
) -> None:
    """The spread of the log scales; then their common level, against Σ and σ² together."""
    weights, spread = parameters.noise_weight, parameters.noise_spread[r]
    levels, total, squares = len(weights), 0.0, 0.0
    for level in range(levels):
        total += math.log(weights[level, r])
        squares += math.log(weights[level, r]) ** 2
    for _ in range(_TRIES):
        jump = 1.7 * normal(rng) / math.sqrt(levels)
        new = spread * math.exp(jump)
        gain = (1.0 - levels) * jump - 0.5 * squares * (1.0 / new**2 - 1.0 / spread**2)
        if accept(rng, gain - 0.5 * (new * new - spread * spread) / prior.noise_spread**2):
            spread = new
    parameters.noise_spread[r] = spread

    jump = 2.0 * normal(rng) / math.sqrt(levels / spread**2 + 2.0 * rows_on + 4.0)
    factor, noise = math.exp(jump), parameters.noise_variance[r]
    gain = -jump * (total + 0.5 * levels * jump) / spread**2
    gain += precision_gain(prior, parameters.precision, parameters.edges, r, r, factor - 1.0)
    gain += slab_gain(parameters.precision, scatter, rows_on, r, r, factor - 1.0)
    gain -= 2.0 * prior.noise_shape * jump + prior.noise_scale / noise * (1.0 / factor**2 - 1.0)
    if accept(rng, gain):
        apply_map(parameters.precision, residual, r, r, factor - 1.0)
        parameters.noise_variance[r] *= factor * factor
        for level in range(levels):
            weights[level, r] *= factor
