"""The conjugate hyperparameters π₁, π₂, π₃ and σ_τ², and the shape k of τ²."""

import math

import numpy as np

from bsmrmr.arrays import Ints
from bsmrmr.sampler.numerics import accept, gamma, inner, log, normal
from bsmrmr.sampler.state import (
    EDGE_DENSITY,
    GROUP_SPARSITY,
    HALF_NORMAL,
    ROW_SPARSITY,
    SLAB_SCALE,
    SLAB_VARIANCE,
    Hyperparameters,
    Parameters,
)
from bsmrmr.sampler.vectors import dot


@inner
def _beta(rng: np.random.Generator, a: float, b: float) -> float:
    """A Beta draw, kept off 0 and 1 so that its log odds are finite."""
    first = gamma(rng, a)
    return min(max(first / (first + gamma(rng, b)), 1e-12), 1.0 - 1e-12)


@inner
def _log_shape_likelihood(k: float, d: float, squares: float, logs: float, rows_on: float) -> float:
    """`squares` is the sum of τ² over the rows that are on, and `logs` that of log τ²."""
    rows = rows_on * (k * math.log(k) - math.lgamma(k)) + k * logs
    return rows + math.lgamma(1.0 + k * rows_on) - (1.0 + k * rows_on) * math.log(d + k * squares)


@inner
def _draw_tau_shape(
    rng: np.random.Generator,
    prior: Hyperparameters,
    parameters: Parameters,
    squares: float,
    rows_on: float,
) -> None:
    """A random step in log k, whose prior is uniform, with σ_τ² integrated out: draw that next."""
    k, d = parameters.tau_shape[0], parameters.hyper[SLAB_SCALE]
    moved = k * math.exp(2.0 * normal(rng) / math.sqrt(2.0 + rows_on))
    if not HALF_NORMAL <= moved <= prior.largest_tau_shape:
        return
    logs = 0.0
    for tau in parameters.tau:
        logs += 2.0 * log(tau) if tau > 0.0 else 0.0
    gain = _log_shape_likelihood(moved, d, squares, logs, rows_on)
    if accept(rng, gain - _log_shape_likelihood(k, d, squares, logs, rows_on)):
        parameters.tau_shape[0] = moved


@inner
def draw_sparsity(
    rng: np.random.Generator,
    prior: Hyperparameters,
    parameters: Parameters,
    group_start: Ints,
    rows_on: float,
) -> None:
    hyper, on, q = parameters.hyper, parameters.group_on, len(parameters.edges)
    groups_on, rows_offered, edges = 0.0, 0.0, 0.0
    for g in range(len(on)):
        groups_on += on[g]
        rows_offered += on[g] * (group_start[g + 1] - group_start[g])
    for r in range(q):
        for s in range(r):
            edges += parameters.edges[r, s] > 0.0
    hyper[GROUP_SPARSITY] = _beta(rng, prior.a1 + len(on) - groups_on, prior.a2 + groups_on)
    hyper[ROW_SPARSITY] = _beta(rng, prior.a3 + rows_offered - rows_on, prior.a4 + rows_on)
    hyper[EDGE_DENSITY] = _beta(rng, prior.a5 + edges, prior.a6 + q * (q - 1) / 2 - edges)
    squares = dot(parameters.tau, parameters.tau)
    if prior.largest_tau_shape > HALF_NORMAL:
        _draw_tau_shape(rng, prior, parameters, squares, rows_on)
    k = parameters.tau_shape[0]
    hyper[SLAB_VARIANCE] = (hyper[SLAB_SCALE] + k * squares) / gamma(rng, 1.0 + k * rows_on)
