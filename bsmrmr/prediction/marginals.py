"""Each response's predictive mean and interval, with as little Monte Carlo error as can be."""

import numpy as np
from scipy.special import ndtri

from bsmrmr.arrays import Floats
from bsmrmr.inputs.schema import Rows, Schema
from bsmrmr.posterior import Posterior
from bsmrmr.prediction.parameters import Parameters, in_pieces
from bsmrmr.prediction.sampling import draw_links, draw_responses, inverse_link, observe
from bsmrmr.sampler.logistic import flag_probability

_MEAN_DRAWS = 2000
_INTERVAL_DRAWS = 4000


def _spread_draws(schema: Schema, posterior: Posterior, count: int) -> Parameters:
    available = posterior.coef.shape[0] * posterior.coef.shape[1]
    return Parameters(schema, posterior, np.arange(count) * available // count)


def _link_moments(parameters: Parameters, rows: Rows) -> tuple[Floats, Floats]:
    """The link's mean and variance in each draw, (draws, q, rows); the last axis may be 1."""
    variance, known = parameters.variance[:, :, None], len(parameters.schema.noise_levels)
    if known:
        # New levels share one draw here, so that no row's answer depends on the other rows.
        codes = np.minimum(rows.noise_level, known)
        variance = variance * parameters.noise_scales(np.random.default_rng(0), codes) ** 2
    for effect in parameters.new_effects(rows):
        variance = variance + effect.sd[:, :, None] ** 2 * (effect.codes >= 0)
    return parameters.means(rows), variance


def _capped(draws: Floats, share: float) -> Floats:
    """The draws, along the first axis, with this share of them lowered to the next highest.

    Under an uncertain variance the mean of an exponential is infinite, and one draw could rule it.
    """
    place = int((1.0 - share) * (len(draws) - 1) + 0.5)
    return np.asarray(np.minimum(draws, np.partition(draws, place, axis=0)[place]))


def _average(parameters: Parameters, means: list[Floats]) -> Floats:
    """(rows, q), from each response's (draws, rows)."""
    # Where a variance is all but unknown, a single draw would have all the weight.
    logs = _capped(parameters.take("log_weight"), 0.05)
    weights = np.exp(logs - logs.max(axis=0))
    return np.column_stack(
        [np.average(draws, axis=0, weights=weights[:, r]) for r, draws in enumerate(means)]
    )


def _means(family: str, mean: Floats, variance: Floats) -> Floats:
    """(draws, rows)."""
    if family == "normal":
        return mean
    if family == "bernoulli":
        return np.asarray(flag_probability(mean, variance))
    return _capped(inverse_link(family, mean + 0.5 * variance), 0.01)


def _free_means(parameters: Parameters, rows: Rows) -> Floats:
    mean, variance = _link_moments(parameters, rows)
    families = parameters.schema.families
    means = [_means(f, mean[:, r], variance[:, r]) for r, f in enumerate(families)]
    return _average(parameters, means)


def _given_means(parameters: Parameters, rows: Rows) -> Floats:
    links = draw_links(np.random.default_rng(0), parameters, rows)
    means = [
        _capped(inverse_link(family, links[:, :, r]), 0.0 if family == "normal" else 0.0005)
        for r, family in enumerate(parameters.schema.families)
    ]
    return np.where(np.isnan(rows.Y), _average(parameters, means), rows.Y)


def predictive_means(schema: Schema, posterior: Posterior, rows: Rows) -> Floats:
    """(rows, responses)."""
    if not rows.any_seen:
        count, means = min(_MEAN_DRAWS, posterior.hyper[..., 0].size), _free_means
    else:
        count, means = _INTERVAL_DRAWS, _given_means
    parameters = _spread_draws(schema, posterior, count)
    pieces = in_pieces(rows, count * len(schema.responses))
    return np.concatenate([means(parameters, piece) for piece in pieces])


def _free_interval(parameters: Parameters, rows: Rows, tail: float) -> Floats:
    """Every row gets the same evenly spread normal scores, so that bands are smooth."""
    mean, variance = _link_moments(parameters, rows)
    rng, count = np.random.default_rng(0), len(mean)
    scores = ndtri((rng.permutation(count) + 0.5) / count)[:, None]
    ends = np.empty((2, len(rows.X), mean.shape[1]))
    for r, family in enumerate(parameters.schema.families):
        if family == "bernoulli":
            chance = _means(family, mean[::4, r], variance[::4, r]).mean(axis=0)
            ends[:, :, r] = chance > 1.0 - tail, chance > tail
        else:
            draws = observe(rng, family, mean[:, r] + np.sqrt(variance[:, r]) * scores)
            ends[:, :, r] = np.quantile(draws, [tail, 1.0 - tail], axis=0, method="inverted_cdf")
    return ends


def _given_interval(parameters: Parameters, rows: Rows, tail: float) -> Floats:
    rng = np.random.default_rng(0)
    links = draw_links(rng, parameters, rows)
    draws = draw_responses(rng, parameters.schema.families, links, rows.Y)
    return np.asarray(np.quantile(draws, [tail, 1.0 - tail], axis=0, method="inverted_cdf"))


def interval_draws(schema: Schema, posterior: Posterior, level: float) -> Parameters:
    """Enough of them to leave about 20 in each tail."""
    return _spread_draws(schema, posterior, int(np.clip(40 / (1 - level), _INTERVAL_DRAWS, 40_000)))


def predictive_interval(schema: Schema, posterior: Posterior, rows: Rows, level: float) -> Floats:
    """(2, rows, responses): the central interval's ends."""
    tail, parameters = (1.0 - level) / 2.0, interval_draws(schema, posterior, level)
    interval = _given_interval if rows.any_seen else _free_interval
    pieces = in_pieces(rows, len(parameters.index) * len(schema.responses))
    return np.concatenate([interval(parameters, piece, tail) for piece in pieces], axis=1)
