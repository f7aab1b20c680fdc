"""Which groups and rows are on, their τ, and their coefficients.

The paper draws τ given B̃, which lets a chain fall into the empty model. Here a row is switched
with its coefficients integrated out. A row that is off is offered a τ from a wide log-logistic
distribution, so that effects much smaller than σ_τ are found too.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.design import Design
from bsmrmr.sampler.numerics import accept, clear, inner, log, normal, softplus
from bsmrmr.sampler.state import (
    GROUP_SPARSITY,
    ROW_SPARSITY,
    SLAB_VARIANCE,
    Data,
    Parameters,
    Work,
)
from bsmrmr.sampler.steps.precision import refresh_covariance
from bsmrmr.sampler.steps.rows import (
    VALUE,
    Regression,
    Row,
    collect,
    draw_free_row,
    draw_value,
    log_evidence,
    set_row,
)
from bsmrmr.sampler.vectors import assign

_ROWS_OFFERED = 2.0  # A group is offered a switch with probability this / its size.


class RowPrior(NamedTuple):
    """τ is 0 with probability π₂, and otherwise τ² ~ Gamma(shape, rate)."""

    shape: float
    rate: float
    log_constant: float  # of τ's density, with the log odds that τ is not 0


@inner
def _row_prior(parameters: Parameters) -> RowPrior:
    shape, off = parameters.tau_shape[0], parameters.hyper[ROW_SPARSITY]
    rate = shape / parameters.hyper[SLAB_VARIANCE]
    constant = math.log(2.0 * (1.0 - off) / off) + shape * math.log(rate) - math.lgamma(shape)
    return RowPrior(shape, rate, constant)


@inner
def _offer(
    rng: np.random.Generator, fit: Regression, row: Row, prior: RowPrior, tau: float
) -> tuple[float, float]:
    """A τ for the row (its own if it is on), and the log odds of that τ against 0."""
    median = 1.0 / math.sqrt(4.0 * prior.rate / prior.shape + 0.25 * row.size)
    if tau == 0.0:
        u = rng.random()
        tau = median * (u + 1e-17) / (1.0 - u)
    log_prior = prior.log_constant + (2.0 * prior.shape - 1.0) * log(tau) - prior.rate * tau * tau
    log_offer = math.log(median / (median + tau) ** 2)
    return tau, log_prior - log_offer + log_evidence(fit, row, tau)


@inner
def _draw_tau(
    rng: np.random.Generator, fit: Regression, row: Row, prior: RowPrior, tau: float
) -> float:
    """Offer the row a switch, then, if it is on, a random step in log τ."""
    offered, log_odds = _offer(rng, fit, row, prior, tau)
    if tau == 0.0:
        if not accept(rng, log_odds):
            return 0.0
    elif accept(rng, -log_odds):
        return 0.0
    jump = (0.3 + 1.6 / math.sqrt(len(fit.precision))) * normal(rng)
    moved = offered * math.exp(jump)
    gain = log_evidence(fit, row, moved) - log_evidence(fit, row, offered)
    gain += 2.0 * prior.shape * jump - prior.rate * (moved * moved - offered * offered)
    return moved if accept(rng, gain) else offered


@inner
def _switch_on(
    rng: np.random.Generator,
    design: Design,
    fit: Regression,
    prior: RowPrior,
    tau: Floats,
    rows: tuple[int, int],
    needed: float,
) -> bool:
    """Grow the group a row at a time, and keep it if its Rosenbluth weight exceeds `needed`."""
    weight = 0.0
    for j in range(rows[0], rows[1]):
        row = collect(design, fit, j)
        offered, log_odds = _offer(rng, fit, row, prior, tau[j])
        weight += softplus(log_odds)
        if accept(rng, -softplus(-log_odds)):
            tau[j] = offered
            draw_value(rng, fit, row, j, 0.0, offered)
            set_row(design, fit, j)
    if weight > needed:
        return True
    clear(fit.vectors[VALUE])
    for j in range(rows[0], rows[1]):
        tau[j] = 0.0
        set_row(design, fit, j)
    return False


@inner
def _switch_off(
    rng: np.random.Generator,
    design: Design,
    fit: Regression,
    prior: RowPrior,
    tau: Floats,
    rows: tuple[int, int],
    allowed: float,
    saved: Floats,
) -> bool:
    """The reverse of `_switch_on`. The weight only grows, so a needed group is left early."""
    weight = 0.0
    for j in range(rows[1] - 1, rows[0] - 1, -1):
        weight += softplus(_offer(rng, fit, collect(design, fit, j), prior, tau[j])[1])
        if not weight < allowed:
            for removed in range(j + 1, rows[1]):
                assign(fit.vectors[VALUE], 1.0, saved[removed])
                set_row(design, fit, removed)
            return False
        assign(saved[j], 1.0, fit.coef[j])
        clear(fit.vectors[VALUE])
        set_row(design, fit, j)
    clear(tau[rows[0] : rows[1]])
    return True


@inner
def draw_coefficients(
    rng: np.random.Generator,
    design: Design,
    data: Data,
    parameters: Parameters,
    residual: Floats,
    work: Work,
    switch_groups: bool,
    overrelaxation: float,
) -> None:
    """Update every group, every row of a group that is on, and the intercepts."""
    tau, hyper, on = parameters.tau, parameters.hyper, parameters.group_on
    fit = Regression(
        parameters.coef,
        residual,
        parameters.precision,
        work.root,
        parameters.noise_weight,
        work.vectors,
        work.matrices,
        refresh_covariance(parameters.precision, work.matrices[0], work.root, work.covariance),
        data.scaled_noise,
        overrelaxation,
    )
    prior = _row_prior(parameters)
    group_odds = math.log((1.0 - hyper[GROUP_SPARSITY]) / hyper[GROUP_SPARSITY])
    for g in range(len(on)):
        rows = data.group_start[g], data.group_start[g + 1]
        size = rows[1] - rows[0]
        if switch_groups and rng.random() * size < _ROWS_OFFERED:
            even = -group_odds - size * math.log(hyper[ROW_SPARSITY])
            luck = math.log(1.0 - rng.random())
            if on[g]:
                on[g] = not _switch_off(rng, design, fit, prior, tau, rows, even - luck, work.saved)
            else:
                on[g] = _switch_on(rng, design, fit, prior, tau, rows, even + luck)
        if on[g]:
            for j in range(rows[0], rows[1]):
                row, was = collect(design, fit, j), tau[j]
                tau[j] = _draw_tau(rng, fit, row, prior, was)
                if was > 0.0 or tau[j] > 0.0:
                    draw_value(rng, fit, row, j, was, tau[j])
                    set_row(design, fit, j)
    for j in range(len(tau), len(parameters.coef)):
        prior_sd = data.intercept_sd if j == len(tau) else parameters.level_sd
        draw_free_row(rng, design, fit, j, prior_sd)
