"""A basis for each curve, and scores from which the chains start.

A reduced-rank mixed model without predictors gives the number of splines and the noise around them.
The basis is then turned to the principal components of a pilot regression's residuals, since the
priors expect responses that are not nearly collinear.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter1d

from bsmrmr.arrays import Floats, Ints
from bsmrmr.fitting.pilot import Regressions
from bsmrmr.fitting.scaling import standardise_predictors
from bsmrmr.inputs.basis import Basis, gram_matrices, outer_products
from bsmrmr.inputs.curves import Curve
from bsmrmr.inputs.schema import Rows, Schema

_SIZES = (4, 6, 8, 10, 13, 16, 20, 25, 32, 40)
_MOST_ROWS = 2000  # for the mixed model
_MOST_STEPS, _TOLERANCE = 60, 0.5  # of EM; the tolerance is in deviance
_LEAST_NOISE = 1e-8  # As a share of the curves' variance: exact curves have no scale.
_POOLED_POINTS = 200  # A point's noise variance is averaged over about so many readings.
_IMPUTATIONS = 20


class _MixedModel(NamedTuple):
    centre: Floats  # (points,)
    variance: float  # of the noise
    covariance: Floats  # (K, K): of the scores, in units of that variance
    squares: Floats  # (rows, points): the squared errors
    freedom: Floats  # (rows, points): their degrees of freedom
    aic: float


def splines(grid: Floats, size: int) -> Floats:
    """(points, size): cubic splines, or a lower degree if too few, with knots at quantiles."""
    sites = np.quantile(grid, np.linspace(0.0, 1.0, size))
    return np.asarray(make_interp_spline(sites, np.eye(size), min(3, size - 1))(grid))


def _components(covariance: Floats, rows: float) -> tuple[Floats, Floats]:
    """The eigenvalues and vectors beyond what unit noise gives: Marchenko and Pastur's edge."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > (1.0 + math.sqrt(len(values) / rows)) ** 2)[::-1]
    return values[kept], vectors[:, kept]


def _fit_mixed_model(functions: Floats, values: Floats) -> _MixedModel:
    """EM for values = centre + Φu + noise, with Φ orthonormal and u normal. NaN is a gap."""
    (n, points), size, seen = values.shape, functions.shape[1], ~np.isnan(values)
    gram, pattern = gram_matrices(functions, seen)
    counts, repeats, identity = seen.sum(axis=0), np.bincount(pattern), np.eye(size)
    means = np.nansum(values, axis=0)[counts > 0] / counts[counts > 0]
    centre = np.interp(np.arange(points), np.flatnonzero(counts), means)
    total = max(float(np.nanvar(values - centre)), 1e-12 * float(np.mean(means**2))) or 1.0
    smooth, rough = centre @ functions, np.zeros(points)
    variance, prior, deviance = total / 2, identity * points, math.inf
    for _ in range(_MOST_STEPS):
        centre = functions @ smooth + rough
        residual, system = np.nan_to_num(values - centre), identity + prior @ gram
        doubt = np.linalg.solve(system, np.broadcast_to(prior, system.shape))
        effects = np.einsum("ikl,il->ik", doubt[pattern], residual @ functions)
        errors = seen * (residual - effects @ functions.T)
        last, deviance = deviance, np.sum(errors * residual) / variance
        deviance += counts.sum() * math.log(variance) + repeats @ np.linalg.slogdet(system)[1]

        # What the mean has beyond the basis, such as a sharp peak, is kept as far as it is sure.
        rough += errors.sum(axis=0) / np.maximum(counts, 1)
        rough -= functions @ (rough @ functions)
        spread = max(counts @ rough**2 - variance * (points - size), 0.0) / counts.sum()
        sureness = counts * spread / (counts * spread + variance)
        rough *= sureness
        scores, unseen = effects + errors @ functions, identity - gram
        smooth += scores.mean(axis=0)
        covariance = variance * np.tensordot(repeats / n, unseen @ doubt @ unseen + unseen, 1)
        covariance += np.cov(scores.T)
        spare = counts.sum() - repeats @ np.sum(gram * doubt, axis=(1, 2))
        spare *= 1.0 - sureness.sum() / (counts.sum() + 1.0)
        variance = max(float(np.sum(errors**2) / spare), _LEAST_NOISE * total)
        sizes, vectors = _components(covariance / variance, counts.mean())
        prior = vectors * (sizes - 1.0) @ vectors.T
        if abs(last - deviance) < _TOLERANCE:
            break
    freedom = seen * (1.0 - np.tensordot(doubt, outer_products(functions).T))[pattern]
    parameters = size + len(sizes) * (size - (len(sizes) - 1) / 2) + sureness.sum()
    aic = float(deviance + 2.0 * parameters)
    return _MixedModel(centre, variance, prior + identity, errors**2, freedom, aic)


