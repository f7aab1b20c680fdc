"""All of one response's coefficients and intercepts at once, for collinear columns and rare flags.

When the fitted values move by δ, each ξ follows by the share that its own observation does not
pin. For a continuous response this integrates ξ out exactly, and the draw is Gaussian. For a count
or a flag it nearly does, and Hamiltonian Monte Carlo corrects the rest.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrs
from scipy.special import expit

from bsmrmr.arrays import Floats, Ints
from bsmrmr.sampler.design import correlate, multiply, sum_by_level, weighted_gram
from bsmrmr.sampler.state import COUNT, NORMAL, Model, State
from bsmrmr.sampler.steps.levels import log_level_sd_prior

_MOST_LEAPFROGS = 12
_LEVEL_STRIDES = 1.5, 1.5, 0.5, 0.5, 0.15


class _Block:
    """The conditional distribution of a change to one response's coefficients."""

    def __init__(self, model: Model, state: State, r: int) -> None:
        data, parameters, latents = model.data, state.parameters, state.latents
        self.design, self.family, self.scale = model.design, data.family[r], data.link_scale[r]
        self.y, self.seen, self.link = latents.y[r], data.seen[r], latents.link[r]
        p, omega = len(parameters.tau), parameters.precision[r, r]
        regression = parameters.precision[r] / omega

        on = np.flatnonzero(parameters.tau)
        on = on[np.argsort(-np.diff(model.design.first_run)[on], kind="stable")]
        levels = np.arange(p + 1, len(parameters.coef))
        self.columns, self.fixed = np.concatenate([[p], on, levels]), len(on) + 1
        self.deviation = parameters.coef[self.columns, r]
        self.deviation[1 : self.fixed] = parameters.coef[on] @ regression
        self.stiffness = np.full(len(self.columns), parameters.level_sd[r] ** -2)
        self.stiffness[0] = data.intercept_sd[r] ** -2
        self.stiffness[1 : self.fixed] = omega / parameters.tau[on] ** 2

        self.weight = np.repeat(parameters.noise_weight[:, r], np.diff(data.level_start))
        self.innovation = regression @ latents.residual / self.weight
        self.tie = omega * self.weight**2
        if self.family == NORMAL:
            self.curvature = self.seen * self.weight**2 / parameters.noise_variance[r]
        else:
            self.curvature = latents.curvature[r] * self.scale**2
        self.share = self.tie / (self.tie + self.curvature)
        self.information = self.share * self.curvature

    def factorise(self, intercept_level: Ints) -> None:
        """Factorise the precision. Its block of random intercepts is diagonal: eliminate that."""
        fixed = self.fixed
        columns, self.diagonal = self.columns[:fixed], self.stiffness[fixed:].copy()
        matrix, self.cross = np.diag(self.stiffness[:fixed]), np.zeros((fixed, len(self.diagonal)))
        weighted_gram(self.design, columns, self.information, np.zeros(len(self.y)), matrix)
        if len(self.diagonal):
            sum_by_level(self.design, columns, self.information, intercept_level, self.cross)
            self.diagonal += self.cross[0]
            scaled = self.cross / np.sqrt(self.diagonal)
            matrix -= scaled @ scaled.T
        self.factor = np.linalg.cholesky(matrix.T).T

    def solve(self, vector: Floats) -> Floats:
        head, tail = vector[: self.fixed], vector[self.fixed :] / self.diagonal
        head = dpotrs(self.factor, head - self.cross @ tail)[0]
        return np.concatenate([head, tail - head @ self.cross / self.diagonal])

    def momentum(self, rng: np.random.Generator) -> Floats:
        """A normal vector whose covariance is the precision."""
        rows = self._gather(np.sqrt(self.information) * rng.standard_normal(len(self.y)))
        rows += np.sqrt(self.stiffness) * rng.standard_normal(len(rows))
        return rows

    def _gather(self, vector: Floats) -> Floats:
        out = np.empty(len(self.columns))
        correlate(self.design, self.columns, vector, out)
        return out

    def fitted(self, change: Floats) -> Floats:
        out = np.empty(len(self.y))
        multiply(self.design, self.columns, change, out)
        return out

    def _position(self, fitted: Floats) -> tuple[Floats, Floats]:
        followed = self.share * fitted
        return self.link + self.scale * followed, self.innovation - fitted + followed

    def gradient(self, change: Floats, fitted: Floats) -> Floats:
        link, innovation = self._position(fitted)
        if self.family == NORMAL:
            slope = self.curvature * (self.y - link)
        else:
            slope = self.scale * (self.y - self.seen * inverse_link(self.family, link))
        rows = self.share * slope + self.information * innovation
        gradient: Floats = self._gather(rows) - self.stiffness * (self.deviation + change)
        return gradient

    def along(self, fitted: Floats) -> Callable[[float], float]:
        """The rows' log density, up to a constant, after a change of some multiple of `fitted`."""
        if self.family != NORMAL:
            return lambda multiple: self._log_rows(multiple * fitted)
        weighted = self.information * fitted
        slope, curvature = weighted @ (self.y - self.link + self.innovation), weighted @ fitted
        return lambda multiple: float(multiple * (slope - 0.5 * multiple * curvature))

    def _log_rows(self, fitted: Floats) -> float:
        """For a count or a flag."""
        link, innovation = self._position(fitted)
        if self.family == COUNT:
            likelihood = self.y @ link - self.seen @ inverse_link(COUNT, link)
        else:
            softplus = np.maximum(link, 0.0) + np.log(1.0 + np.exp(-np.abs(link)))
            likelihood = self.y @ link - self.seen @ softplus
        return float(likelihood - 0.5 * self.tie @ innovation**2)

    def log_density(self, change: Floats, fitted: Floats) -> float:
        return self._log_rows(fitted) - 0.5 * float(self.stiffness @ (self.deviation + change) ** 2)

    def move(self, state: State, r: int, change: Floats, fitted: Floats) -> None:
        state.parameters.coef[self.columns, r] += change
        self.deviation += change
        self.link[:], self.innovation = self._position(fitted)
        state.latents.residual[r] -= self.weight * (1.0 - self.share) * fitted


