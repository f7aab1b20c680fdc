"""What a chain reads and what it changes.

Arrays over rows are (q, n), so that a loop over rows is contiguous.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Floats, Ints
from bsmrmr.sampler.design import Design

NORMAL, COUNT, FLAG = range(3)
FAMILY_CODES = {"normal": NORMAL, "lognormal": NORMAL, "poisson": COUNT, "bernoulli": FLAG}
# Places in `Parameters.hyper`: the paper's π₁, π₂, π₃, σ_τ² and d.
GROUP_SPARSITY, ROW_SPARSITY, EDGE_DENSITY, SLAB_VARIANCE, SLAB_SCALE = range(5)
HALF_NORMAL = 0.5  # the shape of τ² at which τ is half-normal


class Hyperparameters(NamedTuple):
    """`Priors` with every default filled in."""

    a1: float
    a2: float
    a3: float
    a4: float
    a5: float
    a6: float
    spike_sd: float
    slab_sd: float
    slab_freedom: float  # infinite for a normal slab
    diagonal_rate: float
    determinant_power: float
    largest_tau_shape: float
    noise_shape: float
    noise_scale: float
    noise_spread: float
    level_sd: float


class Data(NamedTuple):
    """The standardised responses, and how rows and columns are grouped."""

    family: Ints  # (q,): NORMAL, COUNT or FLAG
    seen: Floats  # (q, n): 0 where the response is missing, else 1
    censored: Ints  # (cells, 2): response and row, ordered by response
    bounds: Floats  # (cells,): the least that each censored cell can be
    link_scale: Floats  # (q,): a count's log rate is its offset + link_scale · ξ; else 1
    intercept_sd: Floats  # (q,)
    level_start: Ints  # (noise levels + 1,): rows are sorted by noise level
    group_start: Ints  # (groups + 1,): predictors are sorted by group
    scaled_noise: bool  # whether each noise level has scales of its own


class Model(NamedTuple):
    """Everything that the chains share."""

    design: Design
    data: Data
    prior: Hyperparameters
    y: Floats  # (q, n), 0 where missing
    offset: Floats  # (q, n)
    intercept_level: Ints  # (n,): which random intercept each row has, if there are any


class Parameters(NamedTuple):
    """One draw. The fields are views of one vector, so that a draw is recorded by one copy."""

    coef: Floats  # (columns, q)
    tau: Floats  # (p,)
    group_on: Floats  # (groups,)
    precision: Floats  # (q, q)
    edges: Floats  # (q, q): 0 where z is, else the edge's own factor on the slab's precision
    noise_variance: Floats  # (q,)
    noise_weight: Floats  # (noise levels, q): 1 / the level's scale
    noise_spread: Floats  # (q,): the standard deviation of the levels' log scales
    level_sd: Floats  # (q,): that of the random intercepts
    hyper: Floats  # (5,)
    tau_shape: Floats  # (1,): k, in τ² ~ Gamma(k, mean σ_τ²)


class Latents(NamedTuple):
    """The part of the state that grows with the rows. It is never recorded."""

    y: Floats  # (q, n), with the censored cells filled in
    link: Floats  # (q, n): the mean, log rate or log odds
    residual: Floats  # (q, n): ε, before any noise level's scale
    curvature: Floats  # (q, n): a typical −∂² log likelihood / ∂link², fixed after burn-in


class Work(NamedTuple):
    """Scratch space, and values that follow from the parameters."""

    rows: Floats  # (6, n)
    vectors: Floats  # (3, q)
    matrices: Floats  # (2, q, q)
    saved: Floats  # (p, q)
    covariance: Floats  # (q, q): Σ
    root: Floats  # (q, q): R, with RᵀR = Σ
    slab_scatter: Floats  # (q, q): B̃ᵀB̃ over the rows that are on


class State(NamedTuple):
    vector: Floats
    parameters: Parameters
    latents: Latents
    work: Work


def _shapes(model: Model) -> list[tuple[int, ...]]:
    data, q = model.data, len(model.y)
    columns, p = len(model.design.first_run) - 1, int(data.group_start[-1])
    groups, levels = len(data.group_start) - 1, len(data.level_start) - 1
    noise = [(q,), (levels, q), (q,)]
    return [(columns, q), (p,), (groups,), (q, q), (q, q), *noise, (q,), (5,), (1,)]


def split(model: Model, vectors: Floats) -> Parameters:
    """Name the parts of the last axis."""
    parts, start = [], 0
    for shape in _shapes(model):
        stop = start + math.prod(shape)
        parts.append(vectors[..., start:stop].reshape(*vectors.shape[:-1], *shape))
        start = stop
    return Parameters(*parts)


def blank_state(model: Model) -> State:
    """A state of the right size, whose parameters are still to be set."""
    (q, n), p = model.y.shape, int(model.data.group_start[-1])
    vector = np.zeros(sum(map(math.prod, _shapes(model))))
    curvature = np.where((model.data.family == COUNT)[:, None], model.y + 0.3, 0.15)
    latents = Latents(
        model.y.copy(), np.zeros((q, n)), np.zeros((q, n)), curvature * model.data.seen
    )
    shapes = [(6, n), (3, q), (2, q, q), (p, q), (q, q), (q, q), (q, q)]
    return State(vector, split(model, vector), latents, Work(*map(np.zeros, shapes)))
