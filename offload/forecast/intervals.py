"""Each row's own forecast: a mean, a median and an interval for every response."""

from __future__ import annotations

import numpy as np
from scipy import special

from bsmrmr.threads import one_blas_thread
from offload.forecast.arrays import Floats
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.errors import level_errors, task_errors
from offload.forecast.features.responses import Response
from offload.forecast.model import Model, Query

STATISTICS = ("mean", "median", "lower", "upper")
_CHUNK_ROWS = 500
_FEWEST_DRAWS = 1000


@one_blas_thread()
def summarise(
    model: Model, query: Query, scores: Benchmarks | None, level: float, seed: int
) -> Floats:
    """(rows, responses, STATISTICS). All rows use the same random numbers, so equal ones agree."""
    schema, stored = model.schema, model.regression.draws
    half = stored * -(-_FEWEST_DRAWS // stored)
    index, shares = np.arange(2 * half) % stored, [0.5, (1 - level) / 2, (1 + level) / 2]
    grid = special.ndtri((np.arange(half) + 0.5) / half).astype(np.float32)

    def normals(rng: np.random.Generator) -> Floats:
        """Evenly spaced normal scores, each with its mirror image: little Monte Carlo error."""
        return np.outer([1, -1], rng.permutation(grid)).astype(np.float32).ravel()

    out = np.empty((len(query.rows), len(schema.responses), len(STATISTICS)))
    for start in range(0, len(out), _CHUNK_ROWS):
        chunk, rng = slice(start, start + _CHUNK_ROWS), np.random.default_rng(seed)
        part = query.take(chunk)
        linked = model.means(part, range(len(schema.continuous)), index, scores)
        for place, own in enumerate(linked):
            errors = level_errors(model, part, place, scores) + task_errors(
                model, part, place, index
            )
            crowding = model.design.co_runner_sd(part.rows, place) ** 2
            if (sharing := model.design.sharing) and place == 0:
                crowding += (sharing.slope_sd * sharing.excess(part.rows)) ** 2
            variance = sum(e.sds**2 for e in errors if e.table is None) + crowding[:, None]
            own += np.sqrt(variance) * normals(rng)
            for error in (error for error in errors if error.table is not None):
                own += error.values(normals(rng))
        links = dict(zip(schema.continuous, linked, strict=True))
        for fit in model.discrete:
            means = model.discrete_links(fit, part.rows, linked[schema.causes(fit.family)], index)
            means += fit.noise_sd[:, None, index, 0] * normals(rng)
            links |= zip(schema.of_family(fit.family), means, strict=True)
        for r, response in enumerate(schema.responses):
            out[chunk, r] = _statistics(response, links[r].astype(float), shares, rng)
    return out


def _statistics(
    response: Response, linked: Floats, shares: list[float], rng: np.random.Generator
) -> Floats:
    """(rows, STATISTICS), from `linked` (rows, draws)."""
    values = response.expected(linked)
    mean = values.mean(axis=1)
    if response.family == "bernoulli":
        return np.column_stack([mean, *(mean > 1 - share for share in shares)])
    if response.family == "poisson":
        values = rng.poisson(values).astype(float)
    places = np.round(np.multiply(shares, values.shape[1] - 1)).astype(np.intp)
    return np.column_stack([mean, np.sort(values, axis=1)[:, places]])
