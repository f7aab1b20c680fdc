"""A flag's own variance with its ξ and the edges integrated out, for fits with many rows.

It makes the change that `latent_variance` does, whose steps shrink with √n. The logistic function
is taken for a mixture of normal distribution functions, under which ξ can be integrated out and
drawn again exactly. A last Metropolis–Hastings test corrects for the difference between the two.
"""

import math

import numpy as np
from scipy.special import log_expit, ndtr, ndtri

from bsmrmr.arrays import Floats
from bsmrmr.sampler.logistic import BLUR, SLOPES, WEIGHTS, flag_probability
from bsmrmr.sampler.state import EDGE_DENSITY, Model, State
from bsmrmr.sampler.steps.levels import log_level_sd_prior
from bsmrmr.sampler.steps.precision import draw_edges, slab_decay, slab_height

_STEPS = 5
_STRIDE = 0.9  # in log ωᵣᵣ


class Marginal:
    """The states reached by multiplying ωᵣᵣ by e^jump, and stretching the regression to match."""

    def __init__(self, model: Model, state: State, r: int) -> None:
        self.model, self.parameters, self.r = model, state.parameters, r
        parameters, latents = state.parameters, state.latents
        self.start = parameters.precision[r, r]
        self.regression = parameters.precision[r] / self.start
        self.rest = parameters.precision - self.start * np.outer(self.regression, self.regression)
        self.upper = np.triu_indices(len(self.rest), 1)
        self.fitted = latents.link[r] - self.regression @ latents.residual - model.offset[r]
        self.seen, self.sign = model.data.seen[r], 2.0 * model.y[r] - 1.0
        on = np.flatnonzero(parameters.tau)
        slab = parameters.coef[on] @ self.regression / parameters.tau[on]
        self.rows_on, self.slab = len(on), float(slab @ slab)

    def at(self, jump: float) -> tuple[float, float]:
        """The link's variance given the other responses, and the stretch."""
        variance = math.exp(-jump) / self.start
        return variance, math.sqrt((1.0 + BLUR * variance) / (1.0 + BLUR / self.start))

    def precision(self, variance: float, stretch: float) -> Floats:
        regression = stretch * self.regression
        regression[self.r] = 1.0
        precision: Floats = self.rest + np.outer(regression, regression) / variance
        return precision

    def edge_weights(self, precision: Floats) -> tuple[Floats, Floats]:
        """The log prior density of each entry above the diagonal, without an edge and with one."""
        prior, density = self.model.prior, self.parameters.hyper[EDGE_DENSITY]
        entries, height = precision[self.upper], slab_height.py_func(prior)  # type: ignore[attr-defined]
        return (
            math.log((1.0 - density) / prior.spike_sd) - 0.5 * (entries / prior.spike_sd) ** 2,
            math.log(density * height) - slab_decay.py_func(prior, entries),  # type: ignore[attr-defined]
        )

    def signed_means(self, stretch: float) -> Floats:
        """The links' means, positive where they agree with the flag."""
        means: Floats = self.sign * (self.model.offset[self.r] + stretch * self.fitted)
        return means

    def log_density(self, jump: float) -> float:
        """With the Jacobian of the move."""
        prior, parameters, r = self.model.prior, self.parameters, self.r
        (variance, stretch), q, p = self.at(jump), len(self.rest), len(parameters.tau)
        precision = self.precision(variance, stretch)
        total = (q + 0.5 * (prior.determinant_power + self.rows_on)) * jump
        total += (q + self.rows_on) * math.log(stretch) - 0.5 * stretch**2 * self.slab / variance
        total += np.logaddexp(*self.edge_weights(precision)).sum()
        total -= 0.5 * prior.diagonal_rate * precision.trace()
        total -= 0.5 * (stretch * parameters.coef[p, r] / self.model.data.intercept_sd[r]) ** 2
        if len(parameters.coef) > p + 1:
            total += log_level_sd_prior.py_func(prior, stretch * parameters.level_sd[r])  # type: ignore[attr-defined]
        chances = flag_probability(self.signed_means(stretch), variance)
        return float(total + self.seen @ np.log(chances))

    def draw_links(self, rng: np.random.Generator, variance: float, stretch: float) -> Floats:
        """Pick a part of the mixture, then draw from its skew-normal conditional."""
        means, slopes = self.signed_means(stretch), np.array(SLOPES)
        tempered = slopes / np.sqrt(1.0 + slopes**2 * variance)
        masses = ndtr(np.outer(tempered, means))
        ends = np.cumsum(np.array(WEIGHTS)[:, None] * masses, axis=0)
        part = (ends[:-1] < ends[-1] * rng.random(len(means))).sum(axis=0)
        cut = -ndtri((1.0 - rng.random(len(means))) * np.choose(part, masses))
        share = self.seen * tempered[part] * math.sqrt(variance)
        scores = share * cut + np.sqrt(1.0 - share**2) * rng.standard_normal(len(means))
        links: Floats = self.sign * (means + math.sqrt(variance) * scores)
        return links

    def log_correction(self, links: Floats) -> float:
        signed = self.sign * links
        return float(self.seen @ (log_expit(signed) - np.log(flag_probability(signed, 0.0))))


def draw_flag_variance(rng: np.random.Generator, model: Model, state: State, r: int) -> None:
    marginal, parameters, latents = Marginal(model, state, r), state.parameters, state.latents
    # A flag too unlikely for the mixture gives an infinity or NaN, and the move is refused.
    with np.errstate(divide="ignore", invalid="ignore"):
        jump, current = 0.0, marginal.log_density(0.0)
        if not math.isfinite(current):
            return
        for step in _STRIDE * rng.standard_normal(_STEPS):
            proposed = marginal.log_density(jump + step)
            if proposed - current > -rng.exponential():
                jump, current = jump + step, proposed
        if jump == 0.0:
            return
        variance, stretch = marginal.at(jump)
        links = marginal.draw_links(rng, variance, stretch)
        gain = marginal.log_correction(links) - marginal.log_correction(latents.link[r])
    if not -rng.exponential() < gain < math.inf:
        return
    carried = model.offset[r] + stretch * (latents.link[r] - model.offset[r])
    latents.residual[r] = stretch * latents.residual[r] + links - carried
    latents.link[r] = links
    parameters.coef[:, r] *= stretch
    if len(parameters.coef) > len(parameters.tau) + 1:
        parameters.level_sd[r] *= stretch
    parameters.precision[:] = marginal.precision(variance, stretch)
    draw_edges(rng, model.prior, parameters)
