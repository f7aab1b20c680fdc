"""Draws from the posterior predictive distribution."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from bsmrmr.arrays import Floats, Ints
from bsmrmr.inputs.responses import LARGEST_COUNT
from bsmrmr.inputs.schema import Rows
from bsmrmr.prediction.parameters import Parameters

# Links are capped here, far outside any data, so that draws and their sums stay finite.
LARGEST_LOG = {"lognormal": 300.0, "poisson": float(np.log(2 * LARGEST_COUNT))}


def choose_draws(rng: np.random.Generator, available: int, wanted: int) -> Ints:
    """Use every parameter draw equally often, as nearly as can be, in a random order."""
    rounds, rest = divmod(wanted, available)
    extra = rng.choice(available, rest, replace=False)
    return rng.permutation(np.concatenate([np.tile(np.arange(available), rounds), extra]))


def draw_links(rng: np.random.Generator, parameters: Parameters, rows: Rows) -> Floats:
    """(draws, rows, responses): the value itself, its log, the log rate or the log odds."""
    means = parameters.means(rows)
    noise = np.linalg.cholesky(parameters.covariance) @ rng.standard_normal(means.shape)
    scales = None
    if parameters.schema.noise_levels:
        scales = parameters.noise_scales(rng, rows.noise_level)
        noise *= scales
    conditioned = rows.any_seen
    centres = means.copy() if conditioned else means
    for effect in parameters.new_effects(rows):
        new = np.flatnonzero(effect.codes >= 0)
        levels, codes = np.unique(effect.codes[new], return_inverse=True)
        drawn = rng.standard_normal((*effect.sd.shape, len(levels))) * effect.sd[:, :, None]
        means[:, :, slice(None) if len(new) == len(rows.X) else new] += drawn[:, :, codes]
    values = np.add(noise, means, out=noise)
    if conditioned:
        from bsmrmr.prediction.conditioning import condition

        condition(rng, parameters, rows, values, centres, scales)
    return np.asarray(values.transpose(0, 2, 1))


def inverse_link(family: str, link: Floats) -> Floats:
    """A continuous response's value, a count's rate or a flag's probability."""
    if family == "normal":
        return link
    mean: Floats = (
        expit(link) if family == "bernoulli" else np.exp(np.clip(link, -300, LARGEST_LOG[family]))
    )
    return mean


def observe(rng: np.random.Generator, family: str, link: Floats) -> Floats:
    mean = inverse_link(family, link)
    if family == "poisson":
        return rng.poisson(mean).astype(np.float64)
    return (rng.random(mean.shape) < mean).astype(np.float64) if family == "bernoulli" else mean


def draw_responses(
    rng: np.random.Generator, families: Sequence[str], links: Floats, given: Floats
) -> Floats:
    """(draws, rows, responses). A response that was given keeps its value."""
    draws = np.empty(links.shape)
    for r, family in enumerate(families):
        draws[:, :, r] = observe(rng, family, links[:, :, r])
    seen = ~np.isnan(given)
    draws[:, seen] = given[seen]
    return draws