def inverse_link(family: int, link: Floats) -> Floats:
    """A count's rate or a flag's probability."""
    mean: Floats = np.exp(np.minimum(link, 200.0)) if family == COUNT else expit(link)
    return mean


def _trajectory(rng: np.random.Generator, block: _Block, step_size: float) -> tuple[Floats, float]:
    """Follow about a quarter of an orbit; give the change and the chance of accepting it."""
    leapfrogs = min(math.ceil(1.4 / step_size), _MOST_LEAPFROGS)
    step_size *= rng.uniform(0.6, 1.2)
    change, fitted = np.zeros(len(block.columns)), np.zeros(len(block.y))
    momentum = block.momentum(rng)
    before = block.log_density(change, fitted) - 0.5 * momentum @ block.solve(momentum)
    for leapfrog in range(leapfrogs):
        momentum += (step_size if leapfrog else 0.5 * step_size) * block.gradient(change, fitted)
        change += step_size * block.solve(momentum)
        fitted = block.fitted(change)
    momentum += 0.5 * step_size * block.gradient(change, fitted)
    gain = block.log_density(change, fitted) - 0.5 * momentum @ block.solve(momentum) - before
    return change, math.exp(min(float(gain), 0.0)) if math.isfinite(gain) else 0.0


def _stretch_levels(
    rng: np.random.Generator, block: _Block, model: Model, state: State, r: int
) -> None:
    """Multiply the random intercepts and their spread together, which frees a spread near 0."""
    effects, level_sd = block.deviation.copy(), state.parameters.level_sd
    effects[: block.fixed] = 0.0
    fitted = block.fitted(effects)
    log_rows = block.along(fitted)

    def log_density(factor: float) -> float:
        prior = log_level_sd_prior.py_func(model.prior, factor * level_sd[r])  # type: ignore[attr-defined]
        return float(prior + log_rows(factor - 1.0))

    factor, current = 1.0, log_density(1.0)
    for step_size in _LEVEL_STRIDES:
        new = factor * math.exp(step_size * rng.standard_normal())
        proposed = log_density(new)
        if proposed - current > -rng.exponential():
            factor, current = new, proposed
    level_sd[r] *= factor
    block.stiffness[block.fixed :] /= factor**2
    block.move(state, r, (factor - 1.0) * effects, (factor - 1.0) * fitted)


def draw_block(
    rng: np.random.Generator, model: Model, state: State, r: int, step_size: float
) -> float:
    """Update response r with leapfrog steps of about `step_size`; give the chance of acceptance."""
    block = _Block(model, state, r)
    if len(block.columns) > block.fixed:
        _stretch_levels(rng, block, model, state, r)
    try:
        block.factorise(model.intercept_level)
    except np.linalg.LinAlgError:
        # The matrix does not depend on what this step moves, so skipping the step is exact.
        return 0.0
    if block.family == NORMAL:
        gradient = block.gradient(np.zeros(len(block.columns)), np.zeros(len(block.y)))
        change, chance = block.solve(gradient + block.momentum(rng)), 1.0
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            change, chance = _trajectory(rng, block, step_size)
    if rng.random() < chance:
        block.move(state, r, change, block.fitted(change))
    return chance
