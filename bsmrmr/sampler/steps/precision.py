"""Ω, a column at a time (Wang 2015), and the indicators z of its edges."""

import math
from typing import Any

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.numerics import cholesky, clear, draw_gaussian, entry, gamma, inline, inner
from bsmrmr.sampler.state import EDGE_DENSITY, Hyperparameters, Parameters, Work
from bsmrmr.sampler.vectors import add, assign, dot


@inline
def edge_precision(prior: Hyperparameters, edge: float) -> float:
    """The prior precision of an entry of Ω off the diagonal."""
    return edge / prior.slab_sd**2 if edge else 1.0 / prior.spike_sd**2


@inline
def slab_height(prior: Hyperparameters) -> float:
    """The slab's density at 0, times √(2π)."""
    half = 0.5 * prior.slab_freedom
    if half == math.inf:
        return 1.0 / prior.slab_sd
    return math.exp(math.lgamma(half + 0.5) - math.lgamma(half)) / math.sqrt(half) / prior.slab_sd


@inline
def slab_decay(prior: Hyperparameters, omega: Any) -> Any:
    """How far the slab's log density at an entry, or at each of an array, is below that at 0."""
    square, freedom = (omega / prior.slab_sd) ** 2, prior.slab_freedom
    if freedom == math.inf:
        return 0.5 * square
    return 0.5 * (freedom + 1.0) * np.log1p(square / freedom)


@inner
def refresh_covariance(
    precision: Floats, factor: Floats, root: Floats, covariance: Floats
) -> float:
    """Work out Σ and its root from Ω, and return ½ log |Ω|."""
    q = len(precision)
    for r in range(q):
        assign(factor[r], 1.0, precision[r])
        clear(covariance[r])
    log_determinant = cholesky(factor)
    for r in range(q):
        clear(root[r])
        root[r, r] = 1.0 / factor[r, r]
        for s in range(r):
            add(root[r], -factor[s, r] / factor[r, r], root[s])
        for s in range(r + 1):
            add(covariance[s], root[r, s], root[r])
    return log_determinant


@inner
def collect_slab(parameters: Parameters, scatter: Floats) -> float:
    """Put B̃ᵀB̃ in `scatter`, and return the number of rows that are on."""
    count = 0.0
    for r in range(len(scatter)):
        clear(scatter[r])
    for j in range(len(parameters.tau)):
        if parameters.tau[j] > 0.0:
            count += 1.0
            row = parameters.coef[j]
            for r in range(len(scatter)):
                add(scatter[r], row[r] / parameters.tau[j] ** 2, row)
    return count


@inner
def _draw_column(
    rng: np.random.Generator,
    prior: Hyperparameters,
    parameters: Parameters,
    work: Work,
    alpha: float,
    r: int,
) -> None:
    """Draw the paper's η and ζ. Entry r of the vectors is a placeholder, held at 0."""
    precision, covariance = parameters.precision, work.covariance
    theta, matrix = work.matrices[0, r], work.matrices[1]
    eta, image = work.vectors[0], work.vectors[1]
    q, rate = len(precision), theta[r] + prior.diagonal_rate
    # Removing response r turns Σ into Ω₁₁⁻¹.
    assign(image, 1.0, covariance[r])
    for s in range(q):
        add(covariance[s], -image[s] / image[r], image)
        covariance[s, r] = 0.0
    clear(covariance[r])
    for s in range(q):
        assign(matrix[s], rate, covariance[s])
        matrix[s, s] += edge_precision(prior, parameters.edges[r, s])
    assign(eta, -1.0, theta)
    draw_gaussian(rng, matrix, eta, precision[r], 0.0)
    eta[r] = 0.0
    zeta = gamma(rng, 0.5 * alpha + 1.0) * 2.0 / rate
    for s in range(q):
        image[s] = dot(covariance[s], eta)
        precision[r, s] = precision[s, r] = eta[s]
    precision[r, r] = zeta + dot(eta, image)
    image[r] = -1.0
    for s in range(q):
        add(covariance[s], image[s] / zeta, image)


@inner
def draw_precision(
    rng: np.random.Generator,
    prior: Hyperparameters,
    parameters: Parameters,
    residual: Floats,
    work: Work,
    rows_on: float,
) -> None:
    """Needs `work.covariance` and `work.slab_scatter` to be current."""
    (q, n), theta = residual.shape, work.matrices[0]
    for r in range(q):
        for s in range(r + 1):
            theta[r, s] = theta[s, r] = dot(residual[r], residual[s]) + work.slab_scatter[r, s]
    for r in range(q):
        _draw_column(rng, prior, parameters, work, n + rows_on + prior.determinant_power, r)


@entry
def draw_edges(rng: np.random.Generator, prior: Hyperparameters, parameters: Parameters) -> None:
    """Draw each z with its edge's factor integrated out, and then that factor.

    Student's slab is a normal one whose precision is multiplied by a factor χ²/freedom.
    """
    density, freedom = parameters.hyper[EDGE_DENSITY], prior.slab_freedom
    odds_against = (1.0 - density) / density / (prior.spike_sd * slab_height(prior))
    for r in range(len(parameters.edges)):
        for s in range(r):
            omega = parameters.precision[r, s]
            decay = slab_decay(prior, omega) - 0.5 * (omega / prior.spike_sd) ** 2
            edge = 1.0 if rng.random() * (1.0 + odds_against * math.exp(decay)) < 1.0 else 0.0
            if edge and freedom < math.inf:
                chi_square = 2.0 * gamma(rng, 0.5 * (freedom + 1.0))
                edge = chi_square / (freedom + (omega / prior.slab_sd) ** 2)
            parameters.edges[r, s] = parameters.edges[s, r] = edge
