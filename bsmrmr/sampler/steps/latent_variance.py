"""A count's or a flag's own variance, with its ξ all but integrated out.

Write εᵣ = βᵀε₋ᵣ + u with u ~ N(0, 1/t), so that t = ωᵣᵣ. Given ξ, t is known to within √(2/n),
though flags say almost nothing of it. This move changes t, keeps each link at the same quantile of
its approximate conditional, and changes the mean so that the responses' distribution barely moves:
a flag's whole regression is stretched, and a count's intercept is shifted.

It is a Metropolis step in a partially non-centred parameterisation (Papaspiliopoulos, Roberts and
Sköld, 2007, "A general framework for the parametrization of hierarchical models").
"""

import math

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.logistic import BLUR
from bsmrmr.sampler.numerics import accept, inner, log, normal
from bsmrmr.sampler.state import FLAG, Hyperparameters, Model, Parameters, State, Work
from bsmrmr.sampler.steps.discrete import (
    CANDIDATE,
    CENTRE,
    MEAN,
    NEEDED,
    WIDTH,
    fit_conditionals,
    log_likelihood,
)
from bsmrmr.sampler.steps.latents import conditional_mean
from bsmrmr.sampler.steps.levels import log_level_sd_prior
from bsmrmr.sampler.steps.precision import edge_precision
from bsmrmr.sampler.vectors import assign, dot


@inner
def _log_weight(
    family: int, y: Floats, seen: Floats, link: Floats, rows: Floats, variance: float
) -> float:
    """The log density of the links' standard scores, and of y."""
    mean, width, total = rows[MEAN], rows[WIDTH], -0.5 * len(link) * math.log(variance)
    for i in range(len(link)):
        total += log(width[i]) - 0.5 * (link[i] - mean[i]) ** 2 / variance
    return total + log_likelihood(family, y, seen, link, 0.0, link)


@inner
def _propose_precision(
    prior: Hyperparameters, parameters: Parameters, work: Work, r: int, t: float, stretch: float
) -> float:
    """Put the new Ω in `work.matrices[1]`; give the change in its and B's log priors and volume."""
    precision, proposed = parameters.precision, work.matrices[1]
    q, start, old, new = len(precision), precision[r, r], work.vectors[0], work.vectors[1]
    assign(old, 1.0 / start, precision[r])
    assign(new, stretch, old)
    new[r] = 1.0
    gain = (q + 0.5 * prior.determinant_power) * math.log(t / start) + (q - 1) * math.log(stretch)
    for a in range(q):
        for b in range(a + 1):
            was = precision[a, b]
            now = was - start * old[a] * old[b] + t * new[a] * new[b]
            proposed[a, b] = proposed[b, a] = now
            if b < a:
                gain -= 0.5 * edge_precision(prior, parameters.edges[a, b]) * (now**2 - was**2)
        gain -= 0.5 * prior.diagonal_rate * (proposed[a, a] - precision[a, a])
        gain -= 0.5 * (t * stretch**2 - start) * old[a] * dot(work.slab_scatter[a], old)
    return gain


@inner
def move_latent_variance(
    rng: np.random.Generator, model: Model, state: State, rows_on: float, r: int, step_size: float
) -> bool:
    """Offer response r a step of about `step_size` in log t."""
    data, parameters, latents, work = model.data, state.parameters, state.latents, state.work
    family, y, seen, link = data.family[r], latents.y[r], data.seen[r], latents.link[r]
    rows, offset, scale, p = work.rows, model.offset[r], data.link_scale[r], len(parameters.tau)
    mean, centre, width = rows[MEAN], rows[CENTRE], rows[WIDTH]
    score, moved = rows[NEEDED], rows[CANDIDATE]

    jump = step_size * normal(rng)
    variance = scale * scale / parameters.precision[r, r]
    new_variance, stretch, shift = variance * math.exp(-jump), 1.0, 0.0
    if family == FLAG:
        # One stretch leaves the flags' probabilities as they are and another B̃'s prior density.
        # Go between them by how much each has to say, or now and then all the way to the second.
        share = 1.0 if rng.random() < 0.2 else rows_on / (rows_on + 0.06 * len(y))
        flatter = math.log((1.0 + BLUR * new_variance) / (1.0 + BLUR * variance))
        stretch = math.exp(0.5 * ((1.0 - share) * flatter - share * jump))
    else:
        # Small counts fix the mean of the rate, and large ones the mean of its logarithm.
        shift = 0.5 * (variance - new_variance) / (1.0 + scale * scale * dot(y, seen) / len(y))

    t = scale * scale / new_variance
    gain = _propose_precision(model.prior, parameters, work, r, t, stretch)
    gain += 0.5 * rows_on * jump + (rows_on + 1.0) * math.log(stretch)
    intercept, sd = stretch * parameters.coef[p, r] + shift / scale, parameters.level_sd[r]
    gain -= 0.5 * (intercept**2 - parameters.coef[p, r] ** 2) / data.intercept_sd[r] ** 2
    if len(parameters.coef) > p + 1:
        gain += log_level_sd_prior(model.prior, sd * stretch) - log_level_sd_prior(model.prior, sd)

    conditional_mean(data, parameters, latents, r, mean)
    fit_conditionals(family, rows, variance, y, seen)
    gain -= _log_weight(family, y, seen, link, rows, variance)
    for i in range(len(link)):
        score[i] = (link[i] - centre[i]) / width[i]
        mean[i] = offset[i] + stretch * (mean[i] - offset[i]) + shift
    fit_conditionals(family, rows, new_variance, y, seen)
    for i in range(len(link)):
        moved[i] = centre[i] + width[i] * score[i]
    if not accept(rng, gain + _log_weight(family, y, seen, moved, rows, new_variance)):
        return False

    residual = latents.residual[r]
    for i in range(len(link)):
        carried = offset[i] + stretch * (link[i] - offset[i]) + shift
        residual[i] = stretch * residual[i] + (moved[i] - carried) / scale
    assign(link, 1.0, moved)
    for j in range(len(parameters.coef)):
        parameters.coef[j, r] *= stretch
    parameters.coef[p, r] = intercept
    if len(parameters.coef) > p + 1:
        parameters.level_sd[r] *= stretch
    for a in range(len(parameters.precision)):
        assign(parameters.precision[a], 1.0, work.matrices[1, a])
        work.slab_scatter[a, r] *= stretch
        work.slab_scatter[r, a] *= stretch
    return True
