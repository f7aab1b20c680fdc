"""Moves along directions that the data barely identify, where Gibbs steps would crawl.

Given ξ, the parameters are known as well as n normal rows would tell them, though a flag tells far
less and a continuous response tells only Σᵣᵣ + σ². These moves carry ξ along with a parameter
or integrate it out. That is the interweaving of Yu and Meng (2011), "To center or not to center".
"""

import math

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.design import Design, run_of
from bsmrmr.sampler.numerics import accept, clear, inner, normal
from bsmrmr.sampler.state import Data, Hyperparameters, Latents, Parameters, Work
from bsmrmr.sampler.steps.discrete import log_likelihood
from bsmrmr.sampler.steps.precision import edge_precision
from bsmrmr.sampler.steps.residual_maps import apply_map, precision_gain, slab_gain
from bsmrmr.sampler.vectors import add, assign, dot


@inner
def interweave_noise(
    rng: np.random.Generator,
    prior: Hyperparameters,
    parameters: Parameters,
    work: Work,
    rows_on: float,
    r: int,
) -> None:
    """Move variance between σ² and Σᵣᵣ, with response r's ξ integrated out: draw that next.

    Ω moves by (t − ωᵣᵣ)·uuᵀ with u = Ωᵣ / ωᵣᵣ, and 1/t + σ² stays fixed, so only priors change.
    """
    precision, u = parameters.precision, work.vectors[0]
    q, start = len(precision), precision[r, r]
    assign(u, 1.0 / start, precision[r])
    linear, quadratic = 0.5 * prior.diagonal_rate * dot(u, u), 0.0
    for a in range(q):
        linear += 0.5 * u[a] * dot(work.slab_scatter[a], u)
        for b in range(a):
            weighted = u[a] * u[b] * edge_precision(prior, parameters.edges[a, b])
            linear += weighted * precision[a, b]
            quadratic += 0.5 * weighted * u[a] * u[b]
    # The walk is on log(σ²·t). The powers hold the Jacobians of that and of the map on Ω.
    power = q + 0.5 * (rows_on + prior.determinant_power)
    noise = parameters.noise_variance[r]
    total, t = noise + 1.0 / start, start
    ratio = noise * t * math.exp(1.2 * normal(rng))
    new_t, new_noise = (1.0 + ratio) / total, total * ratio / (1.0 + ratio)
    gain = power * math.log(new_t / t) - (new_t - t) * (linear + quadratic * (new_t - t))
    gain -= prior.noise_shape * math.log(new_noise / noise)
    gain -= prior.noise_scale * (1.0 / new_noise - 1.0 / noise)
    if accept(rng, gain):
        parameters.noise_variance[r] = new_noise
        for a in range(q):
            for b in range(a + 1):
                precision[a, b] = precision[b, a] = precision[a, b] + (new_t - t) * u[a] * u[b]


@inner
def _information(curvature: Floats, direction: Floats) -> float:
    total = 0.0
    for i in range(len(direction)):
        total += curvature[i] * direction[i] * direction[i]
    return total


@inner
def _step(rng: np.random.Generator, information: float) -> float:
    """A symmetric step of about two standard deviations: tiny steps would waste a likelihood."""
    u = 2.0 * rng.random() - 1.0
    return (math.copysign(1.4, u) + 1.4 * u) / math.sqrt(information)


@inner
def _stretch(rng: np.random.Generator, rows: int) -> float:
    """δ such that log(1 + δ) is symmetric, of any size from 1/√n to 1."""
    return math.exp(normal(rng) * math.exp(-0.4 * math.log(rows) * rng.random())) - 1.0


@inner
def map_residual(
    rng: np.random.Generator,
    data: Data,
    prior: Hyperparameters,
    parameters: Parameters,
    latents: Latents,
    scatter: Floats,
    rows_on: float,
    r: int,
    moves: int,
) -> None:
    """Add to a count's or a flag's residual a share of another response's, or of its own."""
    precision, scale = parameters.precision, data.link_scale[r]
    family, y, seen, link = data.family[r], latents.y[r], data.seen[r], latents.link[r]
    q, current = len(precision), log_likelihood(family, y, seen, link, 0.0, link)
    first = int(rng.random() * q)
    for move in range(moves):
        s = (first + move) % q
        direction = latents.residual[s]
        if s == r:
            delta = _stretch(rng, len(link))
        else:
            information = scale * scale * _information(latents.curvature[r], direction)
            information += precision[r, r] * (scatter[s, s] + prior.diagonal_rate)
            for t in range(q):
                if t != s:
                    information += precision[r, t] ** 2 * edge_precision(
                        prior, parameters.edges[s, t]
                    )
            delta = _step(rng, information)
        proposed = log_likelihood(family, y, seen, link, delta * scale, direction)
        gain = precision_gain(prior, precision, parameters.edges, r, s, delta)
        gain += slab_gain(precision, scatter, rows_on, r, s, delta)
        if accept(rng, gain + proposed - current):
            current = proposed
            add(link, delta * scale, direction)
            apply_map(precision, latents.residual, r, s, delta)


@inner
def shift_coefficients(
    rng: np.random.Generator,
    design: Design,
    data: Data,
    parameters: Parameters,
    latents: Latents,
    direction: Floats,
    r: int,
    moves: int,
) -> None:
    """Move some of a count's or a flag's coefficients, one by one, with ε held fixed."""
    family, y, seen, link = data.family[r], latents.y[r], data.seen[r], latents.link[r]
    precision, tau, p = parameters.precision[r], parameters.tau, len(parameters.tau)
    current = log_likelihood(family, y, seen, link, 0.0, link)
    j = int(rng.random() * (p + 1))
    for _ in range(moves):
        j = (j + 1) % (p + 1)
        while j < p and tau[j] == 0.0:
            j += 1
        if j < p:
            stiffness = precision[r] / tau[j] ** 2
            slope = dot(precision, parameters.coef[j]) / tau[j] ** 2
        else:
            stiffness = 1.0 / data.intercept_sd[r] ** 2
            slope = stiffness * parameters.coef[j, r]
        clear(direction)
        for run in range(design.first_run[j], design.first_run[j + 1]):
            start, stop, x = run_of(design, run)
            assign(direction[start:stop], data.link_scale[r], x)
        delta = _step(rng, _information(latents.curvature[r], direction) + stiffness)
        proposed = log_likelihood(family, y, seen, link, delta, direction)
        if accept(rng, proposed - current - delta * (slope + 0.5 * stiffness * delta)):
            current = proposed
            parameters.coef[j, r] += delta
            add(link, delta, direction)
