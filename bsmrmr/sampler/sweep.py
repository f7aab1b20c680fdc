"""The order of the compiled steps."""

from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.numerics import entry, inner
from bsmrmr.sampler.state import NORMAL, SLAB_VARIANCE, Model, State
from bsmrmr.sampler.steps.interweaving import interweave_noise, map_residual, shift_coefficients
from bsmrmr.sampler.steps.latent_variance import move_latent_variance
from bsmrmr.sampler.steps.latents import (
    draw_continuous_latent,
    draw_discrete_latent,
    draw_noise_variance,
    lift_latent,
)
from bsmrmr.sampler.steps.levels import draw_level_sd, draw_noise_scales, pool_noise_scales
from bsmrmr.sampler.steps.precision import collect_slab, draw_edges, draw_precision
from bsmrmr.sampler.steps.selection import draw_coefficients
from bsmrmr.sampler.steps.sparsity import draw_sparsity
from bsmrmr.sampler.vectors import assign


class Moves(NamedTuple):
    """Which optional moves a sweep makes. Any choice has the same posterior."""

    parameters: bool  # False moves ξ alone
    switch_groups: bool
    tune: bool  # whether `step_sizes` may change, as it may only in burn-in
    # From 0 to 1: how far B and ξ land on the other side of their conditional means (Adler 1981).
    overrelaxation: float


class DiscreteMoves(NamedTuple):
    """(q,): how many of each optional move a sweep makes for a count or a flag, on average."""

    residual_maps: Floats
    shifts: Floats
    variance_moves: Floats
    step_sizes: Floats  # of the moves of the latent variances


@inner
def _times(rng: np.random.Generator, average: float) -> int:
    return int(average + rng.random())


@entry
def run_sweeps(
    rng: np.random.Generator,
    model: Model,
    state: State,
    moves: Moves,
    discrete: DiscreteMoves | None,
    sweeps: int,
    draw: Floats,
) -> float:
    """Make `sweeps` sweeps for each row of `draw`, and record the parameters there.

    Returns the sum of 1/σ_τ² over the sweeps, which Monte Carlo EM needs. `discrete` is None if
    every response is continuous, and numba then compiles none of the steps for counts and flags.
    """
    design, data, prior = model.design, model.data, model.prior
    parameters, latents, work = state.parameters, state.latents, state.work
    residual, scatter, rows, q = latents.residual, work.slab_scatter, work.rows, len(data.family)
    slab_precision = rows_on = 0.0
    switch_groups, overrelaxation = moves.switch_groups, moves.overrelaxation
    for sweep in range(len(draw) * sweeps):
        if moves.parameters:
            draw_coefficients(
                rng, design, data, parameters, residual, work, switch_groups, overrelaxation
            )
            rows_on = collect_slab(parameters, scatter)
            draw_sparsity(rng, prior, parameters, data.group_start, rows_on)
            draw_precision(rng, prior, parameters, residual, work, rows_on)
            draw_edges(rng, prior, parameters)
            if len(parameters.coef) > len(parameters.tau) + 1:
                draw_level_sd(rng, prior, parameters)
        for r in range(q):
            lift_latent(data, parameters, latents, rows, r)
            if data.family[r] == NORMAL:
                if moves.parameters:
                    interweave_noise(rng, prior, parameters, work, rows_on, r)
                draw_continuous_latent(rng, data, parameters, latents, rows, r, overrelaxation)
                if not moves.parameters:
                    continue
                draw_noise_variance(rng, data, prior, parameters, latents, r)
                if data.scaled_noise:
                    draw_noise_scales(rng, data, prior, parameters, latents, rows, r)
                    pool_noise_scales(rng, prior, parameters, residual, scatter, rows_on, r)
            elif discrete is not None:
                draw_discrete_latent(rng, data, parameters, latents, rows, r, overrelaxation)
                if not moves.parameters:
                    continue
                maps = _times(rng, discrete.residual_maps[r])
                if maps:
                    map_residual(rng, data, prior, parameters, latents, scatter, rows_on, r, maps)
                for _ in range(_times(rng, discrete.variance_moves[r])):
                    step_size = discrete.step_sizes[r]
                    accepted = move_latent_variance(rng, model, state, rows_on, r, step_size)
                    if moves.tune:
                        discrete.step_sizes[r] = min(step_size * (1.09 if accepted else 0.95), 3.0)
        # These change B, and so come after everything that reads `scatter`.
        for r in range(q if moves.parameters else 0):
            luck = rng.random()  # which rounds the number of shifts up or down
            if discrete is not None:
                count = int(discrete.shifts[r] + luck)
                if count and data.family[r] != NORMAL:
                    shift_coefficients(rng, design, data, parameters, latents, rows[0], r, count)
        slab_precision += 1.0 / parameters.hyper[SLAB_VARIANCE]
        assign(draw[sweep // sweeps], 1.0, state.vector)
    return slab_precision