def _relative_sd(squares: Floats, freedom: Floats) -> Floats:
    """Each part's noise beside that of all, drawn a little towards it."""
    overall = squares.sum() / freedom.sum()
    return (
        np.sqrt((squares / overall + 3.0) / (freedom + 3.0)) if overall else np.ones(len(squares))
    )


def _choose_functions(curve: Curve, values: Floats) -> tuple[Floats, Floats]:
    """The shape of the noise along the grid (points,), and Φ for curves divided by it."""
    if np.ndim(curve.basis):
        candidates = [curve.basis]
    else:
        sizes = [curve.basis] if curve.basis else np.unique(np.minimum(_SIZES, len(curve.grid)))
        candidates = [splines(curve.grid, size) for size in sizes]
    shape = np.ones(len(curve.grid))
    width = math.ceil(_POOLED_POINTS / np.mean(np.sum(~np.isnan(values), axis=0)))
    # First a rough shape, or else uneven noise would pass for detail and call for more splines.
    for tried in (candidates[:4][-1:], candidates):
        bases = (np.linalg.qr(each / shape[:, None])[0] for each in tried)
        fits = zip((_fit_mixed_model(each, values / shape) for each in bases), tried, strict=True)
        best, functions = min(fits, key=lambda pair: pair[0].aic)
        sums = np.array([best.squares.sum(axis=0), best.freedom.sum(axis=0)])
        shape = shape * _relative_sd(*(width * uniform_filter1d(sums, width)))
    return shape, np.linalg.qr(functions / shape[:, None])[0]


def _impute(
    basis: Basis, values: Floats, level: Ints, X: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Scores for every row, and their residual covariance, by stochastic EM for a regression.

    They are drawn, not averaged, so that the spread that sets the sampler's units is right.
    """
    rng, regressions = np.random.default_rng(0), Regressions(X, 0 * level)
    scores, gaps = basis.measure(values, level, slice(None))
    fitted = np.zeros(scores.shape)
    for _ in range(_IMPUTATIONS if len(gaps.rows) else 2):
        sizes, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(sizes, 1.0))
        drawn = fitted[gaps.rows] + rng.standard_normal(gaps.value.shape) @ root.T
        scores[gaps.rows] = drawn + gaps.weights(rng, drawn, root @ root.T) @ root @ root.T
        pilots = [regressions.fit(column) for column in (scores @ axes).T]
        explained = regressions.X @ np.array([pilot.coef for pilot in pilots]).T
        fitted = scores.mean(axis=0) + explained @ axes.T
        # A pilot's sd allows for what it has overfitted.
        residual = (scores - fitted) @ axes
        residual *= [pilot.sd for pilot in pilots] / (residual.std(axis=0) + 1e-100)
        covariance = axes @ (residual.T @ residual / len(X)) @ axes.T
    return scores, covariance


def _learn(curve: Curve, schema: Schema, rows: Rows, last: Basis | None) -> tuple[Basis, Floats]:
    """The basis, and scores (rows, K) that are NaN where a row has no point."""
    values = (rows.Y - rows.offset)[:, curve.columns]
    used = np.flatnonzero(~np.isnan(values).all(axis=1))
    some = np.random.default_rng(0).permutation(used)[:_MOST_ROWS]
    shape, functions = (
        (last.noise_sd, last.functions) if last else _choose_functions(curve, values[some])
    )
    fit = _fit_mixed_model(functions, values[some] / shape)
    by_level = np.zeros((max(len(schema.noise_levels), 1), 2))
    np.add.at(by_level, rows.noise_level[some], np.sum([fit.squares, fit.freedom], axis=2).T)
    basis = Basis(
        curve.name,
        np.array(curve.columns),
        curve.grid,
        centre=fit.centre * shape,
        noise_sd=math.sqrt(fit.variance) * shape,
        functions=functions,
        noise_scale=_relative_sd(*by_level.T),
    )
    kept, shift, spread = standardise_predictors(schema, rows.X)
    X, scores = (rows.X[:, kept] - shift) / spread, np.full((len(values), basis.size), np.nan)
    scores[used], covariance = _impute(
        basis, values[used], rows.noise_level[used], X[used], fit.covariance
    )
    if last:
        return basis, scores
    # Only components that stand out are singled out: the others' order would be the sample's luck.
    axes = np.linalg.qr(_components(covariance, len(used))[1], mode="complete")[0]
    return replace(basis, functions=functions @ axes), scores @ axes


def represent(
    curves: Sequence[Curve], schema: Schema, rows: Rows, last: Sequence[Basis]
) -> tuple[Schema, Rows]:
    """The schema with its bases, and the rows as modelled. A warm start keeps the `last` Φ."""
    known = {basis.name: basis for basis in last}
    learned = [_learn(curve, schema, rows, known.get(curve.name)) for curve in curves]
    schema = replace(schema, curves=tuple(basis for basis, _ in learned))
    modelled = schema.to_scores(rows)
    for place, (_, scores) in zip(schema.scores, learned, strict=True):
        modelled.Y[:, place] = scores
    return schema, modelled
