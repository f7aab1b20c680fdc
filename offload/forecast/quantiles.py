"""Quantiles too far out in a forecast's tail for its draws to resolve."""

from __future__ import annotations

import numpy as np
from scipy import special

from offload.forecast.arrays import Floats
from offload.forecast.errors import level_errors, task_errors
from offload.forecast.model import CHUNK_ROWS, Model, Query

_MOST_DRAWS, _STEPS, _SCORES = 250, 4, 5
_SETTLED = 0.01  # after a step of less than this share, the next would be a hundredth of it


def upper_quantiles(model: Model, query: Query, name: str, tail: float) -> Floats:
    """(2, rows): a continuous response's median, and what it exceeds with a chance of `tail`."""
    schema, stored = model.schema, model.regression.draws
    responses = [schema.responses[r] for r in schema.continuous]
    place = [response.name for response in responses].index(name)
    index, score = np.arange(0, stored, -(-stored // _MOST_DRAWS)), -special.ndtri(tail)
    scores = np.linspace(score / 2, score, _SCORES)
    linked = np.empty((2, len(query.rows)))
    for start in range(0, len(query.rows), CHUNK_ROWS):
        part = query.take(chunk := slice(start, start + CHUNK_ROWS))
        means = model.means(part, [place], index, None)[0]
        errors = level_errors(model, part, place, None) + task_errors(model, part, place, index)
        sds = np.sqrt(sum(error.sds**2 for error in errors if error.table is None))
        centre = means.mean(axis=1, keepdims=True)
        squares = _mixture_quantile(means - centre, np.maximum(sds, 1e-6), score) ** 2
        # A resampled error counts as the narrowest normal one that is as wide up to the quantile.
        for error in (error for error in errors if error.table is not None):
            middle = error.values(np.zeros(1))
            sd = ((error.values(scores) - middle) / scores).max(axis=1)
            centre, squares = centre + middle, squares + (score * sd) ** 2
        linked[:, chunk] = centre[:, 0], centre[:, 0] + np.sqrt(squares)
    return responses[place].expected(linked)


def _mixture_quantile(means: Floats, sds: Floats, score: float) -> Floats:
    """(rows,), for an even mixture of normals (rows, draws). Its normal score is nearly linear."""
    quantile = score * np.sqrt((means**2 + sds**2).mean(axis=1, dtype=float))
    rows = np.arange(len(means))
    for _ in range(_STEPS):
        tail = special.ndtr((means[rows] - quantile[rows, None]) / sds[rows]).mean(axis=1)
        step = score / -special.ndtri(tail.clip(1e-300, 0.4))
        quantile[rows] *= step
        rows = rows[np.abs(step - 1) > _SETTLED]
    return np.asarray(quantile)
