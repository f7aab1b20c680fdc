"""Forecasts for the columns of Y, with each curve's scores turned back into points."""

import numpy as np
import pandas as pd

from bsmrmr.arrays import Floats, Ints
from bsmrmr.inputs.basis import Basis
from bsmrmr.inputs.schema import Rows, Schema
from bsmrmr.posterior import Posterior, pooled
from bsmrmr.prediction.marginals import interval_draws, predictive_interval, predictive_means
from bsmrmr.prediction.parameters import Parameters, in_pieces
from bsmrmr.prediction.sampling import draw_links, draw_responses


def _noise(rng: np.random.Generator, basis: Basis, level: Ints, draws: int) -> Floats:
    """(draws, rows, points). A new level is as noisy as a known one, picked at random."""
    known = len(basis.noise_scale)
    level = np.where(level < known, level, rng.integers(known, size=(draws, len(level))))
    return basis.noise_scale[level, None] * rng.standard_normal((*level.shape, len(basis.grid)))


def _to_columns(
    schema: Schema, rows: Rows, modelled: Floats, rng: np.random.Generator | None = None
) -> Floats:
    """Means (rows, columns), or with `rng` draws (draws, rows, columns)."""
    if not schema.curves:
        return modelled
    values = np.empty((*modelled.shape[:-1], len(schema.responses)))
    values[..., schema.ordinary] = modelled[..., : len(schema.ordinary)]
    for basis, scores in zip(schema.curves, schema.scores, strict=True):
        given, offset = rows.Y[:, basis.columns], rows.offset[:, basis.columns]
        noise = _noise(rng, basis, rows.noise_level, len(modelled)) if rng else 0.0
        points = offset + basis.expand(modelled[..., scores], given - offset, noise)
        values[..., basis.columns] = np.where(np.isnan(given), points, given)
    return values


def column_means(schema: Schema, posterior: Posterior, rows: Rows) -> Floats:
    means = predictive_means(schema.modelled, posterior, schema.to_scores(rows))
    return _to_columns(schema, rows, means)


def column_draws(
    rng: np.random.Generator, schema: Schema, parameters: Parameters, rows: Rows
) -> Floats:
    modelled = schema.to_scores(rows)
    links = draw_links(rng, parameters, modelled)
    draws = draw_responses(rng, parameters.schema.families, links, modelled.Y)
    return _to_columns(schema, rows, draws, rng)


def band(draws: Floats, level: float, simultaneous: bool) -> Floats:
    """The two ends (2, ..., points) from draws (draws, ..., points).

    A simultaneous band is the median ± the multiple of the spread around it that holds this share
    of the draws whole.
    """
    if not simultaneous:
        return np.asarray(np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0))
    # The median, unlike the mean, is exact at a given point and for a predictor that is left out.
    median = np.median(draws, axis=0)
    distance = np.abs(draws - median)
    spread = np.sqrt(np.mean(distance**2, axis=0))
    farthest = np.max(distance / np.where(spread > 0, spread, 1.0), axis=-1, keepdims=True)
    half = np.quantile(farthest, level, axis=0) * spread
    return np.array([median - half, median + half])


def column_interval(
    schema: Schema, posterior: Posterior, rows: Rows, level: float, simultaneous: bool
) -> Floats:
    """(2, rows, columns)."""
    ends, ordinary = np.empty((2, *rows.Y.shape)), schema.ordinary
    if len(ordinary):
        modelled = predictive_interval(schema.modelled, posterior, schema.to_scores(rows), level)
        ends[:, :, ordinary] = modelled[:, :, : len(ordinary)]
    if schema.curves:
        parameters, done = interval_draws(schema.modelled, posterior, level), 0
        for piece in in_pieces(rows, len(parameters.index) * len(schema.responses)):
            draws = column_draws(np.random.default_rng(0), schema, parameters, piece)
            here, done = slice(done, done + len(piece.Y)), done + len(piece.Y)
            for basis in schema.curves:
                ends[:, here, basis.columns] = band(draws[:, :, basis.columns], level, simultaneous)
    return ends


def coefficient_functions(
    schema: Schema, posterior: Posterior, level: float, simultaneous: bool
) -> pd.DataFrame:
    frames = []
    terms = ["(intercept)", *schema.predictors]
    inclusion = [1.0, *posterior.included.mean(axis=(0, 1))]
    for basis, scores in zip(schema.curves, schema.scores, strict=True):
        slopes = pooled(posterior.coef)[:, scores].transpose(2, 0, 1)
        coef = [pooled(posterior.intercept)[:, scores], *slopes]
        for j, term in enumerate(terms):
            draws = basis.noise_sd * (coef[j] @ basis.functions.T) + (j == 0) * basis.centre
            lower, upper = band(draws, level, simultaneous)
            place = {"curve": basis.name, "predictor": term, "grid": basis.grid}
            found = {"median": np.median(draws, axis=0), "lower": lower, "upper": upper}
            frames.append(pd.DataFrame({**place, **found, "inclusion": inclusion[j]}))
    return pd.concat(frames, ignore_index=True)
