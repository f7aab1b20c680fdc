"""One row of B given all the others: its evidence for any τ, and a draw of it.

With one noise level the row's likelihood has precision s·Ω, where s = xⱼᵀxⱼ, and everything is a
scalar formula. With several it has a general q × q precision, which is factorised.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.sampler.design import LEVEL, Design, run_of
from bsmrmr.sampler.numerics import cholesky, clear, draw_gaussian, inner, normal, solve_lower
from bsmrmr.sampler.vectors import add, assign, dot

# Places in `Regression.vectors` and `Regression.matrices`.
SCORE, VALUE, SPARE = range(3)
INFORMATION, FACTOR = range(2)


class Regression(NamedTuple):
    """The part of the state that a row's update touches."""

    coef: Floats
    residual: Floats
    precision: Floats
    root: Floats
    noise_weight: Floats
    vectors: Floats
    matrices: Floats
    log_root_determinant: float  # ½ log |Ω|
    general: bool
    overrelaxation: float


class Row(NamedTuple):
    """With r = xⱼᵀ(residual without row j): s = xⱼᵀxⱼ, and rΩrᵀ unless the case is general."""

    size: float
    strength: float


@inner
def collect(design: Design, fit: Regression, j: int) -> Row:
    """Summarise row j's likelihood. SCORE gets r; if general, its linear term and INFORMATION."""
    score, part, information = fit.vectors[SCORE], fit.vectors[SPARE], fit.matrices[INFORMATION]
    q, size, strength = len(score), 0.0, 0.0
    clear(score)
    if fit.general:
        for r in range(q):
            clear(information[r])
    for run in range(design.first_run[j], design.first_run[j + 1]):
        start, stop, x = run_of(design, run)
        weight, square = fit.noise_weight[design.runs[run, LEVEL]], design.squares[run]
        size += square
        for r in range(q):
            part[r] = dot(x, fit.residual[r][start:stop]) + square * weight[r] * fit.coef[j, r]
        if not fit.general:
            add(score, 1.0, part)
            continue
        for r in range(q):
            for s in range(q):
                weighted = weight[r] * fit.precision[r, s]
                score[r] += weighted * part[s]
                information[r, s] += weighted * square * weight[s]
    if not fit.general:
        for r in range(q):
            strength += score[r] * dot(fit.precision[r], score)
    return Row(size, strength)


@inner
def _posterior_precision(fit: Regression, tau: float) -> None:
    """Put the row's precision at τ in FACTOR."""
    matrix = fit.matrices[FACTOR]
    for r in range(len(matrix)):
        assign(matrix[r], 1.0 / (tau * tau), fit.precision[r])
        add(matrix[r], 1.0, fit.matrices[INFORMATION, r])


@inner
def log_evidence(fit: Regression, row: Row, tau: float) -> float:
    """The log of the likelihood at τ, with the row integrated out, over that at τ = 0."""
    q = len(fit.precision)
    if not fit.general:
        spread = 1.0 + tau * tau * row.size
        return 0.5 * (tau * tau * row.strength / spread - q * math.log(spread))
    _posterior_precision(fit, tau)
    factor, whitened = fit.matrices[FACTOR], fit.vectors[SPARE]
    volume = fit.log_root_determinant - q * math.log(tau) - cholesky(factor)
    assign(whitened, 1.0, fit.vectors[SCORE])
    solve_lower(factor, whitened)
    return volume + 0.5 * dot(whitened, whitened)


@inner
def draw_value(
    rng: np.random.Generator, fit: Regression, row: Row, j: int, was: float, tau: float
) -> None:
    """Put a draw of the collected row j at `tau` in VALUE. Its τ `was` another, or the same.

    The row's standard score does not depend on τ, so it can be over-relaxed.
    """
    value, score = fit.vectors[VALUE], fit.vectors[SCORE]
    if tau == 0.0:
        clear(value)
    elif fit.general:
        assign(value, 1.0, score)
        _posterior_precision(fit, tau)
        # The score at another τ would cost a second factorisation.
        overrelaxation = fit.overrelaxation if tau == was else 0.0
        draw_gaussian(rng, fit.matrices[FACTOR], value, fit.coef[j], overrelaxation)
    else:
        before = was * was / (1.0 + was * was * row.size)
        variance = tau * tau / (1.0 + tau * tau * row.size)
        overrelaxation = fit.overrelaxation if before > 0.0 else 0.0
        back = overrelaxation * math.sqrt(variance / max(before, 1e-300))
        assign(value, variance + back * before, score)
        add(value, -back, fit.coef[j])
        fresh = math.sqrt(variance * (1.0 - overrelaxation * overrelaxation))
        for r in range(len(value)):
            add(value, fresh * normal(rng), fit.root[r])


@inner
def set_row(design: Design, fit: Regression, j: int) -> None:
    """Make VALUE row j of B. ξ stays where it is, so the residuals move."""
    for r in range(len(fit.precision)):
        change = fit.coef[j, r] - fit.vectors[VALUE, r]
        if change == 0.0:
            continue
        fit.coef[j, r] = fit.vectors[VALUE, r]
        for run in range(design.first_run[j], design.first_run[j + 1]):
            start, stop, x = run_of(design, run)
            weight = fit.noise_weight[design.runs[run, LEVEL], r]
            add(fit.residual[r][start:stop], change * weight, x)


@inner
def draw_free_row(
    rng: np.random.Generator, design: Design, fit: Regression, j: int, prior_sd: Floats
) -> None:
    """Draw an intercept: a row that is always on, with independent normal priors."""
    row = collect(design, fit, j)
    value, matrix = fit.vectors[VALUE], fit.matrices[INFORMATION]
    assign(value, 1.0, fit.vectors[SCORE])
    for r in range(len(value)):
        if not fit.general:
            value[r] = dot(fit.precision[r], fit.vectors[SCORE])
            assign(matrix[r], row.size, fit.precision[r])
        matrix[r, r] += 1.0 / prior_sd[r] ** 2
    draw_gaussian(rng, matrix, value, fit.coef[j], fit.overrelaxation)
    set_row(design, fit, j)
